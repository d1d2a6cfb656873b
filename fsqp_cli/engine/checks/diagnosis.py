"""What the end of a cycle shows, as data for the driver to act on."""

from enum import Enum
from typing import NamedTuple

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.checks import stationarity
from fsqp_cli.engine.checks.findings import wrong_slope
from fsqp_cli.engine.checks.progress import Cycle
from fsqp_cli.engine.descent import Descent

#: A step this short is a failing search, and a slope this far out is enough to explain one.
_TINY_STEP, _GROSS_ERROR = 1e-3, 0.1


class Condition(Enum):
    UNFINISHED = "slow, broken down, or stopped at a point that is not stationary"
    STALLED = "not stationary, and a restart has already gained nothing"
    OFF_EQUALITIES = "not getting closer to the nonlinear equalities"
    WRONG_GRADIENT = "failing because a supplied gradient is wrong"
    MINIMUM = "a strict minimum, by its exact curvature"
    STATIONARY = "a minimum, unless it is a saddle or a plateau"
    DEGENERATE = "stationary, where derivatives cannot tell whether it is a minimum"


class Diagnosis(NamedTuple):
    condition: Condition
    #: How the run ends if no remedy applies.
    verdict: Inform
    second_order: stationarity.SecondOrder | None = None
    was_slow: bool = False


def examine(descent: Descent, cycle: Cycle) -> Diagnosis:
    if stationarity.is_regular_minimum(descent, cycle):
        return Diagnosis(Condition.MINIMUM, Inform.SOLVED)
    if _has_wrong_gradient(descent, cycle):
        return Diagnosis(Condition.WRONG_GRADIENT, Inform.NO_STEP)
    if cycle.misses_equalities:
        return Diagnosis(Condition.OFF_EQUALITIES, cycle.failure)
    here, is_idle = stationarity.second_order(descent, cycle), descent.idle > 0
    if not (here and cycle.is_feasible and (is_idle or not cycle.is_slow)):
        return Diagnosis(Condition.UNFINISHED, cycle.failure, here, cycle.is_slow)
    if stationarity.is_stationary(descent, here, is_last_resort=is_idle):
        is_degenerate = stationarity.is_degenerate(descent, here)
        condition = Condition.DEGENERATE if is_degenerate else Condition.STATIONARY
        return Diagnosis(condition, Inform.SOLVED, here)
    return Diagnosis(Condition.STALLED if is_idle else Condition.UNFINISHED, cycle.failure, here)


def _has_wrong_gradient(descent: Descent, cycle: Cycle) -> bool:
    """Whether the search is failing for a supplied gradient, which no remedy could make good."""
    run, step = descent.run, descent.state.step
    is_failing = not cycle.has_advanced or (step is not None and step.t < _TINY_STEP)
    if not (run.model.is_by_hand and is_failing and descent.is_guarded and run.latest):
        return False
    wrong = wrong_slope(run, run.latest, tolerance=_GROSS_ERROR)
    return wrong is not None and wrong.by_hand
