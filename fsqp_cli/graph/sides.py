"""The two sides of each constraint, as they were written."""

from collections.abc import Mapping

import numpy as np

from fsqp_cli.core.problem import Sides, Vector
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.assembly import Section
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import SHARE, Kind
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.stages import below, stages


def sides_at(
    formulation: Formulation, x: Vector, values: Vector, shares: Mapping[int, float]
) -> Sides:
    """`values` are those of the rows. A row over an interval is taken at its share of the way."""
    graph, groups = formulation.graph, formulation.constraints
    rows = Section(formulation, objectives=False).rows
    weights, nodes = np.zeros((2, len(rows))), np.zeros((2, len(rows)), np.intp)
    is_reversed, is_known = np.zeros(len(rows), bool), np.ones((2, len(rows)), bool)
    is_known[0] = False  # Without its sides, a row is set against 0.
    order, first = rows.group.argsort(kind="stable"), 0
    members = np.split(order, np.bincount(rows.group, minlength=len(groups)).cumsum())
    for group, own in zip(groups, members, strict=False):
        if group.sides is not None:
            *pair, flags = group.sides()
            places = rows.origin[own] - first
            for k, side in enumerate(pair):
                weights[k, own], nodes[k, own] = elementwise.as_term(elementwise.take(side, places))
            is_reversed[own], is_known[0, own] = flags[places], True
        first += group.size
    # A side with a maximum may have been unpacked, so it is found from the other and the row.
    is_known &= gathered(graph.kinds, nodes) != Kind.KINKED
    where = np.zeros(len(rows))
    where[list(shares)] = list(shares.values())
    low, high = np.where(is_known, weights * _evaluated(graph, nodes * is_known, x, where), np.nan)
    low, high = np.where(is_known, (low, high), (high + values, low - values))
    relations = np.where(rows.equality, "==", np.where(is_reversed, ">=", "<="))
    left, right = np.where(is_reversed, (high, low), (low, high))
    return Sides(
        left, relations, right, rows.group.astype(np.intp), [group.key for group in groups]
    )


def _evaluated(graph: Graph, nodes: Integers, x: Vector, shares: Vector) -> Vector:
    """The index of an interval becomes one more variable."""
    found = np.zeros(nodes.shape)
    copy = Copy(graph, 1)
    for stage in stages(graph, below(graph, nodes.ravel())):
        if stage.code == SHARE:
            copy.nodes[stage.nodes] = graph.n + 1
        else:
            copy.stage(stage)
    for share in np.unique(shares).tolist():
        chosen = copy.nodes[nodes[:, shares == share]].ravel()
        values = BlockBuilder(copy.graph).reported(np.ones(len(chosen)), chosen)
        found[:, shares == share] = values(np.append(x, share)).reshape(2, -1)
    return found
