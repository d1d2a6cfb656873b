"""What the end of a cycle shows, as data for the driver to act on."""

from enum import Enum
from typing import NamedTuple

from fsqp_cli.core.problem import Matrix
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.diagnostics import wrong_slope
from fsqp_cli.engine.evaluation.sounding import with_noise_measured
from fsqp_cli.engine.methods.sqp import optimality as stationarity
from fsqp_cli.engine.methods.sqp.by_values import check_by_values
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.termination.monitor import Cycle

#: A step this short is a failing search, and a slope this far out is enough to explain one.
_TINY_STEP, _GROSS_ERROR = 1e-3, 0.1
#: Noise that has been found changed so many times is not measured again.
_MOST_SOUNDINGS = 12
#: The share of their length that central steps keep in a cusp.
_FINER = 0.03


class Condition(Enum):
    UNFINISHED = "slow, broken down, or stopped at a point that is not stationary"
    STALLED = "not stationary, and a restart has already gained nothing"
    OFF_EQUALITIES = "not getting closer to the nonlinear equalities"
    WRONG_GRADIENT = "failing because a supplied gradient is wrong"
    NOISY = "misled by noise, which has now been measured"
    UNDER_WAY = "short of a minimum, with a Hessian that costs no more calls"
    MINIMUM = "a strict minimum, by its curvature"
    STATIONARY = "a minimum, unless it is a saddle or a plateau"
    DEGENERATE = "stationary, where derivatives cannot tell whether it is a minimum"


class Diagnosis(NamedTuple):
    condition: Condition
    #: How the run ends if no remedy applies.
    verdict: Inform
    second_order: stationarity.SecondOrder | None = None
    was_slow: bool = False
    #: The Hessian to go on with, if the run is under way.
    H: Matrix | None = None
    #: Whether the run is heading for infinity, or has ended where there are no true multipliers.
    is_astray: bool = False


def examine(descent: Descent, cycle: Cycle) -> Diagnosis:
    if stationarity.is_regular_minimum(descent, cycle):
        return Diagnosis(Condition.MINIMUM, Inform.SOLVED)
    if descent.state.model.differences.needed and (early := _without_gradients(descent, cycle)):
        return early
    if _has_wrong_gradient(descent, cycle):
        return Diagnosis(Condition.WRONG_GRADIENT, Inform.NO_STEP)
    if cycle.misses_equalities:
        return Diagnosis(Condition.OFF_EQUALITIES, cycle.failure)
    if cycle.is_slow and not descent.is_guarded and descent.state.model.has_hessian:
        return Diagnosis(Condition.UNFINISHED, cycle.failure)  # Newton needs no measurement.
    here = stationarity.second_order(descent, cycle)
    diagnosis = _by_curvature(descent, cycle, here)
    if here and not cycle.has_settled and _is_in_cusp(descent, diagnosis, here):
        descent.state.model.differences.noise.fineness, descent.idle = _FINER, 0
        descent.state.relinearise()
        return Diagnosis(Condition.UNFINISHED, cycle.failure, here)
    return diagnosis


def _by_curvature(
    descent: Descent, cycle: Cycle, here: stationarity.SecondOrder | None
) -> Diagnosis:
    is_idle, is_astray = descent.idle > 0, bool(descent.run.runaway)
    if not (here and cycle.is_feasible and (is_idle or not cycle.is_slow)):
        return Diagnosis(Condition.UNFINISHED, cycle.failure, here, cycle.is_slow, None, is_astray)
    # Far along a valley that falls for ever, the steps fail before the slope does.
    may_end = cycle.has_settled or not is_astray
    if may_end and stationarity.is_stationary(descent, here, is_last_resort=is_idle):
        is_singular = stationarity.lacks_multipliers(descent, here)
        is_degenerate = is_singular or stationarity.is_degenerate(here)
        condition = Condition.DEGENERATE if is_degenerate else Condition.STATIONARY
        return Diagnosis(condition, Inform.SOLVED, here, is_astray=is_astray or is_singular)
    condition = Condition.STALLED if is_idle else Condition.UNFINISHED
    return Diagnosis(condition, cycle.failure, here, is_astray=is_astray)


def _without_gradients(descent: Descent, cycle: Cycle) -> Diagnosis | None:
    """What can be said for fewer calls than the full measurement of curvature takes."""
    state, step = descent.state, descent.state.step
    if cycle.has_settled and cycle.d0 and descent.may_check_by_values:
        descent.quick_checks -= 1
        is_minimum, H = check_by_values(descent, cycle.d0)
        if is_minimum:
            return Diagnosis(Condition.MINIMUM, Inform.SOLVED)
        if H is not None:
            return Diagnosis(Condition.UNDER_WAY, cycle.failure, H=H)
        descent.quick_checks = 0
    if cycle.is_slow and cycle.has_advanced and step and step.t >= _TINY_STEP:
        if descent.is_guarded or descent.run.options.verify != "auto":
            return None
        return Diagnosis(
            Condition.UNDER_WAY, cycle.failure, H=state.H if cycle.iterations > 1 else None
        )
    units = state.model.units
    sizes = descent.sizes.at(descent.x) / units.x
    is_stuck = descent.is_guarded and not cycle.has_settled and descent.idle == 1
    is_stuck, descent.doubts_slopes = is_stuck or descent.doubts_slopes, False
    if descent.soundings < _MOST_SOUNDINGS and (
        there := with_noise_measured(
            state.model, state.here, sizes, descent.span / units.f, is_stuck
        )
    ):
        state.move_to(there)
        return Diagnosis(Condition.NOISY, cycle.failure)
    return None


def _is_in_cusp(descent: Descent, diagnosis: Diagnosis, here: stationarity.SecondOrder) -> bool:
    """Towards a cusp a slope fades, until it is less than the error of a central difference."""
    step, differences = descent.state.step, descent.state.model.differences
    if not differences.needed or differences.is_noisy or differences.noise.fineness < 1:
        return False
    is_crawling = diagnosis.was_slow and step is not None and step.t < _TINY_STEP
    return diagnosis.condition == Condition.DEGENERATE or (
        is_crawling and stationarity.lacks_multipliers(descent, here)
    )


def _has_wrong_gradient(descent: Descent, cycle: Cycle) -> bool:
    """Whether the search is failing for a supplied gradient, which no remedy could make good."""
    run, step = descent.run, descent.state.step
    is_failing = not cycle.has_advanced or (step is not None and step.t < _TINY_STEP)
    if not (run.model.is_by_hand and is_failing and descent.is_guarded and run.latest):
        return False
    wrong = wrong_slope(run, run.latest, tolerance=_GROSS_ERROR)
    return wrong is not None and wrong.by_hand
