"""A file as rows of cells, in each way that it might be split."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.readers import limits
from fsqp_cli.readers.files import decoded
from fsqp_cli.readers.tables.cells import Cell, is_placeholder
from fsqp_cli.readers.tables.request import Layout
from fsqp_cli.readers.tables.workbooks import Hidden, read_sheet

#: How far down a header is looked for.
TOP_ROWS = 200
#: A run of spaces as the delimiter, and a wider gap, which lets a cell hold single spaces.
SPACES, GAPS = " ", "  "
#: The rarer a sign is inside cells, the earlier it comes.
DELIMITERS = ("\t", ";", "|", ",", GAPS, SPACES)

_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')
_COMMENT_MARK = re.compile(r"\s*#+ *(?i:(?:columns|fields):\s*)?")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]
    #: As it stands in a text file.
    text: str = ""
    #: Whether it began with `#`, which its cells and its text leave out.
    is_comment: bool = False

    @property
    def first_line(self) -> int:
        """A quoted cell may run over several lines, of which `line` is the last."""
        return self.line - self.text.count("\n")


class Grid(NamedTuple):
    """One way to split a file."""

    #: None in a workbook.
    delimiter: str | None
    #: Gives the rows that are not blank, without padding, anew at each call.
    rows: Callable[[], Iterator[Row]]
    top: list[Row]
    sheet: str | None = None
    hidden: Hidden = Hidden()

    @property
    def is_spaced(self) -> bool:
        """Whether a blank cell leaves no trace in it."""
        return self.delimiter in (SPACES, GAPS)


def grids(content: bytes, layout: Layout, *, is_workbook: bool) -> list[Grid]:
    if content.startswith(_OLD_EXCEL):
        raise Fault("this workbook is in the old format, or locked", "Save it as a plain .xlsx.")
    if is_workbook and content.startswith(_ZIP):
        return [_sheet_grid(content, layout)]
    text = decoded(content)
    if not text.strip():
        raise Fault("the file is empty")
    limits.FAMILY.check(text.count("\n") - TOP_ROWS)
    hint = _EXCEL_HINT.match(text)
    given = layout.delimiter or (hint[1] if hint else None)
    found = []
    for delimiter in [given] if given else DELIMITERS:
        rows = partial(_text_rows, text, delimiter, max(layout.skip, bool(hint)))
        found.append(Grid(delimiter, rows, list(islice(rows(), TOP_ROWS))))
    return found


def _sheet_grid(content: bytes, layout: Layout) -> Grid:
    title, every, hidden = read_sheet(content, layout.sheet)
    rows = [Row(line, cells) for line, cells in enumerate(map(_trimmed, every), 1) if cells]
    if not rows:
        raise Fault(f"the sheet {quoted(title)} is empty")
    rows = [row for row in rows if row.line > layout.skip]
    return Grid(None, partial(iter, rows), rows[:TOP_ROWS], title, hidden)


def split(line: str, delimiter: str) -> Sequence[Cell]:
    return next(_text_rows(line, delimiter, 0), Row(0, [])).cells


def uncommented(row: Row, delimiter: str | None) -> Row:
    """What follows a `#` at the start of the row. One in quotes, or of `#N/A`, is no comment."""
    if not (row.text.lstrip().startswith("#") or delimiter is None):
        return row
    at, first = next((i, str(cell)) for i, cell in enumerate(row.cells) if cell != "")
    mark = _COMMENT_MARK.match(row.text or first)
    # Alone in its cell, it is the header of a column of row numbers.
    is_header = first == "#" and len(row.cells) > 1 and delimiter not in (SPACES, GAPS)
    if not mark or is_placeholder(first) or is_header:
        return row
    if delimiter is None:
        cells = [*row.cells[:at], first[mark.end() :], *row.cells[at + 1 :]]
        return Row(row.line, cells, is_comment=True)
    text = row.text[mark.end() :]
    return Row(row.line, split(text, delimiter) or [""], text, is_comment=True)


def _text_rows(text: str, delimiter: str, skip: int) -> Iterator[Row]:
    taken: list[str] = []

    def noted(lines: Iterable[str]) -> Iterator[str]:
        for line in lines:
            taken.append(line)
            if delimiter == GAPS:
                line = re.sub(r"\s{2,}", "\t", line.strip())
            yield line.strip().replace("\t", " ") if delimiter == SPACES else line

    lines = noted(islice(io.StringIO(text), skip, None))
    sign = "\t" if delimiter == GAPS else delimiter
    reader = csv.reader(lines, delimiter=sign, skipinitialspace=True)
    try:
        for row in reader:
            if cells := _trimmed([cell.strip() for cell in row]):
                yield Row(skip + reader.line_num, cells, "".join(taken).rstrip())
            taken.clear()
    except csv.Error:
        if sign not in " \t" or skip + reader.line_num > TOP_ROWS:
            raise Fault(f"row {skip + reader.line_num} has a cell that does not end") from None


def _trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells
