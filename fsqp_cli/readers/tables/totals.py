"""Telling a row of totals from data."""

import re
from collections.abc import Sequence

import numpy as np

from fsqp_cli.core.problem import Vector

#: A row with this label is certainly not data.
TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum:?|average:?|mean:?")

_ABROAD = re.compile(
    r"(?i)|(gesamt|summ?[ae]|somm?[ae]|tota+l|razem|yhteensä|итого|合計|合计|[σ∑]).*"
)
# Under this many rows, a sum is no coincidence. Under a few, all columns have to agree.
_MANY, _FEW = 5, 3


def is_sum(numbers: Vector) -> bool:
    """Whether the last is the sum of the others, as far as their rounding lets one tell."""
    parts, last = numbers[:-1][~np.isnan(numbers[:-1])], numbers[-1]
    if np.count_nonzero(parts) < 2 or not np.isfinite(last) or last == 0:
        return False
    places = next((p for p in range(7) if (parts.round(p) == parts).all()), 12)
    rounding = 0.5 * 10.0**-places * np.sqrt(len(parts)) if places else 0
    # Rounding excuses a difference only in a number that stands out from those above it.
    stands_out = abs(last) > 1.5 * abs(parts).max()
    return bool(abs(parts.sum() - last) <= max(1e-9 * abs(last), rounding * stands_out))


def ends_in_totals(label: str, columns: Sequence[Vector]) -> bool:
    """Judge the last row of the numeric columns, one of which is known to end in its sum."""
    above = len(columns[0]) - 1
    if above >= _MANY or _ABROAD.fullmatch(label):
        return True
    sums = [is_sum(column) for column in columns if not np.isnan(column[-1])]
    return all(sums) and (above >= _FEW or len(sums) > 1) if sums else False
