"""Looking around a stationary point for a lower one, wherever derivatives do not rule that out."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.model import Linearisation
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.slopes import norm, row_norms
from fsqp_cli.engine.methods.direction import merit_qp
from fsqp_cli.engine.methods.sqp.correction import corrected_trial
from fsqp_cli.engine.methods.sqp.curvature.analysis import Curvature
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.thresholds import CANCELLED, ROUNDING, STAND_IN, TINY, WEAK

_MOST_DIRECTIONS, _CORRECTIONS = 3, 8
#: The lengths of probes, in the variables' sizes, along flat directions and downward ones.
_LENGTHS, _DOWNWARD_LENGTHS = (0.5, 0.03), (0.5, 0.05, 0.005, 0.0005)
#: A cubic term shows at one of these, before higher ones hide it.
_BEYOND_LENGTHS = (0.1, 0.003)
#: A point is lower if by this share of the objective, which rounding cannot explain.
_LOWER = 1e-10
#: A probe's QP is this stiff against the forces, against Newton's step, and at the least.
_OVER_FORCE, _OVER_NEWTON, _LEAST_STIFFNESS = 0.1, 1e3, 1e-8
#: A step that the constraints cut to this share of its length is blocked.
_BLOCKED = 0.01
#: A gain is stretched if it is this many times its rounding, and by at most the second factor.
_REAL_GAIN, _MOST_STRETCH = 1e4, 1e30


def leave_saddle(descent: Descent, diagnosis: Diagnosis) -> bool:
    here = diagnosis.second_order
    lower = here and _lower_point_nearby(descent, here.newton, here.curvature)
    if lower:
        descent.announce("saddle", "left a point that is stationary but not a minimum")
        descent.restart(lower)
        descent.idle = 0
    return bool(lower)


def _lower_point_nearby(
    descent: Descent, newton: Direction, curvature: Curvature
) -> Linearisation | None:
    """A better feasible point along a direction that is flat or curves down, if there is one."""
    state = descent.state
    model, here, sizes = state.model, state.here, curvature.sizes
    scale = max(curvature.scale, curvature.force) or np.abs(curvature.along).max(initial=0) or 1.0
    steps = [*_doubtful_steps(state, curvature, scale), *_stretched(state, newton, curvature)]
    if len(curvature.along) and not descent.is_closing_in(newton.d):
        steps += _beyond_inflection(newton, curvature)
    if not steps:
        return None
    # These penalties keep a fall in the objective from being bought by leaving the equalities.
    lengths = np.maximum(row_norms(here.J[model.ni :] * sizes), TINY)
    saved, state.p = state.p, np.maximum(state.p, scale / lengths)
    margin = _LOWER * max(curvature.value, WEAK * curvature.span) + ROUNDING * abs(here.F)
    ceiling = np.nextafter(here.F - margin - 2 * descent.noise(newton), -np.inf)
    stiffness = max(_OVER_FORCE * curvature.force, _LEAST_STIFFNESS * scale)
    stiffness = max(stiffness, _OVER_NEWTON * norm(state.H @ newton.d * sizes))
    # Without the true curvature, what slope is left would push a probe up the stiffest direction.
    H = np.diag(stiffness / sizes**2) + curvature.H
    program = merit_qp(state, H, here.terms, state.room)
    try:
        for step in steps:
            length = float(np.abs(step / sizes).max())
            pushed = program._replace(q=program.q - program.H @ step)
            solution = qp.solve(pushed, newton.solution)
            if solution is None or norm(solution.d / sizes) < _BLOCKED * length:
                continue
            point = corrected_trial(state, pushed, solution, 1.0, ceiling, margin, _CORRECTIONS)
            if point and state.merit(point) <= ceiling and (there := model.linearise(point)):
                return there
    finally:
        state.p = saved
    return None


def _doubtful_steps(state: State, curvature: Curvature, scale: float) -> Iterator[Vector]:
    # A run that has not moved has learnt nothing of the objective's scale.
    flat = curvature.flat * max(scale, curvature.stiffest) if curvature.span else np.inf
    along = curvature.along[curvature.along <= flat]
    doubtful = curvature.directions[curvature.along <= flat]
    # A trace of curvature is a sign of higher terms, so directions with none at all come last.
    for index in np.lexsort((-np.abs(along), along >= 0))[:_MOST_DIRECTIONS]:
        direction, fall = doubtful[index], -along[index] / scale
        lengths = _DOWNWARD_LENGTHS if fall > curvature.flat else _LENGTHS
        # A variable that has stayed at 0 may be far larger than its size says, and look flat.
        for length in (0.1 / fall**0.5, *lengths) if CANCELLED < fall < STAND_IN else lengths:
            yield from (length * direction, -length * direction)
    if len(doubtful) > 1:
        for mixture in _mixtures(state, doubtful / curvature.sizes):
            yield from (length * mixture * curvature.sizes for length in _LENGTHS)


def _mixtures(state: State, directions: Matrix) -> Iterator[Vector]:
    """Steps along all the directions at once, since a product such as x y z needs each to move."""
    basis = np.linalg.qr(directions.T)[0]
    inward = state.off_bounds
    mixed = basis @ (inward * np.random.default_rng(0).uniform(0.5, 1, len(inward)) @ basis)
    mixed /= np.abs(mixed).max() or 1
    yield from (mixed, -mixed)
    mixed = mixed.copy()
    mixed[np.abs(mixed).argmax()] *= -1
    yield mixed


def _beyond_inflection(newton: Direction, curvature: Curvature) -> Iterator[Vector]:
    """Steps further along the direction in which the iterates have been creeping."""
    axes = curvature.directions / curvature.sizes
    shares = axes @ (newton.d / curvature.sizes) / row_norms(axes)
    slowest = int(np.abs(shares).argmax())
    if shares[slowest]:
        for length in _BEYOND_LENGTHS:
            yield length * np.sign(shares[slowest]) * curvature.directions[slowest]


def _stretched(state: State, newton: Direction, curvature: Curvature) -> Iterator[Vector]:
    """Newton's step, if it is long but gains nothing, made long enough to gain something."""
    gain, wanted = -state.objective_slope(newton.d), WEAK * curvature.value
    is_long = np.abs(newton.d / curvature.sizes).max() > _BLOCKED
    if is_long and _REAL_GAIN * curvature.rounding(newton.d) < gain < wanted < _MOST_STRETCH * gain:
        yield wanted / gain * newton.d
