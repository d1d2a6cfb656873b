"""The exchange method for semi-infinite rows: solve on some points, add the worst, and repeat."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Listener, Note, StopRun
from fsqp_cli.core.findings import Findings, Function, Undefined
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.restatements import Intervals, Points
from fsqp_cli.core.result import Inform
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.interval_relay import IntervalRelay
from fsqp_cli.engine.rewrites.relay import Outcome, Solve, carried

# These are empirical.
#: Each refinement gains about two digits, so it takes a pole or a jump to need this many.
_MOST_REFINEMENTS = 60
#: A row within its tolerance is still refined if multiplier × violation is above this fraction of
#: the objective. One that is pinned to 0 somewhere has a huge multiplier.
_UNDUE_DECREASE = 1e-8
#: The most refinements of that kind.
_POLISHES = 5
_STOPPED = (Inform.ITERATION_LIMIT, Inform.TIME_LIMIT, Inform.CALL_LIMIT, Inform.INTERRUPTED)
#: After these, more points cannot help.
_FINAL = (Inform.LINEAR_INFEASIBLE, Inform.NO_FEASIBLE_POINT, Inform.UNDEFINED, *_STOPPED)


def solve_on_intervals(
    problem: Problem,
    intervals: Intervals,
    options: Options,
    listeners: Sequence[Listener],
    solve: Solve,
) -> Outcome:
    exchange = _Exchange(problem, intervals, options, listeners, solve)
    try:
        exchange.run()
    except (KeyboardInterrupt, StopRun):
        exchange.end(Inform.INTERRUPTED)
    outcome = exchange.concluded(exchange.outcome, exchange.final)
    findings, x, count = outcome.findings, outcome.final.x, problem.objectives.count
    findings.worst_points, findings.refinements = intervals.worst_points(x), exchange.refinements
    if outcome.warm:
        outcome.warm.memory.update(exchange.points._asdict())
    for row in intervals.unbounded_rows(exchange.points, x)[:1].tolist():
        function = (
            Function("objective", row) if row < count else Function("constraint", row - count)
        )
        findings.undefined = Undefined(function, "value", x)
        inform = outcome.inform if outcome.inform in _STOPPED else Inform.UNDEFINED
        final = replace(outcome.final, phase=1, feasible=False, objective=None)
        return outcome._replace(inform=inform, final=final)
    return outcome


def _remembered(warm: WarmStart, first: Points) -> Points | None:
    """The points on which the last solve ended, if they are of these worst cases."""
    cases = warm.vector("cases")
    shares = None if cases is None else warm.vector("shares", len(cases) * first.shares[0].size)
    if cases is None or shares is None or set(cases.tolist()) != set(first.cases.tolist()):
        return None
    return Points(cases.astype(np.intp), np.clip(shares, 0, 1).reshape(-1, *first.shares.shape[1:]))


def check_options(problem: Problem, intervals: Intervals, options: Options) -> None:
    if options.absolute and intervals.rows[: problem.objectives.count].any():
        raise InputError(
            f"mode {options.mode} cannot take absolute values over a whole interval; "
            "write abs(...) in the objective"
        )


class _Exchange(IntervalRelay):
    def __init__(
        self,
        problem: Problem,
        intervals: Intervals,
        options: Options,
        listeners: Sequence[Listener],
        solve: Solve,
    ) -> None:
        self.deadline = time.perf_counter() + (options.time_limit or np.inf)
        self.solve, self.points = solve, intervals.first_points
        self.warm = carried(problem, problem.start)
        if self.warm and (points := _remembered(self.warm, self.points)) is not None:
            self.points = points
        super().__init__(problem, options, listeners, intervals)
        self.spent = self.refinements = self.polishes = 0
        start = np.clip(problem.start, problem.lower, problem.upper)
        nothing = Record(1, start).as_iterate(self.restated.problem, Effort())
        #: Where the latest run ended, and how.
        self.final = self.as_written(nothing, start)
        self.outcome = Outcome(Inform.INTERRUPTED, Findings(), nothing, {})

    def run(self) -> None:
        self.remember(self.final)
        self.consider(self.final)
        start, is_feasible = self.final.x, self.latest is not None
        # A warm start that holds may well need no drawing back, and so no anchor.
        if self.anchor is None and self.spans.any() and not (self.warm and is_feasible):
            self.is_seeking = True
            self.converge(start)
            self.is_seeking = False
            if self.anchor is None and self.outcome.inform in _STOPPED:
                return
        self.converge(start if is_feasible or self.latest is None else self.latest.x)

    def end(self, inform: Inform) -> None:
        self.outcome = self.outcome._replace(inform=inform)

    def converge(self, start: Vector) -> None:
        """Solve and refine in turn, until the points miss nothing or the run cannot go on."""
        while self.solve_from(start) and (more := self.more_points()) is not None:
            self.refinements += 1
            text = f"added {len(more.cases) - len(self.points.cases)} points around the worst ones"
            for listener in self.listeners:
                listener.note(Note("refine", text))
            self.points = more
            self.may_stray |= self.refinements >= _MOST_REFINEMENTS // 2
            if self.stray is not None and self.latest is not None:
                # With tolerances the points are many, and a stray is nearer the answer.
                start = self.stray if self.intervals.has_tolerances else self.latest.x
            elif self.outcome.inform != Inform.UNBOUNDED:
                there = self.drawn_back(self.outcome.final, self.final) or self.final
                self.consider(there)
                # A poor grid can lead far astray, as to a fit with a pole between the points.
                is_lost = not np.isfinite(there.values.objectives).all() and not self.spans.any()
                start = start if is_lost else there.x

    def solve_from(self, start: Vector) -> bool:
        """Run the engine on the points, and say whether more of them could help."""
        options, problem = self.options, self.problem
        seconds, iterations = self.deadline - time.perf_counter(), options.miter - self.spent
        if self.spent and min(seconds, iterations) <= 0:
            self.end(Inform.TIME_LIMIT if iterations > 0 else Inform.ITERATION_LIMIT)
            return False
        try:
            restated = self.intervals.on(self.points, seeking=self.is_seeking)
        except InputError:  # A new point has an infinite coefficient, or is one too many.
            self.end(Inform.NO_STEP)
            return False
        inner = replace(restated.problem, start=start, lower=problem.lower, upper=problem.upper)
        if self.warm and not self.is_seeking:
            inner, self.warm = replace(inner, warm=self.warm.at(start)), None
        time_limit = options.time_limit and max(seconds, np.finfo(float).tiny)
        options = replace(options, miter=iterations, time_limit=time_limit)
        if self.is_seeking:
            options = replace(options, mode=options.mode // 10 * 10)
        elif options.absolute:
            inner = replace(inner, absolute=np.ones(inner.objectives.count, bool))
        self.ncallf, self.ncallg, self.stray = self.final.ncallf, self.final.ncallg, None
        self.restated, self.outcome = restated, self.outcome._replace(findings=Findings())
        self.outcome = self.solve(inner, options, [self])
        self.spent += max(sum(self.outcome.iterations.values()), 1)
        self.final = self.as_written(self.outcome.final)
        is_new = self.outcome.iterations[2] > 1 and self.outcome.inform not in _STOPPED
        if self.intervals.has_tolerances and is_new and not self.is_seeking:
            self.judge(self.outcome.final, may_break_off=False)
        # If the rows have no room even on the points, there is no anchor to be found.
        has_room = not self.is_seeking or (self.outcome.final.objective or 0) < 0
        return self.stray is not None or (self.outcome.inform not in _FINAL and has_room)

    def more_points(self) -> Points | None:
        """None ends the run, with its verdict put right."""
        x = self.final.x if self.stray is None else self.stray
        more = self.intervals.refined(self.points, x)
        if more is None and self.stray is None:
            if not self.is_seeking and (more := self.polished()) is not None:
                return more
            self.is_settled = not self.is_seeking
            self.final = self.as_written(self.outcome.final)
        elif more is None or more is self.points or self.refinements >= _MOST_REFINEMENTS:
            if self.stray is not None or more is not self.points or self.final.phase == 1:
                self.end(Inform.NO_STEP)
            return None
        return more

    def polished(self) -> Points | None:
        final = self.final
        if (
            self.outcome.inform != Inform.SOLVED
            or not final.objective
            or self.polishes == _POLISHES
        ):
            return None
        multipliers = abs(np.concatenate(final.multipliers) / final.objective)
        multipliers[: self.problem.objectives.count] = 0
        more = self.intervals.refined(self.points, final.x, _UNDUE_DECREASE / multipliers)
        self.polishes += 1
        return None if more is self.points else more
