"""Telling the decimal sign from the separator of thousands."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from fsqp_cli.readers.tables.cells import CURRENCY, Cell, number

SAY_DECIMAL = "Say which sign is the decimal one, with decimal: ',' or decimal: '.'."
#: `1,234` and `1.234` are numbers whichever sign is the decimal one.
_EITHER_WAY = re.compile(r"[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,]*")
_WHOLE = re.compile(r"[-+]?[1-9][0-9]{0,2}")
#: Money in these is written with a decimal point.
_WITH_A_POINT = re.compile(r"[-(]*[$£].*")


class Decimal(NamedTuple):
    #: None if the user has to say.
    sign: str | None
    #: The row of a number with two readings, unless the sign is beyond doubt.
    doubtful: int | None = None


def shown_signs(cells: Iterable[Cell]) -> Iterable[str]:
    """The decimal sign of each cell that is a number with only one of the two."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            signs = [sign for sign in ".," if number(cell, sign) is not None]
            if len(signs) == 1:
                yield signs[0]


def decimal_of(
    column: Sequence[Cell], delimiter: str | None, in_table: Callable[[], set[str]]
) -> Decimal:
    """The sign that the column shows, or else the rest of its table, or else custom."""
    if sign := next(iter(shown_signs(column)), None):
        return Decimal(sign)
    texts = {row: cell for row, cell in enumerate(column) if isinstance(cell, str)}
    unclear = {row: cell for row, cell in texts.items() if _EITHER_WAY.fullmatch(cell)}
    if not unclear:
        return Decimal(".")
    row = next((row for row, cell in unclear.items() if "," in cell), min(unclear))
    cell, shown = unclear[row], in_table()
    if len(shown) == 1:
        return Decimal(min(shown))
    if _WITH_A_POINT.fullmatch(cell):
        return Decimal(".")
    if "," in cell or delimiter == ";" or CURRENCY.search(cell):
        return Decimal(None, row)
    # Beside 950, the zeros of 1.200 would be idle as decimals. Who uses commas has no such dots.
    wholes = [cell for cell in texts.values() if _WHOLE.fullmatch(cell)]
    has_idle_zeros = any(cell.endswith("0") for cell in unclear.values())
    is_odd = any(has_idle_zeros or abs(int(whole)) >= 100 for whole in wholes)
    return Decimal(".", row if is_odd and delimiter != "," else None)
