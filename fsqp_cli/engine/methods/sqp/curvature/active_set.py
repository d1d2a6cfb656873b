"""The active set of a step, and positive definite modifications of a Hessian W that suit it."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.linalg.dense import is_definite, null_space
from fsqp_cli.engine.linalg.norms import largest, norm, row_norms
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import STAND_IN, TINY, WEAK

# These are empirical.
#: The weights ρ to try in W + ρ AᵀA, for the active Jacobian A, relative to the size of W.
_AUGMENTATIONS = (1, 10, 100, 1e4)
#: Where W is modified, its curvature normal to the active constraints is this fraction of its
#: size. More would keep a step from leaving them.
_ACROSS = 0.1
#: A negative eigenvalue becomes this fraction of its magnitude, since a long step there is safe.
_REVERSED = 0.1
#: An eigenvalue below this fraction of the largest is rounding error.
_SINGULAR = 1e-13
#: Keeps the multipliers of dependent unit normals finite.
_REGULARISATION = 1e-10


class ActiveSet:
    """The equalities and the constraints active in d0's QP, linearised at the current iterate."""

    def __init__(self, state: State, d0: Direction | None) -> None:
        model = state.model
        self.d0, self.objectives = d0, d0.objectives if d0 else model.ones
        self.is_active, self.at_bound = model.equality_rows, model.polytope.fixed
        if d0:
            self.is_active = np.logical_or(self.is_active, d0.solution.rows)
            self.at_bound = np.logical_or(self.at_bound, d0.solution.bounds)
        normals, self.gradient = (
            state.rows.compress(self.is_active, 0),
            self.objectives.dot(state.here.G),
        )
        if d0 and model.nf > 1:
            tied = state.here.term_gradients[d0.solution.terms.nonzero()[0]]
            normals = np.concatenate((normals, tied[1:] - tied[0]))
        self.largest_derivative = largest(self.gradient)
        #: The free variables, or None if all are. `normals` and `gradient` have only these.
        self.free = (~self.at_bound).nonzero()[0] if np.count_nonzero(self.at_bound) else None
        if self.free is not None:
            normals, self.gradient = normals.take(self.free, 1), self.gradient[self.free]
        self.normals = normals
        if len(normals):
            self.lengths = row_norms(normals) + TINY
            self.normals = normals / self.lengths[:, None]

    def multipliers(self, state: State) -> Vector:
        """Least-squares multipliers of c. A QP's would feed H back into the next H."""
        model, N = state.model, self.normals
        multipliers, curved = np.zeros(model.nc), self.is_active[: model.nc].nonzero()[0]
        if not len(curved):
            return multipliers
        scaled = N.dot(self.gradient)
        if len(N) > 1:
            gram = N.dot(N.T)
            gram.ravel()[:: len(N) + 1] += _REGULARISATION
            scaled = lapack.solve(gram, scaled)
        multipliers[curved] = (scaled / -self.lengths)[: len(curved)]
        if self.d0 and model.ni:
            inequalities = multipliers[: model.ni]
            np.copyto(inequalities, self.d0.constraints[: model.ni], where=inequalities <= 0)
        return multipliers * state.signs if model.ne else multipliers

    def least_multiplier(self, state: State, d0: Direction) -> float:
        """The least scaled multiplier of this set in a later d0, for strict complementarity."""
        model, (_, bounds, rows, terms), scaled = state.model, d0.solution, [np.inf]
        if len(self.normals):
            is_active = self.is_active & ~model.equality_rows
            scaled += (rows[is_active] * row_norms(state.rows[is_active])).tolist()
        if self.free is not None:
            scaled += np.abs(bounds[self.at_bound & ~model.polytope.fixed]).tolist()
        if self.d0 and model.nf > 1:
            scaled += (terms[self.d0.solution.terms != 0] * self.largest_derivative).tolist()
        return min(scaled)

    def reduced_gradient_norm(self) -> float:
        return norm(self.gradient.dot(null_space(self.normals)))

    def convexified(self, W: Matrix, radius: float) -> Matrix | None:
        """W plus an augmented-Lagrangian term, which leaves the reduced Hessian unchanged.

        None if that is not positive definite.
        """
        if is_definite(W):
            return W
        inner, least = self._inner(W), STAND_IN * self.largest_derivative / max(radius, 1)
        if not len(inner) or (self.free is not None and is_definite(inner)):
            return self._whole(inner, W, least)
        if len(self.normals):
            across = self.normals.T.dot(self.normals) * (largest(inner) + least)
            for multiple in _AUGMENTATIONS:
                if is_definite(H := inner + multiple * across):
                    return self._whole(H + multiple * across, W, least)
        return None

    def regularised(self, W: Matrix, radius: float) -> Matrix:
        """W with the eigenvalues of its reduced Hessian made positive.

        Those that would let the step exceed the trust radius are raised to a common floor.
        """
        inner, least = self._inner(W), self.largest_derivative / max(radius, 1)
        if not len(inner):
            return self._whole(inner, W, STAND_IN * least)
        size = largest(inner) + STAND_IN * least or 1.0
        tangents = null_space(self.normals) if len(self.normals) else None
        curvatures, axes = lapack.eigh(inner if tangents is None else tangents.T @ inner @ tangents)
        axes = axes if tangents is None else tangents.dot(axes)
        curvatures = np.maximum(curvatures, -_REVERSED * curvatures)
        needed = np.abs(self.gradient.dot(axes)) / radius
        floor = max(norm(needed[needed > curvatures]), _SINGULAR * size + WEAK * least)
        H = (axes * (np.maximum(curvatures, floor) - _ACROSS * size)).dot(axes.T)
        H = (H + H.T) / 2
        H.flat[:: len(H) + 1] += _ACROSS * size
        return self._whole(H, W, STAND_IN * least)

    def _inner(self, W: Matrix) -> Matrix:
        return W if self.free is None else W.take(self.free, 0).take(self.free, 1)

    def _whole(self, inner: Matrix, W: Matrix, least: float) -> Matrix:
        if self.free is None:
            return inner
        H = np.diag(np.abs(W.diagonal()) + (least or 1.0))
        H[self.free[:, None], self.free] = inner
        return H
