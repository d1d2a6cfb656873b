"""An interior iterate as a record in the user's units."""

from functools import partial

import numpy as np

from fsqp_cli.core.problem import Rows, Vector
from fsqp_cli.core.sparse import summed
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.program import Derivatives, Evaluation, Program
from fsqp_cli.engine.record import Duals, Record


def record_at(program: Program, point: Evaluation, phase: int, is_feasible: bool = False) -> Record:
    n, c = program.problem.n, np.concatenate((point.rows[program.g], point.rows[program.h]))
    x, unit = point.x[:n], program.sizes[:n]
    if phase == 1:
        return Record(1, x, c, unit=unit)
    return Record(2, x, c, point.f, program.largest(point), is_feasible, unit)


def record_of(iteration: Iteration, phase: int, is_feasible: bool = False) -> Record:
    barrier, program = iteration.barrier, iteration.barrier.program
    of_bounds = barrier.bounded, -barrier.sides * barrier.split(barrier.duals)[0]
    return record_at(program, barrier.point, phase, is_feasible)._replace(
        d=iteration.step.x[: program.problem.n],
        decrease=-iteration.slope / program.objective_scale,
        duals=partial(duals_at, program, barrier.point, barrier.derivatives, barrier.y, of_bounds),
        step=iteration.t,
    )


def duals_at(
    program: Program,
    point: Evaluation,
    derivatives: Derivatives,
    y: Vector,
    of_bounds: tuple[Rows, Vector] | None = None,
) -> Duals:
    """From scaled ones. Bounds whose multipliers are not given get those that fit best."""
    problem, unit, n = program.problem, program.objective_scale, program.problem.n
    multipliers, x = y * program.row_scale / unit, point.x[:n]
    of_terms = derivatives.weighted(y * (np.arange(program.m) < program.T.stop))
    gradient = (derivatives.gradient + derivatives.weighted(y))[:n] / unit
    linear, gradient = program.presolve.postsolved(multipliers[program.linear], gradient)
    least = np.where(x == problem.lower, -np.inf, 0)
    bounds = np.clip(-gradient, least, np.where(x == problem.upper, np.inf, 0))
    if of_bounds is not None:
        bounds = np.where(program.free[:n], summed(*of_bounds, n) / unit, bounds)
    return Duals(
        program.objective_weights(y) / unit,
        np.concatenate((multipliers[program.g], multipliers[program.h])),
        linear,
        bounds,
        (derivatives.gradient + of_terms)[:n] / unit,
        norm(gradient + bounds),
    )
