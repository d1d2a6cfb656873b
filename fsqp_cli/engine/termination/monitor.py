"""A cycle: the iterations from one restart until there is a reason to examine the iterate."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.equalities import terms_of
from fsqp_cli.engine.evaluation.model import Breakdown, Point, Stop
from fsqp_cli.engine.linalg.slopes import largest, norm
from fsqp_cli.engine.methods.fsqp.stopping import passes_optional_test
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_GAIN, RUNAWAY, STILL_GROWING


class Patience(NamedTuple):
    """A cycle is slow after so many iterations, or so many steps in a row shorter than `short`."""

    iterations: int
    per_variable: int
    short: float
    short_steps: int


_WITH_PUBLISHED = Patience(iterations=20, per_variable=0, short=0.5, short_steps=1)
_WITH_GUARDED = Patience(iterations=20, per_variable=2, short=0.1, short_steps=5)
#: With exact curvature at hand, the published method gets so many steps. From then on each d0 must
#: be below this share of the last, as it is near a regular minimum.
_GRACE, _FAST = 4, 1 / 3
#: An objective this many times below its first size is unbounded if a variable runs away, and one
#: below the second is so in any case. So is one that falls while x grows by the third factor.
_ABSURD_DEPTH, _ENDLESS_DEPTH, _ENDLESS_GROWTH = 1e20, 1e100, 1e50
#: An objective that tends to 0 stops gaining at this share of its first value.
_VANISHED = 1e-17
#: Long central differences can lead on to a gain of this share of the noise.
_UNSEEN = 0.1
#: A variable runs away if it has grown so many times, and goes on for less than this share of gain.
_FAR, _LEVELLED = 1e3, 0.01


class Cycle(NamedTuple):
    #: The latest d0, which is from the iterate before the last if the last QP failed.
    d0: Direction | None
    iterations: int
    #: Whether it ended because d0 was short, or had nothing to gain.
    has_settled: bool
    #: Whether it was cut short while still under way.
    is_slow: bool
    #: What to report if nothing better comes.
    failure: Inform
    has_advanced: bool
    is_feasible: bool
    #: Whether even the guarded iteration is not getting closer to the nonlinear equalities.
    misses_equalities: bool


def run_cycle(descent: Descent) -> Cycle:
    run, state, model = descent.run, descent.state, descent.state.model
    patience = _WITH_GUARDED if descent.is_guarded else _WITH_PUBLISHED
    most = patience.iterations + patience.per_variable * model.n
    is_constant = model.objectives.linear and not np.count_nonzero(state.here.G)
    must_be_fast = model.has_some_hessian and not descent.is_guarded
    before, d0, failure = state.here.point, None, Inform.NO_STEP
    count = short_steps = lost_steps = 0
    is_slow, has_settled, last_norm = False, False, np.inf
    try:
        for count, d0 in enumerate(run.recorded(state, descent.iterates)):
            if passes_optional_test(state, d0) or (state.is_feasible and is_constant):
                raise Stop(Inform.SOLVED)
            if state.here.F < 0 and _is_unbounded(descent):
                raise Stop(Inform.UNBOUNDED)
            lost_steps = lost_steps + 1 if _is_lost_in_rounding(descent, d0) else 0
            # A restart is made in order to move, so its first d0 is taken however short it is.
            may_end = (count > 0 or not descent.is_guarded) and state.is_feasible
            has_settled = may_end and (lost_steps > 0 or _is_short(state, d0))
            if model.differences.needed and state.is_feasible:
                has_settled = has_settled or _is_not_worth_calls(descent, d0)
            if has_settled or lost_steps > 2 or (count and state.step is None):
                break
            short_steps = short_steps + 1 if _is_crawling(descent, patience.short) else 0
            is_linear = must_be_fast and count >= _GRACE and d0.norm > _FAST * last_norm
            if is_linear or count >= most or short_steps >= patience.short_steps:
                is_slow = d0.norm > 10 * run.options.eps
                break
            last_norm = d0.norm
    except Breakdown as stop:
        failure = stop.inform
    has_advanced, misses = _has_advanced(descent, before), _misses_equalities(descent, before)
    descent.idle = 0 if has_advanced or not descent.is_guarded else descent.idle + 1
    run.runaway = _running_away(descent, before, None if is_slow else d0)
    return Cycle(d0, count, has_settled, is_slow, failure, has_advanced, state.is_feasible, misses)


def _is_lost_in_rounding(descent: Descent, d0: Direction) -> bool:
    gain, state = -d0.slope / MACHINE_EPSILON, descent.state
    if gain > abs(state.here.F):
        return False
    # The more of the objective is a constant, the less its rounding is a reason to stop.
    return gain * state.model.units.f * abs(descent.F) <= descent.magnitude**2 and (
        gain <= 0 or descent.F != 0
    )


def _is_short(state: State, d0: Direction) -> bool:
    """Whether d0 is within eps, in the user's units too, or within the error of its gradients."""
    model = state.model
    if d0.norm <= model.options.eps and norm(d0.d * model.units.x) <= model.options.eps:
        return True
    is_rough = model.differences.needed and not model.differences.is_central
    return is_rough and bool(np.all(np.abs(d0.d) <= np.abs(model.differences.steps(state.here.x))))


def _is_not_worth_calls(descent: Descent, d0: Direction) -> bool:
    """Whether d0 promises too little for another estimated gradient, or for the noise."""
    state = descent.state
    if state.model.differences.is_noisy:
        # A step along equalities leaves them, so one that cannot gain is not even tried.
        may_end = state.step is not None or state.model.ne > 0
        return may_end and -d0.slope <= _UNSEEN * descent.noise(d0)
    return descent.may_check_by_values and -d0.slope <= descent.tolerance and state.step is not None


def _is_crawling(descent: Descent, short: float) -> bool:
    state = descent.state
    if state.step is None or state.step.t >= short:
        return False
    # A step that multiplies x was cut short only by the limit on its reach.
    size, previous = (max(1, np.abs(at.x).max()) for at in (state.here, state.previous))
    return not (descent.is_guarded and size > 3 * previous)


def _has_advanced(descent: Descent, before: Point) -> bool:
    state, merit = descent.state, descent.state.merit(descent.state.here.point)
    floor = _VANISHED * min(abs(descent.run.highest), 1) / state.model.units.f
    if state.unseen_gain * state.model.units.f > LEAST_GAIN * descent.magnitude:
        return True
    floor += descent.noise(descent.run.latest and descent.run.latest.d0)
    return state.merit(before) - merit > LEAST_GAIN * abs(merit) + floor


def _running_away(descent: Descent, before: Point, d0: Direction | None) -> list[int]:
    """The variables that have been seen on their way to infinity, and are still far out.

    That shows in the whole of a cycle, or in the next step if there is one to trust.
    """
    state, x = descent.state, descent.state.here.x
    if largest(descent.x) <= _FAR:
        return []
    is_far = np.abs(descent.x) > _FAR * np.maximum(np.abs(descent.start.x), 1)
    little = _LEVELLED * descent.magnitude / state.model.units.f
    gain = state.merit(before) - state.here.F
    is_growing = ((x - before.x) / x > STILL_GROWING) & (gain < little)
    if d0 and -d0.slope < little:
        is_growing |= d0.d / x > STILL_GROWING
    is_growing[descent.run.runaway] = True
    return np.flatnonzero(is_far & is_growing).tolist()


def _misses_equalities(descent: Descent, before: Point) -> bool:
    state = descent.state
    if state.is_feasible or not descent.is_guarded or holds_to_rounding(state):
        return False
    model, now = state.model, state.here.c
    if model.snecv(now) <= model.options.epseqn:
        # Only rows in tiny units are left, and SNECV does not show their progress.
        return not np.abs(now[model.ni :]).sum() < np.abs(before.c[model.ni :]).sum() / 2
    return not model.snecv(now) < model.snecv(before.c) / 2


def holds_to_rounding(state: State) -> bool:
    """Whether each equality is within the noise of the terms that make it up."""
    here, ni = state.here, state.model.ni
    return bool(np.all(np.abs(here.c[ni:]) <= CANCELLED * terms_of(here.J[ni:], here.x)))


def is_absurdly_low(depth: float, growth: float) -> bool:
    """From how many times the objective is below its first size, and x above its own."""
    # A logarithm falls too slowly ever to be absurdly low, but its variable gets absurdly large.
    is_endless = depth > _ENDLESS_DEPTH or (depth > 0 and growth > _ENDLESS_GROWTH)
    return is_endless or (depth > _ABSURD_DEPTH and growth > RUNAWAY)


def _is_unbounded(descent: Descent) -> bool:
    """Whether the objective is absurdly low, with a variable running away or no end in sight."""
    state, start, x = descent.state, descent.start, descent.x
    depth = -descent.F / max(1, abs(start.F))
    if not is_absurdly_low(depth, max(norm(x), 2 * RUNAWAY)):
        return False
    is_open = np.where(x > 0, state.upper, -state.lower) == np.inf
    growth = np.abs(x) / np.maximum(1, np.abs(start.x))
    # Away from the equalities the merit can fall without end, although the problem is bounded.
    return is_absurdly_low(depth, growth.max(initial=0, where=is_open)) and holds_to_rounding(state)
