"""Active-set polishing. An interior answer lies a little inside the bounds that it should be on."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.interior.feasibility import meets_equalities
from fsqp_cli.engine.methods.interior.kkt import KktSystem
from fsqp_cli.engine.methods.interior.program import Evaluation
from fsqp_cli.engine.methods.interior.records import duals_at, record_at
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.thresholds import ROUNDING

# These are empirical.
#: With μ = 0, Newton's step leaves almost nothing of an active gap, half of a weakly active one,
#: and all of any other. A gap is taken as active below each of these fractions in turn.
_ACTIVE = (0.75, 0.1)
#: Multiplies the barrier's diagonal Σ for an active gap.
_STIFFER = 1e8
#: The same for any other.
_SOFTER = 1e-4
#: An active nonlinear inequality keeps this fraction of its slack.
_KEPT = 1e-4
#: It also keeps this multiple of its rounding error.
_CLEARANCE = 4
_CORRECTIONS = 3
#: A point that leaves this fraction of the gradient unbalanced has the wrong active set.
_UNBALANCED = 1e-4


def polished_record(kkt: KktSystem, options: Options) -> Record | None:
    """A point on the active set, if that is feasible, no worse, and still stationary."""
    barrier, program, unit = kkt.barrier, kkt.barrier.program, kkt.barrier.program.objective_scale
    F = program.largest(barrier.point)
    allowed = F + ROUNDING * abs(F) + np.abs(barrier.y * barrier.violations()).sum() / unit
    for point, y in _candidates(kkt):
        derivatives = program.derivatives(point.x) if program.largest(point) <= allowed else None
        if derivatives and meets_equalities(program, point, derivatives, options):
            duals = duals_at(program, point, derivatives, y)
            if duals.ktnorm * unit <= _UNBALANCED * max(norm(derivatives.gradient), 1):
                record = record_at(program, point, 2, is_feasible=True)
                d = record.x - barrier.point.x[: len(record.x)]
                return record._replace(
                    d=d, duals=partial(duals_at, program, point, derivatives, y), step=1.0
                )
    return None


def _candidates(kkt: KktSystem) -> Iterator[tuple[Evaluation, Vector]]:
    """Points on the active bounds and linear rows, each with the multipliers of its rows."""
    barrier, tried = kkt.barrier, None
    if not len(barrier.gaps):
        return
    gradient = barrier.gradient() - barrier.mu * barrier.damping
    left = 1 + kkt.step(gradient, 0 * barrier.targets, may_pivot=False).gaps / barrier.gaps
    for fraction in _ACTIVE:
        active = left < fraction
        if active.any() and (tried is None or (active != tried).any()):
            tried = active
            try:
                yield from _on_active_set(kkt, gradient, active)
            except Breakdown:
                return


def _on_active_set(
    kkt: KktSystem, gradient: Vector, active: Mask
) -> Iterator[tuple[Evaluation, Vector]]:
    barrier, program = kkt.barrier, kkt.barrier.program
    sigma = barrier.duals / barrier.gaps * np.where(active, _STIFFER, _SOFTER)
    kkt.factorise(kkt.shift, sigma)
    (on_bounds, on_rows), (distances, slacks) = barrier.split(active), barrier.split(barrier.gaps)
    rows, x = barrier.slacked[on_rows], barrier.point.x
    noise = _CLEARANCE * ROUNDING * barrier.derivatives.terms(x)[rows]
    kept = np.minimum(np.maximum(_KEPT * slacks[on_rows], noise), slacks[on_rows])
    targets, counted, released = np.zeros(program.m), ~program.has_slack, np.zeros(program.m)
    targets[rows], counted[rows] = -kept * (rows < program.A.start), True
    # An inactive row's multiplier is to vanish.
    released[barrier.slacked] = -slacks * ~on_rows / _SOFTER
    pulls = (barrier.split(sigma)[0] * distances - barrier.split(barrier.duals)[0]) * on_bounds
    dual = gradient + barrier.on_variables(barrier.sides * pulls)
    point, y = barrier.point, barrier.y
    for _ in range(_CORRECTIONS):
        dx, dy = kkt.solve(dual, (barrier.rows_at(point) - targets) * counted + released)
        x, y = x + dx, (y + dy) * counted
        x[barrier.bounded[on_bounds]] = barrier.bounds[on_bounds]
        point = program.point(x := np.clip(x, program.lower, program.upper))
        if not all_finite(point.rows[program.T.stop :]):
            return
        if point.is_inside:
            y[rows] = np.maximum(y[rows], 0)
            # Where active limits repeat one another, only the barrier's have the right signs.
            yield from [(point, y), (point, barrier.y * counted)] * all_finite(point.f)
            return
        point.rows[program.T] = targets[program.T] / program.row_scale[program.T]
        dual, released = 0 * dual, 0 * released
