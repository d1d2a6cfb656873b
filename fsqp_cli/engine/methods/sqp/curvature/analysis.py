"""The reduced Hessian of the Lagrangian at an iterate, measured by differences of gradients.

The BFGS estimate knows only the directions that steps have explored, and is positive definite by
construction. A measurement shows saddles and plateaus, and does not depend on the scaling.
"""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.linalg.dense import null_space
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.methods.sqp.curvature.products import HessianProducts
from fsqp_cli.engine.methods.sqp.curvature.sizes import (
    MOST_CONSTRAINT_TERMS,
    gradient_terms,
    significant_value,
)
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import STAND_IN, TINY, WEAK

# These are empirical.
#: With more free variables than this, and than the cycle had iterations, Lanczos is used.
_MOST_VARIABLES = 60
#: The dimension of its Krylov space.
_KRYLOV_DIRECTIONS = 20
#: These replace the two above where a gradient costs n calls, unless `verify` is thorough.
_MOST_ESTIMATED = 16
_ESTIMATED_DIRECTIONS = 8
#: The error of a curvature, relative to the largest, from exact gradients.
_EXACT_NOISE = 1e-9
#: That error from finite-difference gradients.
_ESTIMATED_NOISE = 1e-5
#: Curvature below this fraction of the largest may hide a descent of higher order.
_FLAT = 1e-5
#: That fraction for noisy functions.
_NOISY_FLAT = 1e-2
#: The rounding error of a predicted decrease, relative to the terms that cancel in it.
_DECREASE_ROUNDING = 1e-13
#: A Krylov vector this close to the others' span adds nothing.
_SPANNED = 1e-6
#: The error of a scaled one-sided difference quotient, as a multiple of the noise.
_GRADIENT_NOISE = 100
#: A curvature below this is too small to scale by.
_UNDERFLOW = 1e-200


class MeasuredCurvature(NamedTuple):
    #: The variables' sizes, and the objective's decrease since the start.
    sizes: Vector
    span: float
    #: The size of the objective, as `significant_value` gives it.
    value: float
    #: How much the objective changes over a step of those sizes, to first order.
    variation: float
    #: For each variable, the absolute terms of ∇L summed, times its size.
    terms: Vector
    #: A positive definite Hessian that has the measured curvature, in absolute value.
    H: Matrix
    #: Steps of those sizes along the active constraints, least curved first.
    directions: Matrix
    #: The second derivative of the Lagrangian along each.
    along: Vector
    #: Curvature below this fraction of the largest could be noise, or hide a higher-order descent.
    flat: float
    #: How much the Lagrangian's terms change when one variable moves by its size. inf if unknown.
    influence: Vector

    @property
    def scale(self) -> float:
        return max(self.span, self.value)

    @property
    def stiffest(self) -> float:
        return float(self.along.max(initial=0))

    def rounding(self, step: Vector) -> float:
        """How much of a step's predicted decrease could be rounding error."""
        return _DECREASE_ROUNDING * float(self.terms @ np.abs(step / self.sizes))


def measure_curvature(
    state: State, d0: Direction, sizes: Vector, span: float, iterations: int
) -> MeasuredCurvature:
    model, n, value = state.model, len(sizes), significant_value(state, d0)
    terms, constraint_terms = (part * sizes for part in gradient_terms(state, d0))
    variation = norm(terms)
    # A run that has not moved has only this gradient for a scale, and it may be mere noise.
    weak = WEAK * max(variation, span or _rough_curvature(state, d0, sizes), WEAK * value)
    # A multiplier that is only the noise in a gradient must not hide a saddle.
    weak += _GRADIENT_NOISE * model.noise_in(d0.constraints)
    free = (np.abs(d0.solution.bounds) * sizes <= weak) & (state.lower < state.upper)
    jacobian = (active_jacobian(state, d0, sizes, weak) * sizes)[:, free]
    # Normal to the active constraints, any curvature in scale with the gradients will do.
    # Huge multipliers that cancel must not forbid a step that d0 shows to be open.
    terms += np.minimum(
        constraint_terms,
        MOST_CONSTRAINT_TERMS * variation / min(1, np.abs(d0.d / sizes).max() + TINY) or np.inf,
    )
    diagonal = np.where(terms > 0, terms, STAND_IN * variation or 1.0)
    H, influence = np.diag(diagonal / sizes**2), np.full(n, np.inf)
    tangents, count = null_space(jacobian), int(np.count_nonzero(free))
    directions, along, flat = np.zeros((0, n)), np.zeros(0), 0.0
    if tangents.size:
        probe = HessianProducts(state, d0, sizes, free)
        noise = _ESTIMATED_NOISE if model.differences.needed else _EXACT_NOISE
        flat = max(_FLAT, 10 * probe.delta)
        flat = _NOISY_FLAT if model.differences.is_noisy else flat
        most, few = _MOST_VARIABLES, _KRYLOV_DIRECTIONS
        if model.differences.needed and model.options.verify == "auto":
            most, few = _MOST_ESTIMATED, max(_ESTIMATED_DIRECTIONS, iterations // 2)
        if probe.exact is not None or count <= max(most, iterations):
            B = probe.products(np.eye(count))
            B = (B + B.T) / 2
            influence[free] = np.abs(B).max(axis=1) + terms[free]
            reduced, balance = (
                tangents.T @ B @ tangents,
                _balance(B, diagonal[free] * bool(variation)),
            )
            basis, unit = null_space(jacobian * balance), sizes[free] * balance
            inner = _convex(basis, basis.T @ (B * balance * balance[:, None]) @ basis, 1.0, noise)
        else:
            unit = sizes[free]
            tangents, reduced = _krylov(probe, tangents, (state.H @ d0.d)[free] * unit, few)
            across = float(np.abs(reduced.diagonal()).mean()) or variation or 1.0
            inner = _convex(tangents, reduced, across, noise)
        H[np.ix_(free, free)] = inner / unit / unit[:, None]
        if probe.is_incomplete and model.differences.is_noisy:
            H = state.H  # The feasible set is too thin for steps that would show the curvature.
        directions, along = _principal_steps(tangents, reduced, probe.basis)
        if probe.refuted is not None:
            # The differences may be the wrong ones: at an inflection they are all truncation error.
            axes = (directions / sizes)[:, free]
            along = np.fmin(along, np.abs((axes @ probe.refuted * axes).sum(axis=1)))
    # A constant added to the objective must not make every decrease look small.
    value = min(value, max(span, variation, np.abs(along).max(initial=0)))
    return MeasuredCurvature(
        sizes, span, value, variation, terms, H, directions, along, flat, influence
    )


def _convex(tangents: Matrix, reduced: Matrix, across: float, noise: float) -> Matrix:
    """A matrix with the absolute curvatures along the tangents, and `across` elsewhere."""
    curvatures, axes = np.linalg.eigh(reduced)
    axes = tangents @ axes
    change = (axes * (np.maximum(np.abs(curvatures), noise * across) - across)) @ axes.T
    return np.asarray((change + change.T) / 2 + across * np.eye(len(axes)))


def _principal_steps(tangents: Matrix, reduced: Matrix, basis: Matrix) -> tuple[Matrix, Vector]:
    curvatures, axes = np.linalg.eigh(reduced)
    axes = tangents @ axes
    lengths = np.abs(axes).max(axis=0)
    return (axes / lengths).T @ basis, curvatures / lengths**2


def _rough_curvature(state: State, d0: Direction, sizes: Vector) -> float:
    free = state.lower < state.upper
    inward = state.off_bounds[None, free]
    return norm(HessianProducts(state, d0, sizes, free).products(inward)[0])


def _balance(B: Matrix, diagonal: Vector) -> Vector:
    """The Jacobi scaling of B, which suits it better than the variables' sizes do."""
    weights: Vector = np.maximum(np.abs(B.diagonal()), diagonal)
    weights = np.maximum(weights, WEAK * np.abs(B).max(axis=1))
    weights[weights < _UNDERFLOW] = max(weights.max(), _UNDERFLOW) if weights.any() else 1.0
    return np.asarray(weights**-0.5)


def active_jacobian(state: State, d0: Direction, sizes: Vector, weak: float) -> Matrix:
    """The Jacobian of the strongly active constraints, and of the ties between objectives."""
    model, (_, _, multipliers, weights) = state.model, d0.solution
    active = multipliers * row_norms(state.rows * sizes) > weak
    active[model.ni : model.nc] = True
    active[len(active) - model.polytope.equalities :] = True
    if model.nf <= 1:
        return state.rows[active]
    tied = state.here.term_gradients[(weights > WEAK).nonzero()[0]]
    return np.concatenate((state.rows[active], tied[1:] - tied[0]))


def _krylov(
    probe: HessianProducts, tangents: Matrix, gradient: Vector, most: int
) -> tuple[Matrix, Matrix]:
    """A few directions that span most of Newton's step and the extreme curvatures (Lanczos)."""
    start: Vector = np.random.default_rng(0).standard_normal(tangents.shape[1:])
    waiting: list[Vector] = [gradient @ tangents, start]
    basis, products = np.zeros((0, len(start))), []
    while waiting and len(basis) < most:
        candidate = waiting.pop(0)
        new = candidate - basis.T @ (basis @ candidate)
        if norm(new) > _SPANNED * norm(candidate):
            new -= basis.T @ (basis @ new)
            basis = np.vstack((basis, new / norm(new)))
            products.append(probe.products((tangents @ basis[-1])[None])[0] @ tangents)
            waiting.append(products[-1])
    reduced = basis @ np.transpose(products)
    return tangents @ basis.T, (reduced + reduced.T) / 2
