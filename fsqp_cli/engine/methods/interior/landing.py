"""An interior answer lies a little inside its active bounds, where users expect it on them."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.methods.interior.loop import Interior
from fsqp_cli.engine.methods.interior.program import Point
from fsqp_cli.engine.thresholds import ROUNDING

#: With μ = 0, Newton's step leaves almost nothing of an active gap, half of one whose multiplier
#: vanishes too, and all of any other. These shares are tried in turn.
_ACTIVE = (0.75, 0.1)
#: What the stiffness of an active constraint is multiplied by, and that of any other.
_STIFFER, _SOFTER = 1e8, 1e-4
#: An active nonlinear inequality keeps this share of its slack, and at least so many roundings.
_KEPT, _CLEARANCE = 1e-4, 4


def landings(interior: Interior) -> Iterator[tuple[Point, Vector]]:
    """Points on the active bounds and linear rows, each with the multipliers of its rows."""
    barrier, newton = interior.barrier, interior.newton
    if not len(barrier.gaps):
        return
    gradient = barrier.gradient() - barrier.mu * barrier.damping
    left = 1 + newton.step(gradient, 0 * barrier.aims).gaps / barrier.gaps
    tried = None
    for share in _ACTIVE:
        active = left < share
        if active.any() and (tried is None or (active != tried).any()):
            tried = active
            try:
                yield from _landed(interior, gradient, active)
            except Breakdown:
                return


def _landed(interior: Interior, gradient: Vector, active: Mask) -> Iterator[tuple[Point, Vector]]:
    barrier, newton, program = interior.barrier, interior.newton, interior.barrier.program
    stiffness = barrier.duals / barrier.gaps * np.where(active, _STIFFER, _SOFTER)
    newton.factorise(newton.shift, stiffness)
    (on_bounds, on_rows), (distances, slacks) = barrier.split(active), barrier.split(barrier.gaps)
    rows, x = barrier.slacked[on_rows], barrier.point.x
    noise = _CLEARANCE * ROUNDING * barrier.slopes.terms(x)[rows]
    kept = np.minimum(np.maximum(_KEPT * slacks[on_rows], noise), slacks[on_rows])
    targets = np.zeros(program.m)
    targets[rows] = -kept * (rows < program.A.start)
    counted = ~program.has_slack
    counted[rows] = True
    pulls = (barrier.split(stiffness)[0] * distances - barrier.split(barrier.duals)[0]) * on_bounds
    forces, point = gradient + barrier.on_variables(barrier.sides * pulls), barrier.point
    # An inactive row's multiplier is to vanish.
    released = np.zeros(program.m)
    released[barrier.slacked] = -slacks * ~on_rows / _SOFTER
    y = barrier.y
    for _ in range(3):
        dx, dy = newton.solve(forces, (barrier.rows_at(point) - targets) * counted + released)
        x, y = x + dx, (y + dy) * counted
        x[barrier.bounded[on_bounds]] = barrier.bounds[on_bounds]
        point = program.point(x := np.clip(x, program.lower, program.upper))
        if not all_finite(point.rows[program.T.stop :]):
            return
        if program.is_feasible(x, point.rows):
            y[rows] = np.maximum(y[rows], 0)
            # Where active limits repeat one another, only the barrier's have the right signs.
            yield from [(point, y), (point, barrier.y * counted)] * all_finite(point.f)
            return
        point.rows[program.T] = targets[program.T] / program.row_scale[program.T]
        forces, released = 0 * forces, 0 * released
