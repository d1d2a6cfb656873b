"""Copies of some nodes at given points of their intervals and tolerances, added to their graph."""

import numpy as np

from fsqp_cli.core.problem import Matrix
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.lookups import worst
from fsqp_cli.graph.elementwise import Value, columns, interleaved, settled, take
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import (
    DEVIATION,
    MAX,
    OPERATIONS,
    OUTPUT,
    ROUTINES,
    SHARE,
    SLOT,
    SUM,
    WORST,
    Kind,
)
from fsqp_cli.graph.sheets import coordinates, moving
from fsqp_cli.graph.stages import below, stages


def at_points(graph: Graph, roots: Integers, points: Matrix | None) -> Value:
    """Each root at its own point. Without points, at the nominal values and over whole intervals.

    Constants are folded as in reading, so that a row which is linear at a point is known to be.
    """
    found = stages(graph, below(graph, roots))
    moves = moving(found, len(graph), (DEVIATION,) if points is None else (SHARE, DEVIATION))
    found = [stage.part(moves[stage.nodes]) for stage in found if moves[stage.nodes].any()]
    places = np.zeros(len(roots), np.intp)
    if points is not None:
        points, places = np.unique(points, axis=0, return_inverse=True)
    rank, count = np.where(moves, moves.cumsum(), 0), int(places.max(initial=0)) + 1
    is_needed = np.zeros((int(moves.sum()) + 1, count), bool)
    is_needed[rank[roots], places.ravel()] = True
    for _, nodes, operands, _ in reversed(found):
        members, at = is_needed[rank[nodes]].nonzero()
        is_needed[rank[operands[members]], at[:, None]] = True
    weights, copies = np.ones(is_needed.shape), np.zeros(is_needed.shape, np.int32)

    def copied(nodes: Integers, at: Integers, factors: Matrix | float = 1.0) -> Value:
        own = np.where(moves[nodes], copies[rank[nodes], at], nodes).astype(np.intp)
        return settled((factors * weights[rank[nodes], at]).ravel(), own.ravel())

    algebra = Algebra(graph)
    for stage in found:
        members, at = is_needed[rank[stage.nodes]].nonzero()
        code, nodes, operands, factors = part = stage.part(members)
        if OPERATIONS[code].kind == Kind.KINKED and (place := graph.place_of_kink(int(nodes[0]))):
            graph.place_next_nodes(place)
        value: Value
        if code in (SHARE, DEVIATION):
            read = np.full(len(at), 0.5) if points is None else points[at, coordinates(part)]
            value = read if code == SHARE else 2 * read - 1
        elif code == WORST:
            value, index = (copied(operands[:, k], at, factors[:, k]) for k in (0, 1))
            if points is None:
                pairs = enumerate(graph.index_names[node] for node in nodes.tolist())
                each = [worst(algebra, take(value, i), take(index, i), name) for i, name in pairs]
                value = interleaved(each, 1)
        elif code in (SUM, MAX, SLOT, OUTPUT, *ROUTINES):
            counts = np.full(len(at), operands.shape[1])
            terms = copied(operands, at[:, None], factors)
            value = _of_terms(algebra, code, counts, terms)
        else:
            name, _, _, slot = OPERATIONS[code]
            arguments = [copied(column, at) for column in operands.T]
            if slot is not None:
                arguments.insert(slot, factors[:, 0])
            rules = {"multiply": algebra.multiply, "divide": algebra.divide}
            value = rules[name](*arguments) if name in rules else algebra.apply(name, *arguments)
        weights[rank[nodes], at], copies[rank[nodes], at] = columns(value, len(at))
    return copied(roots, places.ravel())


def _of_terms(algebra: Algebra, code: int, counts: Integers, terms: Value) -> Value:
    if code in (SUM, MAX):
        return (algebra.total if code == SUM else algebra.maximum)(counts, terms)
    weights, nodes = columns(terms, int(counts.sum()))
    return settled(np.ones(len(counts)), algebra.graph.add_many(code, counts, nodes, weights))
