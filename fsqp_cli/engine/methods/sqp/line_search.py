"""The backtracking Armijo line search on the merit function, through feasible points only."""

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Linearisation
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.sqp.correction import corrected_trial
from fsqp_cli.engine.methods.state import AcceptedStep, Direction, State, interpolated_step
from fsqp_cli.engine.thresholds import CANCELLED, ROUNDING

# These are empirical.
#: The maximum step length, as a multiple of max(1, |x|) in the infinity norm.
MAX_STEP = 4.0
#: The Armijo constant: the fraction of the predicted decrease that a step must deliver.
_ARMIJO = 1e-3
#: The fraction of the predicted decrease that uncorrected linearisation error may cost.
_TOLERATED = 0.3
#: A decrease below this multiple of the merit's rounding error is judged from gradients.
_SEEN = 100
#: The least length after Newton's full step fails. Interpolating a pole would give far less.
_AFTER_NEWTON = 0.3
#: The length after a full step whose gradient is infinite, as it often is only on a bound.
_OFF_BOUND = 0.9


def line_search(state: State, d0: Direction, max_step: float = MAX_STEP) -> AcceptedStep:
    """Backtrack from x + d0, with second-order corrections at each trial point."""
    model, here, longest = state.model, state.here, largest(d0.d)
    if not (d0.slope < 0 and longest > 0):
        raise Breakdown(Inform.NO_STEP)
    merit = here.F + state.penalty(here.c)
    reference = state.reference() if state.nonmonotone else merit
    noise, has_gradients = ROUNDING * abs(merit), not model.differences.needed
    if not has_gradients:
        noise += model.noise_in(d0.constraints) + state.penalty(model.c_noise)
    t = 1.0 if longest <= max_step else min(1.0, max_step * max(1.0, largest(here.x)) / longest)
    if model.phase == 1:
        # Phase 1 ends at F = 0. A step far beyond that would lose the user's start.
        t = min(t, max(2 * here.F, CANCELLED) / -d0.slope)
    least_decrease = min(noise, ROUNDING if has_gradients else np.inf) / 4
    while t == 1 or (
        -t * d0.slope > least_decrease and np.count_nonzero(here.x + t * d0.d - here.x)
    ):
        wanted = _ARMIJO * t * d0.slope
        is_unseen = has_gradients and -t * d0.slope < _SEEN * noise
        ceiling = reference + wanted + (noise if t == 1 or is_unseen else 0)
        point = corrected_trial(state, None, d0.solution, t, ceiling, -_TOLERATED * t * d0.slope)
        if point is None:
            t /= 2
        elif not (reached := state.merit(point)) <= ceiling:
            least = _AFTER_NEWTON if t == 1 and model.has_hessian and not model.residuals else 0
            t = max(interpolated_step(t, d0.slope, reached - merit), least)
        elif (there := state.model.linearise(point)) is None:
            t *= _OFF_BOUND if t == 1 else 0.5
        elif (
            is_unseen
            and (rise := _trapezoidal_rise(state, d0, there)) > wanted + 4 * least_decrease
        ):
            t = interpolated_step(t, d0.slope, rise)
        else:
            state.unseen_decrease -= rise if is_unseen else 0
            return AcceptedStep(there, t, 0.0)
        if t * longest < MACHINE_EPSILON**2:
            break
    raise Breakdown(Inform.NO_STEP)


def _trapezoidal_rise(state: State, d0: Direction, there: Linearisation) -> float:
    """The merit's rise by the trapezoidal rule, which a large constant in F cannot round away."""
    here = state.here
    rise = float(d0.objectives @ (here.G + there.G) @ (there.x - here.x)) / 2
    return rise + state.penalty(there.c) - state.penalty(here.c)
