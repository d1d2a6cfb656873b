"""The value of an expression for all members of a family at once, one member to a lane.

A number stands for the same number in every lane, and an array holds one for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Mask, Vector

Integers = NDArray[np.integer[Any]]
Numbers = float | Vector

#: The graph's node whose value is always 1.
ONE = 0


class Term(NamedTuple):
    """A weight times a node of the graph.

    A lane that holds a constant has the node ONE. If every lane does, the value is not a Term.
    """

    weight: Numbers
    node: int | Integers


Value = Numbers | Term


def arrays_in(value: Value) -> list[NDArray[Any]]:
    parts = value if isinstance(value, Term) else (value,)
    return [part for part in parts if isinstance(part, np.ndarray)]


def width(*values: Value) -> int | None:
    """The number of lanes, or None if all lanes are alike."""
    for value in values:
        for part in value if isinstance(value, Term) else (value,):
            if isinstance(part, np.ndarray):
                return len(part)
    return None


def as_term(value: Value) -> Term:
    return value if isinstance(value, Term) else Term(value, ONE)


def settled(weight: Numbers, node: int | Integers) -> Value:
    variable = node.any() if isinstance(node, np.ndarray) else node != ONE
    return Term(weight, node) if variable else weight


def filled(part: Any, size: int) -> NDArray[Any]:
    return part if isinstance(part, np.ndarray) else np.full(size, part)


def columns(value: Value, size: int) -> tuple[Vector, Integers]:
    """A weight and a node for each lane."""
    weight, node = as_term(value)
    return filled(weight, size), filled(node, size)


def take(value: Value, lanes: int | Integers) -> Value:
    if isinstance(value, Term):
        return settled(_taken(value.weight, lanes), _taken(value.node, lanes))
    taken: Numbers = _taken(value, lanes)
    return taken


def _taken(part: Any, lanes: int | Integers) -> Any:
    if not isinstance(part, np.ndarray):
        return part
    return part.item(lanes) if isinstance(lanes, int) else part[lanes]


def merged(size: int, parts: Sequence[tuple[Integers | Mask | slice, Value]]) -> Value:
    """One value from several, each for some of the lanes. Any other lane holds 0."""
    weights, nodes = np.zeros(size), np.zeros(size, np.intp)
    for lanes, value in parts:
        weights[lanes], nodes[lanes] = as_term(value)
    return settled(weights, nodes)


def interleaved(values: Sequence[Value], size: int) -> Value:
    """The first lane of each value, then the second of each, and so on."""
    step = len(values)
    return merged(size * step, [(slice(i, None, step), value) for i, value in enumerate(values)])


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
    """A lane for each distinct tuple of keys, in sorted order; and each lane's rank among those."""
    order = np.lexsort(keys[::-1]) if len(keys) > 1 else keys[0].argsort(kind="stable")
    new = np.zeros(len(order), bool)
    new[:1] = True
    for key in keys:
        ordered = key[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    ranks = np.empty_like(order)
    ranks[order] = new.cumsum() - 1
    return order[new], ranks
