"""What the end of a cycle shows, as data for the driver to act on. Nothing here changes the run."""

from enum import Enum
from typing import NamedTuple

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.diagnostics import wrong_slope
from fsqp_cli.engine.method import Cycle, Measurement, Method, Pause
from fsqp_cli.engine.termination.tolerances import Accuracy

#: A supplied gradient with this relative error explains a failing line search. Empirical.
_GROSS_ERROR = 0.1


class Condition(Enum):
    UNDER_WAY = "short of a minimum, with better derivatives to go on with"
    UNFINISHED = "slow, broken down, or stopped at a point that is not stationary"
    STALLED = "not stationary, and the method's best effort has gained nothing"
    OFF_EQUALITIES = "not getting closer to the nonlinear equalities"
    WRONG_GRADIENT = "failing because a supplied gradient is wrong"
    MINIMUM = "a strict minimum, by the second-order sufficient conditions"
    STATIONARY = "a minimum, unless it is a saddle or a plateau"
    DEGENERATE = "stationary, where derivatives cannot tell whether it is a minimum"


class Diagnosis(NamedTuple):
    condition: Condition
    cycle: Cycle
    found: Measurement
    #: None unless the point is stationary.
    accuracy: Accuracy | None = None

    @property
    def inform(self) -> Inform:
        """How the run ends if no recovery applies."""
        return Inform.SOLVED if self.accuracy else self.cycle.failure


def diagnose(method: Method, cycle: Cycle, found: Measurement) -> Diagnosis:
    accuracy = _accuracy(method, cycle, found)
    if accuracy and found.is_strict:
        return Diagnosis(Condition.MINIMUM, cycle, found, accuracy)
    if found.is_under_way:
        return Diagnosis(Condition.UNDER_WAY, cycle, found)
    if _has_wrong_gradient(method, cycle):
        return Diagnosis(Condition.WRONG_GRADIENT, cycle, found)
    if cycle.progress.misses_equalities:
        return Diagnosis(Condition.OFF_EQUALITIES, cycle, found)
    # Far along a valley that falls for ever, the steps fail before the slope does.
    if accuracy and (cycle.pause == Pause.SETTLED or not cycle.diverging):
        is_degenerate = found.is_degenerate or found.lacks_multipliers
        condition = Condition.DEGENERATE if is_degenerate else Condition.STATIONARY
        return Diagnosis(condition, cycle, found, accuracy)
    has_stalled = cycle.idle > 0 and found.local is not None and method.is_feasible
    return Diagnosis(Condition.STALLED if has_stalled else Condition.UNFINISHED, cycle, found)


def _accuracy(method: Method, cycle: Cycle, found: Measurement) -> Accuracy | None:
    """The loose level serves only a method that can get no closer."""
    if not method.is_feasible or (cycle.pause == Pause.SLOW and not cycle.idle):
        return None
    levels = [method.tolerances.accuracy(method.F, each, cycle.idle > 0) for each in found.errors]
    return next((level for level in Accuracy if level in levels), None)


def _has_wrong_gradient(method: Method, cycle: Cycle) -> bool:
    run, problem = method.run, method.run.problem
    blocks = problem.objectives, problem.inequalities, problem.equalities
    is_failing = cycle.progress.is_idle or cycle.progress.is_crawling
    if not (is_failing and any(block.gradients_by_hand for block in blocks)):
        return False
    wrong = wrong_slope(run, run.latest, tolerance=_GROSS_ERROR)
    return wrong is not None and wrong.by_hand
