"""The value of an expression for all members of a family at once, one member to an element.

A number stands for the same number in every element, and an array holds one for each.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.graph.indexing import Integers

Numbers = float | Vector

#: The graph's node whose value is always 1.
ONE = 0


class Term(NamedTuple):
    """A weight times a node of the graph.

    An element that holds a constant has the node ONE. If all do, the value is not a Term.
    """

    weight: Numbers
    node: int | Integers


Value = Numbers | Term


def arrays_in(value: Value) -> list[NDArray[Any]]:
    parts = value if isinstance(value, Term) else (value,)
    return [part for part in parts if isinstance(part, np.ndarray)]


def width(*values: Value) -> int | None:
    """The number of elements, or None if all elements are alike."""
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
    """A weight and a node for each element."""
    weight, node = as_term(value)
    return filled(weight, size), filled(node, size)


def take(value: Value, elements: int | Integers) -> Value:
    if isinstance(value, Term):
        return settled(_taken(value.weight, elements), _taken(value.node, elements))
    taken: Numbers = _taken(value, elements)
    return taken


def _taken(part: Any, elements: int | Integers) -> Any:
    if not isinstance(part, np.ndarray):
        return part
    return part.item(elements) if isinstance(elements, int) else part[elements]


def merged(size: int, parts: Sequence[tuple[Integers | Mask | slice, Value]]) -> Value:
    """One value from several, each for some of the elements. Any other element holds 0."""
    weights, nodes = np.zeros(size), np.zeros(size, np.intp)
    for elements, value in parts:
        weights[elements], nodes[elements] = as_term(value)
    return settled(weights, nodes)


def interleaved(values: Sequence[Value], size: int) -> Value:
    """The first element of each value, then the second of each, and so on."""
    step = len(values)
    return merged(size * step, [(slice(i, None, step), value) for i, value in enumerate(values)])
