"""The main loop of FSQP, and its stopping tests."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.engine.algebra.slopes import norm
from fsqp_cli.engine.evaluation.model import Linearisation, Model
from fsqp_cli.engine.iterations.published.directions import sqp_direction
from fsqp_cli.engine.iterations.published.steps import monotone_step, nonmonotone_step
from fsqp_cli.engine.iterations.state import Direction, State
from fsqp_cli.engine.iterations.updates import lagrangian_gradient, update_hessian, update_penalties


def iterates(state: State) -> Iterator[Direction]:
    """Yield d0 at each iterate, for as long as the caller asks. A breakdown raises Stop."""
    take_step = nonmonotone_step if state.nonmonotone else monotone_step
    tiny = min(state.model.options.eps / 2, 0.01 * MACHINE_EPSILON**0.5)
    while not state.has_ended_phase_one:
        d0 = sqp_direction(state)
        yield d0
        state.detail("d0", d0.d)
        # At a minimum of the merit that misses the equalities, only larger penalties can help.
        stuck = d0.norm <= tiny
        state.step = None if stuck else take_step(state, d0)
        if state.step:
            update_hessian(state, d0, state.step)
            state.move_to(state.step.there)
        show_gradients(state)
        if state.model.ne:
            update_penalties(state, d0, stuck)
        show_estimates(state, d0)


def has_converged(state: State, d0: Direction) -> bool:
    return d0.norm <= state.model.options.eps and state.is_feasible


def passes_optional_test(state: State, d0: Direction) -> bool:
    """Whether a test that the user set says to stop."""
    model, options, previous = state.model, state.model.options, state.previous.F
    if state.step and not model.ne:
        change = abs(previous - state.here.F) * model.units.f
        if options.objeps is not None and change <= options.objeps:
            return True
        if options.objrep is not None and change <= options.objrep * abs(previous) * model.units.f:
            return True
    return (
        options.gLgeps is not None
        and ktnorm(model, state.here, d0) <= options.gLgeps
        and state.is_feasible
    )


def ktnorm(model: Model, at: Linearisation, d0: Direction) -> float:
    """|∇L|, in the user's units."""
    return model.units.f * norm(lagrangian_gradient(model, at, d0) / model.units.x)


def show_gradients(state: State) -> None:
    if state.show:
        if state.model.differences.needed:
            state.detail("delta", state.model.differences.steps(state.here.x))
        for label, gradients in (("gradf", state.here.G), ("gradg", state.J)):
            if len(gradients):
                state.detail(label, gradients)


def show_estimates(state: State, d0: Direction) -> None:
    if state.show:
        model, (_, bounds, rows, _) = state.model, d0.solution
        g, h, A, E = np.split(rows, np.cumsum([model.ni, model.ne, model.polytope.inequalities]))
        objectives = d0.objectives if model.nf > 1 else np.zeros(0)
        if model.ne:
            state.detail("P", state.p)
        state.detail("multipliers", np.concatenate((bounds, g, A, h, E, objectives)))
        state.detail("hess", state.H)
        if state.nonmonotone and model.nc:
            state.detail("Ck", state.Ck)
