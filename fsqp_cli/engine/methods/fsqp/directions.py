"""The inward direction d1 that tilts d0, and the second-order correction."""

import numpy as np

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.linalg.stacks import Gradients, distances, stack
from fsqp_cli.engine.methods.direction import merit_qp, solve_or_fail
from fsqp_cli.engine.methods.state import Direction, State

#: As in the guide, a function is nearly active if this fraction of |d| could make it active.
_NEARLY = 0.2


def descending_inward(state: State, d0: Vector) -> Vector:
    """d1 = argmin 0.05 |d1 - d0|² + γ, subject to m'(d1) <= γ and c + ∇c·d1 <= γ."""
    here, model = state.here, state.model
    offsets = here.terms - here.F if model.nf else np.zeros(1)
    objectives = here.term_gradients if model.nf else np.zeros((1, model.n))
    shift = state.penalty_gradient() if model.ne else None
    gradients = stack((objectives, 1, shift), (state.J, 1, None))
    return _inward(state, 0.1, -0.1 * d0, np.concatenate((offsets, state.c)), gradients)


def inward(state: State) -> Vector:
    """d1 = argmin 1.5 |d1|² + γ, subject to c + ∇c·d1 <= γ."""
    return _inward(state, 3, np.zeros(state.model.n), state.c, state.J)


def _inward(
    state: State, curvature: float, q: Vector, offsets: Vector, gradients: Gradients
) -> Vector:
    H, equalities = curvature * np.eye(len(q)), state.model.polytope.equalities
    rows, limits = state.rows[state.model.nc :], state.slack[state.model.nc :]
    program = qp.QP(H, q, state.lower, state.upper, rows, limits, equalities, offsets, gradients)
    d1 = solve_or_fail(state, "d1", program, Inform.D1_FAILED).d
    state.detail("d1", d1)
    state.detail("d1norm", norm(d1))
    return d1


def correction(state: State, d0: Direction, d: Vector) -> Vector | None:
    """The second-order correction dt, or None for 0.

    Without it, curvature could reject full steps however close the solution (the Maratos effect).
    """
    model, length = state.model, norm(d)
    if not model.nc and model.nf <= 1:
        return None
    y = model.polytope.clip(state.here.x + d)
    limits, feasible = _limits_after(state, d0, d, y)

    def corrected(terms: Vector) -> Vector | None:
        if np.count_nonzero(limits > -np.inf) < len(limits):
            return None
        solution = qp.solve(merit_qp(state, state.H, terms, limits, d), d0.solution)
        return solution.d if solution is not None and norm(solution.d) <= length else None

    if model.nf <= 1:
        dt = corrected(state.here.terms)
    elif feasible or not model.strict:
        terms = _nearly_largest_terms(state, d0, length, y)
        dt = None if terms is None else corrected(terms)
    else:
        # The objectives may not be evaluated at an infeasible x + d, so correct it first.
        dt = corrected(state.here.terms + state.here.term_gradients @ d)
        y = y if dt is None else model.polytope.clip(y + dt)
        if dt is not None and _is_inside(state, y):
            terms = _nearly_largest_terms(state, d0, length, y)
            dt = None if terms is None else corrected(terms - state.here.term_gradients @ dt)
    if state.show:
        state.detail("dtilde", np.zeros(model.n) if dt is None else dt)
        state.detail("dtnorm", 0.0 if dt is None else norm(dt))
    return dt


def _is_inside(state: State, y: Vector) -> bool:
    model = state.model
    return model.polytope.holds(y) and model.satisfies_inequalities(model.inequalities(y))


def _limits_after(state: State, d0: Direction, d: Vector, y: Vector) -> tuple[Vector, bool]:
    """The limits on a correction from y = x + d, and whether y is known to be feasible."""
    model, length = state.model, norm(d)
    limits = state.slack - state.rows @ d
    must_know = model.strict and model.nf > 1
    if model.nc:
        near: Mask = state.c >= -_NEARLY * length * row_norms(state.J)
        near |= d0.solution.rows[: model.nc] > 0
        near[0 if must_know else model.ni :] = True
        rows = near.nonzero()[0]
        values = model.values(model.constraints, y, None if len(rows) == model.nc else rows)
        must_know = must_know and model.satisfies_inequalities(values)
        limits[: model.nc] = np.inf
        limits[rows] = -min(0.01 * length, length**2.5) - state.signs[rows] * values
    return limits, must_know and model.polytope.holds(y)


def _nearly_largest_terms(state: State, d0: Direction, length: float, y: Vector) -> Vector | None:
    """The nearly active terms at y, with -inf for the others. None if one is undefined."""
    here, model = state.here, state.model
    active = d0.solution.terms > 0
    first = active.nonzero()[0][:1]
    margin = _NEARLY * length * distances(here.term_gradients, here.term_gradients[first][0])
    near = active | (np.abs(here.terms - here.terms[first]) <= margin)
    wanted = near[: len(here.f)].copy()
    wanted[model.absolute] |= near[len(here.f) :]
    f = np.zeros(len(here.f))
    f[wanted] = model.values(model.objectives, y, wanted.nonzero()[0])
    return np.where(near, model.terms(f), -np.inf) if all_finite(f) else None
