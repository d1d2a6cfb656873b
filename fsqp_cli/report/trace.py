"""A run as records: a header, one for each iterate, and an ending. Saved, they are a trace."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fsqp_cli.core.events import Iterate, Listener, Note
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import Result, finite_or_none
from fsqp_cli.report import marks
from fsqp_cli.report.log import note_text

TRACE_FORMAT = 1

Record = dict[str, Any]

MEASURES = ("objective", "violation", "snecv", "d0norm", "ktnorm", "step", "tilt")
COUNTS = ("phase", "iteration", "ncallf", "ncallg")


class Tracer(Listener):
    """Hands each record to its readers as the run goes."""

    def __init__(self, readers: Sequence[Callable[[Record], None]]) -> None:
        self.readers = readers
        self.notes: list[dict[str, str]] = []

    def started(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self._emit({"format": TRACE_FORMAT, "problem": problem.name})

    def note(self, note: Note) -> None:
        self.notes.append({"tag": note.tag, "text": note_text(self.problem, note)})

    def iterate(self, iterate: Iterate) -> None:
        record = {key: getattr(iterate, key) for key in (*COUNTS, *MEASURES, "x")}
        inequalities = iterate.values.constraints[: marks.inequality_count(self.problem)]
        record["worst"] = float(np.fmax.reduce(inequalities, initial=-np.inf))
        if not self.problem.equalities.count:
            record["snecv"] = None
        self._emit(record)

    def finished(self, result: Result, final: Iterate) -> None:
        problem, labels = self.problem, self.problem.labels
        bounds, rows = final.bound_multipliers, final.multipliers.constraints
        at_bounds = marks.variable_marks(problem, final.x)
        active = marks.constraint_marks(problem, final)
        keys = ("inform", "status", "message", "objective", "ncallf", "ncallg")
        ending = {key: getattr(result, key) for key in keys}
        ending["variables"] = _entries(labels.components(), final.x, bounds, at_bounds)
        ending["constraints"] = _entries(labels.constraints, final.values.constraints, rows, active)
        self._emit(ending)

    def _emit(self, record: Record) -> None:
        if self.notes:
            record["notes"], self.notes = self.notes, []
        record = finite_or_none(record)
        for reader in self.readers:
            reader(record)


def _entries(
    names: Sequence[str], values: Vector, multipliers: Vector, states: marks.Marks
) -> list[Record]:
    rows = enumerate(zip(names, values.tolist(), multipliers.tolist(), strict=True))
    return [
        {"name": name, "value": value, "multiplier": multiplier, "state": states.get(i, "")}
        for i, (name, value, multiplier) in rows
    ]
