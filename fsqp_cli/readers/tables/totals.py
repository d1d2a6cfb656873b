"""Telling totals, subtotals and averages from data, by their labels and by their values."""

import math
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fsqp_cli.core.problem import Vector

#: A row with this label is certainly not data.
TOTAL = re.compile(r"(?i)(grand |sub)?totals?:?|sum:?|average:?|mean:?")

#: One with this label probably is not, whatever its values.
_SUMMARY = re.compile(
    r"(?i)(sub[- ]?totaa?l.*|(.*\W)?(totaa?l[es]?|totalt|average|avg)|sum|mean|median"
    r"|st(d|andard)?\.? ?dev\w*|std|total g[ée]n[ée]ral|\w*summe|(ins)?gesamt(ergebnis)?|summa"
    r"|mittelwert|durchschnitt|moyenne|promedio|gemiddelde?|razem|yhteensä|итого|всего|среднее"
    r"|[合小总總][計计]|平均[値值]?|합계|[σ∑ø⌀])[.:]?"
)
_EXTREME = re.compile("(?i:^(min|max)(imum)?[.:]?$)")
#: A label like this, or none among rows that have one, needs its values to agree.
_HINT = re.compile(
    r"(?i)^$|total|summe|gesamt|mean|av[eg]|m[eé]di|mittel|\b(s[uo]mm?[ae]?|(over)?all)\b|"
    + _EXTREME.pattern
)
#: A last entry is doubted if the chance of a coincidence in all columns together is below this.
_UNLIKELY = 0.05
#: A sum this unlikely is doubted whatever the other columns hold.
_RARE = 0.005
#: Subtotals are no coincidence if there are this many in all columns together.
_FEW = 3
#: Subtotals with no telling label are looked for in tables of up to this many rows.
_LONGEST = 10_000

#: Gives all the numeric columns, which are read only if one of them raises a doubt.
Columns = Callable[[], Sequence[Vector]]


class Summaries:
    """Finds the entries that seem to sum up others, among those with these labels."""

    def __init__(self, labels: Sequence[str]) -> None:
        telling = {text for text in set(labels) if _SUMMARY.fullmatch(text) or _HINT.search(text)}
        self._marked = {i: label for i, label in enumerate(labels) if label in telling}
        self._named = [i for i, label in self._marked.items() if _SUMMARY.fullmatch(label)]
        if [*self._marked] == [len(labels) - 1] and labels[-1].lower().startswith("total "):
            self._named = [len(labels) - 1]

    def among(self, numbers: Vector, every_column: Columns) -> list[int]:
        found, marked = set(self._named), [*self._marked]
        if marked and 2 * len(marked) < len(numbers) <= _LONGEST:
            rest = np.delete(numbers, marked)
            for before, i, after in zip([-1, *marked], marked, [*marked[1:], None], strict=False):
                runs, value = (numbers[before + 1 : i], numbers[i + 1 : after], rest), numbers[i]
                is_extreme = _EXTREME.match(self._marked[i]) and value in (rest.min(), rest.max())
                if is_extreme or any(_is_sum(run, value) or _is_mean(run, value) for run in runs):
                    found.add(i)
        if not found and _ends_in_summary(numbers, every_column):
            return [len(numbers) - 1]
        return sorted(found) or _subtotals(numbers, every_column)


def _ends_in_summary(numbers: Vector, every_column: Columns) -> bool:
    if (own := _chance(numbers)) is None:
        return False
    if own < _RARE and _is_sum(numbers[:-1], numbers[-1]):
        return True
    chances = [_chance(column) for column in every_column() if not np.isnan(column[-1])]
    return None not in chances and math.prod(filter(None, chances)) < _UNLIKELY


def _chance(numbers: Vector) -> float | None:
    """If the last entry is the sum or the mean of the others, roughly how often luck does that."""
    value, parts = numbers[-1], numbers[:-1][~np.isnan(numbers[:-1])]
    if _is_sum(parts, value):
        weight = len(parts) ** -2.0
    elif len(parts) > 2 and _is_mean(parts, value):
        weight = 1 / len(parts) if value and math.isclose(parts.mean(), value) else 4
    else:
        return None
    scale = 10.0 ** _decimals(numbers)
    step = math.gcd(*map(round, np.nan_to_num(numbers * scale).tolist())) / scale
    return min(1.0, float(weight * step / np.ptp([*parts, value])))


def _subtotals(numbers: Vector, every_column: Columns) -> list[int]:
    """Those of groups that fill the table, but perhaps for a grand total."""
    last = len(numbers) - 1
    subtotals = [*_running_sums(numbers)] if last <= _LONGEST else []
    if len(subtotals) < 2:
        return []
    is_grand = subtotals[-1] == last - 1 and _is_sum(numbers[subtotals], numbers[-1])
    if not is_grand and subtotals[-1] < last:
        return []
    columns = [c for c in every_column() if not np.isnan(c[subtotals]).any()]
    agreeing = sum([*_running_sums(column)] == subtotals for column in columns)
    return subtotals if is_grand or len(subtotals) * agreeing >= _FEW else []


def _running_sums(numbers: Vector) -> Iterator[int]:
    """The entries that are the sum of at least two, counted from the last such entry."""
    total, count = 0.0, 0
    for i, value in enumerate(np.nan_to_num(numbers, posinf=0, neginf=0).tolist()):
        if count > 1 and value and abs(value - total) <= 1e-9 * abs(value):
            yield i
            total, count = 0.0, 0
        else:
            total, count = total + value, count + bool(value)


def _is_sum(parts: Vector, value: float) -> bool:
    """As far as the rounding of the parts lets one tell."""
    parts = parts[~np.isnan(parts)]
    if np.count_nonzero(parts) < 2 or not np.isfinite(value) or value == 0:
        return False
    places = _decimals(parts)
    rounding = 0.5 * 10.0**-places * np.sqrt(len(parts)) if places else 0
    # Rounding excuses a difference only in a number that stands out from its parts.
    stands_out = abs(value) > 1.5 * abs(parts).max()
    return bool(abs(parts.sum() - value) <= max(1e-9 * abs(value), rounding * stands_out))


def _is_mean(parts: Vector, value: float) -> bool:
    """As far as the rounding of the value lets one tell."""
    parts = parts[~np.isnan(parts)]
    if len(parts) < 2 or not np.isfinite(value) or parts.min() == parts.max():
        return False
    places = max(_decimals(np.array([value])), _decimals(parts))
    return bool(abs(parts.mean() - value) <= 0.5001 * 10.0**-places + 1e-9 * abs(value))


def _decimals(numbers: Vector) -> int:
    numbers = numbers[~np.isnan(numbers)]
    return next((places for places in range(7) if (numbers.round(places) == numbers).all()), 12)
