"""Which rows have a worst case over the tolerances. The rest are on the nominal values."""

from dataclasses import replace

import numpy as np

from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import Value, as_term, columns, settled, take
from fsqp_cli.graph.formulation import Formulation, RowGroup
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.operations import BOX, DIVIDE_BY_CONSTANT, MAX, SUM, WORST
from fsqp_cli.graph.restating.scenarios import at_points
from fsqp_cli.graph.sheets import moving
from fsqp_cli.graph.stages import stages


def marked(formulation: Formulation) -> Formulation:
    """In a graph of its own, with each inequality or objective that can move under a BOX node."""
    graph, sign = formulation.graph.duplicate(), -1.0 if formulation.maximize else 1.0
    marker = _Marker(graph)
    return replace(
        formulation,
        graph=graph,
        objectives=[marker.marked(group, sign) for group in formulation.objectives],
        constraints=[marker.marked(group, 1.0) for group in formulation.constraints],
        definitions={
            name: each._replace(value=marker.nominal(each.value))
            for name, each in formulation.definitions.items()
        },
    )


class _Marker:
    def __init__(self, graph: Graph) -> None:
        found = stages(graph, np.arange(graph.n + 1, len(graph)))
        self.graph, self.moves = graph, moving(found, len(graph))
        #: How a node goes with the one interval in it: 1 up, -1 down, 0 none, and NaN otherwise.
        self.ways = ways = np.zeros(len(graph))
        for code, nodes, operands, weights in found:
            own = ways[operands] * np.sign(weights)
            if code in (SUM, DIVIDE_BY_CONSTANT):
                ways[nodes] = np.where((own != 0).sum(axis=1) > 1, np.nan, own.sum(axis=1))
            elif code == MAX:
                ways[nodes] = np.where((own < 0).any(axis=1), np.nan, own.max(axis=1))
            else:
                ways[nodes] = np.where((ways[operands] != 0).any(axis=1), np.nan, code == WORST)

    def nominal(self, value: Value) -> Value:
        size = elementwise.width(value)
        weights, nodes = columns(value, size if size is not None else 1)
        factors, nodes = columns(at_points(self.graph, nodes, None), len(nodes))
        found = settled(weights * factors, nodes)
        return found if size is not None else take(found, 0)

    def marked(self, group: RowGroup, sign: float) -> RowGroup:
        weights, nodes = columns(group.value, group.size)
        weights, nodes = weights.copy(), nodes.copy()
        is_case, ways = self.moves[nodes] & ~np.asarray(group.equality), self.ways[nodes]
        if not (np.where(is_case, sign * weights * ways, -abs(ways)) >= 0).all():
            raise group.place.error(
                "with tolerances, a row can hold just one whole interval, as its own worst case",
                "Write 'for all' after the row, or take the others on a grid.",
            )
        plain, cases = np.flatnonzero(~is_case), np.flatnonzero(is_case)
        if len(plain):
            nominal = self.nominal(settled(weights[plain], nodes[plain]))
            weights[plain], nodes[plain] = as_term(nominal)
        nodes[cases] = self.graph.add_rows(BOX, nodes[cases], sign * weights[cases])
        weights[cases] = sign
        return group._replace(value=settled(weights, nodes))
