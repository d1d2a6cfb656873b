"""Finding a first feasible point with finite values, from the start or from points around it."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, Stop, Units, all_finite
from fsqp_cli.engine.evaluation.sounding import first_linearisation, with_noise_measured
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.slopes import row_norms
from fsqp_cli.engine.methods.fsqp.classic import (
    enter_polytope,
    feasibility_problem,
    first_iterate,
    reaches_zero,
)
from fsqp_cli.engine.methods.sqp.curvature.sizes import Sizes
from fsqp_cli.engine.methods.sqp.hessians import Bfgs
from fsqp_cli.engine.methods.sqp.loop import sqp_iterates
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.recovery.starts import other_starts, perturbations
from fsqp_cli.engine.rewrites.blocks import Chosen
from fsqp_cli.engine.rewrites.pairs import Pairs
from fsqp_cli.engine.rewrites.units import converted, in_units, power_of_two
from fsqp_cli.engine.snapshot import Snapshot
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_GAIN, STAND_IN

#: Phase 1 tries again in new units only while that leaves less than this share of the violation.
_WORTH_REPEATING = 0.9
#: Another try's end is reported only if it leaves this share less of the violation.
_CLOSER = 0.01
#: A pair is within this distance of its boundary, with normals this close to opposite, and with
#: values that are proportional to this accuracy.
_ON_BOUNDARY, _OPPOSITE, _PROPORTIONAL = 1e-7, 1e-9, 1e-11


def find_start(run: Run) -> Linearisation:
    start, g = enter_polytope(run)
    closest: tuple[Vector, Vector, Snapshot | None] | None = None
    undefined = None
    for x in chain([start], other_starts(run.problem, start)):
        if x is not start:
            run.note("nudge", "tried again from another start")
            g = run.model.inequalities(x)
        reached = reduce_violation(run, x, g) if closest is None else _retried(run, x, g)
        if reached is None:
            continue
        origin, (x, g, gradients) = x, reached
        first = _first_defined(run, x, g, origin) if run.model.satisfies_inequalities(g) else None
        gradients = gradients if first is None else first.J[: len(g)]
        if gradients is not None and merge_pairs(run, x, g, gradients):
            return find_start(run)
        if first is not None:
            return first
        if g.max(initial=0) <= 0:
            undefined = undefined or run.start
        elif closest is None:
            closest = x, g, run.latest
        elif np.nanmax(g) < (1 - _CLOSER) * np.nanmax(closest[1]):
            closest = x, g, None
    if undefined or closest is None:
        run.latest, run.start = None, undefined or run.start
        raise Stop(Inform.UNDEFINED)
    run.start, run.latest = closest[:2], closest[2]
    raise Stop(Inform.NO_FEASIBLE_POINT)


def _retried(run: Run, x: Vector, g: Vector) -> tuple[Vector, Vector, Matrix | None] | None:
    """Phase 1 once more. Its steps are not iterates, and no limit spoils the first verdict."""
    run.is_retrying = True
    try:
        run.effort.check_clock()
        return reduce_violation(run, x, g)
    except Stop:
        return None
    finally:
        run.is_retrying = False


def _first_defined(run: Run, x: Vector, g: Vector, origin: Vector) -> Linearisation | None:
    """The first iterate. Phase 1 may overshoot to a bound where it is undefined, so back off."""
    first = first_iterate(run, x, g)
    if first is None and x is not origin:
        for share in 0.1 ** np.arange(1, 17):
            y = run.model.polytope.settle(x + share * (origin - x))
            if y is not None and run.model.satisfies_inequalities(g := run.model.inequalities(y)):
                return first_iterate(run, y, g)
    return first


def reduce_violation(run: Run, x: Vector, g: Vector) -> tuple[Vector, Vector, Matrix | None] | None:
    """Phase 1 in natural units: x, g and any gradients where it ends. None if it cannot begin."""
    if run.model.satisfies_inequalities(g) and all_finite(g):
        return x, g, None
    problem, c, block = feasibility_problem(run.problem), np.zeros(0), run.problem.inequalities
    free = np.setdiff1d(np.arange(block.count), block.without_gradient) if block.is_simulated else c
    if len(free):
        # No call is made until the inequalities that need none hold, so they come first, and stay.
        cheap = Chosen(block, free.astype(int))
        if g[cheap.rows].max() > 0:
            x = _quietly_lowered(run, replace(problem, objectives=cheap), x, g[cheap.rows])
            if (g := run.model.inequalities(x))[cheap.rows].max() > 0:
                return x, g, None
        problem, c = replace(problem, inequalities=cheap), g[cheap.rows]
    if not all_finite(g):
        return None
    if run.model.satisfies_inequalities(g):
        return x, g, None
    return _lowered(run, problem, Point(x, g, c))


def _quietly_lowered(run: Run, problem: Problem, x: Vector, g: Vector) -> Vector:
    """Phase 1 on some of the rows. Its steps are not iterates, since the others are unknown."""
    was_retrying, run.is_retrying = run.is_retrying, True
    try:
        reached = _lowered(run, problem, Point(x, g, np.zeros(0)))
        return reached[0] if reached else x
    finally:
        run.is_retrying = was_retrying


def _lowered(run: Run, problem: Problem, point: Point) -> tuple[Vector, Vector, Matrix] | None:
    plain = Model(problem, run.options, run.effort, phase=1)
    here = first_linearisation(plain, point)
    if here is None:
        return None
    sizes = Sizes(problem, here)
    while True:
        # Other units give the largest violation other local minima, so a second try can gain.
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
            is_settled = reached or plain.differences.is_noisy or run.is_retrying
            there = None if is_settled else with_noise_measured(plain, here, sizes.at(here.x))
            if there is None:
                return here.x, here.f, here.G
            here, sizes = there, Sizes(problem, there)


def _has_levelled_off(state: State, d0: Direction) -> bool:
    """Whether the next gain is small, and is not gathering pace either."""
    last_gain = state.previous.F - state.here.F if state.step else 0.0
    return -d0.slope <= min(LEAST_GAIN * state.here.F, last_gain)


def feasible_point_near(run: Run, x: Vector) -> Vector | None:
    y = run.model.polytope.nearest(x)
    reached = None if y is None else reduce_violation(run, y, run.model.inequalities(y))
    return reached[0] if reached and run.model.satisfies_inequalities(reached[1]) else None


def merge_pairs(run: Run, x: Vector, g: Vector, gradients: Matrix) -> bool:
    """Restate as equalities any inequalities that are 0 at x and opposite all around it."""
    if run.pairs is not None or len(g) < 2:
        return False
    lengths = row_norms(gradients)
    active = (np.abs(g) < _ON_BOUNDARY * lengths * max(1, np.abs(x).max())).nonzero()[0]
    if len(active) < 2:
        return False
    normals = gradients[active] / lengths[active, None]
    first, second = active[np.argwhere(np.triu(normals @ normals.T < -1 + _OPPOSITE)).T]
    if not len(first):
        return False
    around = [run.model.inequalities(y) for y in islice(perturbations(run.problem, x), 6)]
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
