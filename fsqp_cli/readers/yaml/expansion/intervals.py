"""`for all t in [a, b]`: an index that is a node of the graph, and the worst case over it."""

from typing import Any

import numpy as np

from fsqp_cli.core.places import quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.constants import at, first
from fsqp_cli.graph.building.lookups import between
from fsqp_cli.graph.elementwise import Term, Value
from fsqp_cli.graph.stages import moves_along_interval
from fsqp_cli.readers.yaml.expansion.arrays import Array, entries_of
from fsqp_cli.readers.yaml.expansion.families import Families
from fsqp_cli.readers.yaml.expansion.scope import Scope
from fsqp_cli.readers.yaml.parsing import syntax

ON_A_GRID = "Take it on a grid, as in 'for s in linspace(0, 1, 21)'."


def within_interval(family: syntax.Family, scope: Scope, families: Families) -> Scope:
    """The scope of a family's members, with the index of its interval if it has one."""
    interval, algebra = family.interval, families.algebra
    if interval is None or not scope.size:
        return scope
    if not algebra.graph.n:
        raise interval.error("a constant cannot be found over a whole interval", ON_A_GRID)
    for node in family.body.walk():
        indices = node.indices if isinstance(node, syntax.Index) else ()
        if any(interval.index in index.words() for index in indices):
            cause = f"{quoted(interval.index)} runs over a whole interval, so it is no index"
            raise node.error(cause, "For the whole numbers in it, write 'for i in 1..n'.")
    for operand in scope.seen_by(set(family.words())).names.values():
        value = entries_of(operand)
        if isinstance(value, Term) and moves_along_interval(algebra.graph, np.ravel(value.node)):
            raise interval.error("one whole interval cannot depend on another", ON_A_GRID)
    low, high = (families.number(end, scope) for end in (interval.low, interval.high))
    if not all(np.isfinite(elementwise.as_term(end).weight).all() for end in (low, high)):
        fix = "Map it onto a finite one, or end it where nothing more can happen."
        raise interval.error("the ends of an interval must be finite", fix)
    is_constant = not algebra.varies(low) and not algebra.varies(high)
    is_empty: Any = is_constant and algebra.decided(algebra.compare(">", low, high))
    if np.any(is_empty):
        member, a, b = first(is_empty), algebra.present(low), algebra.present(high)
        ends = f"[{at(a, member):g}, {at(b, member):g}]{scope.described(member)}"
        raise interval.error(f"this interval is empty: it is {ends}", "Put the lower end first.")
    with interval.blamed():
        return Scope(scope.size, {**scope.names, interval.index: between(algebra, low, high)})


def index_of(interval: syntax.Interval, scope: Scope) -> Value:
    index = scope.names[interval.index]
    assert not isinstance(index, Array)
    return index
