"""The SQP direction d0, which both SQP iterations start from."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.linalg.qp.program import NO_TERMS
from fsqp_cli.engine.methods.state import Direction, State


def merit_qp(
    state: State, H: Matrix, terms: Vector, limits: Vector, d: Vector | None = None
) -> qp.QP:
    """Minimise ½ (d+s)·H (d+s) plus the linearised merit over s, from the end of a step d."""
    here, model = state.here, state.model
    q, lower, upper = here.G[0] if model.nf == 1 else np.zeros(model.n), state.lower, state.upper
    if model.ne:
        q = q - state.p.dot(state.J[model.ni :])
    if d is not None:
        q, lower, upper = q + H.dot(d), lower - d, upper - d
    offsets, gradients = (terms, here.term_gradients) if model.nf > 1 else (NO_TERMS, None)
    equalities = model.polytope.equalities
    return qp.QP(H, q, lower, upper, state.rows, limits, equalities, offsets, gradients, d is None)


def sqp_direction(state: State, H: Matrix | None = None) -> Direction:
    """d0 = argmin ½ d·H d + m'(d), subject to the linearised constraints."""
    model = state.model
    program = merit_qp(state, state.H if H is None else H, state.here.terms, state.slack)
    solution = solve_or_fail(state, "d0", program, Inform.D0_FAILED)
    objectives = model.per_objective(solution.terms) if model.nf > 1 else model.ones
    constraints = solution.rows[: model.nc]
    if model.ne:
        constraints = constraints.copy()
        constraints[model.ni :] -= state.p
        constraints *= state.signs
    d = solution.d
    return Direction(d, norm(d), state.slope(d), solution, objectives, constraints)


def solve_or_fail(state: State, kind: str, program: qp.QP, failure: Inform) -> qp.Solution:
    solution = qp.solve(program, state.guesses.get(kind))
    if solution is None:
        raise Breakdown(failure)
    state.guesses[kind] = solution
    return solution
