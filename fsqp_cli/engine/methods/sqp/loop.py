"""The iteration that does most of the default run's work.

It takes the same d0, but reaches a feasible point by correcting for the curvature that it
measures, instead of tilting by fixed constants. Equalities may be approached from either side.
"""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Linearisation
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.details import show_estimates, show_gradients
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp.correction import corrected_trial
from fsqp_cli.engine.methods.sqp.hessians import Bfgs
from fsqp_cli.engine.methods.state import Direction, State, Step, shorter
from fsqp_cli.engine.thresholds import CANCELLED, ROUNDING

#: No step goes further than this many times the size of x, or half of it while H is a guess.
#: The first step of a fit is as cautious, since a long one often lands on a plateau.
USUAL_REACH = 4.0
_FIRST_REACH = 0.5
#: The shares of the predicted decrease that a step must deliver, and that curvature may cost.
_SUFFICIENT, _TOLERATED = 1e-3, 0.3
#: In natural units a multiplier is near 1, so no useful penalty lies outside this range.
_LEAST_PENALTY, _MOST_PENALTY = 1e-6, 1e8
#: Penalties rise so many times if d0 leaves more than this share of the violation, and rounding.
_RAISE, _UNMET, _QP_ERROR = 1000, 0.1, 1e-14
#: A gain shows in the objective's value if it is this many times its rounding.
_SEEN = 100
#: A pole at the end of Newton's step says nothing against so much of it.
_AFTER_NEWTON = 0.3
#: What is left of a step that finds no feasible point, and of a full one that finds no slopes.
_AFTER_INFEASIBLE, _OFF_BOUND = 0.5, 0.9


def sqp_iterates(state: State, hessian: Bfgs, reach: float = USUAL_REACH) -> Iterator[Direction]:
    """As `published_iterates`, with H kept up to date by `hessian`."""
    is_new_fit = hessian.is_guess and state.model.residuals is not None
    hessian.begin(state)
    is_cautious = hessian.is_guess or (is_new_fit and not hessian.exact_along)
    step_reach = min(reach, _FIRST_REACH) if is_cautious else reach
    while not state.has_ended_phase_one:
        d0 = steered_direction(state)
        if state.is_feasible and hessian.shorten(state, d0):
            d0 = steered_direction(state)
        yield d0
        state.detail("d0", d0.d)
        state.step, step_reach = corrected_step(state, d0, step_reach), reach
        state.move_to(state.step.there, orient=True)
        hessian.update(state, d0, state.step.t)
        if state.show:
            show_gradients(state)
            show_estimates(state, d0)


def steered_direction(state: State) -> Direction:
    """d0, with penalties just high enough for it to make good progress on the equalities."""
    model, d0 = state.model, sqp_direction(state)
    if not model.ne:
        return d0
    h, before = slice(model.ni, model.nc), state.p
    is_any_unmet = np.count_nonzero(d0.solution.rows[h]) < model.ne
    if is_any_unmet:
        left = -(state.c[h] + state.J[h].dot(d0.d))
        unmet = (d0.solution.rows[h] == 0) & (left > 0)
        if left.dot(unmet) > _QP_ERROR - _UNMET * state.c[h].sum():
            most = min(_MOST_PENALTY, model.options.bigbnd)
            state.p = np.where(unmet, np.minimum(_RAISE * state.p, most), state.p)
            d0 = sqp_direction(state)
    # d0 stays the answer under any penalties above its multipliers, so let them fall.
    rows, p = (
        d0.solution.rows[h],
        np.maximum(2 * abs(d0.constraints[h]) + _LEAST_PENALTY, before / 2),
    )
    p = np.where(rows > 0, p, state.p) if is_any_unmet else p
    rows += p - state.p
    state.p = p
    return Direction(d0.d, d0.norm, state.slope(d0.d), *d0[3:])


def corrected_step(state: State, d0: Direction, reach: float = USUAL_REACH) -> Step:
    """The first acceptable point on the way back from x + d0, each one corrected as need be."""
    model, here, longest = state.model, state.here, largest(d0.d)
    if not (d0.slope < 0 and longest > 0):
        raise Breakdown(Inform.NO_STEP)
    merit = here.F + state.penalty(here.c)
    reference = state.reference() if state.nonmonotone else merit
    noise, has_gradients = ROUNDING * abs(merit), not model.differences.needed
    if not has_gradients:
        noise += model.noise_in(d0.constraints) + state.penalty(model.c_noise)
    t = 1.0 if longest <= reach else min(1.0, reach * max(1.0, largest(here.x)) / longest)
    if model.phase == 1:
        # It ends at 0, and a step that goes far beyond leaves phase 2 a long way back.
        t = min(t, max(2 * here.F, CANCELLED) / -d0.slope)
    least_gain = min(noise, ROUNDING if has_gradients else np.inf) / 4
    while t == 1 or (-t * d0.slope > least_gain and np.count_nonzero(here.x + t * d0.d - here.x)):
        wanted = _SUFFICIENT * t * d0.slope
        is_unseen = has_gradients and -t * d0.slope < _SEEN * noise
        ceiling = reference + wanted + (noise if t == 1 or is_unseen else 0)
        point = corrected_trial(state, None, d0.solution, t, ceiling, -_TOLERATED * t * d0.slope)
        if point is None:
            t *= _AFTER_INFEASIBLE
        elif not (reached := state.merit(point)) <= ceiling:
            least = _AFTER_NEWTON if t == 1 and model.has_hessian and not model.residuals else 0
            t = max(shorter(t, d0.slope, reached - merit), least)
        elif (there := state.model.linearise(point)) is None:
            t *= _OFF_BOUND if t == 1 else 0.5  # Slopes are often infinite only on a bound itself.
        elif is_unseen and (rise := _rise_by_slopes(state, d0, there)) > wanted + 4 * least_gain:
            t = shorter(t, d0.slope, rise)
        else:
            state.unseen_gain -= rise if is_unseen else 0
            return Step(there, t, 0.0)
        if t * longest < MACHINE_EPSILON**2:
            break
    raise Breakdown(Inform.NO_STEP)


def _rise_by_slopes(state: State, d0: Direction, there: Linearisation) -> float:
    """The merit's rise by the trapezoidal rule, to which a large constant does no harm."""
    here = state.here
    rise = float(d0.objectives @ (here.G + there.G) @ (there.x - here.x)) / 2
    return rise + state.penalty(there.c) - state.penalty(here.c)
