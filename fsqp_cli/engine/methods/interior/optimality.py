"""How far an interior iterate is from feasible, and from the KKT conditions of the true problem."""

import numpy as np
from scipy.sparse import csr_array

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.evaluation.equalities import equalities_hold, may_hold
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.program import Derivatives, Evaluation, Program
from fsqp_cli.engine.termination.tolerances import KktError
from fsqp_cli.engine.thresholds import ROUNDING

#: The error that solving for all variables at once leaves in each, relative to the largest.
#: Empirical.
_SOLVE_ERROR = 1e-13


def equality_jacobian(program: Program, derivatives: Derivatives) -> Nonzeros:
    """That of the nonlinear equalities, unscaled."""
    rows, columns, values = derivatives.J
    own = (program.h.start <= rows) & (rows < program.h.stop)
    rows = rows[own]
    return Nonzeros(rows - program.h.start, columns[own], values[own] / program.row_scale[rows])


def meets_equalities(
    program: Program, point: Evaluation, derivatives: Derivatives, options: Options
) -> bool:
    h, problem = point.rows[program.h], program.problem
    if not (len(h) and may_hold(np.abs(h), options)):
        return not len(h)
    rows, columns, values = equality_jacobian(program, derivatives)
    x, sizes = point.x[: problem.n], program.sizes[: problem.n]
    J = csr_array((values, (rows, columns)), (len(h), problem.n))
    terms = summed(rows, np.abs(values) * sizes[columns], len(h))
    error = _SOLVE_ERROR * largest(x / sizes) * terms
    return equalities_hold(problem, options, x, h, J, 1.0, 1.0, problem.equalities.values, error)


def is_nearly_inside(barrier: Barrier, options: Options) -> bool:
    """Whether the inequalities hold to epseqn, which is all that those with no interior can."""
    program, (x, _, rows, _) = barrier.program, barrier.point
    excess = np.maximum(rows[program.g] - program.ceilings, 0)
    return bool(
        0 < excess.sum() <= options.epseqn
        and (excess <= options.epseqn * program.row_sizes[program.g]).all()
        and program.presolve.holds(x[: program.problem.n])
    )


def complementarity(barrier: Barrier) -> float:
    """In the user's units. What the slacks keep for the sake of rounding cannot be had."""
    kept = 2 * (barrier.targets[barrier.curved] - barrier.mu).sum()
    return float(barrier.gaps.dot(barrier.duals) - kept) / barrier.program.objective_scale


def kkt_error(iteration: Iteration, value: float) -> KktError:
    """With no shift, regularisation, damping or elastic term counted in the iterate's favour."""
    barrier, step, derivatives = iteration.barrier, iteration.step, iteration.barrier.derivatives
    program, x, sizes = barrier.program, barrier.point.x, barrier.sizes
    infeasibility = float(np.abs(barrier.y).dot(np.abs(barrier.violations())))
    gradient = derivatives.gradient + derivatives.weighted(barrier.y)
    noise = ROUNDING * (np.abs(derivatives.gradient) + iteration.kkt.magnitudes(x, barrier.y))
    now = _first_order_decrease(gradient, noise, x - program.lower, program.upper - x, sizes)
    left = np.abs(iteration.unexplained) + barrier.mu * np.abs(barrier.damping)
    stationarity = min(now, np.maximum(left - noise, 0).dot(sizes))
    if program.presolve.is_tightened:
        stationarity = max(stationarity, _cost_of_tightening(barrier, gradient, noise))
    unit = program.objective_scale
    return KktError(
        value,
        min(abs(iteration.slope) - infeasibility, now / 2) / unit,
        largest(step.x / sizes),
        complementarity(barrier),
        infeasibility / unit,
        (stationarity + infeasibility) / unit,
    )


def _first_order_decrease(
    gradient: Vector, noise: Vector, below: Vector, above: Vector, sizes: Vector
) -> float:
    """The most that the Lagrangian could fall, by its gradient, within the bounds and sizes."""
    room = np.minimum(np.where(gradient > 0, below, above), sizes)
    return float(np.maximum(np.abs(gradient) - noise, 0).dot(room))


def _cost_of_tightening(barrier: Barrier, gradient: Vector, noise: Vector) -> float:
    """The same for the user's own bounds and rows, in case phase 1 was wrong to tighten some."""
    program, problem, n = barrier.program, barrier.program.problem, barrier.program.problem.n
    multipliers, x = (barrier.y * program.row_scale)[program.linear], barrier.point.x[:n]
    multipliers, gradient = program.presolve.postsolved(multipliers, gradient[:n])
    noise = noise[:n] + _SOLVE_ERROR * (np.abs(multipliers) @ program.presolve.magnitudes)
    sizes = barrier.sizes[:n]
    return _first_order_decrease(gradient, noise, x - problem.lower, problem.upper - x, sizes)
