"""Hessian-vector products by differences of gradients, only where they may be evaluated."""

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.methods.sqp.curvature.sizes import gradient_terms
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import nonlinear_gradient
from fsqp_cli.engine.thresholds import STAND_IN

# These are empirical. Each step balances truncation against the error of one kind of gradient.
_EXACT_STEP = 1e-7
_CENTRAL_STEP = 1e-6
_FORWARD_STEP = 1e-4
#: With noise, the step is this multiple of the gradient's own difference step.
_NOISY = 2
#: So long a step may leave a curved constraint, so these multiples of it are tried in turn.
_FRACTIONS = (1, -1, 0.25, -0.25)


class HessianProducts:
    """Products with the Hessian of the Lagrangian, on the free variables in units of their size."""

    def __init__(self, state: State, d0: Direction, sizes: Vector, free: Mask) -> None:
        self.state, self.model, self.d0 = state, state.model, d0
        differences = self.model.differences
        estimated = _CENTRAL_STEP if differences.is_central else _FORWARD_STEP
        self.delta = estimated if differences.needed else _EXACT_STEP
        #: With noise, how far each variable must go for a change in the gradient to show.
        self.noisy_steps = (
            _NOISY * np.abs(differences.steps(state.here.x)) if differences.is_noisy else None
        )
        self.basis = np.diag(sizes)[free]
        self.base = state.here.x, nonlinear_gradient(state.here, d0)
        blocks = (self.model.objectives, d0.objectives), (self.model.constraints, d0.constraints)
        self.terms = [(block, weights) for block, weights in blocks if weights.any()]
        self.sizes, self.has_moved_inward, self.is_incomplete = sizes, False, False
        self.exact: Matrix | None = None
        #: The problem's own Hessian, if a difference has contradicted it.
        self.refuted: Matrix | None = None
        if self.model.has_hessian:
            W = self.model.hessian(state.here.x, d0.objectives, d0.constraints)[np.ix_(free, free)]
            self._confirm(W * sizes[free] * sizes[free, None], state.off_bounds[free])

    def _confirm(self, W: Matrix, inward: Vector) -> None:
        """Take the exact Hessian if one difference agrees with it.

        A supplied one may be wrong, and beside a root or a pole even a right one misleads.
        """
        direction = inward / np.arange(1, len(W) + 1) ** 0.5
        error = norm(self.products(direction[None])[0] - direction @ W)
        noise = self.delta * norm(
            sum(gradient_terms(self.state, self.d0), 0 * self.sizes) * self.sizes
        )
        is_confirmed = error <= STAND_IN * norm(direction @ W) + noise < np.inf
        self.exact, self.refuted = (W, None) if is_confirmed else (None, W)

    def products(self, directions: Matrix) -> Matrix:
        if self.exact is not None:
            return directions @ self.exact
        steps, deltas = directions @ self.basis, np.full((len(directions), 1), self.delta)
        if self.noisy_steps is not None:
            deltas = 1 / np.abs(steps / self.noisy_steps).max(axis=1, keepdims=True)
        changes: Matrix = np.array([self._change(step) for step in deltas * steps])
        return np.asarray(changes @ self.basis.T / deltas)

    def _change(self, step: Vector) -> Vector:
        """The change in the gradient over a step. It counts as none if it cannot be seen."""
        x, gradient = self.base
        for fraction in (1, -1) if self.noisy_steps is None else _FRACTIONS:
            other = self._gradient(x + fraction * step)
            if other is not None:
                return (other - gradient) / fraction
        if not self.has_moved_inward and self._move_inward():
            return self._change(step)
        self.is_incomplete = True
        return np.zeros(len(x))

    def _move_inward(self) -> bool:
        """Measure from a point a little inside, where steps in every direction are allowed."""
        state, self.has_moved_inward = self.state, True
        model, x, step = self.model, state.here.x, 2 * self.delta * self.sizes
        step = step if self.noisy_steps is None else 2 * self.noisy_steps
        inequalities = np.r_[: model.ni, model.nc : model.nc + model.polytope.inequalities]
        inward = (state.upper > state.lower) * 1.0
        rows = state.rows[inequalities] * step
        n = len(x)
        lower, upper = state.lower / step + inward, state.upper / step - inward
        # Where inequalities leave no interior, the bounds alone may.
        deeper = () if self.noisy_steps is None else (row_norms(rows) / 4,)
        for depth in (row_norms(rows), *deeper, 0):
            slack = state.slack[inequalities] - depth
            nearest = qp.QP(np.eye(n), np.zeros(n), lower, upper, rows, slack, solvable=False)
            if solution := qp.solve(nearest):
                y = model.polytope.clip(x + step * solution.d)
                gradient = self._gradient(y)
                if gradient is not None:
                    self.base = y, gradient
                    return True
        return False

    def _gradient(self, y: Vector) -> Vector | None:
        model, here, d0 = self.model, self.state.here, self.d0
        model.effort.check_clock()
        differences = model.differences
        if np.count_nonzero(y != model.polytope.clip(y)):
            return None
        if model.tangents:
            y = model.tangents.stand_in(here.x, y)
        if model.strict and not differences.is_inside(y):
            return None
        if differences.needed:
            f = model.objectives.values(y) if len(differences.f_rows) else here.f
            G, J = differences.gradients(y, f, model.constraints.values(y) if model.nc else here.c)
            gradient = d0.objectives @ G + d0.constraints @ J
        else:
            gradient = sum((w @ block.gradients(y) for block, w in self.terms), np.zeros(len(y)))
        gradient[model.polytope.lower == model.polytope.upper] = 0
        return gradient if all_finite(gradient) else None
