"""Line-search SQP with second-order corrections, which does most of the default run's work.

It takes the published method's d0, but reaches a feasible point by correcting for the measured
linearisation error, instead of tilting d0 inward. Equalities may be approached from either side.
"""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.engine.methods.details import show_estimates, show_gradients
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp.hessians import Bfgs
from fsqp_cli.engine.methods.sqp.line_search import MAX_STEP, line_search
from fsqp_cli.engine.methods.state import Direction, State

# These are empirical.
#: The maximum length of the first step while H is a guess. A long one often lands on a plateau.
_MAX_FIRST_STEP = 0.5
#: After scaling, multipliers are near 1, so no useful penalty lies outside this range.
_LEAST_PENALTY = 1e-6
_MOST_PENALTY = 1e8
#: The fraction of the equalities' violation that the linearisation may leave after d0.
_UNMET = 0.1
#: Multiplies the penalties of the equalities that d0 leaves unmet, if it leaves more.
_PENALTY_INCREASE = 1000
#: A linearised violation this small is the QP's rounding error.
_QP_ERROR = 1e-14


def sqp_iterates(state: State, hessian: Bfgs, max_step: float = MAX_STEP) -> Iterator[Direction]:
    """As `published_iterates`, with H kept up to date by `hessian`."""
    is_new_fit = hessian.is_guess and state.model.residuals is not None
    hessian.begin(state)
    is_cautious = hessian.is_guess or (is_new_fit and not hessian.exact_on)
    next_max_step = min(max_step, _MAX_FIRST_STEP) if is_cautious else max_step
    while not state.has_ended_phase_one:
        d0 = steered_direction(state)
        if state.is_feasible and hessian.shorten(state, d0):
            d0 = steered_direction(state)
        yield d0
        state.detail("d0", d0.d)
        state.step, next_max_step = line_search(state, d0, next_max_step), max_step
        state.move_to(state.step.there, orient=True)
        hessian.update(state, d0, state.step.t)
        if state.show:
            show_gradients(state)
            show_estimates(state, d0)


def steered_direction(state: State) -> Direction:
    """d0, with penalty steering: just high enough for good progress on the equalities."""
    model, d0 = state.model, sqp_direction(state)
    if not model.ne:
        return d0
    h, before = slice(model.ni, model.nc), state.p
    is_any_unmet = np.count_nonzero(d0.solution.rows[h]) < model.ne
    if is_any_unmet:
        left = -(state.c[h] + state.J[h].dot(d0.d))
        unmet = (d0.solution.rows[h] == 0) & (left > 0)
        if left.dot(unmet) > _QP_ERROR - _UNMET * state.c[h].sum():
            most = min(_MOST_PENALTY, model.options.bigbnd)
            state.p = np.where(unmet, np.minimum(_PENALTY_INCREASE * state.p, most), state.p)
            d0 = sqp_direction(state)
    # d0 stays the answer under any penalties above its multipliers, so let them fall.
    rows, p = (
        d0.solution.rows[h],
        np.maximum(2 * abs(d0.constraints[h]) + _LEAST_PENALTY, before / 2),
    )
    p = np.where(rows > 0, p, state.p) if is_any_unmet else p
    rows += p - state.p
    state.p = p
    return Direction(d0.d, d0.norm, state.slope(d0.d), *d0[3:])
