"""Finding the residuals of a fit in its objective."""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Functions, Indices, Observations, Squares, Vector
from fsqp_cli.graph import elementwise, limits
from fsqp_cli.graph.assembly import Section
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, owners_of, runs, starts_of
from fsqp_cli.graph.operations import ABS, CODES, DIVIDE_BY_CONSTANT, SUM
from fsqp_cli.graph.stages import below

_SQUARE, _PRODUCT = CODES["square", None], CODES["multiply", None]


class Residuals(NamedTuple):
    """The terms of a sum, in the order written. One that no variable enters has the node ONE."""

    weights: Vector
    nodes: Integers
    are_squared: bool


def squares(formulation: Formulation) -> Squares | None:
    found = residuals(formulation)
    if found is None or not found.are_squared:
        return None
    varies = found.nodes != ONE
    weights, nodes = found.weights[varies], found.nodes[varies]
    # A factor that all have, as in a mean or half a sum, is no part of the residuals.
    common = weights[0] if (weights == weights[0]).all() else 1.0
    block = BlockBuilder(formulation.graph).functions(np.sqrt(weights / common), nodes)
    return Squares(block, found.weights[~varies] / common, *_definitions(formulation))


def _definitions(formulation: Formulation) -> tuple[Functions, dict[str, Indices]]:
    """A worst case over a whole interval has no tape, so it is left out."""
    graph, indices, parts = formulation.graph, {}, [(np.zeros(0), np.zeros(0, np.intp))]
    for name, (value, own) in formulation.definitions.items():
        weights, nodes = elementwise.columns(value, math.prod(map(len, own)))
        if nodes.any() and graph.index_names.keys().isdisjoint(below(graph, nodes).tolist()):
            indices[name] = own
            parts.append((weights, nodes.astype(np.intp)))
    weights, nodes = map(np.concatenate, zip(*parts, strict=True))
    return BlockBuilder(graph).functions(weights, nodes), indices


def observations(
    formulation: Formulation, x: Vector, columns: Mapping[str, Vector]
) -> Observations | None:
    """Each residual is a difference, with the datum as its first or its last constant."""
    graph = formulation.graph
    found = None if graph.index_names else residuals(formulation)
    if found is None:
        return None
    nodes = _unscaled(graph, found.nodes)
    is_sum = gathered(graph.codes, nodes) == SUM
    counts, edges = graph.edges_of(nodes[is_sum])
    is_constant = gathered(graph.operands, edges) == ONE
    owners = np.flatnonzero(is_sum)[owners_of(counts)][is_constant]
    constants = gathered(graph.weights, edges)[is_constant]
    if not len(constants):
        return None
    first, last = np.zeros((2, len(nodes)))
    last[owners], first[owners[::-1]] = constants, constants[::-1]
    values = BlockBuilder(graph).reported(np.ones(len(nodes)), nodes)(x)
    values[nodes == ONE] = np.nan
    for name, data in columns.items():
        # Further terms, such as a penalty, may follow those of the data.
        own = slice(len(data))
        for sign, constant in (
            product((1, -1), (last, first)) if 1 < len(data) <= len(nodes) else ()
        ):
            if np.ptp(data) and ((constant[own] == sign * data) | (nodes[own] == ONE)).all():
                return Observations(name, data, data - sign * values[own])
    if not np.ptp(last) or all(len(column) != len(nodes) for column in columns.values()):
        return None
    # A formula such as log(y) - model has its constant first, and model - log(y) has it last.
    sign = 1 if is_constant[starts_of(counts)].all() else -1
    data = sign * (first if sign > 0 else last)
    return Observations("", data, data - sign * values)


def _unscaled(graph: Graph, nodes: Integers) -> Integers:
    """Without the factors that weigh them."""
    nodes = nodes.copy()
    while True:
        firsts, codes = gathered(graph.starts, nodes), gathered(graph.codes, nodes)
        is_alone = gathered(graph.starts, nodes + 1) - firsts == 1
        is_scaled = is_alone & ((codes == SUM) | (codes == DIVIDE_BY_CONSTANT))
        if not is_scaled.any():
            return nodes
        nodes[is_scaled] = gathered(graph.operands, firsts[is_scaled])


def residuals(formulation: Formulation) -> Residuals | None:
    """Of a sum of squares, a sum of absolute values, or the largest of absolute values."""
    graph, rows = formulation.graph, Section(formulation, objectives=True).rows
    if len(rows) != 1:
        return Residuals(rows.weight, rows.node, False) if rows.absolute.any() else None
    weights, nodes = _summands(graph, rows.weight, rows.node)
    varies = np.flatnonzero(nodes != ONE)
    if rows.absolute.any() or not len(varies) or (weights < 0).any():
        return None
    codes = gathered(graph.codes, nodes[varies])
    first, last = (
        gathered(graph.operands, gathered(graph.starts, nodes[varies] + k) - k) for k in (0, 1)
    )
    are_squared = bool(((codes == _SQUARE) | ((codes == _PRODUCT) & (first == last))).all())
    nodes[varies] = first
    return Residuals(weights, nodes, are_squared) if are_squared or (codes == ABS).all() else None


def _summands(graph: Graph, weights: Vector, nodes: Integers) -> tuple[Vector, Integers]:
    """A sum taken apart. Equal terms stay apart, since each is an observation.

    A constant is kept if it is a member of a family of terms, such as the residual at t = 0 of a
    line through the origin. Any other was only added to the sum.
    """
    written = graph.written_out()
    while True:
        codes = gathered(graph.codes, nodes)
        opened = np.flatnonzero((codes == SUM) | (codes == DIVIDE_BY_CONSTANT))
        if not len(opened):
            return weights, nodes
        counts, edges = graph.edges_of(nodes[opened])
        limits.OPERANDS.check(len(nodes) + len(edges))
        owners, operands = owners_of(counts), gathered(graph.operands, edges)
        factors = gathered(graph.weights, edges)
        factors = np.where(codes[opened][owners] == SUM, factors, 1 / factors)
        is_term = np.isin(gathered(graph.codes, operands), (_SQUARE, _PRODUCT, ABS))
        is_family = (np.bincount(owners, is_term) > 0) & ~np.isin(nodes[opened], written)
        repeats = np.ones(len(nodes), np.intp)
        repeats[opened] = counts
        places = runs(starts_of(repeats)[opened], counts)
        weights, nodes = weights.repeat(repeats), nodes.repeat(repeats)
        weights[places] *= factors
        nodes[places] = operands
        dropped = places[(operands == ONE) & ~is_family[owners]]
        weights, nodes = np.delete(weights, dropped), np.delete(nodes, dropped)
