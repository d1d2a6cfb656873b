"""The tables of one problem. Each is read once, and all its columns keep the same rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Fault, printable, quoted
from fsqp_cli.core.problem import Mask, Matrix
from fsqp_cli.readers.sources import Source
from fsqp_cli.readers.tables import totals
from fsqp_cli.readers.tables.cells import is_number
from fsqp_cli.readers.tables.grids import grids
from fsqp_cli.readers.tables.headers import Frame, frame_by_shape, frame_naming, matches
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.tables.table import DELETE_TOTALS, Table

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OF_INFINITY = re.compile(r"finite|\binf\b|too large")


class Block(NamedTuple):
    """A column or a matrix, with the labels of its rows and of its columns if it has any."""

    numbers: Matrix
    rows: list[str] | None = None
    columns: list[str] | None = None


class Shelf:
    def __init__(self, source: Source, requests: Iterable[Request] = ()) -> None:
        """`requests` are all that will be made, since a gap in one column drops a row of others."""
        self.source, self.requests = source, list(requests)
        self.contents: dict[str, bytes] = {}
        self.warnings: list[str] = []
        #: Where each column's first infinite cell is. It may be a bound, so it is no fault yet.
        self.infinities: list[str] = []
        #: How many rows each file has lost to missing values.
        self.dropped: dict[str, int] = {}
        self._tables: dict[object, Table] = {}
        self._kept: dict[Table, Mask] = {}

    def content(self, request: Request) -> bytes:
        if request.file not in self.contents:
            with _blamed(request):
                self.contents[request.file] = self.source.data_content(request.file)
        return self.contents[request.file]

    @contextmanager
    def blaming_infinities(self) -> Iterator[None]:
        """Say where an infinite cell is, if a fault may have come from one."""
        try:
            yield
        except InputError as error:
            if self.infinities and _OF_INFINITY.search(str(error)):
                raise InputError(f"{error}\n{printable(self.infinities[0])}") from None
            raise

    def block(self, request: Request) -> Block:
        with _blamed(request):
            table = self._table(request)
            columns = self._columns(request)
            numbers = self._numbers(request, columns)
            if len(columns) == 1:
                return Block(numbers[:, 0], self._row_labels(request))
            if len(columns) > 2 and len(numbers) > 1 and all(map(totals.is_sum, numbers)):
                cause = f"{table.title(columns[-1])} looks like the sum of those before it"
                self._warn(request, cause, "If it is a total, delete it.")
            headers = [table.headers[c] for c in columns] if table.headers else None
            return Block(numbers, self._row_labels(request), headers)

    def named_columns(self, request: Request) -> Iterator[tuple[str, Block | InputError]]:
        """Each numeric column by its header. A faulty one matters only if it is used."""
        with _blamed(request):
            table = self._table(request)
            if not table.headers:
                fix = "Add one, or read the table as a matrix: 'A: {csv: FILE}' under 'parameters'."
                raise Fault("the table has no header to name its columns", fix)
            columns, labels = self._columns(request), self._row_labels(request)
            table.read(columns)
        for column in columns:
            try:
                with _blamed(request):
                    yield (
                        table.headers[column],
                        Block(self._numbers(request, [column])[:, 0], labels),
                    )
            except InputError as error:
                yield table.headers[column], error

    def labels(self, request: Request) -> tuple[str, list[str]]:
        """The header and the texts of the key column, or else of the column asked for."""
        with _blamed(request):
            table = self._table(request)
            column = table.position(request.key or request.column or "1")
            return "".join(table.headers[column : column + 1]), self._labels(request, column)

    def _table(self, request: Request) -> Table:
        file, layout, name = request.file, request.layout, request.column or request.key
        if (file, layout, name) not in self._tables:
            frame = self._frame(request, name)
            same = (file, layout, frame.grid.delimiter, frame.above)
            self._tables[file, layout, name] = self._tables.setdefault(same, Table(frame, layout))
        return self._tables[file, layout, name]

    def _frame(self, request: Request, name: str | None) -> Frame:
        layout = request.layout
        is_workbook = layout.sheet is not None or request.file.lower().endswith(WORKBOOK_SUFFIXES)
        ways = grids(self.content(request), layout, is_workbook=is_workbook)
        named = frame_naming(name, ways) if name and layout.header is not False else None
        if named and not is_number(name or ""):
            return named
        shaped = frame_by_shape(ways, layout.header)
        if name is None or named is None or named.header is None or shaped.header is not None:
            return shaped
        # A number was found in a row that looks like data. Is that a header, or a coincidence?
        if named.header.line > shaped.above + 1:
            return shaped
        if not name.isdecimal() or not 1 <= int(name) <= shaped.width:
            return named
        is_header = not all(map(is_number, named.header.cells))
        cause = f"row {named.header.line} is read as {'the header' if is_header else 'data'}"
        if not is_header or len(matches(name, named.header.cells)) == 1:
            fix = "Say whether the table has a header, with 'header: true' or 'header: false'."
            self._warn(request, f"{cause}, and has {name} in it", fix)
        return named if is_header else shaped

    def _label_column(self, request: Request) -> int | None:
        table = self._table(request)
        if request.key is not None:
            return table.position(request.key)
        if request.column is not None or not table.numeric:
            return None
        first = next(c for c in range(table.frame.width) if any(table.labels(c)))
        is_corner = table.headers[first : first + 1] == [""]
        return first if is_corner or first not in table.numeric else None

    def _columns(self, request: Request) -> list[int]:
        table = self._table(request)
        if request.column is not None:
            return [table.position(request.column)]
        labels = self._label_column(request)
        if not (columns := [column for column in table.numeric if column != labels]):
            raise Fault("there is no column of numbers in it", "Check 'delimiter' and 'skip'.")
        return [column for column in columns if column < table.frame.width]

    def _row_labels(self, request: Request) -> list[str] | None:
        if request.key is not None:
            return self.labels(request)[1]
        if (column := self._label_column(request)) is None:
            return None
        # Nobody asked for these, so any that cannot serve are no fault.
        with suppress(Fault):
            return self._labels(request, column)
        return None

    def _labels(self, request: Request, column: int) -> list[str]:
        table = self._table(request)
        table.refuse_labelled_totals(column)
        every = table.labels(column)
        rows = np.flatnonzero(self._kept_rows(table)).tolist()
        labels = [every[row] for row in rows]
        if "" in labels:
            row = rows[labels.index("")]
            raise Fault(table.described(row, column), f"Give it a label. {_or_totals(table, row)}")
        if request.key is None and request.column is not None:
            return list(dict.fromkeys(labels))
        for label, count in Counter(labels).most_common(1):
            if count > 1:
                row = rows[labels.index(label, labels.index(label) + 1)]
                raise Fault(f"{table.described(row, column)} again", "Give each row its own label.")
        return labels

    def _numbers(self, request: Request, columns: list[int]) -> Matrix:
        table = self._table(request)
        table.read(columns)
        numbers = np.column_stack([table.numbers(column) for column in columns])
        kept = self._kept_rows(table)
        for row, at in np.argwhere(np.isnan(numbers) & kept[:, None])[:1].tolist():
            fix = "Fill it, or drop such rows from all columns with 'missing: drop'."
            raise Fault(
                table.described(row, columns[at]), f"{fix} {_or_totals(table, row)}".strip()
            )
        for row, at in np.argwhere(np.isinf(numbers))[:1].tolist():
            self.infinities.append(
                f"In {quoted(request.file)}, {table.described(row, columns[at])}."
            )
        if kept[-1] and table.ends_in_totals(columns):
            cause = (
                f"row {table.lines[-1]} looks like the total of those above, but is read as data"
            )
            self._warn(request, cause, DELETE_TOTALS)
        return numbers[kept]

    def _kept_rows(self, table: Table) -> Mask:
        if table not in self._kept:
            kept = np.ones(len(table.lines), bool)
            files = {request.file for request in self.requests if request.drops}
            sharing = [r for r in self.requests if r.file in files and self._table(r) is table]
            for request in sharing:
                for column in set(self._columns(request)).intersection(table.numeric):
                    kept &= ~np.isnan(table.numbers(column))
                self.dropped[request.file] = int((~kept).sum())
            if not kept.any():
                raise Fault("every row has a missing value")
            self._kept[table] = kept
        return self._kept[table]

    def _warn(self, request: Request, cause: str, fix: str) -> None:
        cause = f"{quoted(request.file)}: {cause}"
        if not any(cause in warning for warning in self.warnings):
            self.warnings.append(request.place.message(cause, fix))


def _or_totals(table: Table, row: int) -> str:
    return "If it holds totals, leave it out with 'footer: 1'." * (row == len(table.lines) - 1)


@contextmanager
def _blamed(request: Request) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise request.place.error(f"{quoted(request.file)}: {fault.cause}", fault.fix) from None
