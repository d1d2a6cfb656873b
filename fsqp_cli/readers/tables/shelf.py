"""The tables of one problem. Each is read once, and all its columns keep the same rows."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Fault, printable, quoted
from fsqp_cli.core.problem import Matrix
from fsqp_cli.core.problem_file import TableAccount
from fsqp_cli.readers.sources import Source
from fsqp_cli.readers.tables import doubts
from fsqp_cli.readers.tables.account import account_of
from fsqp_cli.readers.tables.cells import is_number
from fsqp_cli.readers.tables.delimiters import find_frame
from fsqp_cli.readers.tables.frame import Frame
from fsqp_cli.readers.tables.grids import grids
from fsqp_cli.readers.tables.headers import Top
from fsqp_cli.readers.tables.request import Layout, Request
from fsqp_cli.readers.tables.selection import Selection
from fsqp_cli.readers.tables.table import Table

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_OF_INFINITY = re.compile(r"finite|\binf\b|too large")


class Block(NamedTuple):
    """A column or a matrix, with the labels of its rows and of its columns if it has any."""

    numbers: Matrix
    rows: list[str] | None = None
    columns: list[str] | None = None


class _TableKey(NamedTuple):
    """What requests share if they are for the same table."""

    file: str
    layout: Layout
    shape: tuple[object, ...]


class Shelf:
    def __init__(self, source: Source, requests: Iterable[Request] = ()) -> None:
        """`requests` are all that will be made, since a gap in one column drops a row of others."""
        self.source, self.requests = source, list(requests)
        self.contents: dict[str, bytes] = {}
        self.warnings: list[str] = []
        #: Where each column's first infinite cell is. It may be a bound, so it is no fault yet.
        self.infinities: list[str] = []
        self._tops: dict[tuple[str, Layout], list[Top]] = {}
        self._frames: dict[Request, Frame] = {}
        self._selections: dict[_TableKey, Selection] = {}
        self._said: set[tuple[str, str]] = set()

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

    def accounts(self) -> tuple[TableAccount, ...]:
        return tuple(account_of(key.file, s) for key, s in self._selections.items() if s.uses)

    def dropped(self) -> dict[str, int]:
        """How many rows each file has lost to missing values."""
        used = ((key.file, s) for key, s in self._selections.items() if s.uses and s.dropping)
        return {file: int((~selection.kept).sum()) for file, selection in used}

    def block(self, request: Request) -> Block:
        with self._reading(request) as selection:
            table, columns = selection.table, selection.columns(request)
            numbers, labels = self._numbers(request, columns), selection.row_labels(request)
            if request.is_matrix:
                label_column = selection.label_column(request)
                table.doubts += doubts.about_matrix(table, columns, label_column, numbers)
        if len(columns) == 1:
            return Block(numbers[:, 0], labels)
        return Block(numbers, labels, [*map(table.header, columns)] if table.headers else None)

    def named_columns(self, request: Request) -> Iterator[tuple[str, Block | InputError]]:
        """Each numeric column by its header. A faulty one matters only if it is used."""
        with self._reading(request) as selection:
            table = selection.table
            if not table.headers:
                fix = "Add one, or read the table as a matrix: 'A: {csv: FILE}' under 'parameters'."
                raise Fault("the table has no header to name its columns", fix)
            columns = selection.columns(request)
            table.read(columns)
            labels = selection.row_labels(request)
        for column in filter(table.header, columns):
            try:
                with self._reading(request):
                    block = Block(self._numbers(request, [column])[:, 0], labels)
                yield table.headers[column], block
            except InputError as error:
                yield table.headers[column], error

    def other_columns(self, request: Request) -> Iterator[tuple[str, InputError]]:
        """The header of each column that is not numeric, and the error for using it as one."""
        table = self._selection(request).table
        for column in sorted(set(range(len(table.headers))) - set(table.numeric)):
            yield table.headers[column], _located(request, table.why_not_numeric(column))

    def labels(self, request: Request) -> tuple[str, list[str]]:
        """The header and the texts of the key column, or else of the column asked for."""
        with self._reading(request) as selection:
            table, name = selection.table, request.key or request.column
            column = table.position(name) if name else table.first
            may_repeat = request.key is None and request.column is not None
            return table.header(column), selection.labels(column, may_repeat=may_repeat)

    def unused_labels(self, request: Request) -> list[str]:
        """Those that begin the rows of a column that is read without them."""
        selection = self._selection(request)
        is_keyless = not request.is_matrix and selection.label_column(request) is None
        return selection.first_labels() if is_keyless else []

    def _numbers(self, request: Request, columns: list[int]) -> Matrix:
        selection = self._selection(request)
        table, numbers = selection.table, selection.numbers(columns)
        for row, at in np.argwhere(np.isinf(numbers))[:1].tolist():
            cell = table.described(np.flatnonzero(selection.kept)[row], columns[at])
            self.infinities.append(f"In {quoted(request.file)}, {cell}.")
        if not request.is_matrix:
            table.doubts += doubts.about_neighbours(table, columns[0])
        return numbers

    @contextmanager
    def _reading(self, request: Request) -> Iterator[Selection]:
        """Give the request's place to any fault, and to the doubts that arise."""
        with _blamed(request):
            selection = self._selection(request)
            yield selection
        name = request.column or request.key
        by_name = request.by_headers or bool(name and not is_number(name))
        found = [each for each in self._frame(request).doubts if each.by_name in (None, by_name)]
        for cause, fix, _ in (*found, *selection.table.doubts):
            if (request.file, cause) not in self._said:
                self._said.add((request.file, cause))
                self.warnings.append(request.place.message(f"{quoted(request.file)}: {cause}", fix))

    def _selection(self, request: Request) -> Selection:
        if (key := self._key(request)) not in self._selections:
            selection = Selection(Table(self._frame(request), request.layout))
            of_file = [each for each in self.requests if each.file == request.file]
            if any(each.drops for each in of_file):
                selection.dropping = [each for each in of_file if self._key(each) == key]
            self._selections[key] = selection
        return self._selections[key]

    def _key(self, request: Request) -> _TableKey:
        frame = self._frame(request)
        shape = (frame.grid.delimiter, frame.above, *frame.headers)
        return _TableKey(request.file, request.layout, shape)

    def _frame(self, request: Request) -> Frame:
        if request not in self._frames:
            file, layout = request.file, request.layout
            if (file, layout) not in self._tops:
                is_workbook = layout.sheet is not None or file.lower().endswith(WORKBOOK_SUFFIXES)
                ways = grids(self.content(request), layout, is_workbook=is_workbook)
                self._tops[file, layout] = [Top(grid) for grid in ways]
            words = self._words if request.by_headers else ()
            self._frames[request] = find_frame(self._tops[file, layout], request, words)
        if fault := self._frames[request].fault:
            raise fault
        return self._frames[request]

    @cached_property
    def _words(self) -> set[str]:
        return set(re.findall(r"[^\W\d]\w*", self.source.document().text))


@contextmanager
def _blamed(request: Request) -> Iterator[None]:
    try:
        yield
    except Fault as fault:
        raise _located(request, fault) from None


def _located(request: Request, fault: Fault) -> InputError:
    return request.place.error(f"{quoted(request.file)}: {fault.cause}", fault.fix)
