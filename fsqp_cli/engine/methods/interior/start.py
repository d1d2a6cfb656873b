"""From the user's start to the first barrier problem."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Stop, all_finite
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.loop import Progress
from fsqp_cli.engine.methods.interior.phase_one import phase_one, pushed_inside
from fsqp_cli.engine.methods.interior.program import Gradients, Point, Program
from fsqp_cli.engine.methods.interior.reduction import Reduction
from fsqp_cli.engine.methods.interior.visit import Visit, meets_equalities, visit_of

#: Where something is undefined, starts are tried at these distances, in the sizes of x.
_MOVES = (0.01, -0.01, 1, -1)
#: The bound on several objectives begins this share above the largest.
_HEADROOM = 0.1


def first_barrier(run: Run) -> Barrier:
    problem, reduction = run.problem, Reduction(run.problem)

    def visit(barrier: Barrier, progress: Progress) -> None:
        run.visit(visit_of(barrier, 1, False, progress.step.x, progress.t))
        run.check_budget()

    for x in _starts(run, reduction):
        try:
            x = phase_one(problem, reduction, run.effort, x, visit)
        except Breakdown as failure:
            if failure.inform == Inform.UNDEFINED:
                continue
            is_linear = failure.inform == Inform.LINEAR_INFEASIBLE or not problem.inequalities.count
            raise Stop(
                Inform.LINEAR_INFEASIBLE if is_linear else Inform.NO_FEASIBLE_POINT
            ) from None
        program = Program(problem, reduction, run.effort)
        point = _defined_point(program, x)
        if point and (slopes := program.slopes(point.x)):
            return _barrier(program, point, program.scaled(slopes, point))
        run.start, run.visited = (x, np.zeros(0)), run.visited if run.iterations[2] else None
    raise Stop(Inform.UNDEFINED)


def rescaled(barrier: Barrier) -> Barrier:
    """A first barrier problem at the same point, scaled for the slopes that are there now."""
    old = barrier.program
    program = Program(old.problem, old.reduction, old.effort)
    point = _defined_point(program, barrier.point.x[: old.problem.n])
    slopes = point and program.slopes(point.x)
    return _barrier(program, point, program.scaled(slopes, point)) if point and slopes else barrier


def _starts(run: Run, reduction: Reduction) -> Iterator[Vector]:
    start, inside = run.problem.start, pushed_inside(run.problem.start, reduction)
    if not run.iterations[2] and np.array_equal(run.start[0], start):
        _record_if_not_inside(run, Program(run.problem, reduction, run.effort), inside)
    yield inside
    random = np.random.default_rng(0)
    for move in _MOVES:
        run.note("nudge", "tried again from a point near the start")
        sizes = np.maximum(np.abs(inside), 1) * random.uniform(0.5, 1, len(inside))
        yield pushed_inside(inside + move * sizes, reduction)


def _record_if_not_inside(run: Run, program: Program, inside: Vector) -> None:
    """A feasible start is the first iterate, though the barrier cannot begin on a boundary."""
    problem, start = run.problem, run.problem.start
    if np.array_equal(inside, start) and not program.has_slack.any():
        return
    point = _defined_point(program, start)
    if point is None or not program.is_feasible(point.x, point.rows):
        return
    slacked = program.has_slack & (np.arange(program.m) >= program.T.stop)
    if np.array_equal(inside, start) and (point.rows[slacked] < 0).all():
        return
    slopes = program.slopes(point.x) if problem.equalities.count else None
    is_met = slopes is not None and meets_equalities(program, point, slopes, run.options)
    run.visit(Visit(program, 2, point, is_met or not problem.equalities.count))
    run.check_budget()


def _defined_point(program: Program, x: Vector) -> Point | None:
    point = program.point(np.append(x, [0.0] * program.is_minimax))
    return point if all_finite(point.rows) and all_finite(point.f) else None


def _barrier(program: Program, point: Point, slopes: Gradients) -> Barrier:
    if not program.is_minimax:
        return Barrier(program, point, slopes)
    level = program.largest(point)
    point.x[-1] = level + _HEADROOM * max(abs(level), 1 / program.objective_scale)
    point.rows[program.T] -= point.x[-1]
    barrier = Barrier(program, point, slopes)
    barrier.y[program.T] = barrier.split(barrier.duals)[1][program.T] = 1 / program.T.stop
    return barrier
