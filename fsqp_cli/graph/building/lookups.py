"""Operations that run over a table or an interval."""

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.graph import curves, limits
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.constants import at, first
from fsqp_cli.graph.elementwise import ONE, Term, Value, as_term
from fsqp_cli.graph.operations import SHARE, WORST


def on_curve(algebra: Algebra, name: str, x: Value, number: Value) -> Value:
    """One of `curves`, at x."""
    is_constant = not isinstance(x, Term) and not isinstance(number, Term)
    if is_constant and np.any(outside := np.isnan(curves.curve(x, number))):
        element = first(outside)
        low, high = curves.ends(at(number, element))
        cause = f"{at(x, element):.12g} is outside the table, from {low:.12g} to {high:.12g}"
        raise Fault(cause, "Extend the table.", element)
    return algebra.apply(name, x, number)


def between(algebra: Algebra, low: Value, high: Value) -> Value:
    """The index of a whole interval. In this form it is exact at both ends."""
    share = Term(1.0, algebra.graph.add(SHARE, (ONE,), (1.0,)))
    rest = algebra.subtract(1.0, share)
    return algebra.add([algebra.multiply(low, rest), algebra.multiply(high, share)])


def worst(algebra: Algebra, value: Value, index: Value, name: str) -> Value:
    """The largest value as an index, from `between`, runs over its interval."""
    nodes, names = algebra.added(WORST, [as_term(value), as_term(index)]), algebra.graph.index_names
    limits.INTERVALS.check(len(names) + np.size(nodes))
    names |= dict.fromkeys(np.ravel(nodes).tolist(), name)
    return Term(1.0, nodes)
