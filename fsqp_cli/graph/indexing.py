"""Arithmetic on arrays of indices, which stands in for loops over nodes and edges."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]


def as_index(indices: Integers) -> Integers | slice:
    """A slice where one will do, since that takes no copy."""
    if len(indices) > 8:
        first, step = int(indices[0]), int(indices[1] - indices[0])
        if step > 0 and indices[-1] == first + step * (len(indices) - 1):
            regular = (np.diff(indices) == step).all()
            return slice(first, int(indices[-1]) + 1, step) if regular else indices
    return indices


def starts_of(counts: Integers) -> Integers:
    """Where each run starts, when runs of these lengths lie end to end."""
    starts: Integers = counts.cumsum() - counts
    return starts


def owners_of(counts: Integers) -> Integers:
    """Which run each entry belongs to."""
    return np.arange(len(counts)).repeat(counts)


def runs(firsts: int | Integers, counts: Integers) -> Integers:
    """Runs of consecutive integers, end to end."""
    offsets: Integers = (firsts - starts_of(counts)).repeat(counts)
    offsets += np.arange(len(offsets))
    return offsets


def run_bounds(keys: NDArray[Any]) -> list[int]:
    """Where each run of equal keys starts, and where the last one ends."""
    changes = np.flatnonzero(keys[1:] != keys[:-1]) + 1
    return [0, *changes.tolist(), len(keys)] if len(keys) else []


def distinct(*keys: NDArray[Any]) -> tuple[Integers, Integers]:
    """An entry for each distinct tuple of keys, in sorted order, and every entry's rank."""
    order = np.lexsort(keys[::-1]) if len(keys) > 1 else keys[0].argsort(kind="stable")
    new = np.zeros(len(order), bool)
    new[:1] = True
    for key in keys:
        ordered = key[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    ranks = np.empty_like(order)
    ranks[order] = new.cumsum() - 1
    return order[new], ranks
