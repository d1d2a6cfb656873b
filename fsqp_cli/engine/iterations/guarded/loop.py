"""The iteration that does most of the default run's work.

It takes the same d0, but reaches a feasible point by correcting for the curvature that it
measures, instead of tilting by fixed constants. Equalities may be approached from either side.
"""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import Matrix
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.iterations.details import show_estimates, show_gradients
from fsqp_cli.engine.iterations.direction import merit_qp, sqp_direction
from fsqp_cli.engine.iterations.guarded.correction import corrected_trial
from fsqp_cli.engine.iterations.state import Direction, State, Step, shorter
from fsqp_cli.engine.iterations.updates import damped_bfgs, nonlinear_gradient
from fsqp_cli.engine.thresholds import TINY

#: No step goes further than this many times the size of x, or half of it while H is a guess.
USUAL_REACH = 4.0
_FIRST_REACH = 0.5
#: The shares of the predicted decrease that a step must deliver, and that curvature may cost.
_SUFFICIENT, _TOLERATED = 1e-3, 0.3
#: In natural units a multiplier is near 1, so no useful penalty lies outside this range.
_LEAST_PENALTY, _MOST_PENALTY = 1e-6, 1e8
#: Penalties rise while d0 leaves more than this share of the violation, and the QP's error.
_UNMET, _QP_ERROR = 0.1, 1e-14
#: The range of the factor on a guessed H, and the least on any other.
_RESIZING, _SHRINKING = (1e-3, 1e12), 0.5
#: Without this much on its diagonal, rounding would make H indefinite in time.
_DEFINITE = 1e-13
#: What is left of a step that finds no feasible point, and of a full one that finds no slopes.
_AFTER_INFEASIBLE, _OFF_BOUND = 0.3, 0.9


def guarded_iterates(
    state: State, reach: float = USUAL_REACH, is_guess: bool = False
) -> Iterator[Direction]:
    """As `published_iterates`. `is_guess` says that not even the size of the first H is known."""
    while not state.has_ended_phase_one:
        d0 = steered_direction(state)
        yield d0
        state.detail("d0", d0.d)
        state.step = corrected_step(state, d0, min(reach, _FIRST_REACH) if is_guess else reach)
        state.H = sized_bfgs(state, d0, state.step, is_guess)
        state.move_to(state.step.there, orient=True)
        is_guess = False
        show_gradients(state)
        show_estimates(state, d0)


def steered_direction(state: State) -> Direction:
    """d0, with penalties just high enough for it to make good progress on the equalities."""
    model, d0 = state.model, sqp_direction(state)
    if not model.ne:
        return d0
    h, most = slice(model.ni, model.nc), min(_MOST_PENALTY, model.options.bigbnd)
    for _ in range(3):
        left = -(state.c[h] + state.J[h] @ d0.d)
        unmet = (d0.solution.rows[h] == 0) & (left > 0)
        if not left[unmet].sum() > _QP_ERROR - _UNMET * state.c[h].sum():
            break
        state.p = np.where(unmet, np.minimum(10 * state.p, most), state.p)
        d0 = sqp_direction(state)
    # d0 stays the answer under any penalties above its multipliers, so let them fall.
    rows, needed = d0.solution.rows.copy(), 2 * np.abs(d0.constraints[h]) + _LEAST_PENALTY
    p = np.where(rows[h] > 0, np.maximum(needed, state.p / 2), state.p)
    rows[h] += p - state.p
    state.p = p
    return d0._replace(slope=state.slope(d0.d), solution=d0.solution._replace(rows=rows))


def sized_bfgs(state: State, d0: Direction, step: Step, is_guess: bool) -> Matrix:
    """BFGS, after scaling H towards the curvature just seen. Alone it is slow to shrink H."""
    H, s = state.H, step.there.x - state.here.x
    y = nonlinear_gradient(step.there, d0) - nonlinear_gradient(state.here, d0)
    ratio = float(s @ y) / max(float(s @ H @ s), TINY)
    if is_guess and ratio > 0:
        H = H * min(max(ratio, _RESIZING[0]), _RESIZING[1])
    elif 0 < ratio < 1 and step.t == 1:
        H = H * max(ratio, _SHRINKING)
    H = damped_bfgs(H, s, y)
    H.flat[:: len(s) + 1] *= 1 + _DEFINITE
    return H


def corrected_step(state: State, d0: Direction, reach: float = USUAL_REACH) -> Step:
    """The first acceptable point on the way back from x + d0, each one corrected as need be."""
    here, longest = state.here, float(np.abs(d0.d).max())
    if not (d0.slope < 0 and longest > 0):
        raise Breakdown(Inform.NO_STEP)
    merit, reference = state.merit(here.point), state.reference()
    size, noise = max(1.0, float(np.abs(here.x).max())), 4 * MACHINE_EPSILON * abs(merit)
    program = merit_qp(state, state.H, here.terms, state.room)
    t = min(1.0, reach * size / longest)
    while t == 1 or (-t * d0.slope > noise / 4 and np.any(here.x + t * d0.d != here.x)):
        ceiling = reference + _SUFFICIENT * t * d0.slope + (noise if t == 1 else 0)
        tolerance = -_TOLERATED * t * d0.slope
        point = corrected_trial(state, program, d0.solution, t, ceiling, tolerance)
        if point is None:
            t *= _AFTER_INFEASIBLE
        elif not state.merit(point) <= ceiling:
            t = shorter(t, d0.slope, state.merit(point) - merit)
        elif (there := state.model.linearise(point)) is None:
            t *= _OFF_BOUND if t == 1 else 0.5  # Slopes are often infinite only on a bound itself.
        else:
            return Step(there, t, 0.0)
        if t * longest < MACHINE_EPSILON**2:
            break
    raise Breakdown(Inform.NO_STEP)
