"""The ways into phase 2, from the start or from any other point."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import islice

import numpy as np

from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.engine.evaluation.conflict import linear_conflict
from fsqp_cli.engine.evaluation.model import Breakdown, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.interior.feasibility import meets_equalities
from fsqp_cli.engine.methods.interior.line_search import LineSearch
from fsqp_cli.engine.methods.interior.phase_one import inner_point
from fsqp_cli.engine.methods.interior.presolve import Presolve
from fsqp_cli.engine.methods.interior.program import Program, sizes_near
from fsqp_cli.engine.methods.interior.projection import projection_steps
from fsqp_cli.engine.methods.interior.records import record_at
from fsqp_cli.engine.methods.interior.restoration import MOST_RESTORATIONS, restored_point
from fsqp_cli.engine.methods.interior.solver import InteriorSolver
from fsqp_cli.engine.methods.interior.starting import mehrotra_start, pushed_inside
from fsqp_cli.engine.methods.interior.warm import inner_start, warm_up
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.recovery.starts import other_starts

# These are empirical.
#: Each this many variables and rows add the work of a small problem's iteration.
_SMALL = 100
#: Above this cost, other starts are tried only where the first is undefined.
_DEAR = 30


class Entry(InteriorSolver):
    def __init__(self, run: Run, is_fallback: bool) -> None:
        super().__init__(run)
        problem, self.is_fallback = run.problem, is_fallback
        self.presolve = Presolve(
            problem, run.warm.spares.pop("presolve", None) if run.warm else None
        )
        self.cost = 1 + (problem.n + len(problem.labels.constraints)) / _SMALL
        #: The ways in which tries have failed.
        self.failures: set[Inform] = set()
        # One of each three, since the others differ from it only in their signs.
        self.elsewhere = islice(other_starts(self.region, run.origin), 2, None, 3)

    @property
    def region(self) -> Problem:
        """Phase 1 meets the linear rows itself, and with sparse matrices."""
        problem, no_limits = self.run.problem, np.zeros(0)
        no_rows = np.zeros((0, problem.n))
        return replace(problem, A=no_rows, b=no_limits, E=no_rows, e=no_limits)

    @property
    def is_dear(self) -> bool:
        return self.cost > _DEAR

    def program_near(
        self, x: Vector, presolve: Presolve | None = None, sizes: Vector | None = None
    ) -> Program:
        problem, presolve = self.run.problem, presolve or self.presolve
        sizes = sizes if sizes is not None and (sizes > 0).all() else sizes_near(problem, x)
        program = Program(problem, presolve, self.run.effort, sizes, self.run.options.strict)
        program.keeping = self.run.options if self.run.is_fenced else None
        return program

    def find_feasible_point(self) -> None:
        run, problem = self.run, self.run.problem
        if run.warm and self._enter_warm(run.warm):
            self.has_begun = True
            return
        self._record_start_on_boundary()
        with run.quietly() if self.is_fallback else nullcontext():
            self.has_begun = self.enter(problem.start, cost=1)
        if self.has_begun:
            return
        if len(self.presolve.rhs) and (conflict := linear_conflict(problem)) and conflict.is_proved:
            run.conflict, run.latest = conflict, Record(1, conflict.x)
            raise Stop(Inform.LINEAR_INFEASIBLE)
        first_failure = run.latest
        for x in self.elsewhere if self.failures == {Inform.UNDEFINED} or not self.is_dear else ():
            run.note("nudge", "tried again from another start")
            if self.move_to(x):
                self.has_begun = True
                return
        run.latest = first_failure
        if self.failures == {Inform.UNDEFINED}:
            raise Stop(Inform.UNDEFINED)
        # Only a local minimum of the violation is a ground for the word infeasible.
        if Inform.NO_FEASIBLE_POINT in self.failures and problem.inequalities.count:
            raise Stop(Inform.NO_FEASIBLE_POINT)
        is_unmet = Inform.NO_FEASIBLE_POINT in self.failures and run.is_fenced
        raise Stop(Inform.EQUALITIES_UNMET if is_unmet else Inform.NO_STEP)

    def move_to(self, x: Vector, is_cautious: bool = False) -> bool:
        before = dict(vars(self))
        with self.run.quietly():
            try:
                if self.enter(x, self.cost**0.5 / 2):
                    self.iteration.search.is_cautious = is_cautious
                    return True
            except Stop as stop:
                if stop.inform != Inform.ITERATION_LIMIT:
                    raise
        vars(self).update(before)
        return False

    def enter(self, start: Vector, cost: float) -> bool:
        """Try each way in turn. A QP's objective is defined everywhere, so it guides at once."""
        program = self.program_near(start)
        x = pushed_inside(program, start)
        if self._misses_empty_row(x):
            self.failures.add(Inform.LINEAR_INFEASIBLE)
            return False
        if self.keeps_equalities and self._enter_on_equalities(program, x, cost):
            return True
        is_guided_first = program.is_quadratic and not program.is_strict
        if is_guided_first and self._guided(program, x, cost):
            return True
        try:
            inner, presolve = inner_point(self.run, program, x, cost)
            program_within = self.program_near(start, presolve)
            if self.run.is_fenced:
                return self._enter_by_restoration(program_within, inner, cost)
            if self.begin(program_within, inner):
                return True
            self._note_undefined(inner)
        except Breakdown as failure:
            self.failures.add(failure.inform)
        return not (is_guided_first or program.is_strict) and self._guided(program, x, cost)

    def _enter_warm(self, warm: WarmStart) -> bool:
        """The main iteration mends what the start violates, if the objective may guide it."""
        run, start = self.run, self.run.problem.start
        program = self.program_near(start, sizes=warm.vector("sizes", len(start)))
        if warm.number("mu") is None or self._misses_empty_row(
            x := inner_start(program, warm, start)
        ):
            return False
        if warm.vector("offset", len(x)) is None:
            self._record_start_on_boundary()
        if program.is_strict or self.keeps_equalities:
            if (end := self._projected(program, x, 1, self.keeps_equalities)) is None:
                return False
            x = end
        if not self.begin(program, x, is_guided=not program.is_strict):
            return False
        run.highest = max(run.highest, self.F)
        self.iteration.has_multipliers = warm_up(self.barrier, warm)
        self.iteration.kkt.offered = warm.spares.pop("kkt", None)
        self.iteration.search = LineSearch(self.iteration.kkt)
        return self.barrier.point.is_inside or self._reaches_phase_two(1)

    def _misses_empty_row(self, x: Vector) -> bool:
        presolve = self.presolve
        return bool((presolve.missed(x, presolve.values(x)) & presolve.empty_rows).any())

    def _enter_on_equalities(self, program: Program, x: Vector, cost: float) -> bool:
        end = self._projected(program, x, cost)
        return end is not None and (self.begin(program, end) or self._note_undefined(end))

    def _projected(
        self, program: Program, x: Vector, cost: float, with_equalities: bool = True
    ) -> Vector | None:
        try:
            for record in projection_steps(self.run, program, x, with_equalities):
                if not record.is_feasible:
                    self.run.record(record)
                    self.run.check_budget(cost)
        except Breakdown as failure:
            self.failures.add(failure.inform)
            return None
        return record.x

    def _enter_by_restoration(self, program: Program, x: Vector, cost: float) -> bool:
        """Least squares, which is slower than projection but can tell that there is no way."""
        for _ in range(MOST_RESTORATIONS):
            if self._enter_on_equalities(program, x, cost):
                return True
            x = restored_point(self.run, program, x, mu=0)
        return False

    def _guided(self, program: Program, x: Vector, cost: float) -> bool:
        """The main iteration, with slacks that are free until the inequalities hold."""
        if not self.begin(program, x, is_guided=True):
            return self._note_undefined(x)
        if program.is_quadratic:
            self.iteration.kkt.linearise()
            if self.is_convex:
                mehrotra_start(self.iteration.kkt)
        if program.problem.inequalities.count:
            self.soften()  # They have defeated phase 1, so may well leave no interior.
        while not self._reaches_phase_two(cost):
            if not self.soften():
                return False
        return True

    def _reaches_phase_two(self, cost: float) -> bool:
        try:
            for record, pause in self.iterates():
                if record.phase == 2:
                    return True
                self.run.record(record)
                self.run.check_budget(cost)
                if pause:
                    raise Breakdown(Inform.NO_STEP)
        except Breakdown as failure:
            self.failures.add(failure.inform)
        return False

    def _note_undefined(self, x: Vector) -> bool:
        if not (self.failures or self.run.iterations[2] or self.run.is_quiet):
            self.run.latest = Record(1, x)
        self.failures.add(Inform.UNDEFINED)
        return False

    def _record_start_on_boundary(self) -> None:
        """A feasible start is the first iterate, though the barrier may begin elsewhere."""
        run, start = self.run, self.run.problem.start
        if run.iterations[2] or not np.array_equal(run.origin, start):
            return
        program = self.program_near(start)
        is_quadratic, program.is_strict = program.is_quadratic and not program.is_strict, True
        point = program.point(np.append(start, [0.0] * program.is_minimax))
        if not (point.is_inside and point.is_defined):
            return
        slacks = -point.rows[program.T.stop :][program.has_slack[program.T.stop :]]
        is_inner = np.array_equal(pushed_inside(program, start), start) and (slacks > 0).all()
        if is_inner and not is_quadratic:
            return
        is_met = not run.problem.equalities.count
        if not is_met and (derivatives := program.derivatives(point.x)):
            is_met = meets_equalities(program, point, derivatives, run.options)
        run.record(record_at(program, point, 2, is_met))
        run.check_budget()
