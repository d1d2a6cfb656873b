"""The curvature of the Lagrangian at an iterate, measured by differences of gradients.

The estimate H knows only the directions that steps have explored, and is positive by
construction. A measurement shows saddles and plateaus, and owes nothing to the units.
"""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.linalg.dense import null_space
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.methods.sqp.curvature.products import HessianProducts
from fsqp_cli.engine.methods.sqp.curvature.sizes import MOST_HELD, forces, significant_value
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import STAND_IN, TINY, WEAK

#: With more free variables than this, only so many directions of a Krylov space are measured,
#: unless the iterations since the last measurement have already cost more gradients than that.
_MOST_VARIABLES, _KRYLOV_DIRECTIONS = 60, 20
#: The same where each gradient costs n calls, unless the check is to be thorough.
_MOST_ESTIMATED, _ESTIMATED_DIRECTIONS = 16, 8
#: The error of a curvature, as a share of the largest, from exact gradients and estimated ones.
_EXACT_NOISE, _ESTIMATED_NOISE = 1e-9, 1e-5
#: Curvature below this share of the largest may hide a descent of higher order.
_FLAT, _NOISY_FLAT = 1e-5, 1e-2
#: The error of a predicted gain, as a share of the forces that cancel in it.
_GAIN_ROUNDING = 1e-13
#: A Krylov vector this close to the others' span adds nothing.
_SPANNED = 1e-6
#: Differences lose so many times an objective's variation to a constant before it is noticed.
_MOSTLY_CONSTANT = 1e4
#: A one-sided difference errs by so many times the noise, over a variable's size.
_SLOPE_NOISE = 100
_UNDERFLOW = 1e-200


class Curvature(NamedTuple):
    #: The variables' sizes, and how far the objective has come since the start.
    sizes: Vector
    span: float
    #: The size of the objective, as `significant_value` gives it.
    value: float
    #: How much the objective changes over a step of those sizes, to first order.
    force: float
    #: The same for each variable alone, with the constraints' forces added and none cancelled.
    pull: Vector
    #: A positive definite Hessian that has the measured curvature, in absolute value.
    H: Matrix
    #: Steps of those sizes along the active constraints, least curved first.
    directions: Matrix
    #: The second derivative of the Lagrangian along each.
    along: Vector
    #: Curvature below this share of the largest could be noise, or hide a descent of higher order.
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
        """How much of the gain that is predicted for a step could be rounding error."""
        return _GAIN_ROUNDING * float(self.pull @ np.abs(step / self.sizes))


def measure_curvature(
    state: State, d0: Direction, sizes: Vector, span: float, iterations: int
) -> Curvature:
    model, n, value = state.model, len(sizes), significant_value(state, d0)
    pull, held = (part * sizes for part in forces(state, d0))
    force = norm(pull)
    # A run that has not moved knows only the forces here, and all of them may be mere noise.
    weak = WEAK * max(force, span or _rough_curvature(state, d0, sizes), WEAK * value)
    # A multiplier that is only the noise in a slope must not hide a saddle.
    weak += _SLOPE_NOISE * model.noise_in(d0.constraints)
    free = (np.abs(d0.solution.bounds) * sizes <= weak) & (state.lower < state.upper)
    normals = (binding_normals(state, d0, sizes, weak) * sizes)[:, free]
    # Across the binding constraints any curvature will do that is in scale with the forces.
    # Huge multipliers that cancel must not forbid a step that d0 shows to be open.
    pull += np.minimum(
        held, MOST_HELD * force / min(1, np.abs(d0.d / sizes).max() + TINY) or np.inf
    )
    stiffness = np.where(pull > 0, pull, STAND_IN * force or 1.0)
    H, influence = np.diag(stiffness / sizes**2), np.full(n, np.inf)
    tangents, count = null_space(normals), int(np.count_nonzero(free))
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
            influence[free] = np.abs(B).max(axis=1) + pull[free]
            reduced, balance = tangents.T @ B @ tangents, _balance(B, stiffness[free] * bool(force))
            basis, unit = null_space(normals * balance), sizes[free] * balance
            inner = _convex(basis, basis.T @ (B * balance * balance[:, None]) @ basis, 1.0, noise)
        else:
            unit = sizes[free]
            tangents, reduced = _krylov(probe, tangents, (state.H @ d0.d)[free] * unit, few)
            across = float(np.abs(reduced.diagonal()).mean()) or force or 1.0
            inner = _convex(tangents, reduced, across, noise)
        H[np.ix_(free, free)] = inner / unit / unit[:, None]
        if probe.was_blind and model.differences.is_noisy:
            H = state.H  # The feasible set is too thin for steps that would show the curvature.
        directions, along = _principal_steps(tangents, reduced, probe.basis)
    # A constant added to the objective must not make every gain look small.
    variation = max(span, force, np.abs(along).max(initial=0))
    value = min(value, (_MOSTLY_CONSTANT if model.differences.needed else 1) * variation)
    return Curvature(sizes, span, value, force, pull, H, directions, along, flat, influence)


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


def _balance(B: Matrix, stiffness: Vector) -> Vector:
    """Units that give B a unit diagonal. Curvature tells them better than the sizes do."""
    weights: Vector = np.maximum(np.abs(B.diagonal()), stiffness)
    weights = np.maximum(weights, WEAK * np.abs(B).max(axis=1))
    weights[weights < _UNDERFLOW] = max(weights.max(), _UNDERFLOW) if weights.any() else 1.0
    return np.asarray(weights**-0.5)


def binding_normals(state: State, d0: Direction, sizes: Vector, weak: float) -> Matrix:
    """The gradients of the constraints that no descent can leave, and of ties between terms."""
    model, (_, _, multipliers, weights) = state.model, d0.solution
    binding = multipliers * row_norms(state.rows * sizes) > weak
    binding[model.ni : model.nc] = True
    binding[len(binding) - model.polytope.equalities :] = True
    if model.nf <= 1:
        return state.rows[binding]
    tied = state.here.slopes[(weights > WEAK).nonzero()[0]]
    return np.concatenate((state.rows[binding], tied[1:] - tied[0]))


def _krylov(
    probe: HessianProducts, tangents: Matrix, slope: Vector, most: int
) -> tuple[Matrix, Matrix]:
    """A few directions that hold most of Newton's step and the extreme curvatures (Lanczos)."""
    start: Vector = np.random.default_rng(0).standard_normal(tangents.shape[1:])
    waiting: list[Vector] = [slope @ tangents, start]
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
