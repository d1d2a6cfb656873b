"""A file as rows of cells: delimited text, or a sheet of a workbook."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from fsqp_cli.core.places import Fault, did_you_mean, listing, quoted
from fsqp_cli.readers import limits
from fsqp_cli.readers.files import decoded
from fsqp_cli.readers.tables.cells import Cell
from fsqp_cli.readers.tables.request import Layout

#: How far down a header is looked for.
TOP_ROWS = 200
#: A run of spaces as the delimiter, and a wider gap, which lets a cell hold single spaces.
SPACES, GAPS = " ", "  "

# The rarer a sign is inside cells, the earlier it comes.
_DELIMITERS = ("\t", ";", "|", ",", GAPS, SPACES)
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]


class Grid(NamedTuple):
    """One way to split a file."""

    delimiter: str | None
    #: Gives the rows that are not blank, without padding, anew at each call.
    rows: Callable[[], Iterator[Row]]
    top: list[Row]


def grids(content: bytes, layout: Layout, *, is_workbook: bool) -> list[Grid]:
    """Each way that the file might be split."""
    if content.startswith(_OLD_EXCEL):
        raise Fault("this workbook is in the old format, or locked", "Save it as a plain .xlsx.")
    if is_workbook and content.startswith(_ZIP):
        rows = [row for row in _sheet_rows(content, layout.sheet) if row.line > layout.skip]
        return [Grid(None, partial(iter, rows), rows[:TOP_ROWS])]
    text = decoded(content)
    if not text.strip():
        raise Fault("the file is empty")
    limits.FAMILY.check(text.count("\n") - TOP_ROWS)
    hint = _EXCEL_HINT.match(text)
    given = layout.delimiter or (hint[1] if hint else None)
    found = []
    for delimiter in [given] if given else _DELIMITERS:
        split = partial(_text_rows, text, delimiter, max(layout.skip, bool(hint)))
        found.append(Grid(delimiter, split, list(islice(split(), TOP_ROWS))))
    return found


def _text_rows(text: str, delimiter: str, skip: int) -> Iterator[Row]:
    lines: Iterator[str] = islice(io.StringIO(text), skip, None)
    if delimiter == GAPS:
        lines, delimiter = (re.sub(r"\s{2,}", "\t", line.strip()) for line in lines), "\t"
    elif delimiter == SPACES:
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if cells := _trimmed([cell.strip() for cell in row]):
                yield Row(skip + reader.line_num, cells)
    except csv.Error:
        if delimiter not in " \t" or skip + reader.line_num > TOP_ROWS:
            raise Fault(f"row {skip + reader.line_num} has a cell that does not end") from None


def _trimmed(cells: list[Cell]) -> list[Cell]:
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _sheet_rows(content: bytes, name: str | None) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        raise Fault("reading a workbook needs openpyxl", "pip install 'fsqp-cli[xlsx]'") from None
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.WORKBOOK_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # They are about styles and the like.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _rows_of(_sheet(book.worksheets, name))
    except Fault:
        raise
    except Exception:  # A damaged workbook can fail anywhere in its archive or its XML.
        raise Fault("this is not a workbook that can be read", "Save it again as .xlsx.") from None


def _sheet(sheets: list[Any], name: str | None) -> Any:
    """The one named, or else the first that is visible and has anything in it."""
    titles = [sheet.title for sheet in sheets]
    if name is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        return next((sheet for sheet in visible if any(map(any, sheet.values))), sheets[0])
    folded = [title.strip().casefold() for title in titles]
    if name.strip().casefold() in folded:
        return sheets[folded.index(name.strip().casefold())]
    if name in map(str, range(1, len(sheets) + 1)):
        return sheets[int(name) - 1]
    fix = f"{did_you_mean(name, titles)} The sheets are {listing(titles)}."
    raise Fault(f"there is no sheet {quoted(name)}", fix.strip())


def _rows_of(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows, count = [], 0
    for line, values in enumerate(sheet.values, 1):
        count += len(values) + 1
        limits.WORKBOOK_CELLS.check(count)
        if cells := _trimmed([_cell(value) for value in values]):
            rows.append(Row(line, cells))
    if not rows:
        raise Fault(f"the sheet {quoted(sheet.title)} is empty")
    return rows


def _cell(value: object) -> Cell:
    if type(value) in (int, float):
        return float(value)  # type: ignore[arg-type]
    return "" if value is None else str(value).strip().removesuffix(" 00:00:00")
