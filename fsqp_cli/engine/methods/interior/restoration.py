"""Feasibility restoration: least squares on the nonlinear equalities, within the inequalities."""

import numpy as np

from fsqp_cli.core.problem import Vector, without_objectives
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.pauses import Stagnation
from fsqp_cli.engine.methods.interior.program import Program
from fsqp_cli.engine.methods.interior.starting import barrier_at

# These are empirical.
#: The largest multiplier at first, of an equality and of any gap.
_FIRST_MULTIPLIER = 1000
#: It is done once this fraction of the violation is left.
_RESTORED = 0.1
_LEAST_MU = 1e-6
MOST_RESTORATIONS = 10


def restored_point(run: Run, old: Program, x: Vector, mu: float) -> Vector:
    """A point with much less violation, near an inner one. It may raise Breakdown."""
    n = run.problem.n
    problem = without_objectives(run.problem)
    program = Program(problem, old.presolve, run.effort, old.sizes[:n], is_strict=True)
    barrier = barrier_at(program, x[:n], run.options.epseqn, is_guided=False)
    if not (barrier and barrier.keeps_inside and (barrier.gaps > 0).all()):
        raise Breakdown(Inform.NO_STEP)
    is_equality, first = np.zeros(program.m, bool), np.abs(barrier.violations()).sum()
    is_equality[program.h], violation = True, largest(barrier.violations())
    # μ and the proximal weight are those of Wächter and Biegler (2006), section 3.3.
    barrier.aim_at(max(mu, min(violation, 1)))
    barrier.proximal = barrier.mu**0.5 / barrier.sizes**2
    duals = np.minimum(barrier.mu / barrier.gaps, _FIRST_MULTIPLIER)
    barrier.move_to(barrier.point, barrier.derivatives, barrier.gaps, duals, 0 * barrier.y)
    barrier.make_elastic(is_equality, violation / _FIRST_MULTIPLIER)
    iteration = Iteration(barrier)
    stagnation = Stagnation(iteration)
    while np.abs(barrier.violations()).sum() > _RESTORED * first or not barrier.point.is_inside:
        iteration.prepare(_LEAST_MU)
        if stagnation.is_stuck() or not run.spend_inner():
            raise Breakdown(Inform.NO_STEP)
        iteration.advance()
    return barrier.point.x
