"""How far an interior iterate is from the KKT conditions of the true problem."""

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.inexact_kkt import with_estimates
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.termination.tolerances import KktError
from fsqp_cli.engine.thresholds import ROUNDING, SOLVE_ERROR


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
    if inexact := with_estimates(iteration.kkt):
        noise = ROUNDING * np.abs(derivatives.gradient) + inexact.gradient_rounding()
    else:
        noise = ROUNDING * (np.abs(derivatives.gradient) + iteration.kkt.magnitudes(x, barrier.y))
    now = _first_order_decrease(gradient, noise, x - program.lower, program.upper - x, sizes)
    left = np.abs(iteration.unexplained) + barrier.mu * np.abs(barrier.damping)
    stationarity = min(now, np.maximum(left - noise, 0).dot(sizes))
    if program.presolve.is_tightened:
        stationarity = max(stationarity, _cost_of_tightening(barrier, gradient, noise))
    unit, decrease = program.objective_scale, abs(iteration.slope) - infeasibility
    # Rounding in the rows cannot be mended, and would outweigh an objective whose minimum is 0.
    infeasibility = max(infeasibility - ROUNDING * np.abs(barrier.y).dot(derivatives.terms(x)), 0)
    # The sizes may be too small, and only a true Newton step would have shown that by now.
    is_estimated = inexact and inexact.curvature.missing
    return KktError(
        value,
        (decrease if is_estimated else min(decrease, now / 2)) / unit,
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
    noise = noise[:n] + SOLVE_ERROR * (np.abs(multipliers) @ program.presolve.magnitudes)
    sizes = barrier.sizes[:n]
    return _first_order_decrease(gradient, noise, x - problem.lower, problem.upper - x, sizes)
