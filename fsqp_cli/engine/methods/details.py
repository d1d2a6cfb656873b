"""The quantities that `--iprint 3` shows after a step."""

import numpy as np

from fsqp_cli.engine.methods.state import Direction, State


def show_gradients(state: State) -> None:
    if state.show:
        if state.model.differences.needed:
            state.detail("delta", state.model.differences.steps(state.here.x))
        problem, (g, h) = state.model.problem, np.split(state.J, [state.model.ni])
        jacobian = np.concatenate((g, problem.A, h, problem.E))
        for label, gradients in (("gradf", state.here.G), ("gradg", jacobian)):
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
