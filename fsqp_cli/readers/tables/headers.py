"""Finding the header among the first rows of a grid, by a name in it or by the table's shape."""

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.readers.tables.cells import Cell, is_missing, is_number, is_word, text_of
from fsqp_cli.readers.tables.frame import Frame
from fsqp_cli.readers.tables.grids import DELIMITERS, GAPS, SPACES, Grid, Row, split, uncommented
from fsqp_cli.readers.tables.heading import frame_under
from fsqp_cli.readers.tables.names import closest, matches
from fsqp_cli.readers.tables.rows import (
    are_units,
    are_years,
    cell_at,
    first_column,
    has_numbers,
    heads_columns,
    is_rule,
    may_head_columns,
    numeric_columns,
    usual_width,
    words_in,
)
from fsqp_cli.readers.tables.units import headers_in, is_unit

SAY_IF_HEADER = "Say whether the table has a header, with 'header: true' or 'header: false'."
#: More rows than this that hold a name are data, not headers.
_MOST_CANDIDATES = 20


class _Rank(NamedTuple):
    """How likely a row is to be the header. Earlier fields outweigh later ones."""

    is_wide: bool
    is_no_units: bool
    is_over_numbers: bool
    is_all_words: bool
    is_no_comment: bool
    width: int
    exactness: int


class _Claim(NamedTuple):
    rank: _Rank
    row: Row
    #: Those that it gives the name to.
    columns: list[int]


class Top:
    """The first rows of a grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        rows = [uncommented(row, grid.delimiter) for row in grid.top]
        data = [*filter(has_numbers, rows), *rows[-1:]]
        self.has_comments = not all(row.is_comment for row in data)
        self.rows = rows if self.has_comments else grid.top
        self.plain = [row for row in self.rows if not row.is_comment]

    @cached_property
    def width(self) -> int:
        return usual_width(self.plain)

    def below(self, line: int) -> list[Row]:
        return [row for row in self.plain if row.line > line]

    def frame_naming(self, name: str) -> Frame | None:
        """Under the row that best heads the column. A title or a setting may have its name too."""
        word = "".join(re.findall(r"[^\W_]+", name.casefold())[:1])
        rows = [row for row in self.rows if word in (row.text or str(row.cells)).casefold()]
        rows = [row for row in rows if any(matches(name, cells) for cells in self._splits(row))]
        claims = [self._claim(row, name) for row in rows[:_MOST_CANDIDATES]]
        if not (claims := [claim for claim in claims if claim.columns]):
            return None
        best = max(claim.rank for claim in claims)
        equals = [claim for claim in claims if claim.rank == best]
        # A header that comes again is a fault in the data, but the last comment heads them.
        _, row, columns = equals[-1] if equals[0].row.is_comment else equals[0]
        frame = self.frame_headed_by(row)
        if not best.is_no_units and frame.width > 1:
            cause = f"{quoted(name)} is found only in row {row.line}, which looks like units"
            return frame.doubting(cause, "Use its header, or give 'skip' if this is the header.")
        for other in (claim.row for claim in equals if claim.columns != columns and row.is_comment):
            cause = f"row {row.line} is read as the header, but row {other.line} has {quoted(name)}"
            return frame.doubting(f"{cause} too", "Delete the one that is no header.")
        return frame

    def _claim(self, row: Row, name: str) -> _Claim:
        below = self.below(row.line)
        header, frame = self._fitted(row, below)
        looseness, columns = closest(name, header.cells)
        is_wide = not (frame.fault or frame.doubts) and len(header.cells) >= usual_width(below)
        upper = self._upper(header)
        rank = _Rank(
            is_wide=is_wide,
            is_no_units=not (are_units(header) and upper and not has_numbers(upper)),
            is_over_numbers=any(is_number(cell_at(r, c)) for r in below for c in columns),
            is_all_words=not has_numbers(header),
            is_no_comment=not row.is_comment,
            width=0 if is_wide else len(header.cells),
            exactness=0 if row.is_comment else -looseness,  # A title may have the very word.
        )
        return _Claim(rank, row, columns)

    def frame_by_shape(self, has_header: bool | None, *, from_comments: bool) -> Frame | None:
        """From the first full row of numbers, and the nearest row of words above it."""
        full = [row for row in self.plain if len(row.cells) >= self.width and has_numbers(row)]
        if not full:
            return None
        numeric = numeric_columns(full)
        first = next((row for row in full if not words_in(row, numeric)), full[-1])
        above = [row for row in self.rows if row.line < first.line]
        data = self.below(first.line - 1)
        wordy = [row for row in above if self._can_head(row, data, numeric)]
        plain = [row for row in wordy if not row.is_comment]
        if plain and has_header is not False:
            return self._frame_from(plain[-1], wordy, data, has_header)
        least = min(self.width, 2)
        short = takewhile(
            lambda row: len(row.cells) >= least and not words_in(row, numeric) and not is_rule(row),
            reversed([row for row in above if not row.is_comment]),
        )
        first, *rest = data = [*short][::-1] + data
        if has_header is not False and heads_columns(first, rest):
            return self.frame_headed_by(first)
        if has_header is not False and wordy and from_comments:
            return self._frame_from(wordy[-1], wordy, data, has_header)
        if has_header:
            return self.frame_headed_by(first)
        width = max(len(row.cells) for row in data)
        frame = Frame(self.grid, width, first.line - 1, self.has_comments)
        if has_header is None and may_head_columns(first, rest):
            frame = frame.doubting(f"row {first.line} is read as data", SAY_IF_HEADER)
        for row in self.plain[: self.plain.index(first)]:
            if len(row.cells) == 1 and has_numbers(row):
                cause = f"row {row.line} is shorter than the rest, and is left out"
                return frame.doubting(cause, f"Fill it, or give 'skip: {row.line}'.")
        return frame

    def frame_headed_by(self, row: Row) -> Frame:
        below = self.below(row.line)
        header, frame = self._fitted(row, below)
        return frame if frame.fault else frame_under(header, below, frame)

    def _can_head(self, row: Row, data: list[Row], numeric: list[int]) -> bool:
        header, frame = self._fitted(row, data)
        count = len(header.cells)
        if frame.fault or is_rule(header) or not words_in(header, numeric):
            return False
        if row.is_comment:
            return count == self.width and not has_numbers(header)
        if self.is_set_apart(row):
            return count == self.width and not frame.doubts
        return count >= min(max(self.width - 1, 2), self.width)

    def is_set_apart(self, row: Row) -> bool:
        """Whether a blank line follows it, as one more often follows a title than a header."""
        following = next((r for r in self.rows if r.line > row.line and r.cells != [""]), row)
        return following.first_line > row.line + 1

    def _frame_from(
        self, row: Row, wordy: list[Row], data: list[Row], has_header: bool | None
    ) -> Frame:
        """Climb from the lowest row of words past any that cannot name the columns by itself."""
        while (upper := self._upper(row)) and upper in wordy:
            if not _needs_upper(self._fitted(row, data)[0], upper):
                break
            row = upper
        frame = self.frame_headed_by(row)
        if upper and upper in wordy and not upper.is_comment and "" not in upper.cells[1:]:
            cause = f"row {row.line} is read as the header, and row {upper.line} is left out"
            fix = f"If that is right, give 'skip: {upper.line}'."
            frame = frame.doubting(cause, fix, by_name=False)
        numbers = [cell for cell in row.cells if is_number(cell)]
        is_corner = sum(map(is_word, row.cells)) == 1 and is_word(next(filter(None, row.cells)))
        if has_header is None and numbers and not is_corner and not are_years(numbers * 2):
            cause = f"row {row.line} has numbers in it, but is read as the header"
            frame = frame.doubting(cause, SAY_IF_HEADER, by_name=False)
        return frame

    def _upper(self, row: Row) -> Row | None:
        """The row straight above, unless it is too narrow to be a header over this one."""
        line = row.first_line - 1
        upper = next((each for each in self.rows if each.line == line and any(each.cells)), None)
        return upper if upper and len(upper.cells) >= len(row.cells) - 1 else None

    def _splits(self, row: Row) -> list[Sequence[Cell]]:
        """A header need not be spaced as its data are, and one in a comment has any delimiter."""
        if self.grid.delimiter is None or not (self.grid.is_spaced or row.is_comment):
            return [row.cells]
        others = (GAPS, SPACES, *DELIMITERS) if row.is_comment else (GAPS, SPACES)
        signs = dict.fromkeys((self.grid.delimiter, *others))
        return [
            headers_in(split(row.text, s)) if s in (GAPS, SPACES) else split(row.text, s)
            for s in signs
        ]

    def _fitted(self, row: Row, below: list[Row]) -> tuple[Row, Frame]:
        """The row as a header with a cell for each column, and the start of its frame."""
        frame = Frame(self.grid, len(row.cells), row.line, self.has_comments)
        data = [*filter(has_numbers, below)] or below
        widths, splits = {len(each.cells) for each in data}, self._splits(row)
        fitting = [cells for cells in splits if len(cells) in widths]
        if fitting or not data:
            return row._replace(cells=(fitting or splits)[0]), frame
        short = [cells for cells in splits if widths == {len(cells) + 1} and any(cells)]
        is_like_data = is_word(row.cells[0]) and has_numbers(row)
        if short and self.grid.delimiter and not (row.is_comment or is_like_data):
            header, first = row._replace(cells=["", *short[0]]), data[0]
            if _lacks_corner(row, first, self.grid):
                return header, frame
            if is_word(first.cells[0]) and self.grid.delimiter != "," and len(short[0]) > 1:
                cause = f"the header in row {row.line} is one short, so it is moved to the right"
                return header, frame.doubting(cause, "Name the first column too.", by_name=True)
        if not self.grid.is_spaced:
            return row, frame
        fault = Fault(
            f"the header in row {row.line} has {len(splits[0])} cells, "
            f"but row {data[0].line} has {len(data[0].cells)}",
            "Put quotes around a header with spaces in it, and write n/a in each blank cell. "
            "Or give 'header: false' and the column's number.",
        )
        return row._replace(cells=splits[0]), frame._replace(fault=fault)


def _needs_upper(row: Row, upper: Row) -> bool:
    """Whether a row of words is units, faulty data, or the lower half of a header."""
    texts = [text_of(cell) for cell in row.cells if not is_missing(cell)]
    if 2 * sum(map(is_unit, texts)) > len(texts):
        return True
    if "" in upper.cells[1:] and row.cells[0] == "" != upper.cells[0]:
        return True
    has_gap = any(map(is_missing, row.cells[first_column([row]) :]))
    return (has_gap or has_numbers(row) or len(set(texts)) < len(texts)) and not has_numbers(upper)


def _lacks_corner(header: Row, data: Row, grid: Grid) -> bool:
    """Whether it is written as R or pandas would, with nothing above the labels of the rows."""
    label_end = len(data.text) - len(data.text.lstrip()) + len(text_of(data.cells[0]))
    is_indented = grid.is_spaced and header.text[: label_end + 1].isspace()
    return is_indented or header.text[:1] == data.text[:1] == '"'
