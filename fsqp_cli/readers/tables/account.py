"""What each row and column of a table was taken to be, for `fsqp check`."""

from collections.abc import Iterable

import numpy as np

from fsqp_cli.core.places import quoted
from fsqp_cli.core.problem_file import TableAccount
from fsqp_cli.readers.tables.grids import GAPS, SPACES
from fsqp_cli.readers.tables.selection import Selection
from fsqp_cli.readers.tables.table import Table

_DELIMITER_NAMES = {"\t": "tabs", SPACES: "spaces", GAPS: "wide spaces"}
#: More rows or columns of one kind are counted, not listed.
_MOST_LISTED = 6


def account_of(file: str, selection: Selection) -> TableAccount:
    table, uses, kept = selection.table, selection.uses, selection.kept
    frame, lines = table.frame, np.array(table.lines)
    start = frame.header_line or table.lines[0]
    comments = {row.line for row in table.comments}
    rows: dict[str, list[int]] = {
        "left out by 'skip'": [*range(1, table.layout.skip + 1)],
        "left out, above the table": [
            row.line for row in frame.grid.top if row.line < start and row.line not in comments
        ],
    }
    for line, what in frame.heading:
        rows.setdefault(what, []).append(line)
    rows |= {
        "data": lines[kept].tolist(),
        "left out, for a missing value": lines[~kept].tolist(),
        "left out, after '#'": sorted(comments),
        "left out by 'footer'": table.footer_lines,
    }
    columns: dict[str, list[str]] = {}
    for column in sorted({*table.columns, *uses}):
        what = uses.get(column, "not used")
        what += ", with decimal commas" * (what == "numbers" and table.signs[column] == ",")
        columns.setdefault(what, []).append(table.title(column).removeprefix("column "))
    parts = [(_listed("row", _runs(each), len(each)), what) for what, each in rows.items() if each]
    parts += [(_listed("column", each, len(each)), what) for what, each in columns.items()]
    return TableAccount(quoted(file) + _how_split(table), parts)


def _how_split(table: Table) -> str:
    grid = table.frame.grid
    if grid.delimiter is None:
        return f", sheet {quoted(grid.sheet or '')}"
    sign = _DELIMITER_NAMES.get(grid.delimiter, quoted(grid.delimiter))
    return f", split at {sign}" if table.frame.width > 1 else ""


def _runs(lines: Iterable[int]) -> list[str]:
    """`2-4` and `7` from 2, 3, 4 and 7."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    return [f"{a}-{b}" if a < b else str(a) for a, b in runs]


def _listed(noun: str, texts: list[str], count: int) -> str:
    if len(texts) > _MOST_LISTED:
        texts = [*texts[: _MOST_LISTED - 1], "...", f"{texts[-1]} ({count:,} in all)"]
    return f"{noun}{'s' * (count > 1)} {', '.join(texts)}"
