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
)
from fsqp_cli.engine.evaluation.sounding import first_linearisation
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.fsqp.loop import published_iterates
from fsqp_cli.engine.methods.fsqp.stopping import has_converged, passes_optional_test
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.snapshot import Snapshot


def solve_classic(run: Run) -> Inform:
    x, c = enter_polytope(run)
    if not all_finite(c):
        raise Stop(Inform.UNDEFINED)
    if not run.model.satisfies_inequalities(c):
        x, c = phase_one(run, x, c)
    start = first_iterate(run, x, c)
    if start is None:
        raise Stop(Inform.UNDEFINED)
    state = State(run.model, start)
    for d0 in run.recorded(state, published_iterates(state)):
        if has_converged(state, d0) or passes_optional_test(state, d0):
            break
    return Inform.SOLVED


def enter_polytope(run: Run) -> tuple[Vector, Vector]:
    """The point nearest the start that meets the bounds and linear rows, and g there."""
    x = run.model.polytope.nearest(run.problem.start)
    if x is None and (conflict := linear_conflict(run.problem)):
        run.conflict, run.start = conflict, (conflict.x, np.zeros(0))
        x = run.model.polytope.nearest(conflict.x)
    if x is None:
        raise Stop(Inform.LINEAR_INFEASIBLE)
    run.start = x, np.zeros(0)
    run.start = x, run.model.inequalities(x)
    return run.start


def phase_one(run: Run, x: Vector, g: Vector) -> tuple[Vector, Vector]:
    """Minimise the largest inequality, until it is at most 0."""
    model = Model(feasibility_problem(run.problem), run.options, run.effort, phase=1)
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
        if any(give_up(state, d0) for d0 in run.recorded(state, iterates)):
            return False
    return state.has_ended_phase_one


def first_iterate(run: Run, x: Vector, g: Vector) -> Linearisation | None:
    """Everything at the first feasible point, or None if something is undefined there."""
    model = run.model
    run.latest, run.start = None, (x, g)
    c = np.concatenate((g, model.values(run.problem.equalities, x))) if model.ne else g
    run.start = x, c
    f = model.values(model.objectives, x)
    run.unreported = point = Point(x, f, c) if all_finite(c) and all_finite(f) else None
    start = point and first_linearisation(model, point)
    run.unreported = None
    if start is not None:
        run.keep(Snapshot(model, start, model.meets_equalities(x, c, start.J)))
    return start
