"""The bookkeeping of one run: its budget, its latest and best iterates, and its listeners."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from fsqp_cli.core.events import Detail, Iterate, Listener, Note
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import as_dense
from fsqp_cli.engine.evaluation.conflict import Conflict
from fsqp_cli.engine.evaluation.model import Effort, Model, Point, Stop
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.rewrites.pairs import Pairs
from fsqp_cli.engine.snapshot import Snapshot, as_iterate, infeasible_iterate, solver_rows


class Visited(Protocol):
    """An iterate of the interior iteration."""

    @property
    def phase(self) -> int: ...
    @property
    def is_feasible(self) -> bool: ...
    @property
    def F(self) -> float: ...
    @property
    def x(self) -> Vector: ...
    def as_iterate(self, problem: Problem, effort: Effort) -> Iterate: ...


class Run:
    def __init__(self, problem: Problem, options: Options, listeners: Sequence[Listener]) -> None:
        self.problem, self.options, self.listeners = problem, options, listeners
        self.began = time.perf_counter()
        self.effort = Effort(deadline=self.began + (options.time_limit or np.inf))
        #: Opposite inequalities that are being solved as equalities.
        self.pairs: Pairs | None = None
        self.iterations = {1: 0, 2: 0}
        #: The point to report before there is any iterate, and what is known of c there.
        inside = np.minimum(np.maximum(problem.start, problem.lower), problem.upper)
        self.start: tuple[Vector, Vector] = inside, np.zeros(0)
        #: What has been reached and is not yet an iterate: a first point that awaits its gradients,
        #: or the state of an iteration that is seeking its next direction.
        self.unreported: Point | State | None = None
        self.latest: Snapshot | None = None
        self.best: Snapshot | None = None
        self.visited: Visited | None = None
        self.best_visit: Visited | None = None
        #: The iteration whose verdict the run has.
        self.algorithm = "sqp"
        #: The largest objective of phase 2 so far.
        self.highest = -np.inf
        #: The variables that are on their way to infinity, for ever less gain.
        self.runaway: list[int] = []
        self.detours = 0
        #: Whether phase 1 has ended once without a feasible point, and is trying other starts.
        self.is_retrying = False
        self.conflict: Conflict | None = None

    def build_model(self) -> None:
        """This can take long, so it is part of the run, which can be stopped."""
        if not isinstance(self.problem.A, np.ndarray) or not isinstance(self.problem.E, np.ndarray):
            A, E = as_dense(self.problem.A), as_dense(self.problem.E)
            self.problem = replace(self.problem, A=A, E=E)
        self.model = Model(self.problem, self.options, self.effort)

    def merge(self, pairs: Pairs) -> None:
        self.pairs, self.problem = pairs, pairs.merged
        self.build_model()
        self.start, self.latest, self.best = (self.start[0], np.zeros(0)), None, None

    def recorded(self, state: State, iterates: Iterator[Direction]) -> Iterator[Direction]:
        """The iterations, each one reported, for as long as the budget lasts."""
        try:
            for d0 in iterates:
                self.unreported = None
                self.record(state, d0)
                yield d0
                self.check_budget()
                self.unreported = state
            self.unreported = None
        except Stop as stop:
            if stop.inform != Inform.TIME_LIMIT:
                self.unreported = None
            if stop.inform == Inform.D0_FAILED:
                self.record(state, None)
            raise

    def record(self, state: State, d0: Direction | None) -> None:
        """Count an iterate, keep it if it is the best, and tell the listeners."""
        model, step = state.model, state.step
        if model.phase == 1 and (self.iterations[2] or self.is_retrying):
            return  # Points tried while regaining feasibility are not iterates.
        self.iterations[model.phase] += 1
        t, tilt = (step.t, step.tilt) if step else (None, None)
        worst = max(F for F, _ in state.recent) if state.nonmonotone else None
        count = self.iterations[model.phase]
        self.keep(Snapshot(model, state.here, state.is_feasible, d0, count, t, tilt, worst))
        if self.listeners:
            iterate = self.as_iterate(self.latest)
            for listener in self.listeners:
                listener.iterate(iterate)
            wanted = model.phase == 2 and any(each.wants_details for each in self.listeners)
            state.show = self._detail if wanted else None

    def visit(self, visit: Visited) -> None:
        """As `record`, for the interior iteration."""
        if visit.phase == 2 or not (self.iterations[2] or self.is_retrying):
            self.iterations[visit.phase] += 1
            self.visited, best = visit, self.best_visit
            if visit.is_feasible and (best is None or visit.F <= best.F):
                self.best_visit = visit
            if self.listeners:
                iterate = self._of_visit(visit)
                for listener in self.listeners:
                    listener.iterate(iterate)
        else:
            self.require_detour()

    def details(self, *details: Detail) -> None:
        for detail in details if self.listeners else ():
            self._detail(detail)

    def _of_visit(self, visit: Visited) -> Iterate:
        iterate = visit.as_iterate(self.problem, self.effort)
        iterate = replace(iterate, iteration=self.iterations[visit.phase])
        return iterate if self.pairs is None else self.pairs.split(iterate)

    def keep(self, snapshot: Snapshot) -> None:
        self.latest = snapshot
        if snapshot.model.phase == 2:
            if (F := snapshot.F) > self.highest:
                self.highest = F
            if snapshot.is_feasible and (self.best is None or F <= self.best.F):
                self.best = snapshot

    def keep_unreported(self) -> None:
        """When a run is cut short, the point that it had just reached may be its best."""
        model, reached = self.effort.awaiting or (None, self.unreported)
        latest = self.latest
        if isinstance(reached, Point):
            model, n = model or self.model, self.problem.n
            here = model.linearisation(reached, *(np.zeros((len(v), n)) for v in reached[1:]))
            self.keep(Snapshot(model, here, model.snecv(here.c) <= self.options.epseqn))
        elif (
            reached and latest and latest.model is reached.model and latest.here is not reached.here
        ):
            self.keep(Snapshot(reached.model, reached.here, reached.is_feasible))

    @property
    def is_spent(self) -> bool:
        return self.iterations[1] + self.iterations[2] >= self.options.miter

    def check_budget(self) -> None:
        if self.is_retrying:
            self.require_detour()
        elif self.is_spent:
            raise Stop(Inform.ITERATION_LIMIT)
        self.effort.check_clock()

    def spend_detour(self) -> bool:
        """Allow one more step that makes no iterate, up to `miter` of them, or at least 1000."""
        self.detours += 1
        return self.detours <= max(self.options.miter, Options.miter)

    def require_detour(self) -> None:
        if not self.spend_detour():
            raise Stop(Inform.ITERATION_LIMIT)

    def note(self, tag: str, text: str, constraints: tuple[int, ...] = ()) -> None:
        for listener in self.listeners:
            listener.note(Note(tag, text, constraints))

    def _detail(self, detail: Detail) -> None:
        if detail.rows is not None and detail.label == "trial constraints":
            detail = replace(detail, rows=self.user_rows(solver_rows(self.problem, detail.rows)))
        for listener in self.listeners:
            if listener.wants_details:
                listener.detail(detail)

    def user_rows(self, rows: Rows) -> Rows:
        """Rows of the problem being solved, as rows of the user's."""
        return rows if self.pairs is None else self.pairs.origins[rows]

    def as_iterate(self, snapshot: Snapshot | None) -> Iterate:
        if snapshot is None:
            iterate = infeasible_iterate(self.problem, *self.start, self.effort)
        else:
            iterate = as_iterate(self.problem, snapshot, self.effort)
        return iterate if self.pairs is None else self.pairs.split(iterate)

    def answer(self, inform: Inform) -> Snapshot | None:
        """The iterate to return: the latest if the method ended there, or else the best."""
        ended = inform in (Inform.SOLVED, Inform.UNBOUNDED)
        as_published = self.options.classic and inform <= Inform.PENALTY_LIMIT
        snapshot = self.latest if ended or as_published else self.best or self.latest
        if snapshot is None:
            return None
        return snapshot._replace(iteration=self.iterations[snapshot.model.phase])

    def final(self, inform: Inform) -> Iterate:
        """The point to return. Unless the run has ended at one, it is the best of any iteration."""
        snapshot, visit = self.answer(inform), self.best_visit or self.visited
        if inform in (Inform.SOLVED, Inform.UNBOUNDED):
            visit = self.visited if self.algorithm == "interior" else None
        elif visit and snapshot:
            ours = snapshot.model.phase, snapshot.is_feasible, -snapshot.F
            theirs = visit.phase, visit.is_feasible, -visit.F
            is_ours = ours >= theirs if visit.is_feasible else ours[:2] >= theirs[:2]
            visit = None if is_ours else visit
        return self._of_visit(visit) if visit else self.as_iterate(snapshot)
