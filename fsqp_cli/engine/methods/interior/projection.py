"""A nearby point that meets every constraint, the nonlinear equalities too.

Each step is the least move that meets the linearised rows, in the metric 1/gap² of the bounds and
slacks. So it is Newton's method on the rows, and leaves alone whatever is against a limit.
"""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Vector, without_objectives
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.interior.barrier import Barrier, longest_step
from fsqp_cli.engine.methods.interior.feasibility import meets_equalities
from fsqp_cli.engine.methods.interior.kkt import KktSystem, NewtonStep
from fsqp_cli.engine.methods.interior.line_search import LineSearch
from fsqp_cli.engine.methods.interior.presolve import Presolve
from fsqp_cli.engine.methods.interior.program import Program, sizes_near
from fsqp_cli.engine.methods.interior.records import record_at
from fsqp_cli.engine.methods.interior.starting import barrier_at, pushed_inside
from fsqp_cli.engine.record import Record

# These are empirical.
#: The weight of a move by a variable's size, beside that of a move across a whole gap.
_PROXIMAL = 0.01
#: The fraction to the boundary.
_TAU = 0.9
#: Where less than this fraction of the least move fits, the step also heads for the middle.
_BLOCKED = 0.3
#: A point on a bound is moved this fraction of its size inside.
_OFF_BOUNDS = 1e-9
#: The line search is nonmonotone: it compares with the largest of this many recent violations.
_MEMORY = 3
_ARMIJO = 1e-4
_SHORTEST = 1e-4
#: It gives up once this many steps have left more than `_STALLED` of the violation.
_PATIENCE = 10
_STALLED = 0.7


def projection_steps(
    run: Run, like: Program, x: Vector, with_equalities: bool = True
) -> Iterator[Record]:
    """Points of phase 1 from x on, of which only the last is feasible. It may raise Breakdown."""
    problem = without_objectives(run.problem)
    program = Program(problem, like.presolve, run.effort, like.sizes[: len(x)], is_strict=True)
    if not (barrier := barrier_at(program, x, run.options.epseqn, is_guided=False)):
        raise Breakdown(Inform.UNDEFINED)
    barrier.keeps_inside, barrier.mu = False, 1.0
    kkt = KktSystem(barrier, is_curved=False)
    search, thetas, t = LineSearch(kkt), [], None
    while True:
        point = barrier.point
        is_met = point.is_inside and (
            not with_equalities
            or meets_equalities(program, point, barrier.derivatives, run.options)
        )
        yield record_at(program, point, 1)._replace(step=t, is_feasible=is_met)
        if is_met:
            return
        thetas.append(float(np.abs(barrier.violations()).sum()))
        if len(thetas) > _PATIENCE and thetas[-1] > _STALLED * thetas[-_PATIENCE]:
            raise Breakdown(Inform.NO_STEP)
        t = _advance(search, _least_move(barrier, kkt), max(thetas[-_MEMORY:]))


def projected(run: Run, x: Vector) -> Iterator[Record]:
    """`projection_steps` from any point, and then the point of phase 2 that they reach."""
    problem = run.problem
    program = Program(problem, Presolve(problem), run.effort, sizes_near(problem, x), True)
    for record in projection_steps(run, program, pushed_inside(program, x, _OFF_BOUNDS)):
        yield record
    point = program.point(np.append(record.x, [0.0] * program.is_minimax), is_guided=True)
    if point.is_defined:
        yield record_at(program, point, 2, is_feasible=True)


def _least_move(barrier: Barrier, kkt: KktSystem) -> NewtonStep:
    gaps = barrier.gaps
    barrier.duals, barrier.y, barrier.proximal = (
        1 / gaps,
        0 * barrier.y,
        _PROXIMAL / barrier.sizes**2,
    )
    kkt.linearise()
    kkt.factorise()
    step = kkt.step(np.zeros(kkt.n), 0 * gaps)
    if longest_step(gaps, step.gaps, _TAU) < _BLOCKED:
        return kkt.step(np.zeros(kkt.n), np.ones(len(gaps)))
    return step


def _advance(search: LineSearch, step: NewtonStep, theta: float) -> float:
    barrier = search.barrier
    t = longest = longest_step(barrier.gaps, step.gaps, _TAU)
    while t > _SHORTEST * longest:
        best, least = None, (1 - _ARMIJO * t) * theta
        for trial in search.trials(step, t, _TAU):
            if (reached := np.abs(barrier.residuals(*trial[:3])).sum()) < least:
                best, least = trial, reached
        if best and search.move(best, step, t, _TAU):
            return t
        t /= 2
    raise Breakdown(Inform.NO_STEP)
