"""One column of numbers from a CSV file, as spreadsheets save it.

A problem file can name any file, so no message quotes more of one than the cell at fault.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from fsqp_cli.core.places import Fault, Place, quoted
from fsqp_cli.readers.files import decoded
from fsqp_cli.readers.limits import FAMILY
from fsqp_cli.readers.yaml.parsing.keys import keyed, text_of
from fsqp_cli.readers.yaml.parsing.tokens import NUMBER, number_value
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries

_DELIMITERS = (",", ";", "\t", "|")
_SIGN_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}
_HEADER_ROWS = 200  # How far down a header is looked for.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')
_NUMBER = re.compile(rf"[-+]?(?:{NUMBER.pattern}|(?i:inf|infinity))")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[ '’{other}][0-9]{{3}})+(?:[{decimal}][0-9]*)?")
    for decimal, other in (".,", ",.")
}
_PLAIN_SIGNS = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
_TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum:?|average:?|mean:?")


class Column(NamedTuple):
    """What `{csv: FILE, column: NAME}` asks for."""

    place: Place
    file: str
    name: str
    delimiter: str | None = None
    decimal: str | None = None
    skip: int = 0


class _Header(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]


def column_request(mapping: Entries) -> Column:
    entries = keyed(mapping, ("csv", "column", "delimiter", "decimal", "skip"))
    texts = {name: text_of(value, name) for name, (_, value) in entries.items()}
    if not texts.get("csv") or not texts.get("column", "").strip():
        raise mapping.error("data needs a file and a column", "Write {csv: FILE, column: NAME}.")
    delimiter, decimal = (
        _SIGN_NAMES.get(texts[name].lower(), texts[name]) if name in texts else None
        for name in ("delimiter", "decimal")
    )
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise entries["delimiter"].value.error(
            "delimiter must be one character", "Write it in quotes, as in ';', or write 'tab'."
        )
    if decimal not in (None, ".", ","):
        raise entries["decimal"].value.error("decimal must be '.' or ','", "Write it in quotes.")
    skip = texts.get("skip", "0")
    if not re.fullmatch(r"[0-9]{1,9}", skip):
        raise entries["skip"].value.error("skip must be the number of lines above the header")
    return Column(
        entries["csv"].value, texts["csv"], texts["column"], delimiter, decimal, int(skip)
    )


def read_column(request: Column, content: bytes) -> list[float]:
    text = decoded(content)
    if not text.strip():
        raise Fault("the file is empty")
    FAMILY.check(text.count("\n") - _HEADER_ROWS)
    header = _find_header(request, text)
    position = _position(request.name, header)
    cells = dict(_cells(text, header, position))
    if not cells:
        raise Fault(f"there are no rows under the header in row {header.line}")
    decimal = request.decimal or _decimal_sign(cells, text, header)
    numbers = []
    for line, cell in cells.items():
        number = _number(cell, decimal)
        if number is None:
            raise Fault(
                f"row {line} has {quoted(cell)} in column {quoted(request.name)}, not a number",
                f"Write a plain number such as -1{decimal}5, or delete the row. For another "
                f"decimal sign give 'decimal', and for a header below row {header.line}, 'skip'.",
            )
        numbers.append(number)
    return numbers


def _rows(text: str, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, without padding, each with its line number."""
    lines = islice(io.StringIO(text), skip, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield skip + reader.line_num, cells
    except csv.Error:
        raise Fault(f"row {skip + reader.line_num} has a cell that does not end") from None


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def _find_header(request: Column, text: str) -> _Header:
    """The widest row that names the column. A title that happens to name it is narrower."""
    hint = _EXCEL_HINT.match(text)
    given = request.delimiter or (hint[1] if hint else None)
    name = _folded(request.name)
    headers = [
        _Header(delimiter, line, cells)
        for delimiter in ([given] if given else _DELIMITERS)
        for line, cells in islice(_rows(text, delimiter, request.skip), _HEADER_ROWS)
        if name in map(_folded, cells)
    ]
    if not headers:
        raise Fault(
            f"no header names a column {quoted(request.name)}",
            "Check its spelling. If the cells are not separated by commas, semicolons or tabs, "
            "give 'delimiter'.",
        )
    widest = max(headers, key=lambda header: len(header.cells))
    if len(widest.cells) == 1 and not given:
        # In a file of one column, a comma can only be part of a number.
        return next((h for h in headers if h.delimiter == ";"), widest)
    for other in headers:
        if other.line == widest.line and other != widest and len(other.cells) > 1:
            raise Fault(
                f"the header in row {widest.line} can be split at {widest.delimiter!r} "
                f"or at {other.delimiter!r}",
                "Say which with 'delimiter'.",
            )
    return widest


def _position(name: str, header: _Header) -> int:
    exact = [i for i, cell in enumerate(header.cells) if cell == name.strip()]
    found = exact or [i for i, cell in enumerate(header.cells) if _folded(cell) == _folded(name)]
    if len(found) > 1:
        raise Fault(f"row {header.line} names two columns {quoted(name)}", "Rename one.")
    return found[0]


def _cells(text: str, header: _Header, position: int) -> Iterator[tuple[int, str]]:
    column = quoted(header.cells[position])
    for line, cells in _rows(text, header.delimiter, header.line):
        if cells[0].startswith("#") and len(cells) == 1 < len(header.cells):
            continue
        if len(cells) > len(header.cells):
            raise Fault(
                f"row {line} has {len(cells)} cells, but the header has {len(header.cells)}",
                "Name every column. If numbers hold commas, save the file with semicolons, "
                "or give 'delimiter'.",
            )
        if position >= len(cells) or not cells[position]:
            raise Fault(
                f"row {line} has no value in column {column}", "Fill it, or delete the row."
            )
        if position and _TOTAL.fullmatch(cells[0]):
            raise Fault(f"row {line} looks like a total, not like data", "Delete the row.")
        yield line, cells[position].translate(_PLAIN_SIGNS)


def _decimal_sign(cells: dict[int, str], text: str, header: _Header) -> str:
    """The sign that the column shows, or else the rest of the table. `1,234` shows neither."""
    if sign := _shown_sign(cells.values()):
        return sign
    doubtful = next(((n, cell) for n, cell in cells.items() if _EITHER_WAY.fullmatch(cell)), None)
    if doubtful is None:
        return "."
    rows = _rows(text, header.delimiter, header.line)
    if sign := _shown_sign(cell for _, row in rows for cell in row):
        return sign
    line, cell = doubtful
    if "." in cell and (header.delimiter != ";" or len(header.cells) == 1):
        return "."
    raise Fault(
        f"{quoted(cell)} in row {line} could have a decimal sign or a separator of thousands",
        "Say which sign is the decimal one, with decimal: ',' or decimal: '.'.",
    )


def _shown_sign(cells: Iterable[str]) -> str | None:
    for cell in cells:
        if "." in cell or "," in cell:
            signs = [sign for sign in ".," if _number(cell, sign) is not None]
            if len(signs) == 1:
                return signs[0]
    return None


def _number(cell: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-0-9{decimal}]", "", cell)
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    if not _NUMBER.fullmatch(cell):
        return None
    number = number_value(cell)
    return number if math.isfinite(number) or cell[-1].isalpha() else None
