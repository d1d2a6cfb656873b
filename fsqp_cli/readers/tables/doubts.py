"""Rows and columns that may not be what they are taken for."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise, product

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.readers.tables import totals
from fsqp_cli.readers.tables.cells import is_number, is_word, text_of
from fsqp_cli.readers.tables.frame import Doubt
from fsqp_cli.readers.tables.grids import Row
from fsqp_cli.readers.tables.rows import are_years, cell_at
from fsqp_cli.readers.tables.table import Table

_NUMBER_OR_DATE = re.compile(r"[-+]?[0-9][-+0-9.,/: TZeE]*")
#: The start of a word, or of another language's comment.
_NO_MEASURE = re.compile(r"[^\W\d]|[/;%!*']")
_OF_LABELS = re.compile(r"(?i)id|index|n[or]\.?|row|year|unnamed: 0|.*\\.*")
_UNHIDE = "Show it if it is data, and delete it if not."
#: A total shows in the first few rows or columns that cross it.
_MOST_LINES = 20


def refuse_labelled_totals(table: Table, column: int) -> None:
    for row, label in enumerate(table.cells(column)):
        if isinstance(label, str) and label[:1].isalpha() and totals.TOTAL.fullmatch(label):
            cause = f"row {table.lines[row]} looks like a total, not like data"
            raise Fault(cause, _how_to_remove(table, row))


def about_lines(table: Table) -> Iterator[Doubt]:
    """Those that are left out but may be data, or the reverse."""
    if lines := [row.line for row in table.comments if _is_data(row, table)]:
        cause = f"row {lines[0]} begins with '#', and is left out{_more(lines)}"
        yield Doubt(cause, "Delete the row. If the '#' is part of a label, put quotes around that.")
    if lines := sorted(table.frame.grid.hidden.rows.intersection(table.lines)):
        cause = f"row {lines[0]} is hidden, but is read as data{_more(lines)}"
        yield Doubt(cause, _UNHIDE)
    sign, width = table.frame.grid.delimiter or "", table.frame.width
    for row in table.folded:
        if row.text.count(sign) >= 2 * (width - 1):
            cause = f"a quote joins rows {row.first_line} to {row.line} into one"
            yield Doubt(cause, "Close the quote, or remove it.")
            break
    if len(table.columns) == 1 and not table.folded:
        known = {row.line for row in table.comments}
        gaps = [a + 1 for a, b in pairwise(table.lines) if b > a + 1 and a + 1 not in known]
        if 0 < len(gaps) < len(table.lines) - 1:
            fix = "Delete it. If a value is missing, write n/a there."
            yield Doubt(f"row {gaps[0]} is blank, and is left out", fix)


def _is_data(comment: Row, table: Table) -> bool:
    cells = [text_of(cell_at(comment, column)).partition("#")[0] for column in table.numeric]
    return 2 * sum(is_number(cell.strip()) for cell in cells) > len(cells)


class RowCheck:
    """Looks for rows that are read as data, but sum the others up, or belong to the header."""

    def __init__(self, table: Table) -> None:
        self._table = table
        labels = [_words(table, column) for column in table.label_columns]
        self._summaries = [totals.Summaries(each) for each in labels]
        self._odd = _odd_rows(labels[0])

    @cached_property
    def _every_column(self) -> list[Vector]:
        self._table.read(self._table.numeric)
        return [self._table.rough_numbers(column) for column in self._table.numeric]

    def about(self, columns: Sequence[int], kept: Mask) -> Iterator[Doubt]:
        table, found = self._table, set[int]()
        for column, summaries in product(columns[:_MOST_LINES], self._summaries):
            found.update(summaries.among(table.numbers(column), lambda: self._every_column))
        if rows := sorted(row for row in found if kept[row]):
            cause = f"row {table.lines[rows[0]]} looks like the total or the average of others, "
            yield Doubt(f"{cause}but is read as data{_more(rows)}", _how_to_remove(table, rows[0]))
        elif odd := [row for row in self._odd if kept[row]]:
            cause = f"{table.described(odd[0], table.first)}, unlike the others, "
            yield Doubt(f"{cause}but is read as data", _how_to_remove(table, odd[0]))


def _words(table: Table, column: int) -> list[str]:
    """The labels, with one stand-in for all numbers and dates."""
    return [
        text_of(cell) if isinstance(cell, str) and not _NUMBER_OR_DATE.fullmatch(cell) else "0"
        for cell in table.cells(column)
    ]


def _odd_rows(labels: list[str]) -> list[int]:
    """Words among numbers or dates, and a first or last row that alone has no label."""
    if 2 * labels.count("0") > len(labels):
        words = {label for label in set(labels) if is_word(label) and _NO_MEASURE.match(label)}
        if words:
            return [row for row, label in enumerate(labels) if label in words]
    is_alone = labels.count("") == 1 and len(labels) > 2
    return [row for row in (0, len(labels) - 1) if is_alone and not labels[row]]


def about_neighbours(table: Table, column: int) -> Iterator[Doubt]:
    """Numbers with no header beside a column: its own may be merged, or out of line."""
    for other in (column - 1, column + 1) if table.headers else ():
        is_inside = table.first < other < table.frame.width + 1
        if is_inside and other in table.numeric and not table.header(other):
            cause = f"{table.title(other)} has numbers but no header, beside {table.title(column)}"
            yield Doubt(cause, "Give each column its own header.")


def about_matrix(
    table: Table, columns: Sequence[int], label_column: int | None, numbers: Matrix
) -> Iterator[Doubt]:
    """Columns that are left out of a whole table, or are in it and may not belong."""
    # With no header, a blank column is as likely to be values that are missing as a spacer.
    every = table.columns if table.headers else range(table.first, table.frame.width)
    if others := sorted(set(every) - {*columns, label_column}):
        titles = ", ".join(map(table.title, others[:5])) + ", ..." * (len(others) > 5)
        why = "no header" if others[0] in table.numeric else "too few numbers"
        yield Doubt(f"the matrix leaves out {titles}, with {why}", "Fill that in, or delete it.")
    for column in sorted(table.frame.grid.hidden.columns.intersection(columns))[:1]:
        yield Doubt(f"{table.title(column)} is hidden, but is read as data", _UNHIDE)
    headers = [table.header(column) for column in columns]
    named = [header for header in headers if header]
    if len(columns) > 1 and named and len(set(named)) < len(headers):
        cause = "its headers are not all there and distinct, so its columns have no labels"
        yield Doubt(cause, "Give each column its own header.")
    if len(columns) > 1:
        lines = numbers[:_MOST_LINES]
        summaries = totals.Summaries(headers)
        found = [set(summaries.among(row, lambda: list(lines))) for row in lines]
        for at in sorted(set.intersection(*found))[:1]:
            cause = f"{table.title(columns[at])} looks like the total or the average of others"
            yield Doubt(f"{cause}, but is read as data", "If it is one, delete it.")
    if label_column is None and len(columns) > 1 and table.headers:
        is_side = is_word(headers[0]) and all(map(is_number, headers[1:]))
        if is_side or numbers_the_rows(table, columns[0]):
            cause = f"{table.title(columns[0])} looks like labels, but is read as data"
            yield Doubt(cause, f"If it labels the rows, give 'key: {columns[0] + 1}'.")


def numbers_the_rows(table: Table, column: int) -> bool:
    return bool(_OF_LABELS.fullmatch(table.header(column))) or are_years(table.cells(column))


def _more(rows: Sequence[int]) -> str:
    return f", with {len(rows) - 1} more" * (len(rows) > 1)


def _how_to_remove(table: Table, row: int) -> str:
    fix = "Delete the row, or leave it out with 'footer: 1'."
    is_last = row == len(table.lines) - 1 and not table.layout.footer
    return fix if is_last else "Delete the row. 'footer' leaves out rows at the end."
