"""Large linear solves put to the engine as states: a variable for each result, and K z = f.

Through the solve, every row would depend on every variable. With states the derivatives stay as
sparse as K, and the engine keeps the equalities at every iterate.
"""

from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector, changed
from fsqp_cli.core.restatements import Restated, Smoothed
from fsqp_cli.core.sparse import summed
from fsqp_cli.graph.assembly import Assembled
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import ONE, Term, Value, as_term, columns, settled
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation, Variable
from fsqp_cli.graph.operations import SOLVE
from fsqp_cli.graph.restating.all_rows import AllRows
from fsqp_cli.graph.restating.kinks import without_kinks
from fsqp_cli.graph.routines.functions import ThroughRoutines, with_results_as_variables
from fsqp_cli.graph.routines.nodes import Batch

#: No user can declare this name.
_STATES = "(state)"
#: With fewer variables, dense derivatives take less time. From timing both on trusses.
_FEW_VARIABLES = 25
#: An inequality is held this far inside, relative to its terms, since the states are not exact.
_MARGIN = 1e-9


def smoothed(formulation: Formulation, assembled: Assembled) -> Assembled:
    """The same problem, which carries the form that suits the engine best."""
    graph, problem = formulation.graph, assembled.problem
    blocks = problem.objectives, problem.inequalities, problem.equalities
    if graph.n < _FEW_VARIABLES or not any(isinstance(each, ThroughRoutines) for each in blocks):
        return without_kinks(formulation, assembled)
    rows = AllRows.of(assembled)
    copy, every = with_results_as_variables(graph, rows.nodes)
    if any(batch.code != SOLVE for batch in every):
        return without_kinks(formulation, assembled)
    states_at = BlockBuilder(graph).through_routines(rows.weights, rows.nodes).results
    start = np.clip(problem.start, problem.lower, problem.upper)
    both, algebra = np.append(start, np.nan_to_num(states_at(start))), Algebra(copy.graph)
    rows = _held_inside(algebra, rows._replace(nodes=copy.nodes[rows.nodes]), both, graph.n)
    count, scales = len(rows.nodes), np.ones(len(both) - graph.n)
    for batch in every:
        sizes = abs(both[batch.slots - 1]).max(axis=1, keepdims=True)
        scales[batch.slots - 1 - graph.n] = np.where(sizes > 0, sizes, 1)
        rows = rows.with_equalities(*columns(_balance(algebra, batch, both), batch.slots.size))
    free, place = np.full(len(both) - graph.n, np.inf), assembled.sections[0].place
    states = Variable(place, free.shape, both[graph.n :], -free, free, scales)
    opened = replace(formulation, variables={**formulation.variables, _STATES: states})
    inner, origins = rows.assembled(opened, copy.graph)
    inner = without_kinks(replace(opened, graph=copy.graph), inner)
    is_added = origins >= count
    origins = np.where(is_added, count - 1, origins)
    restated = Restated(inner.problem, origins, is_added, np.ones(count, bool))
    return assembled._replace(
        problem=changed(problem, restatement=Smoothed(restated, states_at, has_states=True)),
        kinked=np.unique(origins[inner.kinked]),
        first_kink=inner.first_kink,
    )


def _held_inside(algebra: Algebra, rows: AllRows, both: Vector, n: int) -> AllRows:
    """The inequalities that hold states, each with a margin."""
    block = BlockBuilder(algebra.graph).functions(rows.weights, rows.nodes)
    places, variables, slopes = block.sparse_gradients(both)
    terms = np.nan_to_num(abs(slopes * both[variables])) * (variables >= n)
    margins = _MARGIN * summed(places, terms, len(rows.nodes))
    own = np.flatnonzero((margins > 0) & ~rows.is_objective & ~rows.is_equality)
    weights, nodes = rows.weights.copy(), rows.nodes.copy()
    if len(own):
        weights[own], nodes[own] = as_term(
            algebra.add([Term(weights[own], nodes[own]), margins[own]])
        )
    return rows._replace(weights=weights, nodes=nodes)


def _balance(algebra: Algebra, batch: Batch, both: Vector) -> Value:
    """K z - f for each result, in units of the largest entry of f."""
    (size, beside, rows, places), count = batch.pattern, len(batch.slots)
    entries = BlockBuilder(algebra.graph).reported(batch.weights.ravel(), batch.inputs.ravel())
    loads = np.nan_to_num(abs(entries(both).reshape(count, -1)[:, places >= size])).max(
        1, initial=0
    )
    # A term for each hub, column of f and entry.
    hub, column, entry = (each.ravel() for each in np.indices((count, beside, len(rows))))
    kept = (places[entry] < size) | (places[entry] == size + column)
    hub, column, entry = hub[kept], column[kept], entry[kept]
    result = (hub * size + rows[entry]) * beside + column
    hub, column, entry = (each[result.argsort(kind="stable")] for each in (hub, column, entry))
    is_load = places[entry] >= size
    states = batch.slots[hub, np.minimum(places[entry], size - 1) * beside + column]
    weights: Matrix = batch.weights[hub, entry] / np.where(loads > 0, loads, 1)[hub]
    terms = algebra.multiply(
        settled(weights, batch.inputs[hub, entry]),
        settled(np.where(is_load, -1.0, 1.0), np.where(is_load, ONE, states)),
    )
    return algebra.total(np.bincount(result), terms)
