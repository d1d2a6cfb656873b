"""The tables, sets and parameters as they were read, so that a misreading can be seen."""

from collections.abc import Iterator, Sequence

import numpy as np

from fsqp_cli.core.problem import Key, Vector
from fsqp_cli.core.problem_file import Given, TableAccount
from fsqp_cli.report.screen import Column, Screen
from fsqp_cli.report.text import digits

#: A longer list shows this many of its first and last entries. A header or a row of totals that
#: was read as data is at one of the ends.
_FIRST, _LAST = 5, 3


def show_tables(screen: Screen, tables: Sequence[TableAccount]) -> None:
    for title, parts in tables:
        columns = [Column(title, True), Column("taken as", True)]
        screen.list_table(columns, parts, range(len(parts)))


def show_givens(screen: Screen, givens: Sequence[Given]) -> None:
    rows = []
    for given in givens:
        first, *more = _lines(given)
        rows += [[given.name, _size(given), first, given.origin]]
        rows += [["", "", line, ""] for line in more]
    titles = ("parameter", "size", "value", "from")[: 3 + any(given.origin for given in givens)]
    columns = [Column(title, True) for title in titles]
    screen.list_table(columns, [row[: len(titles)] for row in rows], range(len(rows)))


def _size(given: Given) -> str:
    if given.numbers is not None:
        return " by ".join(map(str, given.numbers.shape))
    return f"set of {len(given.indices[0] or ())}" if given.indices else ""


def _lines(given: Given) -> list[str]:
    if given.numbers is not None:
        return [*_rows(given.numbers, given.indices)] or [""]
    if not given.indices:
        return ["cannot be read; use it to see why"]
    members = given.indices[0] or ()
    return [", ".join("..." if i is None else str(members[i]) for i in _ends(len(members)))]


def _rows(numbers: Vector, indices: Sequence[Sequence[Key] | None]) -> Iterator[str]:
    """A line for each row of a matrix, and one for a vector or a number."""
    if not numbers.ndim:
        yield "none" if np.isnan(numbers) else digits(float(numbers))
        return
    keys, *inner = indices
    parts = (
        "..." if i is None else (f"{keys[i]}: " if keys else "") + line
        for i in _ends(len(numbers))
        for line in ([""] if i is None else _rows(numbers[i], inner))
    )
    yield from parts if inner else [("{%s}" if keys else "[%s]") % ", ".join(parts)]


def _ends(count: int) -> list[int | None]:
    if count <= _FIRST + _LAST + 1:
        return [*range(count)]
    return [*range(_FIRST), None, *range(count - _LAST, count)]
