"""The rows of a batch or a sweep: results as JSON data, each with its file and verdict."""

from collections.abc import Iterator, Sequence
from typing import Any

from fsqp_cli.core.problem import Key, component_name

Row = dict[str, Any]

VERDICTS = ("best", "local", "unchecked", "missed", "failed", "error")
BAD_VERDICTS = ("missed", "failed", "error")
#: The message of a row that Ctrl-C came too soon for.
NOT_RUN = "The run was interrupted before this problem was finished."
#: How that of a row ends if its cluster went away.
SCHEDULER_LOST = "the connection to its scheduler was lost"
UNFINISHED_MESSAGES = (NOT_RUN, SCHEDULER_LOST)


def finished(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["message"] != NOT_RUN]


def is_complete(rows: Sequence[Row]) -> bool:
    """Whether every problem had its turn."""
    return not any(row["message"].endswith(UNFINISHED_MESSAGES) for row in rows)


def error_messages(rows: Sequence[Row]) -> list[str]:
    """Each once, since one bad file can spoil many rows."""
    errors = (row["message"] for row in finished(rows) if row["verdict"] == "error")
    return list(dict.fromkeys(errors))


def relative_error(row: Row) -> float | None:
    objective, expected = row.get("objective"), row.get("expected")
    if objective is None or expected is None:
        return None
    return float(abs(objective - expected) / max(1, abs(expected)))


def size(row: Row, key: str) -> int | None:
    return len(row[key]) if key in row else None


def components(row: Row) -> dict[str, float | None]:
    """Each entry of x by its name, such as `t`, `x[2]` or `a[1,3]`."""
    named = {}
    for name, value in row.get("variables", {}).items():
        for index, entry in _entries(value):
            named[component_name(name, index)] = entry
    return named


def component_names(rows: Sequence[Row]) -> list[str]:
    """The names in any row, since a parameter may change the number of variables."""
    return list(dict.fromkeys(name for row in rows for name in components(row)))


def _entries(value: Any) -> Iterator[tuple[tuple[Key, ...], float | None]]:
    if not isinstance(value, list | dict):
        yield (), value
        return
    for i, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
        yield from (((i, *index), entry) for index, entry in _entries(part))


def title(row: Row) -> str:
    """What to call a row in a message."""
    settings = (f"{name}={value:.10g}" for name, value in row.get("parameters", {}).items())
    return ", ".join(settings) or str(row["file"])
