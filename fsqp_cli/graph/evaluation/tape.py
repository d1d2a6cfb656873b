"""The part of the graph that some rows need, in an order fit for evaluation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import NO_ROWS, Mask, Vector
from fsqp_cli.graph.curves import Curve
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, run_bounds, runs
from fsqp_cli.graph.operations import DIVIDE_BY_CONSTANT, OPERATIONS, SUM
from fsqp_cli.graph.parametric import ParametricGraph


class Stage(NamedTuple):
    """Consecutive nodes with the same operation, none of which needs another."""

    code: int
    nodes: slice
    edges: slice


class Refill(NamedTuple):
    """How each of a tape's varying weights is found: as a scale times a fixed node."""

    graph: ParametricGraph
    scales: Vector
    factors: Integers


@dataclass(frozen=True, eq=False)
class Tape:
    """Nodes as in a Graph, but numbered afresh, stage by stage. The last stage is the rows."""

    n: int
    stages: list[Stage]
    starts: Integers
    levels: Integers
    operands: Integers
    weights: Vector
    #: This keeps the curves alive, since their registry holds them only weakly.
    curves: Sequence[Curve] = ()
    #: The edges whose weights change with the parameters.
    varying: Integers = field(default_factory=lambda: NO_ROWS)
    refill: Refill | None = None

    def bound(self, parameters: Vector) -> "Tape":
        """With other values of the parameters. It is the same tape if no weight changes."""
        if self.refill is None:
            return self
        constants = self.refill.graph.constants(parameters)
        found = self.refill.scales * constants.values[self.refill.factors]
        if (found == self.weights[self.varying]).all():
            return self
        weights = self.weights.copy()
        weights[self.varying] = found
        other = object.__new__(Tape)
        vars(other).update(vars(self), weights=weights, curves=constants.curves)
        return other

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

    def is_quadratic(self) -> bool:
        """Whether every row is a polynomial of degree at most 2."""
        degrees = np.ones(self.size)
        degrees[0] = 0
        for stage in self.stages:
            name, operands = OPERATIONS[stage.code].name, degrees[self.operands[stage.edges]]
            firsts = self.starts[stage.nodes] - stage.edges.start
            if stage.code in (SUM, DIVIDE_BY_CONSTANT):
                degrees[stage.nodes] = np.maximum.reduceat(operands, firsts)
            elif name in ("multiply", "square"):
                degrees[stage.nodes] = np.add.reduceat(operands, firsts) * (1 + (name == "square"))
            elif name == "monomial":
                degrees[stage.nodes] = operands * self.weights[stage.edges]
            else:
                return False
        return bool(degrees.max() <= 2)

    def needed_for(self, nodes: Integers) -> Mask:
        """These nodes, and all that lead to them."""
        needed = np.zeros(self.size, bool)
        needed[nodes] = True
        for stage in reversed(self.stages):
            needed[self.operands[stage.edges][needed[stage.nodes].repeat(self.counts(stage))]] = (
                True
            )
        return needed

    def leading_to(self, nodes: Integers, freed: Integers) -> tuple["Tape", Integers]:
        """A tape whose rows are the nodes and then the freed ones, with our edge for each of its.

        A freed node is a further variable to everything but its own row. The rows' edges are -1.
        """
        n, m = self.n + len(freed), len(nodes) + len(freed)
        kept = np.flatnonzero(self.needed_for(nodes)[self.n + 1 :]) + self.n + 1
        counts = self.starts[kept + 1] - self.starts[kept]
        edges, renumbered = runs(self.starts[kept], counts), np.arange(self.size)
        renumbered[kept] = np.arange(n + 1, n + 1 + len(kept))
        own_rows, renumbered[freed] = renumbered[freed], np.arange(self.n + 1, n + 1)
        operands = np.concatenate([renumbered[self.operands[edges]], renumbered[nodes], own_rows])
        starts = np.concatenate([np.zeros(n + 2, int), counts, np.ones(m, int)]).cumsum()
        levels = np.concatenate(
            [np.zeros(n + 1, int), self.levels[kept], self.levels[-1:].repeat(m)]
        )
        firsts = n + 1 + kept.searchsorted([stage.nodes.start for stage in self.stages])
        spans = zip(self.stages, pairwise([*firsts.tolist(), len(levels)]), strict=True)
        stages = [_stage(stage.code, a, b, starts) for stage, (a, b) in spans if a < b]
        weights = np.append(self.weights[edges], np.ones(m))
        part = Tape(n, stages, starts, levels, operands, weights, self.curves)
        return part, np.append(edges, np.full(m, -1))


def _stage(code: int, first: int, stop: int, starts: Integers) -> Stage:
    return Stage(code, slice(first, stop), slice(starts.item(first), starts.item(stop)))


def tape_for(graph: Graph, weights: Vector, rows: Integers) -> Tape:
    """The tape for at least one row, each a weight times a node."""
    if not isinstance(graph, ParametricGraph):
        return _cut(graph, weights, rows)[0]
    folded, scales, factors = graph.folded()
    own = np.where(graph.is_fixed(rows), rows, ONE)
    rows = np.where(own == ONE, rows, ONE)
    tape, nodes = _cut(folded, weights * graph.value_of(own), rows)
    edges = folded.edges_of(nodes)[1]
    scales, factors = np.append(scales[edges], weights), np.append(factors[edges], own)
    if not len(varying := np.flatnonzero(factors)):
        return tape
    return replace(tape, varying=varying, refill=Refill(graph, scales[varying], factors[varying]))


def _cut(graph: Graph, weights: Vector, rows: Integers) -> tuple[Tape, Integers]:
    """The tape, and the graph's operations in the tape's order."""
    sources, m = graph.n + 1, len(rows)
    nodes, keys = _in_stages(graph, _needed(graph, rows))
    top = (keys.item(-1) // len(OPERATIONS) + 1 if len(keys) else 1) * len(OPERATIONS)
    keys = np.concatenate([np.zeros(sources, keys.dtype), keys, np.full(m, top + SUM, keys.dtype)])
    counts, edges = graph.edges_of(nodes)
    starts = np.concatenate([np.zeros(sources + 1, counts.dtype), counts, np.ones(m, counts.dtype)])
    starts.cumsum(out=starts)
    stages = [
        _stage(keys.item(a) % len(OPERATIONS), a, b, starts)
        for a, b in pairwise(run_bounds(keys)[1:])
    ]
    keys //= len(OPERATIONS)
    weights = np.concatenate([gathered(graph.weights, edges), weights])
    operands = np.concatenate([gathered(graph.operands, edges), rows], dtype=np.int32)
    del counts, edges  # With millions of nodes, these would set the peak of memory.
    renumbered = np.empty(len(graph), np.intp)
    renumbered[:sources] = np.arange(sources)
    renumbered[nodes] = np.arange(sources, sources + len(nodes))
    return Tape(graph.n, stages, starts, keys, renumbered[operands], weights, graph.curves), nodes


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
