"""Trying steps from a stationary point, each corrected to follow the active constraints."""

from collections.abc import Iterable

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Linearisation
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.norms import largest, norm, row_norms
from fsqp_cli.engine.methods.direction import merit_qp
from fsqp_cli.engine.methods.sqp.correction import corrected_trial
from fsqp_cli.engine.methods.sqp.optimality import SecondOrder
from fsqp_cli.engine.methods.state import State
from fsqp_cli.engine.thresholds import TINY

# These are empirical.
#: The most second-order corrections of one probe.
_CORRECTIONS = 8
#: A probe's QP has a proximal term, whose weight is at least this multiple of the gradient.
_OVER_GRADIENT = 0.1
#: The weight is also at least this multiple of the gradient of the Lagrangian.
_OVER_NEWTON = 1e3
#: It is also at least this multiple of the objective's scale.
_OVER_SCALE = 1e-8
#: A step that the constraints cut to this fraction of its length is blocked.
_BLOCKED = 0.01


def lower_point(
    state: State, here: SecondOrder, steps: Iterable[Vector], margin: float
) -> Linearisation | None:
    """The end of the first step at which the merit is lower by the margin, if there is one."""
    (_, curvature, newton), model, sizes = here, state.model, here.curvature.sizes
    scale = (
        max(curvature.scale, curvature.variation) or np.abs(curvature.along).max(initial=0) or 1.0
    )
    # These penalties keep a fall in the objective from being bought by leaving the equalities.
    lengths = np.maximum(row_norms(state.here.J[model.ni :] * sizes), TINY)
    saved, state.p = state.p, np.maximum(state.p, scale / lengths)
    ceiling = state.here.F - margin - 2 * model.noise_in(newton.constraints)
    ceiling = np.nextafter(ceiling, -np.inf)
    weight = max(_OVER_GRADIENT * curvature.variation, _OVER_SCALE * scale)
    weight = max(weight, _OVER_NEWTON * norm(state.H @ newton.d * sizes))
    # Without the true curvature, the remaining gradient would push a probe up a stiff direction.
    program = merit_qp(
        state, np.diag(weight / sizes**2) + curvature.H, state.here.terms, state.slack
    )
    try:
        for step in steps:
            pushed = program._replace(q=program.q - program.H @ step)
            solution = qp.solve(pushed, newton.solution)
            if solution is None or norm(solution.d / sizes) < _BLOCKED * largest(step / sizes):
                continue
            point = corrected_trial(state, pushed, solution, 1.0, ceiling, margin, _CORRECTIONS)
            if point and state.merit(point) <= ceiling and (there := model.linearise(point)):
                return there
    finally:
        state.p = saved
    return None
