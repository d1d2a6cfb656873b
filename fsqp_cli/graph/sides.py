"""The two sides of each constraint, as they were written."""

from collections.abc import Mapping

import numpy as np

from fsqp_cli.core.problem import Matrix, Sides, Vector
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.assembly import Section
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import Kind
from fsqp_cli.graph.restating.cases import marked
from fsqp_cli.graph.sheets import Sheet


def sides_at(
    formulation: Formulation, x: Vector, values: Vector, shares: Mapping[int, float | Vector]
) -> Sides:
    """`values` are those of the rows. A row over an interval is taken at its share of the way."""
    formulation = marked(formulation) if formulation.tolerances else formulation
    graph, groups = formulation.graph, formulation.constraints
    rows = Section(formulation, objectives=False).rows
    if not len(rows):
        return Sides(values, np.zeros(0, str), values, np.zeros(0, np.intp), [])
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
    where = np.full((len(rows), 1 + len(formulation.tolerances)), 0.5)
    for row, point in shares.items():
        where[row] = point
    low, high = np.where(is_known, weights * _evaluated(graph, nodes * is_known, x, where), np.nan)
    low, high = np.where(is_known, (low, high), (high + values, low - values))
    relations = np.where(rows.equality, "==", np.where(is_reversed, ">=", "<="))
    left, right = np.where(is_reversed, (high, low), (low, high))
    return Sides(
        left, relations, right, rows.group.astype(np.intp), [group.key for group in groups]
    )


def _evaluated(graph: Graph, nodes: Integers, x: Vector, points: Matrix) -> Vector:
    """Each column of nodes at its own point."""
    sheet = Sheet(graph, nodes.ravel())
    distinct, own = np.unique(points, axis=0, return_inverse=True)
    values = sheet.values(sheet.known(x), distinct).reshape(*nodes.shape, -1)
    return values[:, np.arange(len(points)), own.ravel()]
