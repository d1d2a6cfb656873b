"""The outer loop of every method: record iterates until there is a reason to examine one."""

import numpy as np

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.equalities import hold_to_rounding
from fsqp_cli.engine.evaluation.model import Breakdown, Stop
from fsqp_cli.engine.method import Cycle, Method, Pause
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.termination import divergence
from fsqp_cli.engine.termination.optional import passes_optional_test

#: A step that multiplies x for less than this fraction of the objective diverges. Empirical.
_LEVELLED = 0.01
#: Far out, an objective that falls by this fraction has not levelled off. Empirical.
_STEADY = 1e-3


class Monitor:
    def __init__(self, method: Method) -> None:
        self.method, self.run = method, method.run
        self.idle, self.diverging = 0, list[int]()
        #: The least objective before x or the objective left all reason.
        self.least_near = np.inf

    def run_cycle(self) -> Cycle:
        """It raises Stop where the run ends with no need of a diagnosis."""
        method, run, before = self.method, self.run, self.method.x
        previous: Record | None = None
        record, pause, failure, count = None, None, Inform.NO_STEP, 0
        try:
            for record, pause in method.iterates():
                run.record(record)
                if self._is_enough(previous, record):
                    raise Stop(Inform.SOLVED)
                if record.is_feasible and divergence.is_within_reach(record.x, record.F):
                    self.least_near = min(self.least_near, record.F)
                if record.F < 0 and self._is_unbounded(record):
                    raise Stop(Inform.UNBOUNDED)
                if pause:
                    break
                run.check_budget()
                previous, count = record, count + 1
        except Breakdown as breakdown:
            failure = breakdown.inform
        progress, x = method.progress(), method.x
        little = _LEVELLED * method.tolerances.magnitude(method.F)
        steps = [x - before] if progress.decrease < little else []
        if record and record.d is not None and pause != Pause.SLOW and record.decrease < little:
            steps.append(record.d)
        if not method.is_convex:
            self.diverging = divergence.diverging(x, method.first_x, steps, self.diverging)
        self.idle = self.idle + 1 if progress.is_idle else 0
        return Cycle(pause or Pause.STUCK, failure, count, progress, self.idle, self.diverging)

    def _is_enough(self, previous: Record | None, record: Record) -> bool:
        if record.is_feasible and self.method.has_constant_objective:
            return True
        return passes_optional_test(self.run, previous, record)

    def _is_unbounded(self, record: Record) -> bool:
        method, x = self.method, record.x
        first = method.tolerances.first
        # A barrier can push x far out along a floor, so the objective must have kept falling.
        if self.least_near - record.F <= _STEADY * method.tolerances.magnitude(record.F):
            return False
        if not divergence.is_absurdly_low(self.run.problem, record.F, first, x, method.first_x):
            return False
        # Away from the equalities the objective can fall without end in a bounded problem.
        return hold_to_rounding(*method.equalities(), x)
