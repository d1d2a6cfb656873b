"""Proving a strict minimum from a few values, where each gradient would cost n calls.

Only the curvature along the binding constraints matters. With k such directions, second
differences of the Lagrangian give it for k (k + 1) / 2 calls, and at a vertex for none.
"""

from contextlib import suppress
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.dense import null_space
from fsqp_cli.engine.linalg.norms import largest, norm, row_norms
from fsqp_cli.engine.methods.direction import merit_qp, sqp_direction
from fsqp_cli.engine.methods.records import record_of
from fsqp_cli.engine.methods.sqp.correction import corrected_trial
from fsqp_cli.engine.methods.sqp.curvature.analysis import binding_normals
from fsqp_cli.engine.methods.sqp.curvature.sizes import forces
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.sqp.optimality import (
    CLIFF,
    lacking,
    promised_gain,
    sharpen_differences,
)
from fsqp_cli.engine.methods.state import Direction, State, Step
from fsqp_cli.engine.methods.updates import nonlinear_gradient
from fsqp_cli.engine.termination.tolerances import KktError
from fsqp_cli.engine.thresholds import DEGENERATE, ROUNDING, STAND_IN, WEAK

#: The length of a probe in the variables' sizes, and how far inside a constraint it may be moved.
_LENGTH, _INSIDE = 1e-3, (1e-6, 1e-3, 1e-2)
#: A constraint binds if it holds this share of the objective's force.
_BINDS = 1e-4
#: Curvature must be above the first share of the objective's scale, and the second of the largest.
_CURVED, _RESOLVED = 1e-5, 1e-4
#: The check may cost so many gradients, or as many as the run has if that is more.
_GRADIENTS = 8
#: Newton's step may promise so many times what BFGS's was allowed to.
_LEEWAY = 3
#: A change agrees with its prediction if within this share.
_AGREEING = 0.2
#: So many times the tolerance may be left to the equalities, or be unexplained without a doubt.
_UNMET, _UNEXPLAINED = 100, 1e3
#: A step below this share of x is within the error of a forward difference.
_UNRESOLVED = 1.5e-8


class Check(NamedTuple):
    """What the values show. With no Hessian H they are inconclusive."""

    #: Whether they belie the estimated gradients, as noise would.
    doubts_gradients: bool = False
    H: Matrix | None = None
    #: Newton's step under H, and the error that it shows, if the iterate is near a minimum.
    newton: Direction | None = None
    error: KktError | None = None
    #: Whether the iterate is that minimum even without the step.
    is_close: bool = False


def check_by_values(descent: Descent, d0: Direction) -> Check:
    state, model, unit = descent.state, descent.state.model, descent.state.model.units
    sizes = descent.sizes / unit.x
    force, span = norm(forces(state, d0)[0] * sizes), descent.span / unit.f
    scale = max(span, force)
    unexplained, tolerance = _unexplained_change(state, d0), descent.worthless_decrease
    if not unexplained <= tolerance or _is_irregular(descent, d0, sizes, force):
        return Check(_UNEXPLAINED * tolerance < unexplained < np.inf)
    weak = _BINDS * max(force, WEAK * span) + WEAK * span
    free = (np.abs(d0.solution.bounds) * sizes <= weak) & ~model.polytope.fixed
    normals = (binding_normals(state, d0, sizes, weak) * sizes)[:, free]
    tangents = (
        np.eye(model.n)[:, free] @ null_space(normals) if free.any() else np.zeros((model.n, 0))
    )
    count, H = tangents.shape[1], state.H * sizes * sizes[:, None]
    rounding = bias = 0.0
    calls = model.n  # What a gradient costs.
    if model.objectives.is_simulated or model.constraints.is_simulated:
        calls = int(np.count_nonzero(model.differences.rises.any(axis=0))) or 1
    if count * (count + 1) > calls * 2 * max(_GRADIENTS, descent.run.iterations[2]):
        return Check()
    if count:
        # Along the axes of the estimate, the stiff directions do not drown the soft ones.
        tangents = tangents @ np.linalg.eigh(tangents.T @ H @ tangents)[1]
        B, excess = _second_differences(state, d0, tangents.T * sizes, sizes)
        if B is None or excess > 0 or not B.diagonal().min() > 0:
            return Check(excess * _LENGTH**2 > _UNEXPLAINED * tolerance)
        balanced = B / np.sqrt(B.diagonal() * B.diagonal()[:, None])
        least = _CURVED * min(scale, max(force, abs(state.here.F), B.max()))
        least += 10 * ROUNDING * abs(state.here.F) / _LENGTH**2
        if np.linalg.eigvalsh(B)[0] <= least or np.linalg.eigvalsh(balanced)[0] <= _RESOLVED:
            return Check()
        across = np.eye(model.n) - tangents @ tangents.T
        H = across @ H @ across + tangents @ B @ tangents.T
        steps = np.abs(model.differences.steps(state.here.x)) / sizes
        # What an error in each slope could hide of a gain.
        costs = (tangents @ np.linalg.inv(B) * tangents).sum(axis=1)
        rounding = float(costs @ (ROUNDING / 4 * state.here.F / steps) ** 2)
        if not model.differences.is_central:
            bias = float(costs @ (steps * H.diagonal() / 2) ** 2)
    H = (H + H.T) / 2 / sizes / sizes[:, None]
    allowed = _LEEWAY * tolerance
    if rounding > allowed:
        return Check()
    if bias > allowed:
        sharpen_differences(state)
    try:
        newton = sqp_direction(state, H)
    except Breakdown:
        return Check()
    decrease, step = promised_gain(state, newton), largest(newton.d / sizes)
    if step > _LENGTH or lacking(state, newton) > _UNMET * allowed:
        return Check(H=H)
    # The last step, which costs one call, makes up for what is left.
    left = max(decrease - allowed - _LEEWAY * bias, 0)
    error = KktError(descent.magnitude, left * unit.f, step)
    return Check(False, H, newton, error, is_close=decrease <= allowed)


def _unexplained_change(state: State, d0: Direction) -> float:
    """What the trapezoidal rule misses of the last step's changes, as it would with noise."""
    here, previous = state.here, state.previous
    s, weights = here.x - previous.x, np.concatenate((d0.objectives, d0.constraints))
    before, after = (np.concatenate((at.G, at.J)) @ s for at in (previous, here))
    change = np.concatenate((here.f - previous.f, here.c - previous.c))
    excess = np.abs(change - (before + after) / 2) - _AGREEING * (np.abs(before) + np.abs(after))
    return float(np.abs(weights) @ np.maximum(excess, 0)) if s.any() else np.inf


def take_last_step(descent: Descent, newton: Direction, H: Matrix) -> bool:
    """One more call doubles the digits of x. The gradient there follows from H."""
    run, state = descent.run, descent.state
    model, here = state.model, state.here
    if run.is_spent or np.all(np.abs(newton.d) <= _UNRESOLVED * np.maximum(np.abs(here.x), 1)):
        return False
    program, merit = merit_qp(state, H, here.terms, state.room), state.merit(here.point)
    point = corrected_trial(
        state, program, newton.solution, 1.0, merit, descent.worthless_decrease * STAND_IN
    )
    if point and state.merit(point) <= merit and model.meets_equalities(point.x, point.c, here.J):
        bend = np.sign(newton.objectives)[:, None] * (H @ (point.x - here.x))
        state.step = Step(model.linearisation(point, here.G + bend, here.J), 1.0, 0.0)
        state.move_to(state.step.there, orient=True)
        with suppress(Breakdown):
            newton = sqp_direction(state, H)
        run.record(record_of(state, newton))
    return state.here is not here


def _is_irregular(descent: Descent, d0: Direction, sizes: Vector, force: float) -> bool:
    """Whether slopes are missing or all but infinite, or the multipliers are no true ones."""
    state, units = descent.state, descent.state.model.units
    at_start = float(descent.first_slopes @ (sizes * units.x))
    steepness = np.maximum(
        row_norms(descent.start.J * (units.x * sizes)) / units.c, row_norms(state.here.J * sizes)
    )
    held = np.concatenate((d0.constraints * steepness, d0.solution.bounds * sizes))
    return (
        state.model.differences.was_blind
        or force * units.f > CLIFF * max(descent.span, abs(descent.F), at_start)
        or largest(held) > DEGENERATE * max(force, descent.span / units.f)
    )


def _second_differences(
    state: State, d0: Direction, directions: Matrix, sizes: Vector
) -> tuple[Matrix | None, float]:
    """The Lagrangian's curvature between the directions, and how far other probes disagree.

    It is None if some probe has no room.
    """
    count = len(directions)
    pairs = list(combinations_with_replacement(range(count), 2))
    bends = _bends(state, d0, [(directions[i] + directions[j]) / 2 for i, j in pairs], sizes)
    if bends is None:
        return None, 0.0
    B, (rows, columns) = np.zeros((count, count)), np.transpose(pairs)
    B[rows, columns] = B[columns, rows] = bends
    B = 2 * B - (B.diagonal() + B.diagonal()[:, None]) / 2
    # Shorter probes show up what has passed for curvature: a slope or a noise in any direction,
    # and a cubic in the softest.
    checks = np.array([np.full(count, count**-0.5), np.linalg.eigh(B)[1][:, 0]])[:count] / 2
    if (bends := _bends(state, d0, list(checks @ directions), sizes)) is None:
        return None, 0.0
    excess = float(np.max(np.abs((checks @ B * checks).sum(1) - bends) - _AGREEING * np.abs(bends)))
    return B, excess


def _bends(state: State, d0: Direction, steps: list[Vector], sizes: Vector) -> Vector | None:
    """The Lagrangian's second derivative along each step, from one value."""
    model, here, points = state.model, state.here, []
    for step in steps:
        if (y := _feasible_end(state, _LENGTH * step, sizes)) is None:
            return None
        points.append(y)
    model.differences.prepare(points)
    bends, gradient = np.zeros(len(points)), nonlinear_gradient(here, d0)
    for k, y in enumerate(points):
        model.effort.check_clock()
        rise = d0.constraints @ (model.constraints.values(y) - here.c) if model.nc else 0.0
        rise += d0.objectives @ (model.objectives.values(y) - here.f) if model.nf else 0.0
        bends[k] = 2 * (rise - gradient @ (y - here.x)) / _LENGTH**2
    return bends if all_finite(bends) else None


def _feasible_end(state: State, step: Vector, sizes: Vector) -> Vector | None:
    """A point at which the functions may be called, all but this step away in either sense."""
    model, x = state.model, state.here.x
    polytope, unit = model.polytope, _LENGTH * sizes
    is_guarded = model.strict or model.constraints.is_simulated
    inequalities = np.r_[: model.ni * is_guarded, model.nc : model.nc + polytope.inequalities]
    rows, room = state.rows[inequalities] * unit, state.room[inequalities]
    depth = row_norms(rows) * (inequalities < model.nc)
    for inside in _INSIDE:
        for target in (step / unit, -step / unit):
            box = state.lower / unit, state.upper / unit
            nearest = qp.QP(
                np.eye(model.n), -target, *box, rows, room - inside * depth, solvable=False
            )
            found = qp.solve(nearest)
            if found is not None and norm(found.d - target) <= 10 * _INSIDE[-1] * norm(target):
                y = polytope.clip(x + unit * found.d)
                if not is_guarded or model.differences.is_inside(y):
                    return y
    return None
