"""Reading a trace back from a file, which may have been cut short or damaged."""

import json
from pathlib import Path
from typing import Any

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.result import finite_or_none
from fsqp_cli.report.trace import COUNTS, MEASURES, TRACE_FORMAT, Record

_NUMBER = (int, float, type(None))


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
        measures = dict.fromkeys((*MEASURES, "worst"), _NUMBER)
        return _has(record, x=list, **dict.fromkeys(COUNTS, int), **measures)
    if "inform" in record:
        entry = {"name": str, "value": _NUMBER, "multiplier": _NUMBER, "state": str}
        lists = all(_all(record.get(key), **entry) for key in ("variables", "constraints"))
        return lists and _has(record, status=str, message=str, objective=_NUMBER)
    return True


def _has(record: Any, **kinds: Any) -> bool:
    return isinstance(record, dict) and all(
        isinstance(value := record.get(key, ...), kind)
        and not (isinstance(value, int) and value.bit_length() > 64)
        for key, kind in kinds.items()
    )


def _all(records: Any, **kinds: Any) -> bool:
    return isinstance(records, list) and all(_has(record, **kinds) for record in records)
