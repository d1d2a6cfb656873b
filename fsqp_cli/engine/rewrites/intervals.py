"""Solving over whole intervals: solve on some points, add the worst ones, and go on.

An iterate may hold at the points and fail between them. It is then drawn back towards an anchor,
which holds with room to spare. So the user sees feasible iterates, and each run starts from one.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Iterate, Listener, Note, StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.restatements import Intervals
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.rewrites.relay import Outcome, Relay, Solve
from fsqp_cli.engine.snapshot import infeasible_iterate

# Each refinement gains about two digits, so it takes a pole or a jump to need this many.
_MOST_REFINEMENTS = 40
# Convex rows hold once a point is drawn back by the first multiple of the linear estimate.
_DRAWN_BACK = (1.0, 4.0)
_STOPPED = (Inform.ITERATION_LIMIT, Inform.TIME_LIMIT, Inform.INTERRUPTED)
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
        exchange.outcome = exchange.outcome._replace(inform=Inform.INTERRUPTED)
    outcome = exchange.concluded(exchange.outcome, exchange.final)
    outcome.findings.worst_points = intervals.worst_points(outcome.final.x)
    outcome.findings.refinements = exchange.refinements
    return outcome


def check_options(problem: Problem, intervals: Intervals, options: Options) -> None:
    if options.absolute and intervals.rows[: problem.objectives.count].any():
        raise InputError(
            f"mode {options.mode} cannot take absolute values over a whole interval; "
            "write abs(...) in the objective"
        )


class _Exchange(Relay):
    def __init__(
        self,
        problem: Problem,
        intervals: Intervals,
        options: Options,
        listeners: Sequence[Listener],
        solve: Solve,
    ) -> None:
        self.deadline = time.perf_counter() + (options.time_limit or np.inf)
        self.intervals, self.solve, self.points = intervals, solve, intervals.first_points
        super().__init__(problem, options, listeners, intervals.on(self.points))
        count = problem.objectives.count
        #: The inequalities over intervals, among the constraints.
        self.spanning = np.flatnonzero(intervals.rows[count:][: problem.inequalities.count])
        self.spent = self.refinements = 0
        #: Whether an anchor is being sought, and whether the points miss nothing that matters.
        self.is_seeking = self.is_settled = False
        #: The iterate that holds with the most room, and the latest that holds.
        self.anchor: Iterate | None = None
        self.latest: Iterate | None = None
        start = np.clip(problem.start, problem.lower, problem.upper)
        nothing = infeasible_iterate(self.restated.problem, start, np.zeros(0), Effort())
        #: Where the latest run ended, and how.
        self.final = self.as_written(nothing, start)
        self.outcome = Outcome(Inform.INTERRUPTED, Findings(), nothing, {})

    def run(self) -> None:
        self.remember(self.final)
        self.consider(self.final)
        start = self.final.x
        is_feasible = self.latest is not None
        if self.anchor is None and len(self.spanning):
            self.is_seeking = True
            self.converge(start)
            self.is_seeking = False
            if self.anchor is None and self.outcome.inform in _STOPPED:
                return
        self.converge(start if is_feasible or self.latest is None else self.latest.x)

    def converge(self, start: Vector) -> None:
        """Solve and refine in turn, until the points miss nothing or the run cannot go on."""
        while True:
            self.solve_from(start)
            inform, final = self.outcome.inform, self.final
            if inform in _FINAL:
                return
            # If the rows fail even on the points, phase 1 proper will say why.
            if self.is_seeking and not (self.outcome.final.objective or 0) < 0:
                return
            more = self.intervals.refined(self.points, final.x)
            if more is None:
                self.is_settled = not self.is_seeking
                self.final = self.as_written(self.outcome.final)
                return
            if more is self.points or self.refinements == _MOST_REFINEMENTS:
                is_close = more is self.points and final.phase == 2
                self.outcome = self.outcome._replace(inform=inform if is_close else Inform.NO_STEP)
                return
            self.refinements += 1
            text = f"added {len(more.cases) - len(self.points.cases)} points around the worst ones"
            for listener in self.listeners:
                listener.note(Note("refine", text))
            self.points = more
            if inform != Inform.UNBOUNDED:
                start = (self.drawn_back(self.outcome.final, final) or final).x

    def solve_from(self, start: Vector) -> None:
        options, problem = self.options, self.problem
        seconds, iterations = self.deadline - time.perf_counter(), options.miter - self.spent
        if (seconds <= 0 and self.spent) or iterations <= 0:
            inform = Inform.TIME_LIMIT if iterations > 0 else Inform.ITERATION_LIMIT
            self.outcome = self.outcome._replace(inform=inform)
            return
        restated = self.intervals.on(self.points, seeking=self.is_seeking)
        inner = replace(restated.problem, start=start, lower=problem.lower, upper=problem.upper)
        time_limit = options.time_limit and max(seconds, np.finfo(float).tiny)
        options = replace(options, miter=iterations, time_limit=time_limit)
        if self.is_seeking:
            options = replace(options, mode=options.mode // 10 * 10)
        elif options.absolute:
            inner = replace(inner, absolute=np.ones(inner.objectives.count, bool))
        self.ncallf, self.ncallg = self.final.ncallf, self.final.ncallg
        self.restated, self.outcome = restated, self.outcome._replace(findings=Findings())
        self.outcome = self.solve(inner, options, [self])
        self.spent += max(sum(self.outcome.iterations.values()), 1)
        self.final = self.as_written(self.outcome.final)

    def as_written(self, inner: Iterate, x: Vector | None = None) -> Iterate:
        if self.is_seeking:
            # Its objectives are the user's constraints, and its multipliers are not the user's.
            unknown = infeasible_iterate(self.restated.problem, inner.x, np.zeros(0), Effort())
            calls = inner.ncallf + inner.ncallg
            inner = replace(unknown, ncallg=calls, step=inner.step, tilt=inner.tilt)
        return super().as_written(inner, x)

    def holds(self, x: Vector, constraints: Vector, inner: Iterate | None) -> bool:
        is_vouched = inner is not None and inner.phase == 2
        if is_vouched and (self.is_settled or (constraints[self.spanning] <= 0).all()):
            return True
        lenient = constraints - self.intervals.tolerances(x)[self.problem.objectives.count :]
        if is_vouched:
            return bool((lenient[self.spanning] <= 0).all())
        return self.meets(
            x, np.where(np.isin(np.arange(len(lenient)), self.spanning), lenient, constraints)
        )

    def iterate(self, iterate: Iterate) -> None:
        written = self.as_written(iterate)
        self.remember(written)
        if self.is_seeking and self.anchor is not None:
            raise StopRun
        if written.phase == 1 and iterate.phase == 2 and self.latest and not self.is_seeking:
            written = self.drawn_back(iterate, written) or self.as_written(iterate, self.latest.x)
            self.latest = written
        self.report(written)

    def remember(self, iterate: Iterate) -> None:
        if iterate.phase == 2:
            self.latest = iterate
            if self.room(iterate) > (self.room(self.anchor) if self.anchor else 0):
                self.anchor = iterate

    def room(self, iterate: Iterate) -> float:
        return -float(iterate.values.constraints[self.spanning].max(initial=-np.inf))

    def drawn_back(self, inner: Iterate, written: Iterate) -> Iterate | None:
        """The point towards the anchor at which the intervals hold again, if one is found."""
        if written.phase == 2 or self.anchor is None:
            return None
        over, under = (each.values.constraints[self.spanning] for each in (written, self.anchor))
        estimate = np.max(over / (over - under), where=~(over <= 0), initial=0)
        for share in estimate * np.array(_DRAWN_BACK):
            if not 0 < share < 1:
                break
            x = written.x + share * (self.anchor.x - written.x)
            drawn = self.as_written(inner, np.clip(x, self.problem.lower, self.problem.upper))
            if drawn.phase == 2:
                return drawn
        return None
