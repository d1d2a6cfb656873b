"""Carrying rows over to a new graph, in which some of their nodes are replaced."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Rows, Vector
from fsqp_cli.graph.assembly import Assembled, assemble
from fsqp_cli.graph.elementwise import Term
from fsqp_cli.graph.formulation import Formulation, RowGroup
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ABS, OPERATIONS, SUM, Kind
from fsqp_cli.graph.stages import Stage


class AllRows(NamedTuple):
    """Objectives to minimise and constraints, each a weight times a node."""

    weights: Vector
    nodes: Integers
    is_objective: Mask
    is_absolute: Mask
    is_equality: Mask

    @classmethod
    def of(cls, assembled: Assembled) -> AllRows:
        f, c = (section.rows for section in assembled.sections)
        columns = ("weight", "node", "absolute", "equality")
        weights, nodes, *flags = (np.concatenate([getattr(f, k), getattr(c, k)]) for k in columns)
        return cls(weights, nodes, np.arange(len(nodes)) < len(f), *flags)

    def chosen(self, rows: Rows) -> AllRows:
        return AllRows(*(column[rows] for column in self))  # type: ignore[arg-type]

    def with_inequalities(self, nodes: Integers) -> AllRows:
        flags = (np.append(mask, np.zeros(len(nodes), bool)) for mask in self[2:])
        weights = np.append(self.weights, np.ones(len(nodes)))
        return AllRows(weights, np.append(self.nodes, nodes), *flags)


class Copy:
    def __init__(self, old: Graph, added_variables: int = 0) -> None:
        self.old = old
        self.graph, self._given, parameters = old.blank(old.n + added_variables)
        self.graph.kinds[: old.n + 1] = old.kinds[: old.n + 1]  # A call's result is not linear.
        #: The new node for each old one that has been copied or replaced.
        self.nodes = np.arange(len(old))
        self.nodes[self._given] = parameters

    def add(self, code: int, originals: Integers, operands: Integers, weights: Matrix) -> Integers:
        """A node for each row of operands. Its original says where it was written."""
        if OPERATIONS[code].kind == Kind.KINKED:
            self.graph.place_next_nodes_like(self.old, originals)
        counts = np.full(len(operands), operands.shape[1])
        return self.graph.add_many(code, counts, operands.ravel(), weights.ravel())

    def stage(self, stage: Stage) -> None:
        if len(self._given) and stage.code == SUM:
            stage = stage.part(~np.isin(stage.nodes, self._given))
        code, nodes, operands, weights = stage
        if len(nodes):
            self.nodes[nodes] = self.add(code, nodes, self.nodes[operands], weights)

    def assembled(self, formulation: Formulation, rows: AllRows) -> tuple[Assembled, Rows]:
        """The problem with these rows of the new graph, and the one behind each of its own."""
        nodes, absolute = rows.nodes.copy(), np.flatnonzero(rows.is_absolute)
        ones = np.ones(len(absolute), np.intp)
        nodes[absolute] = self.graph.add_many(ABS, ones, nodes[absolute], ones.astype(float))
        weights = np.where(rows.is_absolute, abs(rows.weights), rows.weights)
        place = [*formulation.objectives, *formulation.constraints][0].place
        parts = np.flatnonzero(rows.is_objective), np.flatnonzero(~rows.is_objective)
        f, c = (
            [RowGroup("row", place, Term(weights[p], nodes[p]), len(p), rows.is_equality[p])]
            for p in parts
        )
        plain = replace(formulation, graph=self.graph, maximize=False, definitions={})
        assembled = assemble(replace(plain, objectives=f, constraints=c))
        found = zip(parts, assembled.sections, strict=True)
        return assembled, np.concatenate([part[section.rows.origin] for part, section in found])
