"""The main loop of FSQP."""

from collections.abc import Iterator

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.engine.methods.details import show_estimates, show_gradients
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.fsqp.steps import monotone_step, nonmonotone_step
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import update_hessian, update_penalties


def published_iterates(state: State) -> Iterator[Direction]:
    """Yield d0 at each iterate, for as long as the caller asks. It may raise Breakdown."""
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
