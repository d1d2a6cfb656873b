"""A run as records: a header, one for each iterate, and an ending. Saved, they are a trace."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fsqp_cli.errors import InputError
from fsqp_cli.events import Iterate, Listener, Note
from fsqp_cli.options import Options
from fsqp_cli.problem import Problem, Vector
from fsqp_cli.report import marks
from fsqp_cli.report.log import note_text
from fsqp_cli.result import Result, finite_or_none

TRACE_FORMAT = 1

Record = dict[str, Any]

_MEASURES = ("objective", "violation", "snecv", "d0norm", "ktnorm", "step", "tilt")
_COUNTS = ("phase", "iteration", "ncallf", "ncallg")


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
        record = {key: getattr(iterate, key) for key in (*_COUNTS, *_MEASURES, "x")}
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


def is_trace(path: Path) -> bool:
    """Go by the suffix, or else by the header, since a trace may be saved under any name."""
    if path.suffix.lower() == ".jsonl":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return set(json.loads(file.readline(10_000))) == {"format", "problem"}
    except (OSError, ValueError, TypeError, RecursionError):
        return False


def read_trace(path: Path) -> list[Record]:
    """The records of a saved trace, without a last line that was cut short."""
    try:
        lines = path.read_bytes().rstrip().splitlines()
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    records: list[Record] = []
    for number, line in enumerate(lines, 1):
        try:
            record = finite_or_none(json.loads(line))
        except (ValueError, RecursionError):
            if not line.strip() or (records and number == len(lines)):
                continue
            record = None
        version = record.get("format") if isinstance(record, dict) else None
        if isinstance(version, int) and version > TRACE_FORMAT:
            raise InputError(f"{path}: this trace has format {version}; upgrade fsqp to read it")
        if not _is_sound(record, is_first=not records):
            raise InputError(f"{path}:{number}: this is not a line of a trace")
        records.append(record)
    if not records:
        raise InputError(f"{path}: the trace is empty")
    return records


def _is_sound(record: Any, is_first: bool) -> bool:
    """Whether a record holds what the table and the plots will read. Other keys are free."""
    if is_first:
        return (
            _has(record, format=int, problem=str) and "x" not in record and "inform" not in record
        )
    if not isinstance(record, dict) or not _all(record.get("notes", []), tag=str, text=str):
        return False
    if "x" in record:
        measures = dict.fromkeys((*_MEASURES, "worst"), _NUMBER)
        return _has(record, x=list, **dict.fromkeys(_COUNTS, int), **measures)
    if "inform" in record:
        entry = {"name": str, "value": _NUMBER, "multiplier": _NUMBER, "state": str}
        lists = all(_all(record.get(key), **entry) for key in ("variables", "constraints"))
        return lists and _has(record, status=str, message=str, objective=_NUMBER)
    return True


_NUMBER = (int, float, type(None))


def _has(record: Any, **kinds: Any) -> bool:
    return isinstance(record, dict) and all(
        isinstance(value := record.get(key, ...), kind)
        and not (isinstance(value, int) and value.bit_length() > 64)
        for key, kind in kinds.items()
    )


def _all(records: Any, **kinds: Any) -> bool:
    return isinstance(records, list) and all(_has(record, **kinds) for record in records)
