"""Judging each iterate on the whole of its intervals.

An iterate may hold at the points and fail between them. It is then drawn back towards an anchor,
a strictly feasible point. So the user sees feasible iterates, and each run starts from one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Iterate, Listener, StopRun
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.restatements import Intervals
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.relay import Outcome, Relay

# These are empirical.
#: The multiples of the linear estimate by which to draw a point back. 1 is enough for convex rows.
_DRAWN_BACK = (1.0, 4.0)
#: A violation of this many tolerances, a fifth of a row's size, shows that the points are too few.
_GROSS_VIOLATION = 1e8
#: A search of the tolerances costs several iterations, so only one in this many is an iterate.
_SEARCHED = 4


class IntervalRelay(Relay):
    def __init__(
        self,
        problem: Problem,
        options: Options,
        listeners: Sequence[Listener],
        intervals: Intervals,
    ) -> None:
        super().__init__(problem, options, listeners, intervals.on(intervals.first_points))
        self.intervals = intervals
        #: Which constraints are inequalities over intervals.
        self.spans = intervals.rows[problem.objectives.count :].copy()
        self.spans[problem.inequalities.count :] = False
        #: Whether an anchor is being sought, and whether the points miss nothing that matters.
        self.is_seeking = self.is_settled = False
        #: The iterate that holds with the most slack, and the latest that holds.
        self.anchor: Iterate | None = None
        self.latest: Iterate | None = None
        #: Where the run was broken off for failing by too much.
        self.stray: Vector | None = None
        self.may_stray = False
        #: The objective on the points, and x.
        self.unjudged: list[tuple[float, Vector]] = []

    def as_written(self, inner: Iterate, x: Vector | None = None) -> Iterate:
        if self.is_seeking:
            # Its objectives are the user's constraints, and its multipliers are not the user's.
            unknown = Record(1, inner.x).as_iterate(self.restated.problem, Effort())
            calls = inner.ncallf + inner.ncallg
            inner = replace(unknown, ncallg=calls, step=inner.step, tilt=inner.tilt)
        return super().as_written(inner, x)

    def holds(self, x: Vector, constraints: Vector, inner: Iterate | None) -> bool:
        is_vouched = inner is not None and inner.phase == 2
        if is_vouched and (self.is_settled or (constraints[self.spans] <= 0).all()):
            return True
        lenient = constraints - np.where(self.spans, self.tolerances(x), 0)
        return bool((lenient[self.spans] <= 0).all()) if is_vouched else self.meets(x, lenient)

    def tolerances(self, x: Vector) -> Vector:
        return self.intervals.tolerances(x)[self.problem.objectives.count :]

    def iterate(self, iterate: Iterate) -> None:
        is_dear = self.intervals.has_tolerances and self.iterations[2]
        if not is_dear or (iterate.phase == 2 and iterate.iteration % _SEARCHED == 0):
            self.judge(iterate)

    def judge(self, iterate: Iterate, may_break_off: bool = True) -> None:
        if (
            not (self.listeners or self.spans.any() or self.intervals.has_tolerances)
            and iterate.phase == 2
        ):
            # Only its objective is in doubt, and nobody asks for that unless the run fails.
            self.iterations[2] += 1
            self.unjudged += [(iterate.objective or 0.0, iterate.x)] * iterate.feasible
            return
        written = self.as_written(iterate)
        self.remember(written)
        if self.is_seeking and self.anchor is not None:
            raise StopRun
        if written.phase == 1 and iterate.phase == 2 and self.latest and not self.is_seeking:
            excess = written.values.constraints - _GROSS_VIOLATION * self.tolerances(written.x)
            if (excess[self.spans] > 0).any() and may_break_off and not self.may_stray:
                self.stray = written.x
                raise StopRun
            written = self.drawn_back(iterate, written) or self.as_written(iterate, self.latest.x)
            self.latest = written
        self.report(written)

    def concluded(self, outcome: Outcome, final: Iterate) -> Outcome:
        if outcome.inform != Inform.SOLVED:
            self.consider(final)
            # The points can only flatter an iterate, so most need no scan.
            for cost, x in reversed(self.unjudged):
                if self.best is None or cost < self.cost(self.best):
                    self.consider(self.as_written(outcome.final, x))
        return super().concluded(outcome, final)

    def remember(self, iterate: Iterate) -> None:
        if iterate.phase == 2:
            self.latest = iterate
            if self.slack(iterate) > (self.slack(self.anchor) if self.anchor else 0):
                self.anchor = iterate

    def slack(self, iterate: Iterate) -> float:
        return -float(iterate.values.constraints[self.spans].max(initial=-np.inf))

    def drawn_back(self, inner: Iterate, written: Iterate) -> Iterate | None:
        """The point towards the anchor at which the intervals hold again, if one is found."""
        if written.phase == 2 or self.anchor is None:
            return None
        over, under = (each.values.constraints[self.spans] for each in (written, self.anchor))
        estimate = np.max(over / (over - under), where=~(over <= 0), initial=0)
        for fraction in estimate * np.array(_DRAWN_BACK):
            if not 0 < fraction < 1:
                break
            x = written.x + fraction * (self.anchor.x - written.x)
            drawn = self.as_written(inner, np.clip(x, self.problem.lower, self.problem.upper))
            if drawn.phase == 2:
                return drawn
        return None
