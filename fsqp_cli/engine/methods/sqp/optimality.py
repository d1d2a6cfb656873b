"""The KKT error of an iterate, and the second-order conditions. A short d0 proves neither."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.linalg.norms import largest, row_norms
from fsqp_cli.engine.method import Cycle, LocalModel, Measurement, Pause
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp.curvature.active_set import ActiveSet
from fsqp_cli.engine.methods.sqp.curvature.analysis import MeasuredCurvature, measure_curvature
from fsqp_cli.engine.methods.sqp.solver import SqpSolver
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.termination.tolerances import MOST_LEFT, NOISY_DECREASE, KktError
from fsqp_cli.engine.thresholds import CANCELLED, DEGENERATE, LEAST_DECREASE, STAND_IN, WEAK

# These are empirical.
#: A gradient this many times the objective's scale is unbounded, as at a root or a pole.
_UNBOUNDED = 1e6
#: A second difference within this factor of the objective itself shows a pole.
_POLE = 0.1


class SecondOrder(NamedTuple):
    """The end of a cycle: its last d0, the measured curvature, and Newton's step under that."""

    d0: Direction
    curvature: MeasuredCurvature
    newton: Direction


def error_at_strict_minimum(solver: SqpSolver, d0: Direction) -> KktError | None:
    """None unless Newton's step shows that the second-order sufficient conditions hold."""
    state, active, H = solver.state, solver.hessian.exact_on, solver.state.H
    if not solver.is_superlinear(d0.d) or state.model.is_by_hand:
        return None
    if active is None:
        if not (found := _newton_step(state, d0)):
            return None
        active, H, d0 = found
    model, unit, sizes = state.model, state.model.units.f, solver.sizes / state.model.units.x
    span, value, variation = (
        solver.span / unit,
        solver.magnitude / unit,
        active.largest_derivative * largest(sizes),
    )
    scale, curvatures = max(span, value), lapack.eigvalsh(H * sizes * sizes[:, None])
    is_strict = (
        solver.is_superlinear(d0.d)
        and largest(H.dot(d0.d) * sizes) <= WEAK * scale
        and curvatures[0] > max(WEAK * max(scale, variation), CANCELLED * curvatures[-1])
        and active.least_multiplier(state, d0)
        > STAND_IN * max(active.largest_derivative, WEAK * scale)
        and variation <= _UNBOUNDED * scale
        and (not model.nc or largest(d0.constraints) <= DEGENERATE * max(variation, span))
    )
    if not is_strict:
        return None
    decrease, infeasibility = (
        predicted_decrease(state, d0) * unit,
        weighted_infeasibility(state, d0) * unit,
    )
    return KktError(value * unit, decrease, np.inf, infeasibility=infeasibility)


def _newton_step(state: State, d0: Direction) -> tuple[ActiveSet, Matrix, Direction] | None:
    """Newton's step, not a quasi-Newton d0, if the reduced Hessian is positive definite."""
    if not state.model.has_hessian:
        return None
    active, W = (
        ActiveSet(state, d0),
        state.model.hessian(state.here.x, d0.objectives, d0.constraints),
    )
    H = active.convexified(W, 1.0) if all_finite(W) else None
    try:
        return None if H is None else (active, H, sqp_direction(state, H))
    except Breakdown:
        return None


def second_order(solver: SqpSolver, cycle: Cycle, d0: Direction) -> SecondOrder | None:
    """Measure the reduced Hessian, and solve the QP under it. None if that QP fails."""
    state, units, is_slow = solver.state, solver.state.model.units, cycle.pause == Pause.SLOW
    # Beside an objective that is all but 0, every variable would seem to matter.
    if not is_slow and abs(solver.F) > CANCELLED * min(solver.span, 1):
        solver.typical.shrink(state, d0)
    solver.typical.shrink_in_cusps(state, d0)
    sizes = solver.sizes / units.x
    curvature = measure_curvature(state, d0, sizes, solver.span / units.f, cycle.iterations)
    if not (is_slow and cycle.progress.has_advanced):
        use_central_differences(state)
    try:
        return SecondOrder(d0, curvature, sqp_direction(state, curvature.H))
    except Breakdown:
        return None


def measurement(solver: SqpSolver, here: SecondOrder) -> Measurement:
    """`here` as the driver needs it, in the user's units."""
    (_, curvature, newton), state, (x, f, *_) = here, solver.state, solver.state.model.units
    local = LocalModel(
        curvature.sizes * x,
        curvature.value * f,
        curvature.variation * f,
        curvature.directions * x,
        curvature.along * f,
        curvature.flat,
        curvature.influence * f,
        newton.d * x,
        solver.is_superlinear(newton.d),
    )
    is_unproved = _is_unsmooth(solver, curvature) or _is_doubtful(solver, here)
    errors = [] if is_unproved else [_kkt_error(state, here)]
    return Measurement(
        errors, local, False, is_degenerate(curvature), lacks_multipliers(solver, here)
    )


def use_central_differences(state: State) -> None:
    """Forward differences vanish a little beside a minimum, so the end needs central ones."""
    differences = state.model.differences
    # In a strict run, this also shows whether any derivative here had to be left out.
    if differences.needed and (differences.strict or not differences.is_central):
        differences.always_central = True
        state.relinearise()


def _kkt_error(state: State, here: SecondOrder) -> KktError:
    (_, curvature, newton), unit = here, state.model.units.f
    return KktError(
        curvature.value * unit,
        (predicted_decrease(state, newton) - curvature.rounding(newton.d)) * unit,
        largest(newton.d / curvature.sizes),
        infeasibility=weighted_infeasibility(state, newton) * unit,
        noise=state.model.noise_in(newton.constraints) * unit,
        stiffest=curvature.stiffest * unit,
    )


def _is_unsmooth(solver: SqpSolver, curvature: MeasuredCurvature) -> bool:
    """Whether derivatives are missing, or describe too small a neighbourhood to prove anything."""
    return (
        solver.state.model.differences.is_incomplete
        or has_unbounded_gradient(solver, curvature.sizes, curvature.variation)
        or _is_beside_pole(solver.state, curvature)
    )


def has_unbounded_gradient(solver: SqpSolver, sizes: Vector, variation: float) -> bool:
    """Whether one derivative is all but infinite, as a square root's is, and hides the others."""
    units = solver.state.model.units
    scale = max(solver.span, abs(solver.F), float(solver.first_slopes @ (sizes * units.x)))
    return variation * units.f > _UNBOUNDED * scale > 0


def _is_beside_pole(state: State, curvature: MeasuredCurvature) -> bool:
    """Whether most of the objective is gone within one finite-difference step."""
    differences, height = state.model.differences, abs(state.here.F)
    if differences.is_noisy or not len(differences.f_rows):
        return False
    falls = -differences.second_differences[: len(differences.f_rows)]
    return bool(np.any((_POLE * max(height, curvature.span) < falls) & (falls < height / _POLE)))


def predicted_decrease(state: State, d0: Direction) -> float:
    """The predicted decrease in the objective, less the penalty on equalities left unmet."""
    decrease, model = _complementarity(state, d0) - state.objective_slope(d0.d), state.model
    if model.ne:
        # Only rows that the QP leaves unmet count. The rounding in others could swamp the decrease.
        h = slice(model.ni, model.nc)
        left = np.maximum(state.slack[h] - state.J[h].dot(d0.d), 0) * (d0.solution.rows[h] == 0)
        decrease -= float(state.p.dot(left))
    return decrease


def _complementarity(state: State, d0: Direction) -> float:
    """The complementarity error of the bounds, where a gap was too small for the QP to close."""
    bounds = d0.solution.bounds
    if not np.count_nonzero(bounds):
        return 0.0
    gaps = np.where(bounds > 0, state.upper, state.lower) - d0.d
    return max(float(bounds[bounds != 0].dot(gaps[bounds != 0])), 0.0)


def weighted_infeasibility(state: State, d0: Direction) -> float:
    """Σ |λ h| over the nonlinear equalities, or 0 if the user's epseqn is their only test."""
    model = state.model
    if not model.ne or model.options.is_epseqn_given:
        return 0.0
    return float(np.abs(d0.constraints[model.ni :]).dot(np.abs(state.here.c[model.ni :])))


def _is_doubtful(solver: SqpSolver, here: SecondOrder) -> bool:
    """Whether Newton's step goes uphill, or negative curvature comes with a slope."""
    (_, curvature, newton), model = here, solver.state.model
    little = solver.tolerances.negligible(solver.F, 0) / model.units.f / STAND_IN
    little += MOST_LEFT * curvature.value + NOISY_DECREASE * model.noise_in(newton.constraints)
    slopes = curvature.directions[curvature.along < 0] @ (curvature.H @ newton.d)
    is_uphill = newton.slope > little + LEAST_DECREASE * curvature.variation
    return curvature.variation > 0 and (is_uphill or bool(np.any(np.abs(slopes) > little)))


def is_degenerate(curvature: MeasuredCurvature) -> bool:
    """Whether derivatives cannot settle if this stationary point is a minimum.

    That is so if weakly active constraints may or may not block a direction of negative curvature,
    or if the start is on a plateau.
    """
    scale = max(STAND_IN * curvature.scale, curvature.variation, curvature.stiffest)
    is_on_plateau = not (curvature.span or curvature.influence.all())
    return is_on_plateau or bool(np.any(curvature.along < -curvature.flat * scale))


def lacks_multipliers(solver: SqpSolver, here: SecondOrder) -> bool:
    """Whether a constraint qualification fails: the active Jacobian has all but lost rank."""
    curvature = here.curvature
    terms = constraint_terms(solver, here.d0, curvature.sizes)
    return bool(np.any(terms > DEGENERATE * max(curvature.variation, curvature.span)))


def constraint_terms(solver: SqpSolver, d0: Direction, sizes: Vector) -> Vector:
    """Each |multiplier| times the length of its scaled gradient, here or at the start if longer."""
    units = solver.state.model.units
    at_start = row_norms(solver.start.J * (units.x * sizes)) / units.c
    lengths: Vector = np.maximum(at_start, row_norms(solver.state.here.J * sizes))
    return np.abs(d0.constraints) * lengths
