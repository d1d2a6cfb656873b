"""Whether an iterate is really stationary. A short d0 alone does not show that."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix
from fsqp_cli.engine.evaluation.model import Stop, all_finite
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.linalg.slopes import largest, row_norms
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.fsqp.stopping import has_converged
from fsqp_cli.engine.methods.sqp.curvature.analysis import Curvature, measure_curvature
from fsqp_cli.engine.methods.sqp.curvature.face import Face
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import lagrangian_gradient
from fsqp_cli.engine.termination.monitor import Cycle
from fsqp_cli.engine.thresholds import CANCELLED, DEGENERATE, LEAST_GAIN, STAND_IN, WEAK

#: A slope this many times all that the run has seen belongs to a root or a pole.
CLIFF = 1e6
#: Noise in the functions can keep a search from getting closer than this, whatever eps is.
_NOISE = 3e-7
#: Even a stalled run may not leave this share of the objective to gain.
_LITTLE = 1e-4
#: How many times eps of the objective a long step and a short one may still promise.
_LONG_GAIN, _SHORT_GAIN = 0.01, 10
#: Noisy gradients can promise so many times the noise where there is nothing to gain.
_NOISY_GAIN = 10
#: A second difference within this factor of the objective itself belongs to a pole.
_SPIKE = 0.1


class SecondOrder(NamedTuple):
    """The end of a cycle: its last d0, the measured curvature, and Newton's step under that."""

    d0: Direction
    curvature: Curvature
    newton: Direction


def is_regular_minimum(descent: Descent, cycle: Cycle) -> bool:
    """Whether Newton's step already proves a strict minimum beyond all doubt."""
    state, d0, face, H = descent.state, cycle.d0, descent.hessian.exact_along, descent.state.H
    if not (d0 and cycle.has_settled and descent.is_closing_in(d0.d)) or state.model.is_by_hand:
        return False
    if face is None:
        if not (found := _newton_step(state, d0)):
            return False
        face, H, d0 = found
    model, unit, eps = state.model, state.model.units.f, state.model.options.eps
    sizes = descent.sizes.at(descent.x) / model.units.x
    span, value, force = descent.span / unit, descent.magnitude / unit, face.force * largest(sizes)
    scale, curvatures = max(span, value), lapack.eigvalsh(H * sizes * sizes[:, None])
    return bool(
        descent.is_closing_in(d0.d)
        and largest(H.dot(d0.d) * sizes) <= WEAK * scale
        and promised_gain(state, d0) <= _LONG_GAIN * eps * (value + eps * span)
        and lacking(state, d0) <= _SHORT_GAIN * eps * scale
        and curvatures[0] > max(WEAK * max(scale, force), CANCELLED * curvatures[-1])
        and face.weakest_hold(state, d0) > STAND_IN * max(face.force, WEAK * scale)
        and force <= CLIFF * scale
        and (not model.nc or largest(d0.constraints) <= DEGENERATE * max(force, span))
    )


def _newton_step(state: State, d0: Direction) -> tuple[Face, Matrix, Direction] | None:
    """In place of a d0 whose H was not the true one, if that is convex along the constraints."""
    if not state.model.has_hessian:
        return None
    face, W = Face(state, d0), state.model.hessian(state.here.x, d0.objectives, d0.constraints)
    H = face.stiffened(W, 1.0) if all_finite(W) else None
    try:
        return None if H is None else (face, H, sqp_direction(state, H))
    except Stop:
        return None


def second_order(descent: Descent, cycle: Cycle) -> SecondOrder | None:
    """None if a QP failed."""
    state, units = descent.state, descent.state.model.units
    if cycle.d0 is None:
        return None
    # Beside an objective that is all but 0, every variable would seem to matter.
    if not cycle.is_slow and abs(descent.F) > CANCELLED * min(descent.span, 1):
        descent.sizes.shrink(state, cycle.d0)
    descent.sizes.shrink_in_cusps(state, cycle.d0)
    sizes = descent.sizes.at(descent.x) / units.x
    curvature = measure_curvature(state, cycle.d0, sizes, descent.span / units.f, cycle.iterations)
    if not (cycle.is_slow and cycle.has_advanced):
        sharpen_differences(state)
    try:
        return SecondOrder(cycle.d0, curvature, sqp_direction(state, curvature.H))
    except Stop:
        return None


def sharpen_differences(state: State) -> None:
    """Forward differences vanish a little beside a minimum, so the end needs central ones."""
    differences = state.model.differences
    # In a strict run, this also shows whether any slope here had to be left out.
    if differences.needed and (differences.strict or not differences.is_central):
        differences.sharpened = True
        state.relinearise()


def is_stationary(descent: Descent, here: SecondOrder, is_last_resort: bool) -> bool:
    run, state = descent.run, descent.state
    assert run.latest
    is_unsmooth = _is_on_a_cliff(descent, here.curvature) or _is_on_a_spike(state, here.curvature)
    if state.model.differences.was_blind or is_unsmooth:
        return False
    is_short = run.latest.d0 is not None and has_converged(state, here.d0)
    if gain_is_negligible(state, here, is_last_resort):
        if not is_short:
            run.latest = run.latest._replace(d0=here.newton)  # Its multipliers are the better ones.
        return True
    return is_short and forces_cancel(state, here.d0)


def _is_on_a_cliff(descent: Descent, curvature: Curvature) -> bool:
    """Whether a slope has become all but infinite, as that of a root does, and hides the others."""
    units = descent.state.model.units
    at_start = float(descent.sizes.steepest @ (curvature.sizes * units.x))
    return curvature.force * units.f > CLIFF * max(descent.span, abs(descent.F), at_start) > 0


def _is_on_a_spike(state: State, curvature: Curvature) -> bool:
    """Whether most of the objective is gone a difference's step away, as beside a pole."""
    differences, height = state.model.differences, abs(state.here.F)
    if differences.is_noisy or not len(differences.f_rows):
        return False
    falls = -differences.bends[: len(differences.f_rows)]
    return bool(np.any((_SPIKE * max(height, curvature.span) < falls) & (falls < height / _SPIKE)))


def gain_is_negligible(state: State, here: SecondOrder, is_last_resort: bool) -> bool:
    """Whether Newton's step has nothing worth having to offer."""
    _, curvature, newton = here
    # A search that finds nothing along so short a step has met the noise in the functions.
    eps = max(state.model.options.eps, _NOISE if is_last_resort else 0)
    value = curvature.value
    # An objective whose minimum is 0 gives nothing to be relative to.
    floor = (100 if is_last_resort else 1) * eps * min(curvature.span, 1 / state.model.units.f)
    noise = state.model.noise_in(newton.constraints)
    little = _LITTLE * value + floor + _NOISY_GAIN * noise
    if curvature.force and _is_doubtful(newton, curvature, little):
        return False
    if lacking(state, newton) > (
        little if is_last_resort else _SHORT_GAIN * (eps * value + floor) + noise
    ):
        return False
    gain = promised_gain(state, newton)
    gain -= curvature.rounding(newton.d) + noise * (_NOISY_GAIN if is_last_resort else 1)
    is_short = bool(np.all(np.abs(newton.d) <= 10 * eps * curvature.sizes))
    if gain <= eps * ((_SHORT_GAIN if is_short else _LONG_GAIN) * value + floor):
        return True
    return is_last_resort and gain <= little and (is_short or gain <= eps**2 * curvature.stiffest)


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
    return newton.slope > little + LEAST_GAIN * curvature.force or bool(
        np.any(np.abs(slopes) > little)
    )


def forces_cancel(state: State, d0: Direction) -> bool:
    """Whether the multipliers of d0 prove the point stationary in each variable, whatever H is."""
    here, tolerance = state.here, 10 * state.model.options.eps
    forces = np.abs(d0.objectives) @ np.abs(here.G) + np.abs(d0.solution.bounds)
    residual = np.abs(lagrangian_gradient(state.model, here, d0))
    return _unspent(state, d0) - d0.slope <= tolerance * abs(here.F) and bool(
        np.all(residual <= tolerance * forces)
    )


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
    is_weak = np.any(holds[holds > 0] < _LITTLE * curvature.force)
    return bool(is_weak and np.any(curvature.along <= noise))


def lacks_multipliers(descent: Descent, here: SecondOrder) -> bool:
    """Whether the constraints' gradients have vanished or become dependent."""
    state, curvature = descent.state, here.curvature
    units, sizes = state.model.units, curvature.sizes
    at_start = row_norms(descent.start.J * (units.x * sizes)) / units.c
    forces = np.abs(here.d0.constraints) * np.maximum(at_start, row_norms(state.here.J * sizes))
    return bool(np.any(forces > DEGENERATE * max(curvature.force, curvature.span)))
