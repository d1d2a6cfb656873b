"""The part of the graph that some rows need, in an order fit for evaluation."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, run_bounds
from fsqp_cli.graph.operations import OPERATIONS, SUM


class Stage(NamedTuple):
    """Consecutive nodes with the same operation, none of which needs another."""

    code: int
    nodes: slice
    edges: slice


@dataclass(frozen=True, eq=False)
class Tape:
    """Nodes as in a Graph, but numbered afresh, stage by stage. The last stage is the rows."""

    n: int
    stages: list[Stage]
    starts: Integers
    levels: Integers
    operands: Integers
    weights: Vector

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def rows(self) -> slice:
        return self.stages[-1].nodes

    @property
    def m(self) -> int:
        return self.size - int(self.rows.start)

    def counts(self, stage: Stage) -> Integers:
        """How many edges each node of a stage has."""
        return np.diff(self.starts[stage.nodes.start : stage.nodes.stop + 1])


def tape_for(graph: Graph, weights: Vector, rows: Integers) -> Tape:
    """The tape for at least one row, each a weight times a node."""
    sources, m = graph.n + 1, len(rows)
    nodes, keys = _in_stages(graph, _needed(graph, rows))
    top = (keys.item(-1) // len(OPERATIONS) + 1 if len(keys) else 1) * len(OPERATIONS)
    keys = np.concatenate([np.zeros(sources, keys.dtype), keys, np.full(m, top + SUM, keys.dtype)])
    counts, edges = graph.edges_of(nodes)
    starts = np.concatenate([np.zeros(sources + 1, counts.dtype), counts, np.ones(m, counts.dtype)])
    starts.cumsum(out=starts)
    stages = [
        Stage(keys.item(a) % len(OPERATIONS), slice(a, b), slice(starts.item(a), starts.item(b)))
        for a, b in pairwise(run_bounds(keys)[1:])
    ]
    keys //= len(OPERATIONS)
    weights = np.concatenate([gathered(graph.weights, edges), weights])
    operands = np.concatenate([gathered(graph.operands, edges), rows], dtype=np.int32)
    del counts, edges  # With millions of nodes, these would set the peak of memory.
    renumbered = np.empty(len(graph), np.intp)
    renumbered[:sources] = np.arange(sources)
    renumbered[nodes] = np.arange(sources, sources + len(nodes))
    return Tape(graph.n, stages, starts, keys, renumbered[operands], weights)


def _in_stages(graph: Graph, nodes: Integers) -> tuple[Integers, Integers]:
    """The nodes by level and then by operation, and a key that holds both."""
    keys = gathered(graph.levels, nodes) * len(OPERATIONS) + gathered(graph.codes, nodes)
    order = keys.argsort(kind="stable")
    return nodes[order], keys[order]


def _needed(graph: Graph, rows: Integers) -> Integers:
    """The operations that lead to these nodes."""
    unseen = np.ones(len(graph), bool)
    unseen[: graph.n + 1] = False
    claims = np.empty(len(graph), np.int32)
    frontier = rows
    while len(frontier := frontier[unseen[frontier]]):
        unseen[frontier] = False
        # Of several mentions of a node, only one keeps its claim.
        claims[frontier] = mentions = np.arange(len(frontier), dtype=np.int32)
        _, edges = graph.edges_of(frontier[claims[frontier] == mentions])
        frontier = gathered(graph.operands, edges)
    return np.flatnonzero(~unseen)[graph.n + 1 :]
