"""The barrier's iterate, carried from the end of one solve to the start of the next."""

from typing import Any

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.engine.methods.interior.barrier import FIRST_MU, Barrier
from fsqp_cli.engine.methods.interior.program import Program

# These are empirical.
#: A start on a bound is moved this fraction of its size inside, if nothing better is known.
_LEAST_GAP = 1e-12
#: It is moved no further than this fraction.
_MOST_GAP = 1e-2


def memory_of(barrier: Barrier, answer: Vector, is_beside: bool) -> dict[str, Any]:
    """In the user's units, since the next solve chooses its own scaling.

    If the iterate `is_beside` the answer, as before polishing, that solve begins from it instead.
    """
    program, n, unit = barrier.program, len(answer), barrier.program.objective_scale
    offset = barrier.point.x[:n] - answer
    of_bounds, duals = barrier.split(barrier.duals)[0], np.zeros(2 * program.n)
    duals[_places(barrier)] = of_bounds / unit
    return {
        "mu": barrier.mu / unit,
        "offset": offset if is_beside else None,
        "level": barrier.point.x[-1] - program.largest(barrier.point)
        if program.is_minimax
        else None,
        "bound_duals": duals,
        "row_duals": barrier.y * program.row_scale / unit,
    }


def _places(barrier: Barrier) -> Any:
    """Each variable's lower bound, and then each one's upper bound."""
    return barrier.bounded + barrier.program.n * (barrier.sides < 0)


def inner_start(program: Program, warm: WarmStart, x: Vector) -> Vector:
    """The start, off its bounds by no more than their duals call for."""
    n, offset, mu = len(x), warm.vector("offset", len(x)), warm.number("mu") or 0
    lower, upper, sizes = program.lower[:n], program.upper[:n], program.sizes[:n]
    x = x if offset is None else x + offset
    if ((lower < x) & (x < upper) | (lower == upper)).all():
        return np.clip(x, lower, upper)
    duals = warm.vector("bound_duals", 2 * program.n)
    widths = np.minimum(np.maximum(np.abs(x), sizes), upper - lower)
    gaps = np.full((2, n), np.inf) if duals is None else mu / np.abs(duals.reshape(2, -1)[:, :n])
    below, above = np.fmax(
        np.fmin(gaps, min(abs(mu) ** 0.5, _MOST_GAP) * widths), _LEAST_GAP * widths
    )
    return np.clip(x, lower + below, upper - above)


def warm_up(barrier: Barrier, warm: WarmStart) -> bool:
    """Give a new barrier the old μ and multipliers. False if there are none for it.

    Raising μ beforehand saves no iterations. The schedule does that if steps prove to be jammed.
    """
    program, unit = barrier.program, barrier.program.objective_scale
    mu = min((warm.number("mu") or 0) * unit, FIRST_MU)
    if not mu > 0:
        return False
    duals, y = warm.vector("bound_duals", 2 * program.n), warm.vector("row_duals", program.m)
    level, point = warm.number("level") or 0, barrier.point
    if program.is_minimax and level > 0:
        point.rows[program.T] += point.x[-1] - program.largest(point) - level
        point.x[-1] = program.largest(point) + level
    slacks = barrier.split(barrier.gaps)[1]
    true = -barrier.rows_at(point)[barrier.slacked]
    if duals is None or y is None:
        slacks[:] = true if barrier.keeps_inside else np.maximum(true, mu**0.5)
        _centre(barrier, mu, mu / barrier.gaps, barrier.y)
        return False
    y = np.divide(y * unit, program.row_scale, out=np.zeros(len(y)), where=program.row_scale > 0)
    duals = np.concatenate((duals[_places(barrier)] * unit, y[barrier.slacked]))
    slacks[:] = np.where(true > 0, true, np.maximum(-true, mu))
    _centre(barrier, mu, duals, y)
    return True


def _centre(barrier: Barrier, mu: float, duals: Vector, y: Vector) -> None:
    barrier.aim_at(mu)
    barrier.move_to(barrier.point, barrier.derivatives, barrier.gaps, duals, y)
    barrier.aim_at(mu)  # The slacks' targets depend on their duals.
