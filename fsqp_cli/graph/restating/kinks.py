"""Replacing each `abs` and `max` that is only ever pushed down by a variable that bounds it.

Where every row grows with max(a, b), a variable s with a <= s and b <= s can stand for it: a
feasible point stays feasible, and is no worse, when s is lowered to that maximum.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Mask, Problem, Rows, Vector, changed
from fsqp_cli.core.restatements import Restated, Smoothed
from fsqp_cli.graph.assembly import Assembled
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.blocks import rebound
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation, Variable
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.limits import FEWER
from fsqp_cli.graph.operations import ABS, DIVIDE_BY_CONSTANT, MAX, PRODUCT, QUOTIENT, SUM, Kind
from fsqp_cli.graph.restating.all_rows import AllRows
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.stages import below, stages

#: No user can declare this name.
_ADDED = "(bound)"


def without_kinks(formulation: Formulation, assembled: Assembled) -> Assembled:
    """The same problem, which carries its smooth form if any kink can be removed."""
    if not len(assembled.kinked):
        return assembled
    graph, rows = formulation.graph, AllRows.of(assembled)
    is_kinked = np.array(graph.kinds) == Kind.KINKED
    is_removed, is_felt, owners = _removable(graph, rows, is_kinked)
    if not is_removed.any() and is_felt[is_kinked & (owners >= 0)].all():
        return assembled
    removed = np.flatnonzero(is_removed)
    try:
        copy, lower, bounds, bounded = _bounded(graph, rows, removed, is_kinked & ~is_felt)
        free = np.full(len(removed), np.inf)
        place = next(iter(formulation.variables.values())).place
        added = Variable(place, free.shape, np.zeros(len(free)), lower, free, free * np.nan)
        copied = rows._replace(nodes=copy.nodes[rows.nodes]).with_inequalities(bounds)
        variables = {**formulation.variables, _ADDED: added}
        smooth, origins = copied.assembled(replace(formulation, variables=variables), copy.graph)
    except InputError:
        cause = (
            f"a variable for each of the {len(removed):,} kinks would pass a limit, so they stay"
        )
        assembled.warnings.append(assembled.sections[0].place.message(cause, FEWER))
        return assembled
    is_added = origins >= len(rows.nodes)
    origins = np.concatenate([np.arange(len(rows.nodes)), owners[bounded]])[origins]
    added_at = BlockBuilder(graph).reported(np.ones(len(removed) + 1), np.append(removed, ONE))
    is_changed = is_kinked[rows.nodes]

    def carrying(problem: Problem, inner: Problem, values: Callable[[Vector], Vector]) -> Problem:
        restated = Restated(inner, origins, is_added, is_changed)
        return changed(problem, restatement=Smoothed(restated, lambda x: values(x)[:-1]))

    def bound(parameters: Vector, vectors: Mapping[str, Vector]) -> Problem:
        longer = {key: np.append(vector, getattr(added, key)) for key, vector in vectors.items()}
        problems = assembled.bound(parameters, vectors), smooth.bound(parameters, longer)
        return carrying(*problems, rebound(added_at, parameters))

    return assembled._replace(
        problem=carrying(assembled.problem, smooth.problem, added_at),
        bound=bound,
        kinked=np.unique(origins[smooth.kinked]),
        first_kink=smooth.first_kink,
    )


def _removable(graph: Graph, rows: AllRows, is_kinked: Mask) -> tuple[Mask, Mask, Rows]:
    """Which nodes can be replaced, which have a weight in any row, and a row that has each."""
    rises, falls = np.zeros((2, len(graph)), bool)  # Whether some row does so as the node grows.
    is_two_sided = rows.is_absolute | rows.is_equality
    rises[rows.nodes[(rows.weights > 0) | is_two_sided]] = True
    falls[rows.nodes[(rows.weights < 0) | is_two_sided]] = True
    owners, is_removed = np.full(len(graph), -1), np.zeros(len(graph), bool)
    owners[rows.nodes] = np.arange(len(rows.nodes))
    for code, nodes, operands, weights in reversed(
        stages(graph, below(graph, rows.nodes, is_kinked))
    ):
        up, down = rises[nodes, None], falls[nodes, None]
        if code in (ABS, MAX):
            is_removed[nodes] = (up & ~down).ravel()
            up = up | down
        if code not in (SUM, MAX, DIVIDE_BY_CONSTANT):
            is_pair = code in (PRODUCT, QUOTIENT)
            signs = graph.factor_signs(code, operands) if is_pair else np.zeros(operands.shape)
            sign = signs.sum(axis=1, keepdims=True)
            up, down = (up | (down & (sign == 0))), (down | (up & (sign == 0)))
            weights = np.where(sign == 0, 1.0, sign) * np.ones(operands.shape)
        rises[operands[(up & (weights > 0)) | (down & (weights < 0))]] = True
        falls[operands[(down & (weights > 0)) | (up & (weights < 0))]] = True
        owners[operands] = owners[nodes, None]
    return is_removed, rises | falls, owners


def _bounded(
    graph: Graph, rows: AllRows, removed: Integers, is_idle: Mask
) -> tuple[Copy, Vector, Integers, Integers]:
    """The graph with variables for the removed nodes, and their lower bounds.

    Then come the rows that bound them, and the node that each of those is for.
    """
    copy = Copy(graph, len(removed))
    variables = np.full(len(graph), -1)
    variables[removed] = np.arange(len(removed))
    copy.nodes[removed] = graph.n + 1 + variables[removed]
    copy.nodes[is_idle] = ONE  # Only a weight of 0 leads to these.
    lower = np.full(len(removed), -np.inf)
    bounds: list[Integers] = [removed[:0]]
    bounded: list[Integers] = [removed[:0]]
    for stage in stages(graph, below(graph, rows.nodes, ~is_idle)):
        goes = variables[stage.nodes] >= 0
        copy.stage(stage.part(~goes))
        if not goes.any():
            continue
        code, nodes, operands, weights = stage.part(goes)
        if code == ABS:
            operands, weights = operands.repeat(2, axis=1), np.tile([1.0, -1.0], (len(nodes), 1))
        is_row = operands != ONE
        lower[variables[nodes]] = np.where(is_row, -np.inf, weights).max(axis=1)
        owners = nodes.repeat(is_row.sum(axis=1))
        pairs = copy.nodes[np.stack([operands[is_row], owners], axis=1)]
        factors = np.stack([weights[is_row], -np.ones(len(owners))], axis=1)
        bounds.append(copy.add(SUM, owners, pairs, factors))
        bounded.append(owners)
    return copy, lower, np.concatenate(bounds), np.concatenate(bounded)
