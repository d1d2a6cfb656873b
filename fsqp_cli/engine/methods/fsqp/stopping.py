"""The published stopping tests."""

from fsqp_cli.core.options import Options
from fsqp_cli.engine.evaluation.model import Linearisation, Model
from fsqp_cli.engine.linalg.slopes import norm
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import lagrangian_gradient


def has_converged(state: State, d0: Direction) -> bool:
    return d0.norm <= state.model.options.eps and state.is_feasible


def passes_optional_test(state: State, d0: Direction) -> bool:
    """Whether a test that the user set says to stop."""
    model, options = state.model, state.model.options
    if options.objeps is None and options.objrep is None and options.gLgeps is None:
        return False
    values = state.previous.F * model.units.f, state.here.F * model.units.f
    if state.step and not model.ne and passes_on_change(options, *values):
        return True
    is_wanted = options.gLgeps is not None and state.is_feasible
    return is_wanted and ktnorm(model, state.here, d0) <= (options.gLgeps or 0)


def passes_on_change(options: Options, previous: float, F: float) -> bool:
    change, objeps, objrep = abs(previous - F), options.objeps, options.objrep
    return (objeps is not None and change <= objeps) or (
        objrep is not None and change <= objrep * abs(previous)
    )


def ktnorm(model: Model, at: Linearisation, d0: Direction) -> float:
    """|∇L|, in the user's units."""
    return model.units.f * norm(lagrangian_gradient(model, at, d0) / model.units.x)
