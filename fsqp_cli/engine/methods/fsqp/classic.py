"""The published method from start to end: into the polytope, phase 1, phase 2."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fsqp_cli.core.problem import NoFunctions, Problem, Vector, changed
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.conflict import linear_conflict
from fsqp_cli.engine.evaluation.model import (
    Breakdown,
    Linearisation,
    Model,
    Point,
    Stop,
    all_finite,
    dense,
)
from fsqp_cli.engine.evaluation.noise_estimation import first_linearisation
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.fsqp.loop import published_iterates
from fsqp_cli.engine.methods.records import record_at, recorded
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.termination.optional import passes_optional_test


def solve_classic(run: Run) -> Inform:
    model = Model(dense(run.problem), run.options, run.effort)
    x, c = enter_polytope(run, model)
    if not all_finite(c):
        raise Stop(Inform.UNDEFINED)
    if not model.satisfies_inequalities(c):
        x, c = phase_one(run, model.problem, x, c)
    start = first_iterate(run, model, x, c)
    if start is None:
        raise Stop(Inform.UNDEFINED)
    state, previous = State(model, start), None
    for d0 in recorded(run, state, published_iterates(state)):
        if has_converged(state, d0) or passes_optional_test(run, previous, run.latest):
            break
        previous = run.latest
    return Inform.SOLVED


def has_converged(state: State, d0: Direction) -> bool:
    return d0.norm <= state.model.options.eps and state.is_feasible


def enter_polytope(run: Run, model: Model) -> tuple[Vector, Vector]:
    """The point nearest the start that meets the bounds and linear rows, and g there."""
    x = model.polytope.project(run.problem.start)
    if x is None and (conflict := linear_conflict(run.problem)):
        run.conflict, run.latest = conflict, Record(1, conflict.x)
        x = model.polytope.project(conflict.x)
    if x is None:
        raise Stop(Inform.LINEAR_INFEASIBLE)
    run.latest = Record(1, x)
    run.latest = Record(1, x, model.inequalities(x))
    return x, run.latest.c


def phase_one(run: Run, problem: Problem, x: Vector, g: Vector) -> tuple[Vector, Vector]:
    """Minimise the largest inequality, until it is at most 0."""
    model = Model(feasibility_problem(problem), run.options, run.effort, phase=1)
    start = model.linearise(Point(x, g, np.zeros(0)))
    if start is None:
        raise Stop(Inform.UNDEFINED)
    state = State(model, start)
    if not reaches_zero(run, state, published_iterates(state), has_converged):
        raise Stop(Inform.NO_FEASIBLE_POINT)
    return state.here.x, state.here.f


def feasibility_problem(problem: Problem) -> Problem:
    none = NoFunctions()
    g = problem.inequalities
    return changed(problem, objectives=g, inequalities=none, equalities=none, absolute=None)


def reaches_zero(
    run: Run,
    state: State,
    iterates: Iterator[Direction],
    give_up: Callable[[State, Direction], bool],
) -> bool:
    with suppress(Breakdown):
        if any(give_up(state, d0) for d0 in recorded(run, state, iterates)):
            return False
    return state.has_ended_phase_one


def first_iterate(run: Run, model: Model, x: Vector, g: Vector) -> Linearisation | None:
    """Everything at the first feasible point, or None if something is undefined there."""
    run.latest = Record(1, x, g)
    c = np.concatenate((g, model.values(run.problem.equalities, x))) if model.ne else g
    run.latest = Record(1, x, c)
    point = Point(x, model.values(model.objectives, x), c)
    start = first_linearisation(model, point) if all_finite(c) and all_finite(point.f) else None
    run.effort.reached = None
    if start is not None:
        run.keep(record_at(model, point, model.meets_equalities(x, c, start.J)))
    return start
