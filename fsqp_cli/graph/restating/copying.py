"""Carrying rows over to a new graph, in which some of their nodes are replaced."""

from __future__ import annotations

import numpy as np

from fsqp_cli.core.problem import Matrix
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OPERATIONS, SUM, Kind
from fsqp_cli.graph.stages import Stage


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
        return self.graph.add_rows(code, operands, weights)

    def stage(self, stage: Stage) -> None:
        if len(self._given) and stage.code == SUM:
            stage = stage.part(~np.isin(stage.nodes, self._given))
        code, nodes, operands, weights = stage
        if len(nodes):
            self.nodes[nodes] = self.add(code, nodes, self.nodes[operands], weights)
