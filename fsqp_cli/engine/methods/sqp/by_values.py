"""Checking the second-order sufficient conditions from values, where a gradient costs n calls.

Only the reduced Hessian matters. If the active constraints leave k directions, second differences
of the Lagrangian give it for k (k + 1) / 2 calls, and at a vertex for none.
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
from fsqp_cli.engine.methods.sqp.curvature.analysis import active_jacobian
from fsqp_cli.engine.methods.sqp.curvature.sizes import gradient_terms
from fsqp_cli.engine.methods.sqp.optimality import (
    constraint_terms,
    has_unbounded_gradient,
    predicted_decrease,
    use_central_differences,
    weighted_infeasibility,
)
from fsqp_cli.engine.methods.sqp.solver import SqpSolver
from fsqp_cli.engine.methods.state import AcceptedStep, Direction, State
from fsqp_cli.engine.methods.updates import nonlinear_gradient
from fsqp_cli.engine.termination.tolerances import KktError
from fsqp_cli.engine.thresholds import DEGENERATE, ROUNDING, STAND_IN, WEAK

# These are empirical.
#: The length of a probe, in the variables' sizes.
_LENGTH = 1e-3
#: How far inside the inequalities to try moving a probe, as fractions of its length.
_INSIDE = (1e-6, 1e-3, 1e-2)
#: A constraint is strongly active if its term in ∇L is above this fraction of the objective's.
_STRONGLY_ACTIVE = 1e-4
#: The reduced Hessian's least eigenvalue must be above this fraction of the objective's scale.
_CURVED = 1e-5
#: It must be above this once the reduced Hessian is scaled to a unit diagonal.
_RESOLVED = 1e-4
#: The check may cost this many gradients, or one per iteration so far if that is more.
_GRADIENTS = 8
#: Newton's step may predict this multiple of the decrease at which BFGS was stopped.
_LEEWAY = 3
#: A change agrees with its prediction if the relative error is below this.
_AGREEING = 0.2
#: The equalities' Σ |λ h| may be this multiple of the decrease that is allowed.
_UNMET = 100
#: A change that the gradients miss by this multiple of the tolerance suggests noise.
_UNEXPLAINED = 1e3
#: A step below this fraction of x is within the error of a forward difference.
_UNRESOLVED = 1.5e-8


class Check(NamedTuple):
    """What the values show. With no Hessian H they are inconclusive."""

    #: Whether they contradict the estimated gradients, as noise would.
    doubts_gradients: bool = False
    H: Matrix | None = None
    #: Newton's step under H, and the error that it shows, if the iterate is near a minimum.
    newton: Direction | None = None
    error: KktError | None = None
    #: Whether the iterate is that minimum even without the step.
    is_close: bool = False


def check_by_values(solver: SqpSolver, d0: Direction) -> Check:
    state, model, unit = solver.state, solver.state.model, solver.state.model.units
    sizes = solver.sizes / unit.x
    variation, span = norm(gradient_terms(state, d0)[0] * sizes), solver.span / unit.f
    scale = max(span, variation)
    unexplained, tolerance = _unexplained_change(state, d0), solver.worthless_decrease
    if not unexplained <= tolerance or _is_irregular(solver, d0, sizes, variation):
        return Check(_UNEXPLAINED * tolerance < unexplained < np.inf)
    weak = _STRONGLY_ACTIVE * max(variation, WEAK * span) + WEAK * span
    free = (np.abs(d0.solution.bounds) * sizes <= weak) & ~model.polytope.fixed
    jacobian = (active_jacobian(state, d0, sizes, weak) * sizes)[:, free]
    tangents = (
        np.eye(model.n)[:, free] @ null_space(jacobian) if free.any() else np.zeros((model.n, 0))
    )
    count, H = tangents.shape[1], state.H * sizes * sizes[:, None]
    rounding = bias = 0.0
    calls = model.n  # What a gradient costs.
    if model.objectives.is_simulated or model.constraints.is_simulated:
        calls = int(np.count_nonzero(model.differences.first_differences.any(axis=0))) or 1
    if count * (count + 1) > calls * 2 * max(_GRADIENTS, solver.run.iterations[2]):
        return Check()
    if count:
        # On the eigenvectors of H, errors in large curvatures do not swamp the small ones.
        tangents = tangents @ np.linalg.eigh(tangents.T @ H @ tangents)[1]
        B, excess = _reduced_hessian(state, d0, tangents.T * sizes, sizes)
        if B is None or excess > 0 or not B.diagonal().min() > 0:
            return Check(excess * _LENGTH**2 > _UNEXPLAINED * tolerance)
        balanced = B / np.sqrt(B.diagonal() * B.diagonal()[:, None])
        least = _CURVED * min(scale, max(variation, abs(state.here.F), B.max()))
        least += 10 * ROUNDING * abs(state.here.F) / _LENGTH**2
        if np.linalg.eigvalsh(B)[0] <= least or np.linalg.eigvalsh(balanced)[0] <= _RESOLVED:
            return Check()
        across = np.eye(model.n) - tangents @ tangents.T
        H = across @ H @ across + tangents @ B @ tangents.T
        steps = np.abs(model.differences.steps(state.here.x)) / sizes
        # The decrease that a unit error in each derivative could hide.
        costs = (tangents @ np.linalg.inv(B) * tangents).sum(axis=1)
        rounding = float(costs @ (ROUNDING / 4 * state.here.F / steps) ** 2)
        if not model.differences.is_central:
            bias = float(costs @ (steps * H.diagonal() / 2) ** 2)
    H = (H + H.T) / 2 / sizes / sizes[:, None]
    allowed = _LEEWAY * tolerance
    if rounding > allowed:
        return Check()
    if bias > allowed:
        use_central_differences(state)
    try:
        newton = sqp_direction(state, H)
    except Breakdown:
        return Check()
    decrease, step = predicted_decrease(state, newton), largest(newton.d / sizes)
    if step > _LENGTH or weighted_infeasibility(state, newton) > _UNMET * allowed:
        return Check(H=H)
    # The last step, which costs one call, makes up for what is left.
    left = max(decrease - allowed - _LEEWAY * bias, 0)
    error = KktError(solver.magnitude, left * unit.f, step)
    return Check(False, H, newton, error, is_close=decrease <= allowed)


def _unexplained_change(state: State, d0: Direction) -> float:
    """What the trapezoidal rule misses of the last step's changes, as it would with noise."""
    here, previous = state.here, state.previous
    s, weights = here.x - previous.x, np.concatenate((d0.objectives, d0.constraints))
    before, after = (np.concatenate((at.G, at.J)) @ s for at in (previous, here))
    change = np.concatenate((here.f - previous.f, here.c - previous.c))
    excess = np.abs(change - (before + after) / 2) - _AGREEING * (np.abs(before) + np.abs(after))
    return float(np.abs(weights) @ np.maximum(excess, 0)) if s.any() else np.inf


def take_last_step(solver: SqpSolver, newton: Direction, H: Matrix) -> bool:
    """One more call doubles the digits of x. The gradient there follows from H."""
    run, state = solver.run, solver.state
    model, here = state.model, state.here
    if run.is_spent or np.all(np.abs(newton.d) <= _UNRESOLVED * np.maximum(np.abs(here.x), 1)):
        return False
    program, merit = merit_qp(state, H, here.terms, state.slack), state.merit(here.point)
    point = corrected_trial(
        state, program, newton.solution, 1.0, merit, solver.worthless_decrease * STAND_IN
    )
    if point and state.merit(point) <= merit and model.meets_equalities(point.x, point.c, here.J):
        change = np.sign(newton.objectives)[:, None] * (H @ (point.x - here.x))
        state.step = AcceptedStep(model.linearisation(point, here.G + change, here.J), 1.0, 0.0)
        state.move_to(state.step.there, orient=True)
        with suppress(Breakdown):
            newton = sqp_direction(state, H)
        run.record(record_of(state, newton))
    return state.here is not here


def _is_irregular(solver: SqpSolver, d0: Direction, sizes: Vector, variation: float) -> bool:
    """Whether derivatives are missing or unbounded, or a constraint qualification fails."""
    model = solver.state.model
    terms = np.concatenate((constraint_terms(solver, d0, sizes), d0.solution.bounds * sizes))
    return (
        model.differences.is_incomplete
        or has_unbounded_gradient(solver, sizes, variation)
        or largest(terms) > DEGENERATE * max(variation, solver.span / model.units.f)
    )


def _reduced_hessian(
    state: State, d0: Direction, directions: Matrix, sizes: Vector
) -> tuple[Matrix | None, float]:
    """The reduced Hessian on these directions, and by how much further probes disagree with it.

    It is None if some probe cannot be made feasible.
    """
    count = len(directions)
    pairs = list(combinations_with_replacement(range(count), 2))
    curvatures = _directional_curvatures(
        state, d0, [(directions[i] + directions[j]) / 2 for i, j in pairs], sizes
    )
    if curvatures is None:
        return None, 0.0
    B, (rows, columns) = np.zeros((count, count)), np.transpose(pairs)
    B[rows, columns] = B[columns, rows] = curvatures
    B = 2 * B - (B.diagonal() + B.diagonal()[:, None]) / 2
    # Shorter probes expose what only looks like curvature: gradient error or noise in any
    # direction, and a cubic term along the eigenvector of least curvature.
    checks = np.array([np.full(count, count**-0.5), np.linalg.eigh(B)[1][:, 0]])[:count] / 2
    if (curvatures := _directional_curvatures(state, d0, list(checks @ directions), sizes)) is None:
        return None, 0.0
    excess = float(
        np.max(np.abs((checks @ B * checks).sum(1) - curvatures) - _AGREEING * np.abs(curvatures))
    )
    return B, excess


def _directional_curvatures(
    state: State, d0: Direction, steps: list[Vector], sizes: Vector
) -> Vector | None:
    """The Lagrangian's second derivative along each step, from one value."""
    model, here, points = state.model, state.here, []
    for step in steps:
        if (y := _feasible_end(state, _LENGTH * step, sizes)) is None:
            return None
        points.append(y)
    model.differences.prepare(points)
    curvatures, gradient = np.zeros(len(points)), nonlinear_gradient(here, d0)
    for k, y in enumerate(points):
        model.effort.check_clock()
        rise = d0.constraints @ (model.constraints.values(y) - here.c) if model.nc else 0.0
        rise += d0.objectives @ (model.objectives.values(y) - here.f) if model.nf else 0.0
        curvatures[k] = 2 * (rise - gradient @ (y - here.x)) / _LENGTH**2
    return curvatures if all_finite(curvatures) else None


def _feasible_end(state: State, step: Vector, sizes: Vector) -> Vector | None:
    """A point at which the functions may be called, as near as can be to x ± step."""
    model, x = state.model, state.here.x
    polytope, unit = model.polytope, _LENGTH * sizes
    must_be_feasible = model.strict or model.constraints.is_simulated
    inequalities = np.r_[: model.ni * must_be_feasible, model.nc : model.nc + polytope.inequalities]
    rows, slack = state.rows[inequalities] * unit, state.slack[inequalities]
    depth = row_norms(rows) * (inequalities < model.nc)
    for inside in _INSIDE:
        for target in (step / unit, -step / unit):
            box = state.lower / unit, state.upper / unit
            nearest = qp.QP(
                np.eye(model.n), -target, *box, rows, slack - inside * depth, solvable=False
            )
            found = qp.solve(nearest)
            if found is not None and norm(found.d - target) <= 10 * _INSIDE[-1] * norm(target):
                y = polytope.clip(x + unit * found.d)
                if not must_be_feasible or model.differences.is_inside(y):
                    return y
    return None
