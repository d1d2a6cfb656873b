"""The grid of a sweep."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby, product

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.loading import parameter_values

MOST_POINTS = 100_000
#: A chain of warm starts is no longer, so that a long sweep still has work for many cores.
_CHAIN = 25


def grid(sets: Mapping[str, str]) -> list[dict[str, float]]:
    """Every combination of the parameters' values. The last parameter varies fastest."""
    axes = [_values(name, text) for name, text in sets.items()]
    if (count := math.prod(map(len, axes))) > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points, and the limit is {MOST_POINTS:,}")
    return [dict(zip(sets, values, strict=True)) for values in product(*axes)]


def follows(points: Sequence[Mapping[str, float]]) -> list[bool]:
    """Which start from the point before: those that differ from it in the last parameter alone."""
    found: list[bool] = []
    for _, line in groupby(points, lambda point: [*point.values()][:-1]):
        found += [place % _CHAIN > 0 for place, _ in enumerate(line)]
    return found


def _values(name: str, text: str) -> list[float]:
    try:
        values = parameter_values(text)
    except InputError as error:
        raise InputError(f"--vary {name}{str(error).removeprefix('values')}") from None
    if not all(map(math.isfinite, values)):
        raise InputError(f"--vary {name}: every value must be finite")
    return values
