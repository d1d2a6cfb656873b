"""Finding a first feasible point with finite values, from the start or from points around it."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import (
    Linearisation,
    Model,
    Point,
    Stop,
    Units,
    all_finite,
    dense,
)
from fsqp_cli.engine.evaluation.noise_estimation import first_linearisation, with_noise_measured
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.norms import row_norms
from fsqp_cli.engine.methods.fsqp.classic import (
    enter_polytope,
    feasibility_problem,
    first_iterate,
    reaches_zero,
)
from fsqp_cli.engine.methods.sqp.curvature.sizes import TypicalSizes
from fsqp_cli.engine.methods.sqp.hessians import Bfgs
from fsqp_cli.engine.methods.sqp.loop import sqp_iterates
from fsqp_cli.engine.methods.sqp.projection import projection_steps
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.recovery.starts import other_starts, perturbations
from fsqp_cli.engine.rewrites.blocks import Chosen
from fsqp_cli.engine.rewrites.pairs import Pairs
from fsqp_cli.engine.rewrites.units import converted, in_units, power_of_two
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_DECREASE, STAND_IN

# These are empirical.
#: Phase 1 is rescaled and repeated while each try leaves less than this fraction of the violation.
_WORTH_REPEATING = 0.9
#: The end of another try is reported only if its violation is lower by this fraction.
_CLOSER = 0.01
#: Opposite inequalities are both within this relative distance of their boundary.
_ON_BOUNDARY = 1e-7
#: The cosine between their gradients is within this of -1.
_OPPOSITE = 1e-9
#: Their values at other points are proportional, to this relative error.
_PROPORTIONAL = 1e-11

#: Where phase 1 ends: x, g, and the Jacobian of g if it is known.
Reached = tuple[Vector, Vector, Matrix | None]


def find_start(run: Run) -> tuple[Model, Linearisation]:
    """The problem in the user's units, and its first iterate."""
    model = Model(dense(run.problem), run.options, run.effort)
    start, g = enter_polytope(run, model)
    closest: Record | None = None
    undefined: Record | None = None
    unmet: Record | None = None
    for x in chain([start], other_starts(model.problem, start)):
        if x is not start:
            run.note("nudge", "tried again from another start")
            g = model.inequalities(x)
        reached = (reduce_violation if closest is None else _retried)(run, model, x, g)
        if reached is None:
            continue
        origin, (x, g, jacobian) = x, reached
        is_feasible = model.satisfies_inequalities(g)
        if is_feasible and run.keeps_equalities:
            with run.quietly() if closest or unmet else nullcontext():
                end = _onto_equalities(run, model, x)
            if end and end.is_feasible:
                x, g = end.x, end.c[: len(g)]
            elif end and run.is_fenced:
                unmet = unmet or end
                continue
        first = _first_defined(run, model, x, g, origin) if is_feasible else None
        jacobian = jacobian if first is None else first.J[: len(g)]
        if jacobian is not None and merge_pairs(run, model, x, g, jacobian):
            return find_start(run)
        if first is not None:
            return model, first
        if g.max(initial=0) <= 0:
            undefined = undefined or run.latest
        elif closest is None:
            closest = run.latest if run.latest.d is not None else Record(1, x, g)
        elif np.nanmax(g) < (1 - _CLOSER) * np.nanmax(closest.c):
            closest = Record(1, x, g)
    run.latest = unmet or undefined or closest or run.latest
    if unmet:
        raise Stop(Inform.EQUALITIES_UNMET)
    raise Stop(Inform.NO_FEASIBLE_POINT if closest and not undefined else Inform.UNDEFINED)


def _onto_equalities(run: Run, model: Model, x: Vector) -> Record | None:
    """Where the rest of phase 1 ends. None if it cannot begin."""
    record = None
    for record in projection_steps(run, model, x):
        if not record.is_feasible:
            run.record(record)
            run.check_budget()
    return record


def _retried(run: Run, model: Model, x: Vector, g: Vector) -> Reached | None:
    """Phase 1 once more. Its steps are not iterates, and no limit spoils the first verdict."""
    with run.quietly(), suppress(Stop):
        run.effort.check_clock()
        return reduce_violation(run, model, x, g)
    return None


def _first_defined(
    run: Run, model: Model, x: Vector, g: Vector, origin: Vector
) -> Linearisation | None:
    """The first iterate. Phase 1 may overshoot to a bound where it is undefined, so back off."""
    first = first_iterate(run, model, x, g)
    if first is None and x is not origin:
        for fraction in 0.1 ** np.arange(1, 17):
            y = model.polytope.repair(x + fraction * (origin - x))
            if y is not None and model.satisfies_inequalities(g := model.inequalities(y)):
                return first_iterate(run, model, y, g)
    return first


def reduce_violation(run: Run, model: Model, x: Vector, g: Vector) -> Reached | None:
    """Phase 1 on the scaled problem. None if it cannot begin."""
    if model.satisfies_inequalities(g) and all_finite(g):
        return x, g, None
    problem, c, block = feasibility_problem(model.problem), np.zeros(0), run.problem.inequalities
    free = np.setdiff1d(np.arange(block.count), block.without_gradient) if block.is_simulated else c
    if len(free):
        # No call is made until the inequalities that need none hold, so they come first, and stay.
        cheap = Chosen(block, free.astype(int))
        if g[cheap.rows].max() > 0:
            with run.quietly():  # These steps are not iterates, since other rows are unknown.
                part = _lowered(run, replace(problem, objectives=cheap), Point(x, g[cheap.rows], c))
            x = part[0] if part else x
            if (g := model.inequalities(x))[cheap.rows].max() > 0:
                return x, g, None
        problem, c = replace(problem, inequalities=cheap), g[cheap.rows]
    if not all_finite(g):
        return None
    if model.satisfies_inequalities(g):
        return x, g, None
    return _lowered(run, problem, Point(x, g, c))


def _lowered(run: Run, problem: Problem, point: Point) -> Reached | None:
    plain = Model(problem, run.options, run.effort, phase=1)
    here = first_linearisation(plain, point)
    if here is None:
        return None
    sizes = TypicalSizes(problem, here)
    while True:
        # Rescaling changes the local minima of the largest violation, so another try can help.
        x_unit, before = power_of_two(sizes.at(here.x)), np.maximum(here.f, 0).sum()
        rows = power_of_two(np.maximum(row_norms(here.G * x_unit), STAND_IN * np.abs(here.f)))
        units = Units(x_unit, 1.0, power_of_two(row_norms(here.J * x_unit)), rows)
        model = Model(in_units(problem, units), run.options, run.effort, units, phase=1)
        start = converted(here, plain.units, model)
        # A step of twice the distance to the boundary lands inside, but not far from the start.
        # If the boundary is very far, the step is still as long as x is large.
        steepness = float(row_norms(start.G[[start.f.argmax()]])[0]) or 1.0
        H = np.eye(model.n) * min(
            1 / max(2 * start.F, CANCELLED), steepness if start.F > 1 else np.inf
        )
        state = State(model, start, H)
        iterates = islice(sqp_iterates(state, Bfgs()), 20 + 2 * model.n)
        reached = reaches_zero(run, state, iterates, _has_levelled_off)
        here = converted(state.here, units, plain)
        if reached or not np.maximum(here.f, 0).sum() < _WORTH_REPEATING * before:
            is_settled = reached or plain.differences.is_noisy or run.is_quiet
            there = None if is_settled else with_noise_measured(plain, here, sizes.at(here.x))
            if there is None:
                return here.x, here.f, here.G
            here, sizes = there, TypicalSizes(problem, there)


def _has_levelled_off(state: State, d0: Direction) -> bool:
    """Whether the predicted decrease is small, and no larger than the last."""
    last_decrease = state.previous.F - state.here.F if state.step else 0.0
    return -d0.slope <= min(LEAST_DECREASE * state.here.F, last_decrease)


def feasible_point_near(run: Run, model: Model, x: Vector) -> Vector | None:
    y = model.polytope.project(x)
    reached = None if y is None else reduce_violation(run, model, y, model.inequalities(y))
    if not (reached and model.satisfies_inequalities(reached[1])):
        return None
    if run.keeps_equalities:
        with run.quietly():
            end = _onto_equalities(run, model, reached[0])
        if end and (end.is_feasible or run.is_fenced):
            return end.x if end.is_feasible else None
    return reached[0]


def merge_pairs(run: Run, model: Model, x: Vector, g: Vector, jacobian: Matrix) -> bool:
    """Restate as equalities any inequalities that are 0 at x and opposite all around it."""
    if run.pairs is not None or len(g) < 2:
        return False
    lengths = row_norms(jacobian)
    active = (np.abs(g) < _ON_BOUNDARY * lengths * max(1, np.abs(x).max())).nonzero()[0]
    if len(active) < 2:
        return False
    normals = jacobian[active] / lengths[active, None]
    first, second = active[np.argwhere(np.triu(normals @ normals.T < -1 + _OPPOSITE)).T]
    if not len(first):
        return False
    around = [model.inequalities(y) for y in islice(perturbations(model.problem, x), 6)]
    values = np.array([g, *filter(all_finite, around)])
    a, b = values[:, first], values[:, second]
    ratios = -(a * b).sum(axis=0) / (a * a).sum(axis=0)
    opposite = np.abs(b + ratios * a).max(axis=0) < _PROPORTIONAL * np.abs(b).max(axis=0)
    chosen: list[int] = []
    for k in np.flatnonzero(opposite & (len(values) > 2)).tolist():
        if not {first[k], second[k]} & {*first[chosen], *second[chosen]}:
            chosen.append(k)
    if chosen:
        run.merge(Pairs(run.problem, first[chosen], second[chosen], ratios[chosen]))
        rows = np.column_stack((first[chosen], second[chosen])).ravel()
        run.note("pair", "opposite inequalities are solved as equalities", tuple(rows.tolist()))
    return bool(chosen)
