"""Parts of a graph in stages of like nodes, for passes that work on whole arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import SHARE, WORST


class Stage(NamedTuple):
    """Nodes with the same operation and number of edges, none of which needs another."""

    code: int
    nodes: Integers
    #: A row for each node.
    operands: Integers
    weights: Matrix

    def part(self, chosen: Mask | Integers) -> Stage:
        return Stage(self.code, self.nodes[chosen], self.operands[chosen], self.weights[chosen])


def below(graph: Graph, roots: Integers, among: Mask | None = None) -> Integers:
    """The operations that lead to these nodes, by way of those in `among` alone."""
    unseen = np.ones(len(graph), bool) if among is None else among.copy()
    unseen[: graph.n + 1] = False
    found: list[Integers] = [np.zeros(0, np.intp)]
    claims = np.empty(len(graph), np.intp)
    while len(roots := roots[unseen[roots]]):
        unseen[roots] = False
        # Of several mentions of a node, only one keeps its claim.
        claims[roots] = mentions = np.arange(len(roots))
        found.append(roots[claims[roots] == mentions])
        roots = gathered(graph.operands, graph.edges_of(found[-1])[1])
    return np.concatenate(found)


def stages(graph: Graph, nodes: Integers) -> list[Stage]:
    """These operations, with each after its operands."""
    if not len(nodes):
        return []
    firsts = gathered(graph.starts, nodes)
    counts = gathered(graph.starts, nodes + 1) - firsts
    keys = np.stack([nodes, counts, gathered(graph.codes, nodes), gathered(graph.levels, nodes)])
    order = np.lexsort(keys)
    keys = keys[:, order]
    changes = np.flatnonzero((keys[1:, 1:] != keys[1:, :-1]).any(axis=0)) + 1
    return [as_stage(graph, part) for part in np.split(keys[0], changes)]


def as_stage(graph: Graph, nodes: Integers) -> Stage:
    """Of nodes that are alike."""
    first = int(nodes[0])
    count = graph.starts[first + 1] - graph.starts[first]
    edges = gathered(graph.starts, nodes)[:, None] + np.arange(count)
    operands, weights = gathered(graph.operands, edges), gathered(graph.weights, edges)
    return Stage(graph.codes[first], nodes, operands, weights)


def moves_along_interval(graph: Graph, nodes: Integers) -> bool:
    """Whether any of these nodes depends on the index of a whole interval."""
    reached = below(graph, nodes, np.array(graph.codes) != WORST)
    return bool((gathered(graph.codes, reached) == SHARE).any())


def variables_below(graph: Graph, roots: Integers) -> Integers:
    """The variables that these nodes depend on, as nodes, with repeats."""
    read = np.append(roots, gathered(graph.operands, graph.edges_of(below(graph, roots))[1]))
    return read[(read > 0) & (read <= graph.n)]
