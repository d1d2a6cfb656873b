"""A sheet of a workbook as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from fsqp_cli.core.places import Fault, did_you_mean, listing, quoted
from fsqp_cli.readers import limits
from fsqp_cli.readers.tables.cells import UNCALCULATED, Cell

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_HIDDEN = re.compile(rb"<(?:\w+:)?(?:row|col) [^<>]*\bhidden=.(?:1|true)[^<>]*")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Hidden(NamedTuple):
    """What a sheet does not show. Rows count from 1, and columns from 0."""

    rows: frozenset[int] = frozenset()
    columns: frozenset[int] = frozenset()


def read_sheet(content: bytes, name: str | None) -> tuple[str, list[list[Cell]], Hidden]:
    """The sheet's title, all its rows from the first, and which of them are hidden."""
    try:
        import openpyxl
    except ImportError:
        raise Fault("reading a workbook needs openpyxl", "pip install 'fsqp-cli[xlsx]'") from None

    def sheets(*, data_only: bool) -> list[Any]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        return list(book.worksheets)

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.WORKBOOK_BYTES.check(sum(entry.file_size for entry in archive.infolist()))
            parts = b"".join(archive.read(n) for n in archive.namelist() if n.endswith(".xml"))
        with warnings.catch_warnings(action="ignore"):  # They are about styles and the like.
            written = sheets(data_only=False)
            at = _position(written, name)
            saved = sheets(data_only=True)[at] if _FORMULA.search(parts) else None
            rows = _values(written[at], saved, is_stale=bool(_TO_BE_CALCULATED.search(parts)))
            hidden = _hidden(written[at], max(map(len, rows), default=0))
    except Fault:
        raise
    except Exception:  # A damaged workbook can fail anywhere in its archive or its XML.
        raise Fault("this is not a workbook that can be read", "Save it again as .xlsx.") from None
    return written[at].title, rows, hidden


def _hidden(sheet: Any, width: int) -> Hidden:
    """By hand or by a filter. A sheet that openpyxl only reads does not tell."""
    with sheet._get_source() as source:
        tags = _HIDDEN.findall(source.read())
    found = [dict(re.findall(rb"\b(r|min|max)=.(\d+)", tag)) for tag in tags]
    spans = {(int(each[b"min"]), int(each[b"max"])) for each in found if b"min" in each}
    return Hidden(
        frozenset(int(each[b"r"]) for each in found if b"r" in each),
        frozenset(c for low, high in spans for c in range(low - 1, min(high, width))),
    )


def _position(sheets: list[Any], name: str | None) -> int:
    """Of the sheet named, or else of the first that is visible and has anything in it."""
    if name is None:
        for at, sheet in enumerate(sheets):
            cells = (cell for row in _rows(sheet) for cell in row)
            if sheet.sheet_state == "visible" and any(_cell(each.value) != "" for each in cells):
                return at
        return 0
    titles = [sheet.title for sheet in sheets]
    folded = [title.strip().casefold() for title in titles]
    if name.strip().casefold() in folded:
        return folded.index(name.strip().casefold())
    if name in map(str, range(1, len(sheets) + 1)):
        return int(name) - 1
    fix = f"{did_you_mean(name, titles)} The sheets are {listing(titles)}."
    raise Fault(f"there is no sheet {quoted(name)}", fix.strip())


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    count = 0
    for row in sheet.iter_rows():
        count += len(row) + 1
        limits.WORKBOOK_CELLS.check(count)
        yield row


def _values(written: Any, saved: Any, *, is_stale: bool) -> list[list[Cell]]:
    """Each formula gives its saved value. A program that cannot calculate saves none, or 0."""
    rows: list[list[Cell]] = []
    formulas: list[tuple[int, int]] = []
    for i, row in enumerate(_rows(written)):
        rows.append([_cell(cell.value) for cell in row])
        formulas += [(i, j) for j, cell in enumerate(row) if cell.data_type == "f"]
    results = list(_rows(saved)) if formulas else []
    are_zeros = is_stale and all(results[i][j].value == 0 for i, j in formulas)
    for i, j in formulas:
        result = results[i][j]
        is_unsaved = are_zeros or (result.value is None and result.data_type != "str")
        rows[i][j] = UNCALCULATED if is_unsaved else _cell(result.value)
    return rows


def _cell(value: object) -> Cell:
    if type(value) in (int, float):
        return float(value)  # type: ignore[arg-type]
    return "" if value is None else str(value).strip().removesuffix(" 00:00:00")
