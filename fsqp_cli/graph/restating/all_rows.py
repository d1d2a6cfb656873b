"""The rows of an assembled problem as one list, to be changed and assembled again."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Rows, Vector
from fsqp_cli.graph.assembly import Assembled, assemble
from fsqp_cli.graph.elementwise import Term
from fsqp_cli.graph.formulation import Formulation, RowGroup
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ABS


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

    def with_equalities(self, weights: Vector, nodes: Integers) -> AllRows:
        rows = self.with_inequalities(nodes)
        rows.weights[len(self.nodes) :], rows.is_equality[len(self.nodes) :] = weights, True
        return rows

    def assembled(self, formulation: Formulation, graph: Graph) -> tuple[Assembled, Rows]:
        """The problem with these rows of a graph, and the one behind each of its own."""
        nodes, absolute = self.nodes.copy(), np.flatnonzero(self.is_absolute)
        nodes[absolute] = graph.add_rows(ABS, nodes[absolute], np.ones(len(absolute)))
        weights = np.where(self.is_absolute, abs(self.weights), self.weights)
        place = [*formulation.objectives, *formulation.constraints][0].place
        parts = np.flatnonzero(self.is_objective), np.flatnonzero(~self.is_objective)
        f, c = (
            [RowGroup("row", place, Term(weights[p], nodes[p]), len(p), self.is_equality[p])]
            for p in parts
        )
        plain = replace(formulation, graph=graph, maximize=False, definitions={})
        assembled = assemble(replace(plain, objectives=f, constraints=c))
        found = zip(parts, assembled.sections, strict=True)
        return assembled, np.concatenate([part[section.rows.origin] for part, section in found])
