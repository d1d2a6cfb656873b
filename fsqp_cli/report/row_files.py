"""Rows saved as JSON, CSV or Markdown, in which a name is only ever text."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from fsqp_cli.core.places import printable
from fsqp_cli.report import rows as fields
from fsqp_cli.report.files import write_atomically
from fsqp_cli.report.rows import Row
from fsqp_cli.report.text import digits, json_text

Value = str | float | None

_KEYS = ("violation", "iterations", "ncallf", "ncallg", "seconds", "message")


def save_rows(path: Path, rows: Sequence[Row]) -> None:
    table = TABLES.get(path.suffix.lower())
    write_atomically(path, (table(_grid(rows)) if table else json_text(rows)).encode())


def _grid(rows: Sequence[Row]) -> list[list[Value]]:
    """The titles and then the rows. A sweep's begin with parameters, and end with variables."""
    parameters = list(rows[0].get("parameters", ()))
    variables = fields.component_names(rows) if parameters else []
    common = [_common(row) for row in rows]

    def titles(names: list[str], kind: str) -> list[str]:
        return [f"{name} ({kind})" if name in common[0] else name for name in names]

    grid: list[list[Value]] = [
        [*titles(parameters, "parameter"), *common[0], *titles(variables, "variable")]
    ]
    for row, cells in zip(rows, common, strict=True):
        x = map(fields.components(row).get, variables) if variables else ()
        grid.append([*row.get("parameters", {}).values(), *cells.values(), *x])
    return grid


def _common(row: Row) -> dict[str, Value]:
    return {
        **{key: row.get(key) for key in ("problem", "file", "verdict", "status", "inform")},
        "variables": fields.size(row, "x"),
        "constraints": fields.size(row, "constraints"),
        **{key: row.get(key) for key in ("objective", "expected")},
        "error": fields.relative_error(row),
        **{key: row.get(key) for key in _KEYS},
    }


def _csv(grid: list[list[Value]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in grid)
    return text.getvalue()


def _csv_cell(value: Value) -> Value:
    if not isinstance(value, str):
        return value
    # A spreadsheet would run a cell that starts with one of these as a formula.
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)


def _markdown(grid: list[list[Value]]) -> str:
    titles, *body = grid
    is_text = [any(isinstance(cell, str) for cell in column) for column in zip(*body, strict=True)]
    lines = [[_markdown_cell(cell) for cell in row] for row in grid]
    lines.insert(1, ["---" if is_text[i] else "---:" for i in range(len(titles))])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _markdown_cell(value: Value) -> str:
    if isinstance(value, str):
        return re.sub(r"[\\`*_\[\]<>|~&$]|:(?=//|\w+:)", r"\\\g<0>", printable(value))
    return "" if value is None else digits(value)


TABLES: dict[str, Callable[[list[list[Value]]], str]] = {".csv": _csv, ".md": _markdown}
FORMATS = (".json", *TABLES)
