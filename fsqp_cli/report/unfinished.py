"""Where the files of an unfinished run go, so that they never replace those of a finished one."""

import json
import os
from collections.abc import Mapping
from itertools import chain, count
from pathlib import Path

from fsqp_cli.report.files import JsonLines, is_stream, move_over
from fsqp_cli.report.rows import UNFINISHED_MESSAGES
from fsqp_cli.report.streams import warn

#: A saved result or table holds one of these only if its run was cut short.
_STATUSES = '"status": "interrupted"', "\nstatus,interrupted,", "\n| status | interrupted |"
_SIGNS = [text.encode() for text in (*_STATUSES, *UNFINISHED_MESSAGES)]


def destination(path: Path, is_finished: bool) -> Path:
    """Where to save an output. If that is not where it was asked for, the user is told."""
    place = path if is_finished else _spare(path)
    _tell(path, place)
    return place


class TraceFile:
    """A trace grows beside a finished one, and takes its place when it has finished too."""

    def __init__(self, path: Path) -> None:
        self._path, self._lines = path, JsonLines(_spare(path))
        # What is about to be overwritten may be this run's start, so it stays until an iterate.
        self._is_overwriting = self._lines.path.is_file() and self._lines.path.stat().st_size > 0
        self._held: Mapping[str, object] | None = None
        self._is_finished = False

    def write(self, record: Mapping[str, object]) -> None:
        if self._is_overwriting:
            self._held, self._is_overwriting = record, False
            return
        for each in filter(None, (self._held, record)):
            self._lines.write(each)
        self._held, self._is_finished = None, _ends_a_finished_run(record)

    def close(self) -> None:
        self._lines.close()
        if self._is_finished and self._lines.path != self._path:
            move_over(self._lines.path, self._path)
        elif self._lines.path.exists():
            _tell(self._path, self._lines.path)


def _tell(path: Path, place: Path) -> None:
    if place != path:
        warn(f"This run is unfinished, so it is saved as {place}, and {path} is left as it was.")


def _spare(path: Path) -> Path:
    """The first of `a.csv`, `a.partial.csv`, `a.partial2.csv` and so on that may be replaced."""
    if is_stream(path) or _is_replaceable(path):
        return path
    # It must be in the folder that can be written to, and from which it can be moved.
    real = Path(os.path.realpath(path)) if path.is_symlink() else path
    names = (real.with_name(f"{real.stem}.partial{k}{real.suffix}") for k in chain([""], count(2)))
    return next(name for name in names if not is_stream(name) and _is_replaceable(name))


def _is_replaceable(path: Path) -> bool:
    """Whether it is missing or empty, or is clearly from a run that was cut short."""
    try:
        content = path.read_bytes().strip()
    except OSError:
        return not os.path.exists(path)
    if not content or any(sign in content for sign in _SIGNS):
        return True
    header, last = _record(content.partition(b"\n")[0]), _record(content.rpartition(b"\n")[2])
    return set(header) == {"format", "problem"} and not _ends_a_finished_run(last)


def _ends_a_finished_run(record: Mapping[str, object]) -> bool:
    return record.get("status") not in (None, "interrupted")


def _record(line: bytes) -> Mapping[str, object]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
