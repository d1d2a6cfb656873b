"""Turning maxima and absolute values at the top of a row into several smooth rows."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.graph import elementwise, limits
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import ONE, Term, settled
from fsqp_cli.graph.formulation import RowGroup
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, owners_of, runs, starts_of
from fsqp_cli.graph.names import LOWER, UPPER, NameTree
from fsqp_cli.graph.operations import ABS, DIVIDE_BY_CONSTANT, MAX, PRODUCT, QUOTIENT, SUM, Kind


@dataclass
class Rows:
    """Each row's value is `weight * node`.

    While unpacking, that is times `factor`, a node of parameters alone that is above 0, and plus
    `added_weight * added_node`.
    """

    weight: Vector
    node: Integers
    factor: Integers
    added_weight: Vector
    added_node: Integers
    #: The group that the row came from.
    group: Integers
    #: The row that it came from, counting through all the groups.
    origin: Integers
    name: Integers
    equality: Mask
    absolute: Mask
    #: Whether the row can be unpacked no further.
    final: Mask
    #: The value of the row's one index: NaN if it has none, and infinite if it has several.
    grid: Vector

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, rows: Integers | Mask) -> Rows:
        return Rows(*(getattr(self, column.name)[rows] for column in fields(self)))


class Unpacker:
    """Works from the top of each row down, one operation at a time, on all rows at once."""

    def __init__(self, graph: Graph, groups: list[RowGroup], *, objectives: bool) -> None:
        self.graph, self.algebra = graph, Algebra(graph)
        self.objectives = objectives
        self.names = NameTree(graph.marks)
        sizes = np.array([group.size for group in groups], np.intp)
        size = int(sizes.sum())
        limits.ROWS.check(size)
        keys = np.array([graph.marks.add_text(group.key) for group in groups], np.intp)
        self.grid = graph.marks.grid()

        def column(parts: list[Any], kind: type) -> Any:
            if not any(isinstance(part, np.ndarray) for part in parts):
                return np.array(parts, kind).repeat(sizes)
            return np.concatenate(list(map(elementwise.filled, parts, sizes)), dtype=kind)

        terms = [elementwise.as_term(group.value) for group in groups]
        self.rows = Rows(
            weight=column([term.weight for term in terms], float),
            node=column([term.node for term in terms], np.intp),
            factor=np.full(size, ONE, np.int32),
            added_weight=np.zeros(size),
            added_node=np.full(size, ONE),
            group=owners_of(sizes),
            origin=np.arange(size),
            name=self.names.extended(np.full(len(keys), -1), keys).repeat(sizes),
            equality=(equality := column([group.equality for group in groups], bool)),
            absolute=np.zeros(size, bool),
            final=equality.copy(),
            grid=np.full(size, np.nan),
        )
        self._mark(np.arange(size), column([group.member for group in groups], np.intp))
        self._mark(np.arange(size), column([group.entry for group in groups], np.intp))
        self._mark(np.arange(size), column([group.side for group in groups], np.intp))

    def unpacked(self) -> Rows:
        steps = {SUM: self._sum, DIVIDE_BY_CONSTANT: self._quotient, MAX: self._max, ABS: self._abs}
        steps |= {PRODUCT: self._scaled, QUOTIENT: self._scaled}
        while len(kinked := np.flatnonzero(self._kinked(self.rows.node) & ~self.rows.final)):
            codes = gathered(self.graph.codes, self.rows.node[kinked])
            code = int(codes[0])
            chosen = kinked[codes == code]
            # A negative multiple of a maximum is a minimum, which is no set of constraints.
            stuck = self.rows.weight[chosen] <= 0 if code in (MAX, ABS) else code not in steps
            if code in (PRODUCT, QUOTIENT):
                stuck = ~self._factors(chosen)[1].any(axis=1)
            if np.any(stuck):
                self.rows.final[chosen] = stuck
            else:
                steps[code](chosen, *self.graph.edges_of(self.rows.node[chosen]))
        rows = self.rows
        if len(chosen := np.flatnonzero(rows.factor)):
            value = self._times_factor(chosen, settled(rows.weight[chosen], rows.node[chosen]))
            rows.weight[chosen], rows.node[chosen] = elementwise.as_term(value)
        if len(chosen := np.flatnonzero(rows.added_weight)):
            total = self.algebra.add(
                [settled(rows.weight[chosen], rows.node[chosen]), self._added(chosen)]
            )
            rows.weight[chosen], rows.node[chosen] = elementwise.as_term(total)
        return rows

    def _kinked(self, nodes: Integers) -> Mask:
        kinked: Mask = gathered(self.graph.kinds, nodes) == Kind.KINKED
        return kinked

    def _added(self, chosen: Integers) -> elementwise.Value:
        return settled(self.rows.added_weight[chosen], self.rows.added_node[chosen])

    def _times_factor(self, chosen: Integers, value: elementwise.Value) -> elementwise.Value:
        factors = self.rows.factor[chosen]
        return self.algebra.multiply(value, Term(1.0, factors)) if factors.any() else value

    def _factors(self, chosen: Integers) -> tuple[Integers, Vector]:
        nodes = self.rows.node[chosen]
        operands = gathered(self.graph.operands, self.graph.edges_of(nodes)[1]).reshape(-1, 2)
        return operands, self.graph.factor_signs(self.graph.codes[nodes[0]], operands)

    def _scaled(self, chosen: Integers, counts: Integers, edges: Integers) -> None:
        rows, (operands, signs) = self.rows, self._factors(chosen)
        sign, size = signs[signs != 0], Term(1.0, operands[signs != 0])
        if self.graph.codes[rows.node[chosen[0]]] == QUOTIENT:
            size = elementwise.as_term(self.algebra.divide(1.0, size))
        size = elementwise.as_term(self._times_factor(chosen, size))
        rows.factor[chosen] = self.algebra.added(SUM, [Term(size.weight * sign, size.node)])
        rows.weight[chosen] *= sign
        rows.node[chosen] = operands[signs == 0]

    def _sum(self, chosen: Integers, counts: Integers, edges: Integers) -> None:
        rows = self.rows
        operands, weights = (
            gathered(self.graph.operands, edges),
            gathered(self.graph.weights, edges),
        )
        kinked = self._kinked(operands)
        several = np.bincount(owners_of(counts), kinked) > 1
        if several.any():
            rows.final[chosen] = several
            return
        rest = self.algebra.total(counts - 1, settled(weights[~kinked], operands[~kinked]))
        rest = self._times_factor(chosen, rest)
        added = self.algebra.add(
            [self._added(chosen), self.algebra.multiply(rest, rows.weight[chosen])]
        )
        rows.added_weight[chosen], rows.added_node[chosen] = elementwise.as_term(added)
        rows.weight[chosen] *= weights[kinked]
        rows.node[chosen] = operands[kinked]

    def _quotient(self, chosen: Integers, counts: Integers, edges: Integers) -> None:
        self.rows.weight[chosen] /= gathered(self.graph.weights, edges)
        self.rows.node[chosen] = gathered(self.graph.operands, edges)

    def _max(self, chosen: Integers, counts: Integers, edges: Integers) -> None:
        pieces = self._split(chosen, counts)
        self.rows.weight[pieces] *= gathered(self.graph.weights, edges)
        self.rows.node[pieces] = gathered(self.graph.operands, edges)
        self._mark(pieces, self.graph.marks_of(edges))

    def _abs(self, chosen: Integers, counts: Integers, edges: Integers) -> None:
        rows = self.rows
        rows.node[chosen] = gathered(self.graph.operands, edges)
        if self.objectives:
            alone = (rows.added_weight[chosen] == 0) & ~self._kinked(rows.node[chosen])
            rows.absolute[chosen[alone]] = True
            chosen = chosen[~alone]
        if len(chosen):
            pieces = self._split(chosen, np.full(len(chosen), 2))
            self.rows.weight[pieces[::2]] *= -1
            self._mark(pieces, np.tile([LOWER, UPPER], len(chosen)))

    def _split(self, chosen: Integers, counts: Integers) -> Integers:
        """Repeat each chosen row, and return where the copies are."""
        repeats = np.ones(len(self.rows), np.intp)
        repeats[chosen] = counts
        limits.ROWS.check(int(repeats.sum()))
        self.rows = self.rows[owners_of(repeats)]
        return runs(starts_of(repeats)[chosen], counts)

    def _mark(self, chosen: Integers, marks: Integers) -> None:
        rows = self.rows
        rows.name[chosen] = self.names.extended(rows.name[chosen], marks)
        old, new = rows.grid[chosen], self.grid[marks]
        rows.grid[chosen] = np.where(np.isnan(old), new, np.where(np.isnan(new), old, np.inf))
