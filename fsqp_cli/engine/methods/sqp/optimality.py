"""Whether an iterate is really stationary. A short d0 alone does not show that."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.linalg.norms import largest, row_norms
from fsqp_cli.engine.method import Cycle, LocalModel, Measurement, Pause
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.fsqp.classic import has_converged
from fsqp_cli.engine.methods.sqp.curvature.analysis import Curvature, measure_curvature
from fsqp_cli.engine.methods.sqp.curvature.face import Face
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import lagrangian_gradient
from fsqp_cli.engine.termination.tolerances import MOST_LEFT, NOISY_DECREASE, KktError
from fsqp_cli.engine.thresholds import CANCELLED, DEGENERATE, LEAST_DECREASE, STAND_IN, WEAK

#: A slope this many times all that the run has seen belongs to a root or a pole.
CLIFF = 1e6
#: A second difference within this factor of the objective itself belongs to a pole.
_SPIKE = 0.1


class SecondOrder(NamedTuple):
    """The end of a cycle: its last d0, the measured curvature, and Newton's step under that."""

    d0: Direction
    curvature: Curvature
    newton: Direction


def error_at_strict_minimum(descent: Descent, d0: Direction) -> KktError | None:
    """None unless Newton's step shows that the second-order sufficient conditions hold."""
    state, face, H = descent.state, descent.hessian.exact_along, descent.state.H
    if not descent.is_closing_in(d0.d) or state.model.is_by_hand:
        return None
    if face is None:
        if not (found := _newton_step(state, d0)):
            return None
        face, H, d0 = found
    model, unit, sizes = state.model, state.model.units.f, descent.sizes / state.model.units.x
    span, value, force = descent.span / unit, descent.magnitude / unit, face.force * largest(sizes)
    scale, curvatures = max(span, value), lapack.eigvalsh(H * sizes * sizes[:, None])
    is_strict = (
        descent.is_closing_in(d0.d)
        and largest(H.dot(d0.d) * sizes) <= WEAK * scale
        and curvatures[0] > max(WEAK * max(scale, force), CANCELLED * curvatures[-1])
        and face.weakest_hold(state, d0) > STAND_IN * max(face.force, WEAK * scale)
        and force <= CLIFF * scale
        and (not model.nc or largest(d0.constraints) <= DEGENERATE * max(force, span))
    )
    if not is_strict:
        return None
    decrease, infeasibility = promised_gain(state, d0) * unit, lacking(state, d0) * unit
    return KktError(value * unit, decrease, np.inf, infeasibility=infeasibility)


def _newton_step(state: State, d0: Direction) -> tuple[Face, Matrix, Direction] | None:
    """In place of a d0 whose H was not the true one, if that is convex along the constraints."""
    if not state.model.has_hessian:
        return None
    face, W = Face(state, d0), state.model.hessian(state.here.x, d0.objectives, d0.constraints)
    H = face.stiffened(W, 1.0) if all_finite(W) else None
    try:
        return None if H is None else (face, H, sqp_direction(state, H))
    except Breakdown:
        return None


def second_order(descent: Descent, cycle: Cycle, d0: Direction) -> SecondOrder | None:
    """None if a QP failed."""
    state, units, is_slow = descent.state, descent.state.model.units, cycle.pause == Pause.SLOW
    # Beside an objective that is all but 0, every variable would seem to matter.
    if not is_slow and abs(descent.F) > CANCELLED * min(descent.span, 1):
        descent.typical.shrink(state, d0)
    descent.typical.shrink_in_cusps(state, d0)
    sizes = descent.sizes / units.x
    curvature = measure_curvature(state, d0, sizes, descent.span / units.f, cycle.iterations)
    if not (is_slow and cycle.progress.has_advanced):
        sharpen_differences(state)
    try:
        return SecondOrder(d0, curvature, sqp_direction(state, curvature.H))
    except Breakdown:
        return None


def measurement(descent: Descent, here: SecondOrder) -> Measurement:
    """The same for the driver, in the user's units."""
    (_, curvature, newton), state, (x, f, *_) = here, descent.state, descent.state.model.units
    local = LocalModel(
        curvature.sizes * x,
        curvature.value * f,
        curvature.force * f,
        curvature.directions * x,
        curvature.along * f,
        curvature.flat,
        curvature.influence * f,
        newton.d * x,
        -state.objective_slope(newton.d) * f,
        curvature.rounding(newton.d) * f,
        descent.is_closing_in(newton.d),
    )
    errors = list(_errors(descent, here))
    return Measurement(errors, local, False, is_degenerate(here), lacks_multipliers(descent, here))


def sharpen_differences(state: State) -> None:
    """Forward differences vanish a little beside a minimum, so the end needs central ones."""
    differences = state.model.differences
    # In a strict run, this also shows whether any slope here had to be left out.
    if differences.needed and (differences.strict or not differences.is_central):
        differences.sharpened = True
        state.relinearise()


def _errors(descent: Descent, here: SecondOrder) -> Iterator[KktError]:
    """Under the multipliers of Newton's step, and under those of d0 if they prove more."""
    (d0, curvature, newton), state = here, descent.state
    model, unit, value = state.model, state.model.units.f, curvature.value
    is_unsmooth = _is_on_a_cliff(descent, curvature) or _is_on_a_spike(state, curvature)
    if model.differences.was_blind or is_unsmooth:
        return
    noise = model.noise_in(newton.constraints)
    little = descent.tolerances.negligible(descent.F, 0) / unit / STAND_IN
    little += MOST_LEFT * value + NOISY_DECREASE * noise
    if not (curvature.force and _is_doubtful(newton, curvature, little)):
        yield KktError(
            value * unit,
            (promised_gain(state, newton) - curvature.rounding(newton.d)) * unit,
            largest(newton.d / curvature.sizes),
            infeasibility=lacking(state, newton) * unit,
            noise=noise * unit,
            stiffest=curvature.stiffest * unit,
        )
    if has_converged(state, d0) and forces_cancel(state, d0):
        yield KktError(abs(descent.F), (_unspent(state, d0) - d0.slope) * unit, 0.0)


def _is_on_a_cliff(descent: Descent, curvature: Curvature) -> bool:
    """Whether a slope has become all but infinite, as that of a root does, and hides the others."""
    units = descent.state.model.units
    at_start = float(descent.first_slopes @ (curvature.sizes * units.x))
    return curvature.force * units.f > CLIFF * max(descent.span, abs(descent.F), at_start) > 0


def _is_on_a_spike(state: State, curvature: Curvature) -> bool:
    """Whether most of the objective is gone a difference's step away, as beside a pole."""
    differences, height = state.model.differences, abs(state.here.F)
    if differences.is_noisy or not len(differences.f_rows):
        return False
    falls = -differences.bends[: len(differences.f_rows)]
    return bool(np.any((_SPIKE * max(height, curvature.span) < falls) & (falls < height / _SPIKE)))


def promised_gain(state: State, d0: Direction) -> float:
    """What a step promises the objective, besides meeting the equalities."""
    gain = min(-d0.slope - state.penalty(state.here.c), -state.objective_slope(d0.d))
    return gain + _unspent(state, d0)


def _unspent(state: State, d0: Direction) -> float:
    """What the way to its bounds would gain, where that was too short for the QP to see."""
    bounds = d0.solution.bounds
    if not np.count_nonzero(bounds):
        return 0.0
    gaps = np.where(bounds > 0, state.upper, state.lower) - d0.d
    return max(float(bounds[bounds != 0].dot(gaps[bounds != 0])), 0.0)


def lacking(state: State, d0: Direction) -> float:
    """What meeting the equalities would yet do to the objective, unless a given epseqn judges."""
    model = state.model
    if not model.ne or model.options.is_epseqn_given:
        return 0.0
    return float(np.abs(d0.constraints[model.ni :]).dot(np.abs(state.here.c[model.ni :])))


def _is_doubtful(newton: Direction, curvature: Curvature, little: float) -> bool:
    """Whether Newton's step goes uphill, or there is a slope where the objective curves down."""
    slopes = curvature.directions[curvature.along < 0] @ (curvature.H @ newton.d)
    return newton.slope > little + LEAST_DECREASE * curvature.force or bool(
        np.any(np.abs(slopes) > little)
    )


def forces_cancel(state: State, d0: Direction) -> bool:
    """Whether the multipliers of d0 prove the point stationary in each variable, whatever H is."""
    here, tolerance = state.here, 10 * state.model.options.eps
    forces = np.abs(d0.objectives) @ np.abs(here.G) + np.abs(d0.solution.bounds)
    residual = np.abs(lagrangian_gradient(state.model, here, d0))
    return bool(np.all(residual <= tolerance * forces))


def is_degenerate(here: SecondOrder) -> bool:
    """Whether derivatives cannot settle if this stationary point is a minimum.

    That is so if the objective curves down where weak constraints may or may not block it, if the
    start is on a plateau, or if a flat valley may lead to where a weak bound lets go.
    """
    curvature = here.curvature
    noise = curvature.flat * max(STAND_IN * curvature.scale, curvature.force, curvature.stiffest)
    if np.any(curvature.along < -noise) or not (curvature.span or curvature.influence.all()):
        return True
    holds = np.abs(here.d0.solution.bounds * curvature.sizes)
    is_weak = np.any(holds[holds > 0] < MOST_LEFT * curvature.force)
    return bool(is_weak and np.any(curvature.along <= noise))


def lacks_multipliers(descent: Descent, here: SecondOrder) -> bool:
    """Whether the constraints' gradients have vanished or become dependent."""
    state, curvature = descent.state, here.curvature
    units, sizes = state.model.units, curvature.sizes
    at_start = row_norms(descent.start.J * (units.x * sizes)) / units.c
    forces = np.abs(here.d0.constraints) * np.maximum(at_start, row_norms(state.here.J * sizes))
    return bool(np.any(forces > DEGENERATE * max(curvature.force, curvature.span)))
