"""The history of one run: its budget, its latest and best iterates, and its listeners."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Detail, Iterate, Listener, Note
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Rows
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.conflict import Conflict
from fsqp_cli.engine.evaluation.model import Effort, Stop
from fsqp_cli.engine.record import NO_VALUES, Record, solver_rows
from fsqp_cli.engine.rewrites.pairs import Pairs

# These are empirical.
_RECENT = 5
#: A gain is real if it is this fraction of the objective, or of its fall.
_REAL_GAIN = 1e-5
#: A run that has gained little may still make twice this many calls for each variable.
_FEW_CALLS = 25
#: A projection costs about this many iterations, but gets no more than this fraction of a budget.
_RESERVED_STEPS = 10
_MOST_RESERVED = 0.5


class Run:
    def __init__(self, problem: Problem, options: Options, listeners: Sequence[Listener]) -> None:
        self.problem, self.options, self.listeners = problem, options, listeners
        self.effort = Effort(deadline=time.perf_counter() + (options.time_limit or np.inf))
        #: The start, moved inside its bounds.
        self.origin = np.minimum(np.maximum(problem.start, problem.lower), problem.upper)
        self.latest = Record(1, self.origin)
        is_warm = problem.warm and np.array_equal(problem.warm.x, problem.start)
        #: What the solve that ended at the start had learnt. Only the first attempt gets it.
        self.warm = problem.warm if is_warm and not options.classic else None
        #: The feasible iterate with the lowest objective, and the highest objective of any.
        self.best: Record | None = None
        self.highest = -np.inf
        #: The objective after the last real gain, and the calls that had been made by then.
        self._gained = np.inf, 0
        #: The latest points that missed the nonlinear equalities.
        self.astray: deque[Record] = deque(maxlen=_RECENT)
        #: What is done once, shortly before the time or the calls run out.
        self.last_chance: Callable[[], None] | None = None
        #: By phase, and the number at which the run is cut off.
        self.iterations, self.limit = {1: 0, 2: 0}, options.miter
        #: The work of steps that make no iterate, counted in iterations.
        self.inner_iterations = 0.0
        #: The operations that degenerate QPs may yet take, before the method is given up.
        self.qp_work = np.inf
        #: While this is set, steps are not iterates.
        self.is_quiet, self._was_iterate = False, True
        #: Where the details of the step from the latest iterate go, if anybody wants them.
        self.show: Callable[[Detail], None] | None = None
        #: Opposite inequalities that are being solved as equalities.
        self.pairs: Pairs | None = None
        #: The merit, above a minimum on a plateau, of each point that was descended from in vain.
        self.descents: list[float] = []
        self.conflict: Conflict | None = None

    def merge(self, pairs: Pairs) -> None:
        self.pairs, self.problem, self.effort.reached = pairs, pairs.merged, None
        self.latest, self.best = Record(1, self.latest.x), None
        self.astray.clear()

    def record(self, record: Record) -> None:
        """Count an iterate, keep it if it is the best, and tell the listeners."""
        self.show, self._was_iterate = None, True
        if not (record.is_feasible or self.is_quiet) and self.problem.equalities.count:
            self._note_off_equalities(record)
            record = record._replace(phase=1, f=NO_VALUES) if self.keeps_equalities else record
        if record.phase == 1 and (self.iterations[2] or self.is_quiet):
            self._was_iterate = False
            return  # Points tried while regaining feasibility are not iterates.
        self.iterations[record.phase] += 1
        self.keep(record)
        if self.listeners:
            iterate = self.as_iterate(record)
            for listener in self.listeners:
                listener.iterate(iterate)
            if record.phase == 2 and any(each.wants_details for each in self.listeners):
                self.show = self._detail

    @property
    def keeps_equalities(self) -> bool:
        return self.options.keep_equalities and self.problem.equalities.count > 0

    @property
    def is_fenced(self) -> bool:
        """Whether the objectives may be evaluated only on the nonlinear equalities."""
        return self.keeps_equalities and self.options.strict

    def _note_off_equalities(self, record: Record) -> None:
        self.astray.append(record)
        self.highest = max(self.highest, record.F) if record.phase == 2 else self.highest

    def keep(self, record: Record) -> None:
        """Take a point as the latest, without counting it."""
        self.latest = record
        if record.phase == 2:
            self.highest = max(self.highest, record.F)
            if record.is_feasible and (self.best is None or record.F <= self.best.F):
                self._note_gain(record)
                self.best = record
                self.astray.clear()

    def _note_gain(self, record: Record) -> None:
        if (budget := self.problem.budget) and (
            self._gained[0] - record.F > _REAL_GAIN * min(self.highest - record.F, abs(record.F))
        ):
            self._gained = record.F, budget.spent

    @property
    def is_wasteful(self) -> bool:
        """Whether most calls of the supplied functions have come after the last real gain."""
        budget = self.problem.budget
        return bool(budget and budget.spent > 2 * max(self._gained[1], _FEW_CALLS * self.problem.n))

    @contextmanager
    def quietly(self) -> Iterator[None]:
        was_quiet, self.is_quiet = self.is_quiet, True
        try:
            yield
        finally:
            self.is_quiet = was_quiet

    @property
    def is_spent(self) -> bool:
        return self.iterations[1] + self.iterations[2] >= self.limit

    def check_budget(self, cost: float = 1) -> None:
        """Raises Stop unless another step is allowed. One that makes no iterate has this cost."""
        is_inner = self.is_quiet or not self._was_iterate
        if not self.spend_inner(cost) if is_inner else self.is_spent:
            raise Stop(Inform.ITERATION_LIMIT)
        self.effort.check_clock()
        if self.last_chance and not self.is_quiet and self._is_nearly_out():
            action, self.last_chance = self.last_chance, None
            action()

    def _is_nearly_out(self) -> bool:
        limit, budget = self.options.time_limit, self.problem.budget
        left = (self.effort.deadline - time.perf_counter()) / limit if limit else 1
        left = min(left, 1 - budget.spent / budget.limit) if budget else left
        steps = sum(self.iterations.values()) + self.inner_iterations
        return left < min(_RESERVED_STEPS * (1 - left) / max(steps, 1), _MOST_RESERVED)

    def spend_inner(self, cost: float = 1) -> bool:
        """Allow one more step that makes no iterate, up to `miter` of them, or at least 1000."""
        self.inner_iterations += cost
        return self.inner_iterations <= max(self.options.miter, Options.miter)

    def allow_only(self, steps: int) -> None:
        """From here on, allow this many iterates, and as many steps that make none."""
        self.limit = min(self.limit, sum(self.iterations.values()) + steps)
        self.inner_iterations = max(max(self.options.miter, Options.miter) - steps, 0)

    def spend_on_qp(self, work: float) -> None:
        self.effort.check_clock()
        self.qp_work -= work
        if self.qp_work < 0:
            raise Stop(Inform.D0_FAILED)

    def announce(self, tag: str, text: str) -> None:
        """Say what is being done for the sake of further iterations, if any are allowed."""
        self._was_iterate = True
        self.check_budget()
        self.note(tag, text)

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

    def as_iterate(self, record: Record) -> Iterate:
        iterate = record.as_iterate(self.problem, self.effort, self.iterations[record.phase])
        return iterate if self.pairs is None else self.pairs.split(iterate)

    def answer(self, inform: Inform) -> Record:
        """The iterate to return: the latest if the method ended there, or else the best."""
        ended = inform in (Inform.SOLVED, Inform.UNBOUNDED)
        as_published = self.options.classic and inform <= Inform.PENALTY_LIMIT
        return self.latest if ended or as_published else self.best or self.latest
