"""The outer loop of every method: record iterates until there is a reason to examine one."""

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
_STEADY = 0.01


class Monitor:
    def __init__(self, method: Method) -> None:
        self.method, self.run = method, method.run
        self.idle, self.diverging = 0, list[int]()
        #: The least objective when x was first half way to infinity.
        self.half_way: float | None = None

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
        method, x, F, best = self.method, record.x, record.F, self.run.best
        if self.half_way is None and divergence.is_half_way(x):
            self.half_way = min(F, best.F) if best else F
        # A barrier can push x far out along a floor, and an infimum can draw it there.
        fall = 0 if self.half_way is None else self.half_way - F
        is_steady = fall > 0 and fall > _STEADY * method.tolerances.magnitude(F)
        first, origin = method.tolerances.first, method.first_x
        if not divergence.is_absurdly_low(self.run.problem, F, first, x, origin, is_steady):
            return False
        # Away from the equalities the objective can fall without end in a bounded problem.
        return hold_to_rounding(*method.equalities(), x)
