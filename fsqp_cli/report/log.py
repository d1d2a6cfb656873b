"""The iteration log of the FFSQP guide, as a listener."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Detail, Iterate, Listener, Note
from fsqp_cli.core.options import Options
from fsqp_cli.core.places import printable
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.result import Inform, Result
from fsqp_cli.report import marks
from fsqp_cli.report.log_layout import Entry, show_block, show_gap, show_text
from fsqp_cli.report.streams import open_screen
from fsqp_cli.version import __version__

_FEASIBLE = """\
The given initial point is feasible for inequality
       constraints and linear equality constraints:"""
_INFEASIBLE = """\
The given initial point is infeasible for inequality
       constraints and linear equality constraints.
Phase 1 found this feasible point:"""
_STILL_INFEASIBLE = """\
The given initial point is infeasible for inequality
       constraints and linear equality constraints.
Phase 1 ended without a feasible point:"""
_MOVED = """\
The run could not begin at the given initial point.
It begins at this feasible point:"""
_KINDS = {"refine": "interval", "interior": "algorithm", "switch": "algorithm"}
#: The details that have one entry for each variable.
_LIKE_X = ("d0", "d1", "d", "dl", "dg", "dtilde", "trial point", "delta", "gradf", "gradg", "hess")


class GuideLog(Listener):
    """Writes to `sys.stdout`, at the level of the run's `iprint`."""

    snecv_label = "SNECV"

    def __init__(self, plain: bool = False, ditto: str = "") -> None:
        self.screen, self.plain, self.ditto = open_screen(plain), plain, ditto

    def started(self, problem: Problem, options: Options) -> None:
        self.problem, self.variables = problem, problem.labels.components()
        self.level, self.period = options.iprint % 10, options.iprint // 10 * 10 or 1
        if not self.plain and self.level < 3:
            self.screen.shorten_lists()
        self.heading: str | None = _INFEASIBLE
        self.wants_details = False
        # A block waits for the next event, since the last must show the counts of the whole run.
        self.waiting: Iterate | None = None
        self.details: list[Entry] = []
        if self.level:
            show_text(self.screen, f"fsqp {__version__}, problem {printable(problem.name)}", "bold")

    def iterate(self, iterate: Iterate) -> None:
        if not self.level or iterate.phase == 1:
            return
        if self.heading:
            is_given = np.array_equal(iterate.x, self.problem.start)
            show_text(self.screen, _FEASIBLE if is_given else self.heading)
            show_block(self.screen, list(self._point(iterate, is_opening=True)), self.ditto)
            self.heading = None
        self._catch_up()
        is_due = self.level >= 2 and iterate.iteration % self.period == 0
        self.waiting = iterate if is_due else None
        self.wants_details = is_due and self.level == 3

    def note(self, note: Note) -> None:
        if self.heading and note.tag == "nudge":
            self.heading = _MOVED
        kind = _KINDS.get(note.tag, "safeguard")
        if self.level >= (1 if kind == "algorithm" else 2):
            self._catch_up()
            show_text(self.screen, f"{kind}: {note_text(self.problem, note)}", "magenta")

    def detail(self, detail: Detail) -> None:
        label, value = detail.label, np.asarray(detail.value, dtype=float)
        names = self.variables if label in _LIKE_X else ()
        if detail.rows is not None:
            labels, rows = self.problem.labels, detail.rows.tolist()
            every = labels.constraints if label == "trial constraints" else labels.objectives
            indices, names = [row + 1 for row in rows], [every[row] for row in rows]
            self.details.append(Entry(label, value.ravel().tolist(), indices, names))
        elif value.ndim == 2:
            for i, values in enumerate(value.tolist(), 1):
                self.details.append(Entry(label, values, names=names, row=i))
        else:
            self.details.append(Entry(label, value.ravel().tolist(), names=names))

    def finished(self, result: Result, final: Iterate) -> None:
        if not self.level:
            return
        if self.waiting and not np.array_equal(self.waiting.x, final.x):
            self._catch_up()
        iteration = result.iterations
        if final.phase == 1 and result.violation > 0 and result.inform != Inform.UNDEFINED:
            show_text(self.screen, _STILL_INFEASIBLE)
            iteration = result.phase1_iterations
        self._show(list(self._block(replace(final, iteration=iteration))))
        self._show([Entry("inform", [result.inform])])
        show_text(self.screen, result.message, "yellow" if result.inform else "green")

    def _catch_up(self) -> None:
        if self.waiting:
            self._show(list(self._block(self.waiting)))
        elif self.details:
            show_block(self.screen, self.details, self.ditto)
        self.waiting, self.details = None, []

    def _show(self, entries: list[Entry]) -> None:
        show_gap(self.screen)
        show_block(self.screen, entries + self.details, self.ditto)
        self.details = []

    def _block(self, iterate: Iterate) -> Iterator[Entry]:
        problem = self.problem
        yield Entry("iteration", [iterate.iteration])
        yield from self._point(iterate)
        if iterate.phase == 2:
            if problem.equalities.count:
                yield Entry(self.snecv_label, [iterate.snecv])
            yield Entry("d0norm", [iterate.d0norm])
            yield Entry("ktnorm", [iterate.ktnorm])
        yield Entry("ncallf", [int(iterate.ncallf)])
        if problem.inequalities.count + problem.equalities.count:
            yield Entry("ncallg", [int(iterate.ncallg)])

    def _point(self, iterate: Iterate, is_opening: bool = False) -> Iterator[Entry]:
        problem, labels, x = self.problem, self.problem.labels, iterate.x
        yield Entry("x", x.tolist(), (), self.variables, marks.variable_marks(problem, x))
        if iterate.objective is not None:
            values = iterate.values.objectives.tolist()
            yield Entry("objectives", values, (), labels.objectives, marks.objective_marks(iterate))
            if iterate.recent_worst is not None and not is_opening:
                yield Entry("objective max4", [float(iterate.recent_worst)])
            if len(values) > 1:
                yield Entry("objmax", [iterate.objective])
        # The guide gives each nonlinear equality the sign that makes it negative.
        signed, first = iterate.values.constraints.copy(), marks.inequality_count(problem)
        equalities = signed[first : first + problem.equalities.count]
        equalities[:] = -np.abs(equalities)
        active = marks.constraint_marks(problem, iterate)
        yield Entry("constraints", signed.tolist(), (), labels.constraints, active)


def note_text(problem: Problem, note: Note) -> str:
    names = ", ".join(problem.labels.constraints[row] for row in note.constraints)
    return f"{note.text}: {names}" if names else note.text
