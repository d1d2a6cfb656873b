"""What a problem takes from one table: which columns, as what, and in which rows."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Mask, Matrix
from fsqp_cli.readers.tables import doubts
from fsqp_cli.readers.tables.cells import is_word, text_of
from fsqp_cli.readers.tables.frame import Doubt
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.tables.table import Table


class Selection:
    def __init__(self, table: Table) -> None:
        self.table = table
        #: The requests whose missing values cost all columns a row.
        self.dropping: list[Request] = []
        #: Whether each column that has been taken gave numbers or labels.
        self.uses: dict[int, str] = {}

    @cached_property
    def kept(self) -> Mask:
        table = self.table
        table.read([])
        kept = np.ones(len(table.lines), bool)
        for request in self.dropping:
            for column in set(self.columns(request)).intersection(table.numeric):
                kept &= ~np.isnan(table.numbers(column))
        if not kept.any():
            raise Fault("every row has a missing value")
        if 2 * kept.sum() < len(kept):
            cause = f"'missing: drop' leaves only {kept.sum()} of its {len(kept)} rows"
            fix = "A gap in any column that is read costs its row. Read only those you need."
            table.doubts.append(Doubt(cause, fix))
        return kept

    def columns(self, request: Request) -> list[int]:
        table = self.table
        if request.column is not None:
            return [table.position(request.column)]
        labels = self.label_column(request)
        if not (columns := [c for c in table.numeric if c != labels and c < table.frame.width]):
            raise Fault("there is no column of numbers in it", "Check 'delimiter' and 'skip'.")
        return columns

    def label_column(self, request: Request) -> int | None:
        table, first = self.table, self.table.first
        if request.key is not None:
            return table.position(request.key)
        if request.column is not None or not table.numeric:
            return None
        if first not in table.numeric:
            return first if any(map(is_word, table.cells(first))) else None
        if table.headers and table.header(first) in ("", "#"):
            return first
        # A square table may have the same numbers down its side as along its top.
        along = table.headers[first + 1 :]
        return first if request.is_matrix and along[1:] and table.labels(first) == along else None

    def row_labels(self, request: Request) -> list[str] | None:
        if (column := self.label_column(request)) is None:
            return None
        try:
            return self.labels(column)
        except Fault as fault:
            # Labels that nobody asked for are no fault if they cannot serve.
            if request.key is not None:
                raise
            if request.is_matrix:
                cause = f"{fault.cause}, so the rows have no labels"
                self.table.doubts.append(Doubt(cause, fault.fix))
            return None

    def labels(self, column: int, *, may_repeat: bool = False) -> list[str]:
        table = self.table
        doubts.refuse_labelled_totals(table, column)
        labels = [*compress(table.labels(column), self.kept)]
        rows = np.flatnonzero(self.kept).tolist()
        for at in (at for at, label in enumerate(labels) if label in ("", "...", "…")):
            fix = f"Give it a label. {self._or_totals(rows[at])}"
            raise Fault(table.described(rows[at], column), fix.strip())
        ((label, count),) = Counter(labels).most_common(1)
        if count > 1 and not may_repeat:
            row = rows[labels.index(label, labels.index(label) + 1)]
            raise Fault(f"{table.described(row, column)} again", "Give each row its own label.")
        self._take([column], "labels")
        return list(dict.fromkeys(labels))

    def first_labels(self) -> list[str]:
        """The cells at the left edge, unless they are numbers that seem to be data."""
        table = self.table
        if table.first in table.numeric and not doubts.numbers_the_rows(table, table.first):
            return []
        return [*map(text_of, compress(table.cells(table.first), self.kept))]

    def numbers(self, columns: Sequence[int]) -> Matrix:
        table = self.table
        table.read(columns)
        row_check = self._row_check
        numbers = np.column_stack([table.numbers(column) for column in columns])
        for row, at in np.argwhere(np.isnan(numbers) & self.kept[:, None])[:1].tolist():
            fix = "Fill it, or drop such rows from all columns with 'missing: drop'."
            raise Fault(table.described(row, columns[at]), f"{fix} {self._or_totals(row)}".strip())
        table.doubts += row_check.about(columns, self.kept)
        self._take(columns, "numbers")
        return numbers[self.kept]

    @cached_property
    def _row_check(self) -> doubts.RowCheck:
        doubts.refuse_labelled_totals(self.table, self.table.first)
        return doubts.RowCheck(self.table)

    def _take(self, columns: Sequence[int], what: str) -> None:
        if not self.uses:
            self.table.doubts += doubts.about_lines(self.table)
        self.uses |= dict.fromkeys(columns, what)

    def _or_totals(self, row: int) -> str:
        is_last = row == len(self.table.lines) - 1
        return "If it holds totals or a note, leave it out with 'footer: 1'." * is_last
