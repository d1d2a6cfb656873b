"""Copies of a system's formulas in a new graph, with one for each of some instants."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Matrix
from fsqp_cli.dynamics.system import System, computed
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ABS, CODES, MAX, OPERATIONS, SUM, Kind

#: New nodes and their factors. A constant has the node ONE, and any other the factor 1.
Terms = tuple[NDArray[Any], NDArray[Any]]


class Copies:
    def __init__(self, system: System, graph: Graph, instants: int) -> None:
        self.system, self.graph, count = system, graph, len(system.graph)
        self.is_copied = np.arange(count) <= system.graph.n
        self._still: Terms = np.arange(count), np.ones(count)
        #: For each abs and max, the unit of the variable that may come to bound it.
        self.kink_units = np.ones(count)
        self._rows = system.moves.cumsum() - 1
        shape = int(system.moves.sum()), instants
        self._moving: Terms = np.zeros(shape, np.intp), np.ones(shape)

    def put(self, originals: Integers, terms: Terms) -> None:
        """If they move, with a column for each instant."""
        moves = len(originals) and self.system.moves[originals[0]]
        kept, rows = (self._moving, self._rows[originals]) if moves else (self._still, originals)
        kept[0][rows], kept[1][rows] = terms
        self.is_copied[originals] = True

    def still(self, roots: Integers) -> Terms:
        self._copy(roots)
        return self._still[0][roots], self._still[1][roots]

    def moving(self, roots: Integers) -> Terms:
        self._copy(roots)
        return self._at_each_instant(roots)

    def _at_each_instant(self, originals: Integers) -> Terms:
        moves, rows = self.system.moves[originals, None], self._rows[originals]
        nodes, factors = (
            np.where(moves, moving[rows], still[originals, None])
            for still, moving in zip(self._still, self._moving, strict=True)
        )
        return nodes, factors

    def _copy(self, roots: Integers) -> None:
        for stage in self.system.plan(roots):
            code, nodes, operands, weights = stage.part(~self.is_copied[stage.nodes])
            if not len(nodes):
                continue
            if self.system.moves[nodes[0]]:
                new, factors = self._at_each_instant(operands)
                terms = new.swapaxes(1, 2), factors.swapaxes(1, 2)
                weights, units = weights[:, None], self.kink_units[nodes, None, None]
            else:
                terms = self._still[0][operands], self._still[1][operands]
                units = self.kink_units[nodes, None]
            is_scaled = code in (ABS, MAX) and (units != 1).any()
            self.put(
                nodes,
                self.in_units(code, weights, terms, units)
                if is_scaled
                else self.applied(code, weights, terms),
            )

    def in_units(self, code: int, weights: Matrix, operands: Terms, units: Matrix) -> Terms:
        """As unit*max(a/unit, b/unit)."""
        scaled = self.applied(SUM, (1 / units)[..., None], side_by_side(operands))
        return self.applied(SUM, units, side_by_side(self.applied(code, weights, scaled)))

    def applied(self, code: int, weights: Matrix, operands: Terms) -> Terms:
        """An operation along the last axis. Neighbours with the same operands share one node."""
        arrays = np.broadcast_arrays(*operands, weights)
        shape, edges = arrays[0].shape[:-1], arrays[0].shape[-1]
        flat = [array.reshape(-1, edges) for array in arrays]
        is_new = np.ones(len(flat[0]), bool)
        is_new[1:] = np.any([(part[1:] != part[:-1]).any(axis=1) for part in flat], axis=0)
        nodes, factors = self._added(code, *(part[is_new] for part in flat))
        ranks = is_new.cumsum() - 1
        return nodes[ranks].reshape(shape), factors[ranks].reshape(shape)

    def _added(self, code: int, operands: Integers, factors: Matrix, weights: Matrix) -> Terms:
        nodes, values = np.zeros(len(operands), np.intp), np.ones(len(operands))
        is_constant = operands == ONE
        if (folds := is_constant.all(axis=1)).any():
            values[folds] = computed(code, weights[folds], factors[folds])

        def add(code: int, chosen: Integers, operands: Integers, weights: Matrix) -> None:
            if len(chosen):
                counts = np.full(len(chosen), operands[chosen].size // len(chosen))
                edges = operands[chosen].ravel(), weights[chosen].ravel()
                nodes[chosen] = added = self.graph.add_many(code, counts, *edges)
                # What is undefined must not pass for linear, so that the engine can report it.
                for node in added[~np.isfinite(edges[1]).reshape(len(added), -1).all(1)].tolist():
                    self.graph.kinds[node] = max(self.graph.kinds[node], Kind.SMOOTH)

        if code in (SUM, MAX) or operands.shape[1] == 1:
            add(code, np.flatnonzero(~folds), operands, weights * factors)
            return nodes, values
        add(code, np.flatnonzero(~is_constant.any(axis=1)), operands, weights)
        name = OPERATIONS[code].name
        for slot in (0, 1):
            chosen = is_constant[:, slot] & ~folds
            is_decided = (name, slot) == ("gate", 0)
            if is_decided:  # The branch that is not taken may be undefined.
                is_shut = chosen & (factors[:, 0] == 0)
                values[is_shut], chosen = 0, chosen & ~is_shut
            simpler = SUM if name == "multiply" or is_decided else CODES[name, slot]
            add(simpler, np.flatnonzero(chosen), operands[:, 1 - slot], factors[:, slot])
        return nodes, values


def side_by_side(*terms: Terms) -> Terms:
    """As the operands of one operation."""
    nodes, factors = (np.stack(np.broadcast_arrays(*part), -1) for part in zip(*terms, strict=True))
    return nodes, factors


def variables(nodes: Integers) -> Terms:
    return nodes, np.ones(nodes.shape)
