"""Whether an iterate is really a minimum. A short d0 alone does not show that."""

from __future__ import annotations

import numpy as np

from fsqp_cli.engine import qp
from fsqp_cli.engine.directions import merit_qp
from fsqp_cli.engine.model import Linearisation
from fsqp_cli.engine.safeguards.bending import corrected_trial
from fsqp_cli.engine.safeguards.curvature import Curvature
from fsqp_cli.engine.slopes import norm, row_norms
from fsqp_cli.engine.state import Direction, State
from fsqp_cli.engine.updates import lagrangian_gradient

#: Curvature below this share of the objective's scale could hide a descent of higher order.
_FLAT = 1e-5
_MOST_DIRECTIONS = 3


def gain_is_negligible(
    state: State, newton: Direction, curvature: Curvature, is_last_resort: bool
) -> bool:
    """Whether Newton's step, under the measured curvature, has nothing worth having to offer."""
    # A search that finds nothing along so short a step has met the noise in the functions.
    eps = max(state.model.options.eps, 3e-7 if is_last_resort else 0)
    # What the equalities still lack is for epseqn to judge.
    gain = min(-newton.slope - state.penalty(state.here.c), -state.objective_slope(newton.d))
    stiffest = float(curvature.along.max(initial=0))
    # A constant added to the objective must not make every gain look small.
    size = min(abs(state.here.F), 1e4 * max(curvature.span, curvature.force, stiffest))
    if gain <= 0.01 * eps * size + eps**2 * stiffest:
        return True
    return bool(np.all(np.abs(newton.d) <= 10 * eps * curvature.sizes))


def forces_cancel(state: State, d0: Direction) -> bool:
    """Whether the multipliers of d0 prove the point stationary in each variable, whatever H is."""
    here, tolerance = state.here, 10 * state.model.options.eps
    forces = np.abs(d0.objectives) @ np.abs(here.G) + np.abs(d0.solution.bounds)
    return -d0.slope <= tolerance * abs(here.F) and bool(
        np.all(np.abs(lagrangian_gradient(state.model, here, d0)) <= tolerance * forces)
    )


def lower_point_nearby(state: State, d0: Direction, curvature: Curvature) -> Linearisation | None:
    """A better feasible point along a direction that is flat or curves down, if there is one."""
    model, here, sizes, span = state.model, state.here, curvature.sizes, curvature.span
    scale = max(abs(here.F), span, curvature.force)
    # A run that has not moved has learnt nothing of the objective's scale.
    flat = _FLAT * max(scale, curvature.along.max(initial=0)) if span else np.inf
    doubtful = (curvature.along <= flat).nonzero()[0][:_MOST_DIRECTIONS]
    if not len(doubtful):
        return None
    scale = scale or abs(float(curvature.along[0])) or 1.0
    # These penalties keep a fall in the objective from being bought by leaving the equalities.
    lengths = np.maximum(row_norms(here.J[model.ni :] * sizes), 1e-300)
    saved, state.p = state.p, np.maximum(state.p, scale / lengths)
    gain = 1e-10 * max(abs(here.F), 1e-6 * span)
    ceiling = np.nextafter(here.F - gain, -np.inf)
    stiffness = max(0.1 * curvature.force, 1e3 * norm(state.H @ d0.d * sizes), 1e-8 * scale)
    program = merit_qp(state, np.diag(stiffness / sizes**2), here.terms, state.room)
    try:
        for index in doubtful:
            for length in _lengths(-curvature.along[index] / scale):
                for sign in (1, -1):
                    step = sign * length * curvature.directions[index]
                    pushed = program._replace(q=program.q - program.H @ step)
                    solution = qp.solve(pushed, d0.solution)
                    if solution is None or norm(solution.d / sizes) < 0.01 * length:
                        continue
                    tolerance = 1e-3 * min(length, 0.5) ** 3 * scale
                    point = corrected_trial(state, pushed, solution, 1.0, ceiling, tolerance, 8)
                    if (
                        point
                        and state.merit(point) <= ceiling
                        and (there := model.linearise(point))
                    ):
                        return there
    finally:
        state.p = saved
    return None


def _lengths(fall: float) -> tuple[float, ...]:
    """The steps to try along a direction that curves down by this share of the objective."""
    lengths = (0.5, 0.05, 0.005, 0.0005) if fall > _FLAT else (0.5, 0.03)
    # A variable that has stayed at 0 may be far larger than its size says, and look flat.
    return (0.1 / fall**0.5, *lengths) if 1e-12 < fall < 1e-3 else lengths
