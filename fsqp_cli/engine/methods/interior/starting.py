"""The first primal-dual iterate of a barrier problem."""

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.sparse import summed
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.kkt import KktSystem
from fsqp_cli.engine.methods.interior.program import Program

#: A start is moved this fraction of its size inside its bounds: Wächter and Biegler, section 3.6.
PUSH = 0.01

# These are empirical.
#: The epigraph variable begins this fraction above the largest objective.
_HEADROOM = 0.1
#: Mehrotra's gaps are at least this fraction of the usual width between two bounds,
_OF_USUAL_WIDTH = 0.1
#: and at most this fraction of their own.
_OF_OWN_WIDTH = 0.25
#: His duals are raised by this multiple of their estimates. Too large costs less than too small.
_DUAL_MARGIN = 10
_LEAST_DUAL = 1e-3


def pushed_inside(program: Program, x: Vector, push: float = PUSH) -> Vector:
    lower, upper, sizes = (v[: len(x)] for v in (program.lower, program.upper, program.sizes))
    rims = (push * np.minimum(np.maximum(np.abs(b), sizes), upper - lower) for b in (lower, upper))
    below, above = (np.where(np.isfinite(rim), rim, 0) for rim in rims)
    return np.clip(x, lower + below, upper - above)


def barrier_at(program: Program, x: Vector, epseqn: float, is_guided: bool) -> Barrier | None:
    """It scales a new program. None if anything is undefined at x."""
    program.set_aside_constants(x, epseqn)
    point = program.point(np.append(x, [0.0] * program.is_minimax), is_guided)
    if not (point.is_defined and (unscaled := program.derivatives(point.x))):
        return None
    if program.find_definition(point, unscaled):
        point = program.point(point.x, is_guided)
    derivatives = program.scale(point, unscaled)
    if program.is_minimax:
        level = program.largest(point)
        point.x[-1] = level + _HEADROOM * max(abs(level), 1 / program.objective_scale)
        point.rows[program.T] -= point.x[-1]
    barrier = Barrier(program, point, derivatives)
    (_, slacks), (_, duals) = barrier.split(barrier.gaps), barrier.split(barrier.duals)
    barrier.y[program.T] = duals[program.T] = 1 / max(program.T.stop, 1)
    if program.definition:
        column, row, slope = program.definition
        barrier.y[row] = -derivatives.gradient[column] / slope / program.row_scale[row]
    if point.is_inside and (slacks > 0).all():
        barrier.keep_inside()
    else:
        slacks[:] = np.maximum(np.abs(slacks), PUSH)
    return barrier


def mehrotra_start(kkt: KktSystem) -> None:
    """Move to a least-squares point of the linear rows, with gaps and duals made large alike."""
    barrier, program, derivatives = kkt.barrier, kkt.barrier.program, kkt.barrier.derivatives
    if not len(barrier.gaps):
        return
    x, sizes, (rows, columns, values) = barrier.point.x, program.sizes, derivatives.J
    lengths = np.sqrt(summed(rows, (values * sizes[columns]) ** 2, program.m))
    units = np.concatenate((sizes[barrier.bounded], np.maximum(lengths[barrier.slacked], PUSH)))
    kkt.linearise()
    kkt.factorise(sigma=units**-2.0)
    c = barrier.rows_at(barrier.point)
    misses = np.where(program.has_slack, np.maximum(c, 0), c)
    misses[: program.A.start] = 0
    target = x + kkt.solve(np.zeros(program.n), misses)[0]
    c += derivatives.times(target - x)
    gaps = np.concatenate((barrier.distances(target), -c[barrier.slacked])) / units
    widths = (program.upper - program.lower) / sizes
    widths = widths[program.free & (widths < np.inf)]
    gap = max(-gaps.min(), 1, _OF_USUAL_WIDTH * np.median(widths) if len(widths) else 0)

    within = program.derivatives(np.clip(target, program.lower, program.upper)) or derivatives
    dx, y = kkt.solve(within.gradient, np.zeros(program.m))
    of_bounds = -barrier.sides * (dx / sizes)[barrier.bounded]
    duals = np.concatenate((of_bounds, y[barrier.slacked] * barrier.split(units)[1]))
    dual = max(_DUAL_MARGIN * max(-duals.min(), np.abs(duals).mean()), _LEAST_DUAL)

    rim = np.minimum(gap * sizes, _OF_OWN_WIDTH * (program.upper - program.lower))
    is_moved = np.bincount(program.presolve.entries.columns, minlength=program.n) > 0
    inner = np.clip(target, program.lower + rim, program.upper - rim)
    point = program.point(np.where(is_moved | program.has_objective, inner, x), is_guided=True)
    if point.is_defined and all_finite(y) and (there := program.derivatives(point.x)):
        slacks = np.maximum(-barrier.rows_at(point)[barrier.slacked], gap * barrier.split(units)[1])
        gaps, barrier.centre = np.concatenate((barrier.distances(point.x), slacks)), point.x
        barrier.aim_at(gap * dual)
        duals = np.maximum(duals, 0) * np.minimum(1 / units, gap / gaps) + barrier.mu / gaps
        barrier.move_to(point, there, gaps, duals, y)
