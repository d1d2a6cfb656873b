"""The columns of a table, as numbers or as labels.

A problem file can name any file, so a message quotes only the cell at fault, or the header of
what has proved to be a table of numbers.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from fsqp_cli.core.places import Fault, did_you_mean, listing, quoted
from fsqp_cli.core.problem import Vector
from fsqp_cli.readers import limits
from fsqp_cli.readers.tables import cells, totals
from fsqp_cli.readers.tables.cells import Cell, is_missing, is_number, text_of
from fsqp_cli.readers.tables.grids import TOP_ROWS, Row
from fsqp_cli.readers.tables.headers import Frame, matches
from fsqp_cli.readers.tables.request import Layout

DELETE_TOTALS = "Delete the row, or leave it out with 'footer: 1'."


class Table:
    """Its columns are counted from 0, and each is read only when it is asked for."""

    def __init__(self, frame: Frame, layout: Layout) -> None:
        self.frame, self.layout = frame, layout
        self.headers = [text_of(cell) for cell in frame.header.cells] if frame.header else []
        #: The line of each row in the file, once a column has been read.
        self.lines: list[int] = []
        self._cells: dict[int, list[Cell]] = {}
        self._numbers: dict[int, Vector] = {}

    def title(self, column: int) -> str:
        is_named = column < len(self.headers) and self.headers[column]
        return f"column {quoted(self.headers[column]) if is_named else column + 1}"

    def position(self, name: str) -> int:
        """The column with this header, or else with this number."""
        found = matches(name, self.headers)
        if len(found) > 1:
            raise Fault(f"two columns are named {quoted(name)}", "Rename one, or give its number.")
        if found:
            return found[0]
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= self.frame.width:
            return int(name) - 1
        fix = f"The table has no header, so give a number from 1 to {self.frame.width}."
        if self.headers:
            known = listing(filter(None, self.headers))
            fix = f"{did_you_mean(name, self.headers)} The columns are {known}.".strip()
        if self.frame.width == 1:
            fix += " If there should be more, give 'delimiter'."
        raise Fault(f"no header names a column {quoted(name)}", fix)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that begin with numbers, or with at least as many numbers as words."""
        votes: Counter[int] = Counter()
        for row in islice(self._rows(), TOP_ROWS):
            for column, cell in enumerate(row.cells):
                if not is_missing(cell):
                    votes[column] += 1 if is_number(cell) else -1
        return sorted(column for column, count in votes.items() if count >= 0)

    def read(self, columns: Iterable[int]) -> None:
        """Take these columns from the file in one pass."""
        wanted: dict[int, list[Cell]] = {c: [] for c in (0, *columns) if c not in self._cells}
        if not wanted:
            return
        lines, most = [], limits.TABLE_CELLS.most // len(wanted)
        for line, row in islice(self._rows(), most + 1):
            lines.append(line)
            for column, found in wanted.items():
                found.append(row[column] if column < len(row) else "")
        limits.TABLE_CELLS.check(len(lines) * len(wanted))
        self.lines = lines[: max(len(lines) - self.layout.footer, 0)]
        if not self.lines:
            raise Fault(f"there are no rows under the header in row {self.frame.above}")
        self._cells |= {column: found[: len(self.lines)] for column, found in wanted.items()}

    def _rows(self) -> Iterator[Row]:
        grid, _, above, width = self.frame
        for row in grid.rows():
            line, found = row
            if line <= above or (len(found) == 1 < width and str(found[0]).startswith("#")):
                continue
            if len(found) > width and grid.delimiter:
                raise Fault(
                    f"row {line} has {len(found)} cells, but the header has {width}",
                    "Name every column. If numbers hold commas, save the file with semicolons, "
                    "or give 'delimiter'.",
                )
            yield row

    def labels(self, column: int) -> list[str]:
        self.read([column])
        return [text_of(cell) for cell in self._cells[column]]

    def numbers(self, column: int) -> Vector:
        """With NaN where a value is missing."""
        if column not in self._numbers:
            self.read([column])
            if not self._numbers:
                self.refuse_labelled_totals(0)
            decimal = self.layout.decimal or self._decimal_sign(column)
            values = [cells.number(cell, decimal) for cell in self._cells[column]]
            numbers = np.array(values, float)
            for row in np.flatnonzero(np.isnan(numbers)).tolist():
                if not is_missing(self._cells[column][row]):
                    raise Fault(
                        f"{self.described(row, column)}, not a number",
                        f"Write a plain number such as -1{decimal}5, or delete the row. For "
                        "another decimal sign give 'decimal', and for a lower header, 'skip'.",
                    )
            self._refuse_mixed_currencies(column)
            self._numbers[column] = numbers
        return self._numbers[column]

    def described(self, row: int, column: int) -> str:
        cell = text_of(self._cells[column][row])
        content = quoted(cell) if cell else "no value"
        return f"row {self.lines[row]} has {content} in {self.title(column)}"

    def ends_in_totals(self, columns: Iterable[int]) -> bool:
        """Whether the last row, by its values in these columns, looks like the sum of the rest."""
        if not any(totals.is_sum(self.numbers(column)) for column in columns):
            return False
        self.read(self.numeric)
        decimal = self.layout.decimal or self._table_sign or "."
        every = [[cells.number(c, decimal) for c in self._cells[j]] for j in self.numeric]
        label = self._cells[0][-1]
        if 0 in self.numeric and not is_number(label):
            return True
        return totals.ends_in_totals(text_of(label), [np.array(each, float) for each in every])

    def refuse_labelled_totals(self, column: int) -> None:
        self.read([column])
        for line, label in zip(self.lines, self._cells[column], strict=True):
            if isinstance(label, str) and label[:1].isalpha() and totals.TOTAL.fullmatch(label):
                raise Fault(f"row {line} looks like a total, not like data", DELETE_TOTALS)

    def _refuse_mixed_currencies(self, column: int) -> None:
        signs = sorted(set(cells.CURRENCY.findall(" ".join(map(str, self._cells[column])))))
        if len(signs) > 1:
            raise Fault(f"{self.title(column)} mixes {listing(signs)}", "Convert them to one.")

    def _decimal_sign(self, column: int) -> str:
        """The sign that the column shows, or else the rest of the table. `1,234` shows neither."""
        found = self._cells[column]
        if sign := cells.shown_decimal_sign(found):
            return sign
        texts = ((row, cell) for row, cell in enumerate(found) if isinstance(cell, str))
        row, cell = next(((r, c) for r, c in texts if cells.EITHER_WAY.fullmatch(c)), (0, ""))
        if not cell:
            return "."
        if self._table_sign:
            return self._table_sign
        is_continental = self.frame.grid.delimiter == ";" and self.frame.width > 1
        if ("." in cell and not is_continental) or cell.lstrip("-(").startswith(("$", "£")):
            return "."
        raise Fault(
            f"{quoted(cell)} in row {self.lines[row]} could have a decimal sign "
            "or a separator of thousands",
            "Say which sign is the decimal one, with decimal: ',' or decimal: '.'.",
        )

    @cached_property
    def _table_sign(self) -> str | None:
        return cells.shown_decimal_sign(cell for row in self._rows() for cell in row.cells)
