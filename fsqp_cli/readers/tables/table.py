"""The columns of a table, as numbers or as labels.

A problem file can name any file, so a message quotes only the cell at fault, or the header of
what has proved to be a table of numbers.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from fsqp_cli.core.places import Fault, did_you_mean, listing, quoted
from fsqp_cli.core.problem import Vector
from fsqp_cli.readers import limits
from fsqp_cli.readers.tables import cells, decimals
from fsqp_cli.readers.tables.cells import UNCALCULATED, Cell, is_missing, is_number, text_of
from fsqp_cli.readers.tables.frame import Doubt, Frame
from fsqp_cli.readers.tables.grids import TOP_ROWS, Row, uncommented
from fsqp_cli.readers.tables.names import matches
from fsqp_cli.readers.tables.request import Layout
from fsqp_cli.readers.tables.rows import cell_at, first_column, numeric_columns

_MOST_LABEL_COLUMNS = 3
_ONE_TABLE = "Delete it, or choose one table with 'skip' and 'footer'."


class Table:
    """Its columns are counted from 0, and each is read only when it is asked for."""

    def __init__(self, frame: Frame, layout: Layout) -> None:
        self.frame, self.layout, self.headers = frame, layout, list(frame.headers)
        #: Once a column has been read, the line of each row of data, and of the footer.
        self.lines: list[int] = []
        self.footer_lines: list[int] = []
        #: The rows from the header on that began with `#`, and those of data on several lines.
        self.comments: list[Row] = []
        self.folded: list[Row] = []
        self.doubts: list[Doubt] = []
        #: The decimal sign of each column that has been read as numbers.
        self.signs: dict[int, str] = {}
        self._cells: dict[int, list[Cell]] = {}
        self._numbers: dict[int, Vector] = {}

    def header(self, column: int) -> str:
        return "".join(self.headers[column : column + 1])

    def title(self, column: int) -> str:
        return f"column {quoted(self.header(column)) if self.header(column) else column + 1}"

    def position(self, name: str) -> int:
        """The column with this header, or else with this number."""
        found = matches(name, self.headers) or matches(name, self.frame.groups)
        if len(found) > 1:
            known = listing(self.headers[column] for column in found)
            fix = f"They are {known}. Give one's whole header or its number, or rename it."
            raise Fault(f"{quoted(name)} could mean two columns or more", fix)
        if found:
            return found[0]
        if self.frame.has_column(name):
            return int(name) - 1
        fix = f"The table has no header, so give a number from 1 to {self.frame.width}."
        if self.headers:
            known = listing(filter(None, self.headers))
            fix = f"{did_you_mean(name, self.headers)} The columns are {known}.".strip()
        if self.frame.width == 1:
            fix += " If there should be more, give 'delimiter'."
        raise Fault(f"no header names a column {quoted(name)}", fix)

    @cached_property
    def _top(self) -> list[Row]:
        return [*islice(self._body([], []), TOP_ROWS)]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that begin with numbers."""
        return numeric_columns(self._top)

    @cached_property
    def first(self) -> int:
        """The column at the table's left edge."""
        return first_column(self._top)

    @cached_property
    def columns(self) -> list[int]:
        """All that have a header, or anything in their first rows."""
        rows = [self.headers, *(row.cells for row in self._top)]
        return sorted({c for row in rows for c, cell in enumerate(row) if cell != ""})

    @cached_property
    def label_columns(self) -> list[int]:
        """Where a total may be labelled: at the left edge, or in the first columns of text."""
        texts = sorted(set(self.columns) - set(self.numeric))
        return sorted({self.first, *texts[:_MOST_LABEL_COLUMNS]})

    def read(self, columns: Iterable[int]) -> None:
        """Take these columns from the file in one pass."""
        unread = [column for column in (*self.label_columns, *columns) if column not in self._cells]
        wanted: dict[int, list[Cell]] = {column: [] for column in unread}
        if not wanted:
            return
        header = self.frame.header_row
        last = header.cells[-1] if header else None
        most = limits.TABLE_CELLS.most // len(wanted)
        self.lines, self.footer_lines, self.comments, self.folded = [], [], [], []
        for row in islice(self._body(self.comments, self.footer_lines), most + 1):
            if len(row.cells) != self.frame.width:
                self._check_width(row)
            is_repeat = row.cells[-1] == last and [*map(text_of, row.cells)] == self.headers
            if is_repeat and self.numeric:
                raise Fault(f"row {row.line} repeats the header", _ONE_TABLE)
            if "\n" in row.text:
                self.folded.append(row)
            self.lines.append(row.line)
            for column, found in wanted.items():
                found.append(cell_at(row, column))
        limits.TABLE_CELLS.check(len(self.lines) * len(wanted))
        if not self.lines:
            raise Fault(f"there are no rows under the header in row {self.frame.above}")
        self._cells |= wanted

    def _body(self, comments: list[Row], footer_lines: list[int]) -> Iterator[Row]:
        """The rows of data. What else lies below the header is added to the lists."""
        frame, held = self.frame, deque[Row]()
        for row in frame.grid.rows():
            if row.line <= frame.header_line:
                continue
            is_whole_line = len(row.cells) == 1 < frame.width
            if frame.has_comments:
                row = uncommented(row, frame.grid.delimiter)
            if row.is_comment and (is_whole_line or row.line <= frame.above):
                comments.append(row)
            elif row.line > frame.above:
                held.append(row)
                if len(held) > self.layout.footer:
                    if (row := held.popleft()).is_comment:
                        comments.append(row)
                    else:
                        yield row
        footer_lines += [row.line for row in held]

    def _check_width(self, row: Row) -> None:
        grid, count = self.frame.grid, len(row.cells)
        cause = f"row {row.line} has {count} cell{'s' * (count > 1)}, but the "
        cause += f"{'header' if self.headers else 'table'} has {self.frame.width}"
        if count > self.frame.width and grid.delimiter:
            fix = "If numbers hold commas, save the file with semicolons, or give 'delimiter'."
            fix = "Put quotes around a cell with spaces in it." if grid.is_spaced else fix
            raise Fault(cause, f"Name every column. {fix}")
        if grid.is_spaced and count <= self._last_with_a_number:
            fix = "Spaces do not show which is blank, so write n/a there. Put quotes around a "
            raise Fault(cause, f"{fix}cell with spaces in it. Leave out last rows with 'footer'.")

    @cached_property
    def _last_with_a_number(self) -> int:
        found = (c for row in self._top for c, cell in enumerate(row.cells) if is_number(cell))
        return max(found, default=-1)

    def cells(self, column: int) -> list[Cell]:
        self.read([column])
        return self._cells[column]

    def labels(self, column: int) -> list[str]:
        if UNCALCULATED in (found := self.cells(column)):
            raise self.not_a_number(found.index(UNCALCULATED), column)
        return [text_of(cell) for cell in found]

    def numbers(self, column: int) -> Vector:
        """With NaN where a value is missing."""
        if column not in self._numbers:
            found = self.cells(column)
            self.signs[column] = self.layout.decimal or self._decimal_sign(column)
            numbers = self.rough_numbers(column)
            for row in np.flatnonzero(np.isnan(numbers)).tolist():
                if not is_missing(found[row]):
                    raise self.not_a_number(row, column)
            self._check_notation(column, numbers)
            self._numbers[column] = numbers
        return self._numbers[column]

    def rough_numbers(self, column: int) -> Vector:
        """With NaN for whatever is no number, and no questions asked."""
        if column in self._numbers:
            return self._numbers[column]
        found = self.cells(column)
        sign = self.signs.get(column) or next(iter(decimals.shown_signs(found)), ".")
        return np.array([cells.number(cell, sign) for cell in found], float)

    def described(self, row: int, column: int) -> str:
        return self._described(self.lines[row], self._cells[column][row], column)

    def _described(self, line: int, cell: Cell, column: int) -> str:
        content = quoted(text) if (text := text_of(cell)) else "no value"
        return f"row {line} has {content} in {self.title(column)}"

    def not_a_number(self, row: int, column: int) -> Fault:
        if self._cells[column][row] == UNCALCULATED:
            cause = f"row {self.lines[row]} has a formula with no saved value"
            fix = "Open the workbook in a spreadsheet program, and save it."
            return Fault(f"{cause} in {self.title(column)}", fix)
        return Fault(
            f"{self.described(row, column)}, not a number",
            f"Write a plain number such as -1{self.signs.get(column, '.')}5, or delete the row. "
            "For another decimal sign give 'decimal', and for a lower header, 'skip'.",
        )

    def why_not_numeric(self, column: int) -> Fault:
        """Of a column that is not `numeric`, without reading all of it."""
        row = next((row for row in self._top if not is_number(cell_at(row, column))), self._top[0])
        cause = self._described(row.line, cell_at(row, column), column)
        return Fault(f"{cause}, not a number", "To use a column as labels, name it with 'key'.")

    def _check_notation(self, column: int, numbers: Vector) -> None:
        text = " ".join(map(str, self._cells[column]))
        if len(signs := sorted(set(cells.CURRENCY.findall(text)))) > 1:
            raise Fault(f"{self.title(column)} mixes {listing(signs)}", "Convert them to one.")
        for row in np.flatnonzero(np.nan_to_num(numbers)).tolist() if "%" in text else ():
            if isinstance(cell := self._cells[column][row], str) and "%" not in cell:
                cause = f"{self.described(row, column)}, among percentages"
                self.doubts.append(Doubt(cause, "5% is read as 0.05. Write them all in one way."))
                return

    def _decimal_sign(self, column: int) -> str:
        delimiter = self.frame.grid.delimiter if self.frame.width > 1 else None
        sign, row = decimals.decimal_of(self._cells[column], delimiter, lambda: self._shown_signs)
        if row is not None:
            cause = f"{self.described(row, column)}, which could have a decimal sign or a "
            cause += "separator of thousands"
            if sign is None:
                raise Fault(cause, decimals.SAY_DECIMAL)
            self.doubts.append(Doubt(f"{cause}, and is read as a decimal", decimals.SAY_DECIMAL))
        return sign or "."

    @cached_property
    def _shown_signs(self) -> set[str]:
        rows = islice(self._body([], []), 50 * TOP_ROWS)
        return set(decimals.shown_signs(cell_at(row, c) for row in rows for c in self.numeric))
