"""The course of some worst cases along their intervals, as numbers or as nodes of a new graph.

A sheet has a row for each node and a column for each point. A node *moves* if it depends on the
index, and is *fixed* if it depends on nothing else. One that does not move is an *input*.
"""

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Rows, Vector
from fsqp_cli.graph import limits
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import (
    ABS,
    CODES,
    DIVIDE_BY_CONSTANT,
    MAX,
    OPERATIONS,
    SHARE,
    SUM,
)
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.sheets import MOST_ENTRIES, evaluate
from fsqp_cli.graph.stages import Stage, below, stages


class Profiles:
    def __init__(self, graph: Graph, worst: Stage, moves: Mask, is_fixed: Mask) -> None:
        self.nodes, self._weights = worst.nodes, worst.weights
        steps = _with_coefficients(graph, worst.operands.ravel(), moves, is_fixed)
        limits.SCANNED_OPERATIONS.check(sum(len(stage.nodes) for stage, _ in steps))
        used = [part.ravel() for stage, _ in steps for part in (stage.nodes, stage.operands)]
        self._originals = np.unique(np.concatenate([[ONE], worst.operands.ravel(), *used]))
        self.size, local = len(self._originals), self._originals.searchsorted
        self._is_fixed, self._inputs = is_fixed[self._originals], ~moves[self._originals]
        self._shares = gathered(graph.codes, self._originals) == SHARE
        self._values, self._indices = local(worst.operands).T
        self._fixed: list[Stage] = []
        #: Each stage, and the input that multiplies each of its edges.
        self._varying: list[tuple[Stage, Integers]] = []
        for old, coefficients in steps:
            stage = old._replace(nodes=local(old.nodes), operands=local(old.operands))
            if (fixed := is_fixed[old.nodes]).any():
                self._fixed.append(stage.part(fixed))
            if not fixed.all():
                self._varying.append((stage.part(~fixed), coefficients[~fixed]))

    def fixed_sheet(self, shares: Vector) -> Matrix:
        """A sheet in which the fixed nodes are filled in."""
        sheet = np.ones((self.size, len(shares)))
        sheet[self._shares] = shares
        for stage in self._fixed:
            evaluate(stage, sheet)
        return sheet

    def _filled(self, sheet: Matrix, known: Vector) -> Matrix:
        sheet[self._inputs] = known[self._originals[self._inputs], None]
        for stage, coefficients in self._varying:
            evaluate(stage._replace(weights=stage.weights * known[coefficients]), sheet)
        return sheet

    def heights(self, known: Vector, shares: Vector, sheet: Matrix | None = None) -> Matrix:
        """A row for each case, from the known values of the graph's nodes. Undefined is worst."""
        if sheet is None and self.size * len(shares) > MOST_ENTRIES and len(shares) > 1:
            return np.hstack([self.heights(known, half) for half in np.array_split(shares, 2)])
        sheet = self._filled(self.fixed_sheet(shares) if sheet is None else sheet, known)
        heights = self._weights[:, :1] * sheet[self._values]
        return np.where(np.isnan(heights), np.inf, heights)

    def indices(self, known: Vector, shares: Vector) -> Matrix:
        sheet = self._filled(self.fixed_sheet(shares), known)
        indices: Matrix = self._weights[:, 1:] * sheet[self._indices]
        return indices

    def magnitudes(self, known: Vector, fixed_sheet: Matrix) -> Matrix:
        """The heights if no terms had cancelled, which says how much rounding is in them."""
        sheet = abs(self._filled(fixed_sheet, known))
        for stage, coefficients in self._varying:
            if stage.code in (SUM, MAX, ABS, DIVIDE_BY_CONSTANT):
                evaluate(stage._replace(weights=abs(stage.weights * known[coefficients])), sheet)
        magnitudes: Matrix = abs(self._weights[:, :1]) * sheet[self._values]
        return magnitudes

    def copy_on_points(self, copy: Copy, cases: Rows, shares: Vector) -> None:
        """Replace each worst case by the maximum over its points, which come case by case."""
        columns, places = np.unique(shares, return_inverse=True)
        factors = self.fixed_sheet(columns)
        inputs = np.where(self._is_fixed, ONE, copy.nodes[self._originals])
        nodes = inputs[:, None].repeat(len(columns), axis=1)
        for stage, coefficients in self._varying:
            slots = np.full(len(stage.nodes), -1)
            if stage.code not in (SUM, MAX) and stage.operands.shape[1] == 2:
                slots += self._is_fixed[stage.operands] @ [1, 2]
            for slot in np.unique(slots).tolist():
                part, given = stage.part(slots == slot), coefficients[slots == slot, :, None]
                operands = np.where(given == ONE, nodes[part.operands], copy.nodes[given])
                weights = part.weights[:, :, None] * factors[part.operands]
                originals = self._originals[part.nodes].repeat(len(columns))
                added = _added(copy, part.code, slot, originals, operands, weights)
                nodes[part.nodes] = added.reshape(-1, len(columns))
        rows = self._values[cases]
        weights = self._weights[cases, 0] * factors[rows, places]
        copy.graph.place_next_nodes_like(copy.old, self.nodes)
        counts = np.bincount(cases)
        copy.nodes[self.nodes] = copy.graph.add_many(MAX, counts, nodes[rows, places], weights)


def _added(
    copy: Copy, code: int, slot: int, originals: Integers, operands: Integers, weights: Matrix
) -> Integers:
    """Nodes at each point. Of two operands, the one in the slot is constant, unless that is -1."""
    count = operands.shape[1]
    operands = operands.transpose(0, 2, 1).reshape(-1, count)
    weights = weights.transpose(0, 2, 1).reshape(-1, count)
    if slot >= 0:
        name = OPERATIONS[code].name
        operands, weights = operands[:, [1 - slot]], weights[:, [slot]]
        is_decided = (name, slot) == ("gate", 0)
        code = SUM if name == "multiply" or is_decided else CODES[name, slot]
        operands = np.where(is_decided & (weights == 0), ONE, operands)
    return copy.add(code, originals, operands, weights)


def _with_coefficients(
    graph: Graph, roots: Integers, moves: Mask, is_fixed: Mask
) -> list[tuple[Stage, Integers]]:
    """The moving nodes, with each term such as a[k]*cos(k*t) as one edge that has a coefficient.

    Sums of such terms are the commonest rows, and this makes them products of matrices.
    """
    found = stages(graph, below(graph, roots, moves))
    bases, coefficients = np.arange(len(graph)), np.full(len(graph), ONE)
    for code, nodes, operands, _ in found:
        if code == CODES["multiply", None]:
            for a, b in (operands.T, operands.T[::-1]):
                fits = is_fixed[a] & ~moves[b]
                bases[nodes[fits]], coefficients[nodes[fits]] = a[fits], b[fits]
    is_needed, steps = np.zeros(len(graph), bool), []
    is_needed[roots] = True
    for stage in reversed(found):
        stage = stage.part(is_needed[stage.nodes])
        given = np.full(stage.operands.shape, ONE)
        if stage.code == SUM:
            stage, given = (
                stage._replace(operands=bases[stage.operands]),
                coefficients[stage.operands],
            )
        is_needed[stage.operands] = True
        steps.append((stage, given))
    return [step for step in reversed(steps) if len(step[1])]
