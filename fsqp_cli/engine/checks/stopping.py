"""The published stopping tests."""

from fsqp_cli.engine.algebra.slopes import norm
from fsqp_cli.engine.evaluation.model import Linearisation, Model
from fsqp_cli.engine.iterations.state import Direction, State
from fsqp_cli.engine.iterations.updates import lagrangian_gradient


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
    is_wanted = options.gLgeps is not None and state.is_feasible
    return is_wanted and ktnorm(model, state.here, d0) <= (options.gLgeps or 0)


def ktnorm(model: Model, at: Linearisation, d0: Direction) -> float:
    """|∇L|, in the user's units."""
    return model.units.f * norm(lagrangian_gradient(model, at, d0) / model.units.x)
