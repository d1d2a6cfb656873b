"""A file of finished rows, so that a run which was killed can go on where it stopped."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from fsqp_cli.core.errors import InputError
from fsqp_cli.report.files import JsonLines
from fsqp_cli.report.rows import VERDICTS, Row
from fsqp_cli.runs.tasks import Task

_OPENING = b'{"hash": "'


class Journal:
    def __init__(self, path: Path) -> None:
        self._rows = _read(path)
        self._file = JsonLines(path, append=True)

    def recall(self, task: Task) -> Row | None:
        row = self._rows.get(_hash(task))
        return row and task.labelled(row)

    def record(self, task: Task, row: Row) -> None:
        self._file.write({"hash": _hash(task), **task.labelled(row)})

    def close(self) -> None:
        self._file.close()


def _hash(task: Task) -> str:
    """Of all that decides a row. The file's stem is the name of a problem that has no other."""
    options = {name: value for name, value in task.options.items() if name != "iprint"}
    facts: list[object] = [task.source.digest(), task.source.stem, options, task.parameters]
    if task.supply.functions or task.supply.programs:
        facts += [task.supply.functions, task.supply.programs, task.supply.call_timeout]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _read(path: Path) -> dict[str, Row]:
    try:
        content = path.read_bytes() if path.is_file() else b""
    except OSError as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    first = content.partition(b"\n")[0]
    if content.strip() and not (first and _OPENING.startswith(first[: len(_OPENING)])):
        raise InputError(f"will not append to {path}: it is not a journal")
    rows = {}
    for line in content.splitlines():
        # A line that was cut short is solved again. So is an error, whose cause may have passed.
        with suppress(ValueError, KeyError, TypeError, RecursionError):
            row = json.loads(line)
            if row["verdict"] in VERDICTS and row["verdict"] != "error" and "message" in row:
                rows[row.pop("hash")] = row
    return rows
