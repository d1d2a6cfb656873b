"""The updates after a step: the BFGS Hessian estimate, and the penalties on the equalities."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Linearisation, Model, all_finite
from fsqp_cli.engine.methods.state import AcceptedStep, Direction, State

#: Powell's damping keeps s·y above this fraction of s·H s. Nocedal and Wright, procedure 18.2.
POWELL_THRESHOLD = 0.2
# From the User's Guide for FFSQP.
#: A step length below this resets a stale H to the identity.
_RESETTING_STEP = 0.1
#: H is stale after this many updates per variable.
_STALE = 5


def nonlinear_gradient(at: Linearisation, d0: Direction) -> Vector:
    """The part of ∇L that varies with x, at the multipliers of d0."""
    gradient: Vector = d0.objectives.dot(at.G)
    return gradient + d0.constraints.dot(at.J) if len(at.J) else gradient


def lagrangian_gradient(model: Model, at: Linearisation, d0: Direction) -> Vector:
    linear: Vector = d0.solution.rows[model.nc :].dot(model.polytope.rows)
    return nonlinear_gradient(at, d0) + linear + d0.solution.bounds


def update_hessian(state: State, d0: Direction, step: AcceptedStep) -> None:
    if state.updates_since_reset > _STALE * state.model.n and step.t < _RESETTING_STEP:
        state.H, state.updates_since_reset = np.eye(state.model.n), 0
        return
    change = nonlinear_gradient(step.there, d0) - nonlinear_gradient(state.here, d0)
    state.H = damped_bfgs(state.H, step.there.x - state.here.x, change)
    state.updates_since_reset += 1


def damped_bfgs(H: Matrix, s: Vector, y: Vector) -> Matrix:
    """BFGS with Powell's damping, which keeps H positive definite."""
    Hs = H.dot(s)
    sHs, sy = float(s.dot(Hs)), float(s.dot(y))
    if not sHs > 0:
        return H
    if sy < POWELL_THRESHOLD * sHs:
        theta = (1 - POWELL_THRESHOLD) * sHs / (sHs - sy)
        y, sy = theta * y + (1 - theta) * Hs, POWELL_THRESHOLD * sHs
    added, removed = y / np.sqrt(sy), Hs / np.sqrt(sHs)
    updated = H + added[:, None] * added
    updated -= removed[:, None] * removed
    return updated if all_finite(updated.diagonal()) else H


def update_penalties(state: State, d0: Direction, stuck: bool) -> None:
    """Keep each penalty above its equality's multiplier, so that the penalty function is exact."""
    model = state.model
    normals = state.J[model.ni :]
    others = lagrangian_gradient(model, state.here, d0)
    others -= d0.constraints[model.ni :] @ state.here.J[model.ni :]
    psmu = np.asarray(np.linalg.lstsq(normals.T, -others)[0], float)
    least = 0.1 if state.nonmonotone else 1.0
    enough = (state.p + psmu >= least) & (not stuck)
    state.p = np.where(enough, state.p, np.maximum(least - psmu, 2 * state.p))
    state.detail("psmu", psmu)
    if not state.p.max() <= model.options.bigbnd:
        raise Breakdown(Inform.PENALTY_LIMIT)
