"""Derivatives by the parameters, for which each becomes a variable of a copy of the graph."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, Vector
from fsqp_cli.core.sparse import NO_NONZEROS, Nonzeros
from fsqp_cli.graph import curves
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import INTERP, MAX, OPERATIONS, SUM, Kind
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.graph.stages import Stage, below, stages

#: Two numbers that differ by less than this share are tied.
_TIED = 1e-13

_SIZE = "it sets a size or an index"
_KINK = "the problem has a kink or a jump at its value, or changes its form, as by a condition"


def of_parameters_too(graph: ParametricGraph, weights: Vector, nodes: Integers) -> Functions:
    """Rows as functions of x and then the parameters."""
    copy, renumbered = Graph(), np.arange(len(graph))
    copy.curves = graph.curves
    renumbered[graph.parameters] = copy.add_variables(graph.n + len(graph.parameters))[graph.n :]
    is_copied = np.ones(len(graph), bool)
    is_copied[graph.parameters] = False
    for code, own, operands, factors in stages(graph, below(graph, nodes, is_copied)):
        renumbered[own] = copy.add_rows(code, renumbered[operands], factors)
    return BlockBuilder(copy).functions(weights, renumbered[nodes])


def slopes_of(graph: ParametricGraph, weights: Vector, nodes: Integers) -> Nonzeros:
    """Of fixed nodes, by the parameters."""
    if not nodes.any():
        return NO_NONZEROS
    point = np.append(np.zeros(graph.n), graph.value_of(graph.parameters))
    rows, columns, values = of_parameters_too(graph, weights, nodes).sparse_gradients(point)
    return Nonzeros(rows, columns - graph.n, values)


def flaws(graph: ParametricGraph, roots: Integers) -> dict[int, str]:
    """The parameters along which these nodes, or the problem's form, are not smooth."""
    pinned = np.concatenate([roots[:0], *graph.pinned])
    used = below(graph, np.append(roots, pinned))
    found = []
    for stage in stages(graph, used[graph.is_fixed(used)]):
        if OPERATIONS[stage.code].kind == Kind.KINKED:
            found += [graph.add_many(*gap) for gap in _ties(graph, stage)]
    reasons: dict[int, str] = {}
    for nodes, reason in ((np.concatenate([roots[:0], *found]), _KINK), (pinned, _SIZE)):
        _, columns, values = slopes_of(graph, np.ones(len(nodes)), nodes)
        reasons |= dict.fromkeys(columns[values != 0].tolist(), reason)
    return reasons


def _ties(graph: ParametricGraph, stage: Stage) -> Iterator[tuple[int, Integers, Integers, Vector]]:
    """Differences of two terms that are 0 where these nodes are on a kink or a jump."""
    code, nodes, operands, weights = stage
    name, _, arity, slot = OPERATIONS[code]
    if code == MAX:
        terms = weights * graph.value_of(operands)
        best = np.arange(len(nodes)), terms.argmax(axis=1)
        rows, columns = _are_tied(terms, terms[best][:, None]).nonzero()
        pairs = np.stack([operands[rows, columns], operands[best][rows]], axis=1)
        factors = np.stack([weights[rows, columns], -weights[best][rows]], axis=1)
    else:
        pairs, factors = np.full((len(nodes), 2), ONE), np.ones((len(nodes), 2))
        pairs[:, [i for i in range(arity) if i != slot]] = operands
        if slot is not None:
            factors[:, slot] = weights[:, 0]
        a, b = (factors * graph.value_of(pairs)).T
        if code == INTERP:
            knots = [curves.knots(number) for number in b.tolist()]
            times = np.array([k[abs(k - x).argmin()] for k, x in zip(knots, a, strict=True)])
            factors[:, 1] = b = np.ones(len(b))
        elif name in ("less", "less_equal", "equal", "abs"):
            times = np.full(len(nodes), float(name != "abs"))
        else:  # These jump at whole multiples.
            times = np.rint(a / b)
        factors[:, 1] *= -times
        is_tied = _are_tied(a, times * b)
        pairs, factors = pairs[is_tied], factors[is_tied]
    if len(pairs):
        yield SUM, np.full(len(pairs), 2), pairs.ravel(), factors.ravel()


def _are_tied(a: Vector, b: Vector) -> Mask:
    return abs(a - b) <= _TIED * abs(b)
