"""The two published ways to get from d0 to the next iterate: AL (monotone) and NL (nonmonotone)."""

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.fsqp.directions import correction, descending_inward, inward
from fsqp_cli.engine.methods.fsqp.line_search import ArcSearch
from fsqp_cli.engine.methods.state import LEAST_CK, AcceptedStep, Direction, State

#: The fraction of d0's directional derivative that NL's tilted direction keeps. From the guide.
_KEPT_DESCENT = 0.2


def monotone_step(state: State, d0: Direction) -> AcceptedStep:
    """AL: tilt d0 into the feasible set, correct it, and search along the arc."""
    d, rho = d0.d, 0.0
    if state.model.nc:
        # d0 can be tangent to an active constraint, and then no step along it need be feasible.
        d1 = descending_inward(state, d0.d)
        weight = np.float64(d0.norm) ** 2.1
        rho = float(weight / (weight + max(0.5, np.float64(norm(d1)) ** 2.5)))
        d = (1 - rho) * d0.d + rho * d1
        _show(state, "d", d, "rho", rho)
    there, t = ArcSearch(state, d0).along(d, correction(state, d0, d), _slope(state, d0, d))
    return AcceptedStep(there, t, rho)


def nonmonotone_step(state: State, d0: Direction) -> AcceptedStep:
    """NL: try a slightly tilted full step, and only if that fails correct and search."""
    model, search = state.model, ArcSearch(state, d0)
    if not model.nc and model.nf <= 1:
        return AcceptedStep(*search.along(d0.d, None, _slope(state, d0, d0.d)), 0.0)
    d1, rho_local, rho_global = d0.d, 0.0, 0.0
    if model.nc:
        d1 = inward(state)
        rho_local = tilt_to_clear(state, d0, d1, min(state.Ck * d0.norm * d0.norm, d0.norm))
        rho_global = min(rho_local, tilt_that_descends(state, d0, d1))
        if rho_local > 0.5 or (state.step and state.step.t < 1):
            rho_local = rho_global
    d = (1 - rho_local) * d0.d + rho_local * d1
    _show(state, "dl", d, "rhol", rho_local)
    there = search.trial(state.here.x + d, 1.0, _slope(state, d0, d0.d))
    if d0.norm > 5:
        state.Ck = max(state.Ck / 2, LEAST_CK)
    elif search.failed is model.constraints and rho_local < 1:
        state.Ck *= 10
    if there is not None:
        return AcceptedStep(there, 1.0, rho_local)
    d = (1 - rho_global) * d0.d + rho_global * d1
    _show(state, "dg", d, "rhog", rho_global)
    return AcceptedStep(
        *search.along(d, correction(state, d0, d), _slope(state, d0, d)), rho_global
    )


def tilt_to_clear(state: State, d0: Direction, d1: Vector, margin: float) -> float:
    """The least ρ <= 1 that puts every linearised constraint a margin inside its boundary."""
    short = state.c + state.J @ d0.d + margin
    improvement = state.J @ (d0.d - d1)
    needed = np.where(improvement > short, short / improvement, 1.0)
    return float(needed[short > 0].max(initial=0))


def tilt_that_descends(state: State, d0: Direction, d1: Vector) -> float:
    """The largest ρ <= 1 at which the merit's slope keeps a fraction of that along d0."""
    here, model, penalty = state.here, state.model, state.penalty_gradient()
    at_d0, change = np.array([penalty @ d0.d]), np.array([penalty @ (d1 - d0.d)])
    if model.nf:
        at_d0 = at_d0 + (here.terms - here.F) + here.term_gradients @ d0.d
        change = change + here.term_gradients @ (d1 - d0.d)
    rising = change > 0
    allowed = (_KEPT_DESCENT * d0.slope - at_d0[rising]) / change[rising]
    return max(float(allowed.min(initial=1)), 0.0)


def _slope(state: State, d0: Direction, d: Vector) -> float:
    """The Armijo condition's directional derivative δ, which rounding must not make positive."""
    return min(state.slope(d), 0.0) if state.model.nc else -float(d0.d @ state.H @ d0.d)


def _show(state: State, name: str, d: Vector, tilt_name: str, tilt: float) -> None:
    if state.show:
        state.detail(name, d)
        state.detail(f"{name}norm", norm(d))
        state.detail(tilt_name, tilt)
