"""The course of some worst cases along their intervals, as numbers or as nodes of a new graph."""

from __future__ import annotations

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Rows, Vector
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import (
    ABS,
    CODES,
    DIVIDE_BY_CONSTANT,
    MAX,
    ON_ARRAYS,
    OPERATIONS,
    SHARE,
    SUM,
)
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.stages import Stage, below, stages

_MOST_ENTRIES = 2_000_000  # In one sheet, to bound the memory.


def evaluate(stage: Stage, sheet: Matrix) -> None:
    """Fill in a stage of a sheet, which has a row for each node and a column for each point."""
    code, nodes, operands, weights = stage
    if code == SUM:
        sheet[nodes] = np.einsum("ij,ijk->ik", weights, sheet[operands])
    elif code == MAX:
        sheet[nodes] = (weights[:, :, None] * sheet[operands]).max(axis=1)
    elif code != SHARE:
        name, _, _, slot = OPERATIONS[code]
        arguments = [sheet[column] for column in operands.T]
        if slot is not None:
            arguments.insert(slot, weights)
        sheet[nodes] = ON_ARRAYS[name](*arguments)


class Profiles:
    """Its own nodes are those that move with the index. Any others are its inputs."""

    def __init__(self, graph: Graph, worst: Stage, moves: Mask, is_fixed: Mask) -> None:
        """A fixed node depends on no variable."""
        self.nodes, self._weights = worst.nodes, worst.weights
        own = below(graph, worst.operands.ravel(), moves)
        used = gathered(graph.operands, graph.edges_of(own)[1])
        self._originals = np.unique(np.concatenate([[ONE], own, used, worst.operands.ravel()]))
        self.size, local = len(self._originals), self._originals.searchsorted
        self._is_fixed, self._inputs = is_fixed[self._originals], ~moves[self._originals]
        self._shares = gathered(graph.codes, self._originals) == SHARE
        self._values, self._indices = local(worst.operands).T
        self._fixed, self._varying = (
            [s._replace(nodes=local(s.nodes), operands=local(s.operands)) for s in stages(graph, n)]
            for n in (own[is_fixed[own]], own[~is_fixed[own]])
        )

    def fixed_sheet(self, shares: Vector) -> Matrix:
        """A sheet in which all that depends on no variable is filled in."""
        sheet = np.ones((self.size, len(shares)))
        sheet[self._shares] = shares
        for stage in self._fixed:
            evaluate(stage, sheet)
        return sheet

    def _sheet(self, known: Vector, shares: Vector, fixed: Matrix | None = None) -> Matrix:
        sheet = self.fixed_sheet(shares) if fixed is None else fixed.copy()
        sheet[self._inputs] = known[self._originals[self._inputs], None]
        for stage in self._varying:
            evaluate(stage, sheet)
        return sheet

    def heights(self, known: Vector, shares: Vector, fixed: Matrix | None = None) -> Matrix:
        """A row for each case, from the known values of the graph's nodes. Undefined is worst."""
        if fixed is None and self.size * len(shares) > _MOST_ENTRIES and len(shares) > 1:
            return np.hstack([self.heights(known, half) for half in np.array_split(shares, 2)])
        heights = self._weights[:, :1] * self._sheet(known, shares, fixed)[self._values]
        return np.where(np.isnan(heights), np.inf, heights)

    def indices(self, known: Vector, shares: Vector) -> Matrix:
        indices: Matrix = self._weights[:, 1:] * self._sheet(known, shares)[self._indices]
        return indices

    def magnitudes(self, known: Vector, shares: Vector) -> Matrix:
        """The heights if no terms had cancelled, which says how much rounding is in them."""
        sheet = abs(self._sheet(known, shares))
        for stage in self._varying:
            if stage.code in (SUM, MAX, ABS, DIVIDE_BY_CONSTANT):
                evaluate(stage._replace(weights=abs(stage.weights)), sheet)
        magnitudes: Matrix = abs(self._weights[:, :1]) * sheet[self._values]
        return magnitudes

    def has_undefined_constant(self, shares: Vector) -> Mask:
        """At which of these points a fixed node is not finite."""
        return np.asarray(~np.isfinite(self.fixed_sheet(shares)).all(axis=0))

    def copy_on_points(self, copy: Copy, cases: Rows, shares: Vector) -> None:
        """Replace each worst case by the maximum over its points, which come case by case."""
        columns, places = np.unique(shares, return_inverse=True)
        factors = self.fixed_sheet(columns)
        nodes = np.where(self._is_fixed, ONE, copy.nodes[self._originals])[:, None].repeat(
            len(columns), 1
        )
        for stage in self._varying:
            slots = np.full(len(stage.nodes), -1)
            if stage.code not in (SUM, MAX) and stage.operands.shape[1] == 2:
                slots += self._is_fixed[stage.operands] @ [1, 2]
            for slot in np.unique(slots).tolist():
                self._copy(copy, stage.part(slots == slot), slot, nodes, factors)
        rows = self._values[cases]
        weights = self._weights[cases, 0] * factors[rows, places]
        copy.graph.place_next_nodes_like(copy.old, self.nodes)
        copy.nodes[self.nodes] = copy.graph.add_many(
            MAX, np.bincount(cases), nodes[rows, places], weights
        )

    def _copy(self, copy: Copy, stage: Stage, slot: int, nodes: Integers, factors: Matrix) -> None:
        """A stage at each point. Of two operands, that in the slot is constant, unless it is -1."""
        code, count = stage.code, stage.operands.shape[1]
        operands = nodes[stage.operands].transpose(0, 2, 1).reshape(-1, count)
        weights = (stage.weights[:, :, None] * factors[stage.operands]).transpose(0, 2, 1)
        weights = weights.reshape(-1, count)
        if slot >= 0:
            name = OPERATIONS[code].name
            operands, weights = operands[:, [1 - slot]], weights[:, [slot]]
            code = SUM if name == "multiply" or (name, slot) == ("gate", 0) else CODES[name, slot]
            if (name, slot) == ("gate", 0):
                operands = np.where(weights == 0, ONE, operands)
        originals = self._originals[stage.nodes].repeat(nodes.shape[1])
        nodes[stage.nodes] = copy.add(code, originals, operands, weights).reshape(
            -1, nodes.shape[1]
        )
