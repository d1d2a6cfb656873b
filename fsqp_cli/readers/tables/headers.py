"""Finding the table in a file: its delimiter, its header, and where its data begin."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from fsqp_cli.core.places import Fault, label_from
from fsqp_cli.readers.tables.cells import Cell, is_missing, is_number, text_of
from fsqp_cli.readers.tables.grids import GAPS, SPACES, Grid, Row
from fsqp_cli.readers.tables.units import is_unit, without_unit

_YEARS = range(1900, 2200)


class Frame(NamedTuple):
    grid: Grid
    header: Row | None
    #: The last line above the data.
    above: int
    width: int


def name_from(header: str) -> str:
    """A name for formulas: `Unit cost ($)` gives `Unit_cost`."""
    return "_".join(re.findall(r"\w+", without_unit(header)))


def _folded(name: str) -> str:
    return label_from(name).casefold()


#: Ways to compare a name with a header, from the strictest.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str.strip,
    _folded,
    lambda header: _folded(without_unit(header)),
    lambda header: name_from(header).casefold(),
)


def matches(name: str, cells: Sequence[Cell], ways: int = len(_SPELLINGS)) -> list[int]:
    """The cells that the name means. A header may have a unit that the name leaves out."""
    for way, spelt in enumerate(_SPELLINGS[:ways]):
        wanted = _folded(name) if way else name.strip()
        if found := [i for i, cell in enumerate(cells) if spelt(text_of(cell)) == wanted]:
            return found
    return []


def frame_naming(name: str, grids: list[Grid]) -> Frame | None:
    """Under the widest row that names the column. A title that happens to name it is narrower."""
    signs = [grid for grid in grids if grid.delimiter not in (SPACES, GAPS)]
    spaces = [grid for grid in grids if grid not in signs and _is_even(grid)]
    for candidates, ways in ((signs, 2), (spaces, 2), (signs, 4), (spaces, 4)):
        found = [(g, row) for g in candidates for row in g.top if matches(name, row.cells, ways)]
        if ways > 2:  # A whole line can pass for a name with a unit.
            found = [(g, row) for g, row in found if _has_numbers_under(g, row, name)]
        if found:
            return _widest(found)
    return None


def _has_numbers_under(grid: Grid, header: Row, name: str) -> bool:
    at = matches(name, header.cells)[0]
    below = [row.cells for row in grid.top if row.line > header.line and at < len(row.cells)]
    return any(is_number(cells[at]) and len(cells) <= len(header.cells) for cells in below)


def _widest(headers: list[tuple[Grid, Row]]) -> Frame:
    grid, header = max(headers, key=lambda pair: len(pair[1].cells))
    if len(header.cells) == 1:
        # In a file of one column, a comma can only be part of a number.
        grid, header = next((pair for pair in headers if pair[0].delimiter == ";"), (grid, header))
    for other, row in headers:
        is_rival = row.line == header.line and len(row.cells) > 1 and other is not grid
        if is_rival and grid.delimiter not in (SPACES, GAPS):
            raise Fault(
                f"the header in row {header.line} can be split at {grid.delimiter!r} "
                f"or at {other.delimiter!r}",
                "Say which with 'delimiter'.",
            )
    return _under(grid, header)


def _under(grid: Grid, header: Row) -> Frame:
    """The table under a header, less any row of units."""
    below = [row for row in grid.top if row.line > header.line][:2]
    # One unknown word may be a mistyped value, but several cannot be data.
    has_units = len(below) == 2 and (_are_units(*below) or len(_words_above(*below)) > 1)
    # Dashes alone stand for no unit, or rule the header off.
    if len(below) == 2 and len(below[0].cells) > 1:
        has_units |= not "".join(map(text_of, below[0].cells)).strip("-=")
    return Frame(grid, header, (below[0] if has_units else header).line, len(header.cells))


def _words_above(row: Row, data: Row) -> list[str]:
    """What a row has above the numbers of another, unless it has a number there itself."""
    above = [text_of(a) for a, b in zip(row.cells, data.cells, strict=False) if is_number(b)]
    return [] if any(map(is_number, above)) else [cell for cell in above if not is_missing(cell)]


def _are_units(row: Row, data: Row) -> bool:
    words = _words_above(row, data)
    return bool(words) and all(map(is_unit, words))


def frame_by_shape(grids: list[Grid], has_header: bool | None) -> Frame:
    """The table that begins at the first row as wide as most, whatever its columns are called."""
    lone = next((grid for grid in grids if grid.delimiter == ";"), grids[0])
    grid = next(filter(_is_even, grids), lone)
    if grid.delimiter in (",", SPACES) and len(grids) > 1 and _is_one_column(lone, grid):
        grid = lone
    frame = _frame_in(grid, has_header)
    if grid.delimiter == GAPS and frame.header is None:
        # Columns that are lined up with spaces may have just one between their headers.
        with suppress(Fault):
            spaced = _frame_in(grids[-1], has_header)
            return spaced if spaced.header and spaced.width == frame.width else frame
    return frame


def _frame_in(grid: Grid, has_header: bool | None) -> Frame:
    width = _usual_width(grid)
    rows = [row for row in grid.top if not _is_comment(row)] or grid.top
    first = next((i for i, row in enumerate(rows) if _is_data(row, width)), None)
    if first is None:
        raise Fault("there is no table of numbers in it", "Check 'delimiter' and 'skip'.")
    least = min(max(width - 1, 2), width)
    above = [row for row in rows[:first] if len(row.cells) >= least and not _has_gap(row)]
    if above and has_header is not False:
        header = above[-1]
        if len(above) > 1 and _are_units(header, rows[first]):
            header = above[-2]
        if len(header.cells) < width and not is_number(rows[first].cells[0]):
            header = Row(header.line, ["", *header.cells])  # R leaves out the corner.
        return _under(grid, header)
    if has_header or (has_header is None and _heads_columns(rows[first], rows[first + 1 :])):
        return _under(grid, rows[first])
    return Frame(grid, None, rows[first].line - 1, max(len(row.cells) for row in rows[first:]))


def _has_gap(row: Row) -> bool:
    """Whether it is a row of data with no values."""
    return all(map(is_missing, row.cells[len(row.cells) > 1 :]))


def _is_comment(row: Row) -> bool:
    return text_of(row.cells[0]).startswith("# ")


def _is_data(row: Row, width: int) -> bool:
    return len(row.cells) >= min(width, 2) and any(map(is_number, row.cells))


def _heads_columns(row: Row, below: list[Row]) -> bool:
    """Whether a row with numbers in it is a header, such as `,1,2,3` or `Plant,2024,2025`."""
    if not below:
        return False
    pairs = list(zip(row.cells, below[0].cells, strict=False))
    if row.cells[0] == "" and below[0].cells[0] != "":
        return True
    if any(is_number(b) and not is_number(a) and not is_missing(a) for a, b in pairs):
        return True
    return not is_number(row.cells[0]) and _are_years(row) and not _are_years(below[0])


def _are_years(row: Row) -> bool:
    texts = [text_of(cell) for cell in row.cells[1:]]
    return len(texts) > 1 and all(t.isdecimal() and len(t) == 4 and int(t) in _YEARS for t in texts)


def _usual_width(grid: Grid) -> int:
    numeric = [row for row in grid.top if any(map(is_number, row.cells))]
    widths = Counter(len(row.cells) for row in numeric)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _is_even(grid: Grid) -> bool:
    """Whether this delimiter splits most rows, and brings out numbers in them."""
    rows = [row for row in grid.top if any(re.search(r"\d", text_of(c)) for c in row.cells)]
    split = [row for row in rows if len(row.cells) > 1]
    if grid.delimiter == GAPS and any(_is_pair(cell) for row in split for cell in row.cells):
        return False
    return 2 * len(split) >= len(rows) and _usual_width(grid) > 1


def _is_pair(cell: Cell) -> bool:
    words = text_of(cell).split()
    return len(words) > 1 and all(map(is_number, words))


def _is_one_column(whole: Grid, split: Grid) -> bool:
    """Whether the commas or spaces are inside numbers, as under a header of one cell."""
    first = next((i for i, row in enumerate(whole.top) if is_number(row.cells[0])), 0)
    is_narrow = first > 0 and len(split.top[first - 1].cells) == 1
    return is_narrow and all(is_number(row.cells[0]) for row in whole.top[first:])
