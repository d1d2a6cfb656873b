"""Whether an iterate is really stationary. A short d0 alone does not show that."""

from __future__ import annotations

import numpy as np

from fsqp_cli.engine.model import Linearisation
from fsqp_cli.engine.safeguards.curvature import Curvature
from fsqp_cli.engine.slopes import row_norms
from fsqp_cli.engine.state import Direction, State
from fsqp_cli.engine.updates import lagrangian_gradient
from fsqp_cli.problem import Vector

#: A constraint whose multiplier is this many times too large has no true one.
_DEGENERATE = 1e4


def gain_is_negligible(
    state: State, newton: Direction, curvature: Curvature, is_last_resort: bool
) -> bool:
    """Whether Newton's step, under the measured curvature, has nothing worth having to offer."""
    # A search that finds nothing along so short a step has met the noise in the functions.
    eps = max(state.model.options.eps, 3e-7 if is_last_resort else 0)
    # A constant added to the objective must not make every gain look small.
    value = min(curvature.value, 1e4 * max(curvature.span, curvature.force, curvature.stiffest))
    # An objective whose minimum is 0 gives nothing to be relative to.
    floor = eps * min(curvature.span, 1 / state.model.units.f)
    little = 1e-4 * value + floor
    if curvature.force and _is_doubtful(newton, curvature, little):
        return False
    # What the equalities still lack is for epseqn to judge.
    gain = min(-newton.slope - state.penalty(state.here.c), -state.objective_slope(newton.d))
    gain -= curvature.rounding(newton.d)
    is_short = bool(np.all(np.abs(newton.d) <= 10 * eps * curvature.sizes))
    if gain <= eps * ((10 if is_short else 0.01) * value + floor):
        return True
    return is_last_resort and gain <= little and (is_short or gain <= eps**2 * curvature.stiffest)


def _is_doubtful(newton: Direction, curvature: Curvature, little: float) -> bool:
    """Whether Newton's step goes uphill, or there is a slope where the objective curves down."""
    slopes = curvature.directions[curvature.along < 0] @ (curvature.H @ newton.d)
    return newton.slope > little + 1e-9 * curvature.force or bool(np.any(np.abs(slopes) > little))


def forces_cancel(state: State, d0: Direction) -> bool:
    """Whether the multipliers of d0 prove the point stationary in each variable, whatever H is."""
    here, tolerance = state.here, 10 * state.model.options.eps
    forces = np.abs(d0.objectives) @ np.abs(here.G) + np.abs(d0.solution.bounds)
    return -d0.slope <= tolerance * abs(here.F) and bool(
        np.all(np.abs(lagrangian_gradient(state.model, here, d0)) <= tolerance * forces)
    )


def is_degenerate(state: State, d0: Direction, curvature: Curvature, start: Linearisation) -> bool:
    """Whether derivatives cannot settle if this stationary point is a minimum.

    That is so if the objective curves down where weak constraints may or may not block it, if the
    start is on a plateau, or if the constraints' gradients have vanished or become dependent.
    """
    noise = curvature.flat * max(1e-3 * curvature.scale, curvature.force, curvature.stiffest)
    if np.any(curvature.along < -noise) or not (curvature.span or curvature.influence.all()):
        return True
    units, sizes = state.model.units, curvature.sizes
    at_start = row_norms(start.J * (units.x * sizes)) / units.c
    forces = np.abs(d0.constraints) * np.maximum(at_start, row_norms(state.here.J * sizes))
    limit = _DEGENERATE * max(curvature.force, curvature.span)
    return bool(np.any(forces > limit))


def is_on_a_cliff(state: State, curvature: Curvature, steepest: Vector) -> bool:
    """Whether a slope has become all but infinite, as that of a root does, and hides the others."""
    units = state.model.units
    at_start = float(steepest @ (curvature.sizes * units.x)) / units.f
    return curvature.force > 1e6 * max(curvature.span, abs(state.here.F), at_start) > 0
