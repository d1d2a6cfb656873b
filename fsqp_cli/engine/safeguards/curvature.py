"""The curvature of the Lagrangian at an iterate, measured by differences of gradients.

The estimate H knows only the directions that steps have explored, and is positive by
construction. A measurement shows saddles and plateaus, and owes nothing to the units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fsqp_cli.engine import qp
from fsqp_cli.engine.model import Point, all_finite
from fsqp_cli.engine.slopes import norm, row_norms
from fsqp_cli.engine.state import Direction, State
from fsqp_cli.engine.updates import nonlinear_gradient
from fsqp_cli.problem import Mask, Matrix, Vector

#: With more free variables than this, only so many directions of a Krylov space are measured,
#: unless the iterations since the last measurement have already cost more gradients than that.
_MOST_VARIABLES, _KRYLOV_DIRECTIONS = 60, 20
#: A constraint whose force is below this share of the objective's may be left at no cost.
_WEAK = 1e-6


class Curvature(NamedTuple):
    #: The variables' sizes, and how far the objective has come since the start.
    sizes: Vector
    span: float
    #: How much the objective changes over a step of those sizes, to first order.
    force: float
    #: A positive definite Hessian that has the measured curvature, in absolute value.
    H: Matrix
    #: Steps of those sizes along the active constraints, least curved first.
    directions: Matrix
    #: The second derivative of the Lagrangian along each.
    along: Vector
    #: How much the Lagrangian's terms change when one variable moves by its size. inf if unknown.
    influence: Vector


def measure_curvature(
    state: State, d0: Direction, sizes: Vector, span: float, iterations: int
) -> Curvature:
    here, model, n = state.here, state.model, len(sizes)
    leading = d0.objectives.nonzero()[0]
    pull = np.abs(d0.objectives[leading]) @ np.abs(here.G[leading]) * sizes
    force = norm(pull)
    weak = _WEAK * max(force, span, _WEAK * abs(here.F))
    free = (np.abs(d0.solution.bounds) * sizes <= weak) & (state.lower < state.upper)
    normals = (_binding_normals(state, d0, sizes, weak) * sizes)[:, free]
    # Across the binding constraints any curvature will do that is in scale with the forces.
    # Dependent constraints can have huge multipliers that cancel, which must not forbid a step
    # that d0 shows to be open.
    most = 100 * force / min(1, np.abs(d0.d / sizes).max() + 1e-300) or np.inf
    pull += np.minimum(np.abs(d0.solution.rows) @ np.abs(state.rows) * sizes, most)
    stiffness = np.maximum(pull, 1e-3 * force or 1.0)
    H, influence = np.diag(stiffness / sizes**2), np.full(n, np.inf)
    tangents, count = _null_space(normals), int(np.count_nonzero(free))
    if not tangents.size:
        return Curvature(sizes, span, force, H, np.zeros((0, n)), np.zeros(0), influence)
    probe, unit = _Probe(state, d0, sizes, free), sizes[free]
    if count <= max(_MOST_VARIABLES, iterations):
        B = probe.products(np.eye(count))
        B = (B + B.T) / 2
        influence[free] = np.abs(B).max(axis=1) + pull[free]
        balance = _balance(B, stiffness[free] if force else np.zeros(count))
        unit, tangents, across = unit * balance, _null_space(normals * balance), 1.0
        reduced = tangents.T @ (B * balance * balance[:, None]) @ tangents
    else:
        tangents, reduced = _krylov(probe, tangents, (state.H @ d0.d)[free] * unit)
        across = float(np.abs(reduced.diagonal()).mean()) or force or 1.0
    curvatures, axes = np.linalg.eigh(reduced)
    axes = tangents @ axes
    noise = (1e-5 if model.differences.needed else 1e-9) * across
    inner = (axes * (np.maximum(np.abs(curvatures), noise) - across)) @ axes.T
    H[np.ix_(free, free)] = ((inner + inner.T) / 2 + across * np.eye(count)) / unit / unit[:, None]
    directions = np.zeros((len(curvatures), n))
    directions[:, free] = axes.T * unit
    lengths = np.abs(directions / sizes).max(axis=1)
    directions, along = directions / lengths[:, None], curvatures / lengths**2
    order = along.argsort()
    return Curvature(sizes, span, force, H, directions[order], along[order], influence)


def _balance(B: Matrix, stiffness: Vector) -> Vector:
    """Units that give B a unit diagonal. Curvature tells them better than the sizes do."""
    weights: Vector = np.maximum(np.abs(B.diagonal()), stiffness)
    weights = np.maximum(weights, 1e-6 * np.abs(B).max(axis=1))
    weights[weights < 1e-200] = max(weights.max(), 1e-200) if weights.any() else 1.0
    return 1 / np.sqrt(weights)


def _binding_normals(state: State, d0: Direction, sizes: Vector, weak: float) -> Matrix:
    """The gradients of the constraints that no descent can leave, and of ties between terms."""
    model, (_, _, multipliers, weights) = state.model, d0.solution
    binding = multipliers * row_norms(state.rows * sizes) > weak
    binding[model.ni : model.nc] = True
    binding[len(binding) - model.polytope.equalities :] = True
    if model.nf <= 1:
        return state.rows[binding]
    tied = state.here.slopes[(weights > _WEAK).nonzero()[0]]
    return np.concatenate((state.rows[binding], tied[1:] - tied[0]))


def _null_space(rows: Matrix) -> Matrix:
    if not rows.size:
        return np.eye(rows.shape[1])
    _, singular, Vt = np.linalg.svd(rows / np.maximum(row_norms(rows), 1e-300)[:, None])
    return Vt[np.count_nonzero(singular > 1e-9) :].T


def _krylov(probe: _Probe, tangents: Matrix, slope: Vector) -> tuple[Matrix, Matrix]:
    """A few directions that hold most of Newton's step and the extreme curvatures (Lanczos)."""
    start: Vector = np.random.default_rng(0).standard_normal(tangents.shape[1:])
    waiting: list[Vector] = [slope @ tangents, start]
    basis, products = np.zeros((0, len(start))), []
    while waiting and len(basis) < _KRYLOV_DIRECTIONS:
        candidate = waiting.pop(0)
        new = candidate - basis.T @ (basis @ candidate)
        if norm(new) > 1e-6 * norm(candidate):
            new -= basis.T @ (basis @ new)
            basis = np.vstack((basis, new / norm(new)))
            products.append(probe.products((tangents @ basis[-1])[None])[0] @ tangents)
            waiting.append(products[-1])
    reduced = basis @ np.transpose(products)
    return tangents @ basis.T, (reduced + reduced.T) / 2


class _Probe:
    """Products with the Hessian of the Lagrangian, on the free variables in units of their size."""

    def __init__(self, state: State, d0: Direction, sizes: Vector, free: Mask) -> None:
        self.state, self.model, self.d0 = state, state.model, d0
        self.delta = 1e-4 if self.model.differences.needed else 1e-7
        self.basis = np.diag(sizes)[free]
        self.base = state.here.x, nonlinear_gradient(state.here, d0)
        self.sizes, self.has_moved_inward = sizes, False

    def products(self, directions: Matrix) -> Matrix:
        changes = [self._change(step) for step in self.delta * directions @ self.basis]
        return np.array(changes) @ self.basis.T / self.delta

    def _change(self, step: Vector) -> Vector:
        """The change in the gradient over a step. It counts as none if it cannot be seen."""
        x, gradient = self.base
        for sign in (1, -1):
            other = self._gradient(x + sign * step)
            if other is not None:
                return sign * (other - gradient)
        if not self.has_moved_inward and self._move_inward():
            return self._change(step)
        return np.zeros(len(x))

    def _move_inward(self) -> bool:
        """Measure from a point a little inside, where steps in every direction are allowed."""
        state, self.has_moved_inward = self.state, True
        model, x, step = self.model, state.here.x, 2 * self.delta * self.sizes
        inequalities = np.r_[: model.ni, model.nc : model.nc + model.polytope.inequalities]
        inward = (state.upper > state.lower) * 1.0
        rows = state.rows[inequalities] * step
        n = len(x)
        lower, upper = state.lower / step + inward, state.upper / step - inward
        # Where inequalities leave no interior, the bounds alone may.
        for depth in (row_norms(rows), 0):
            room = state.room[inequalities] - depth
            solution = qp.solve(
                qp.QP(np.eye(n), np.zeros(n), lower, upper, rows, room, solvable=False)
            )
            if solution is not None:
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
        if model.strict and not differences.is_inside(y):
            return None
        point = Point(y, here.f, here.c)
        if differences.needed:
            f = model.objectives.values(y) if len(differences.f_rows) else here.f
            point = Point(y, f, model.constraints.values(y) if model.nc else here.c)
        G, J = differences.gradients(*point)
        gradient = d0.objectives @ G + d0.constraints @ J
        return gradient if all_finite(gradient) else None
