"""What a row seems to be, by its cells and by the columns that they stand in."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from fsqp_cli.readers.tables.cells import Cell, is_missing, is_number, is_word, number, text_of
from fsqp_cli.readers.tables.grids import Row
from fsqp_cli.readers.tables.units import is_unit

_YEARS = range(1900, 2200)
_MOST_YEARS_APART = 25


def has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def cell_at(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def usual_width(rows: Iterable[Row]) -> int:
    """That of the rows which hold the most numbers between them."""
    numbers: Counter[int] = Counter()
    for row in rows:
        numbers[len(row.cells)] += sum(map(is_number, row.cells))
    return max(+numbers, key=lambda width: (numbers[width], width), default=1)


def numeric_columns(rows: Iterable[Row]) -> list[int]:
    """Those with at least as many numbers, or failures to give one, as words."""
    votes: Counter[int] = Counter()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if not is_missing(cell):
                votes[column] += -1 if is_word(cell) else 1
    return sorted(column for column, count in votes.items() if count >= 0)


def first_column(rows: Iterable[Row]) -> int:
    """A table need not start at the left edge of its sheet."""
    starts = (next(c for c, cell in enumerate([*row.cells, "."]) if cell != "") for row in rows)
    return min(starts, default=0)


def words_in(row: Row, columns: Iterable[int]) -> list[str]:
    return [text_of(cell) for column in columns if is_word(cell := cell_at(row, column))]


def is_rule(row: Row) -> bool:
    """Whether it is a line under a header, or dashes that stand for no unit."""
    text = "".join(map(text_of, row.cells))
    return len(text) > 1 and not text.strip("-=_+:| ") and not has_numbers(row)


def are_units(row: Row) -> bool:
    words = words_in(row, range(len(row.cells)))
    return bool(words) and all(map(is_unit, words)) and not has_numbers(row)


def are_years(cells: Sequence[Cell]) -> bool:
    """Whether there are several, close together, as a header has them."""
    texts = [text_of(cell) for cell in cells]
    if len(texts) < 2 or not all(t.isdecimal() and len(t) == 4 and int(t) in _YEARS for t in texts):
        return False
    return all(abs(int(a) - int(b)) <= _MOST_YEARS_APART for a, b in pairwise(texts))


def heads_columns(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row with numbers in it is a header, such as `,1,2,3` or `Plant,2024,2025`."""
    if not below:
        return False
    left = first_column([row, *below])
    if cell_at(row, left) == "" and cell_at(below[0], left) != "":
        return True
    start = left + is_word(cell_at(row, left))
    return are_years(row.cells[start:]) and not are_years(below[0].cells[start:])


def may_head_columns(row: Row, below: Sequence[Row]) -> bool:
    """Whether it could as well be a header as data: `Size,0.1,0.5`, or `0,1,2` over decimals."""
    if not below:
        return False
    corner, *rest = cells = row.cells[first_column([row, *below]) :]
    if is_word(corner):
        is_year = are_years([*rest, *rest]) and not are_years([*rest, below[0].cells[-1]])
        return is_year or are_in_order(rest)
    is_over_decimals = not any(are_whole([cell]) for each in below for cell in each.cells)
    is_run = are_in_order(cells) if len(cells) > 2 else "".join(map(text_of, cells)) in ("0", "01")
    return is_over_decimals and is_run and are_whole(cells)


def are_whole(cells: Sequence[Cell]) -> bool:
    return all(text_of(cell).lstrip("-").isdecimal() for cell in cells)


def are_in_order(cells: Sequence[Cell]) -> bool:
    """Whether they are numbers that rise, or at least three that fall."""
    values = [number(cell, "," if "," in str(cell) else ".") for cell in cells]
    steps = np.diff(np.array(values, float))
    return bool(len(steps) and ((steps > 0).all() or (len(steps) > 1 and (steps < 0).all())))
