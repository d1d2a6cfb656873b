"""The constraints that hold a step, and positive definite stand-ins for a Hessian W along them."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.linalg.dense import is_definite, null_space
from fsqp_cli.engine.linalg.norms import largest, norm, row_norms
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import STAND_IN, TINY, WEAK

#: The multiples of the normals' outer products to try, relative to the size of W.
_STIFFENINGS = (1, 10, 100, 1e4)
#: Where W is altered, the curvature across the face is this share of its size, so that a step can
#: still leave the face.
_ACROSS = 0.1
#: A slope that curves down only gets steeper, so this share of its curvature is enough to reverse.
_REVERSED = 0.1
#: An eigenvalue below this share of the largest is rounding error.
_SINGULAR = 1e-13
#: Keeps the multipliers of dependent unit normals finite.
_REGULARISATION = 1e-10


class Face:
    """The constraints that held d0, at the iterate that it led to. Equalities always count."""

    def __init__(self, state: State, d0: Direction | None) -> None:
        model = state.model
        self.d0, self.objectives = d0, d0.objectives if d0 else model.ones
        self.binding, self.held = model.equality_rows, model.polytope.fixed
        if d0:
            self.binding = np.logical_or(self.binding, d0.solution.rows)
            self.held = np.logical_or(self.held, d0.solution.bounds)
        normals, self.slope = (
            state.rows.compress(self.binding, 0),
            self.objectives.dot(state.here.G),
        )
        if d0 and model.nf > 1:
            tied = state.here.slopes[d0.solution.terms.nonzero()[0]]
            normals = np.concatenate((normals, tied[1:] - tied[0]))
        self.force = largest(self.slope)
        #: The variables off their bounds, unless all are. The normals and the slope keep to these.
        self.free = (~self.held).nonzero()[0] if np.count_nonzero(self.held) else None
        if self.free is not None:
            normals, self.slope = normals.take(self.free, 1), self.slope[self.free]
        self.normals = normals
        if len(normals):
            self.lengths = row_norms(normals) + TINY
            self.normals = normals / self.lengths[:, None]

    def multipliers(self, state: State) -> Vector:
        """Those of c that best balance the slope. A QP's would feed H back into the next H."""
        model, N = state.model, self.normals
        multipliers, curved = np.zeros(model.nc), self.binding[: model.nc].nonzero()[0]
        if not len(curved):
            return multipliers
        forces = N.dot(self.slope)
        if len(N) > 1:
            gram = N.dot(N.T)
            gram.ravel()[:: len(N) + 1] += _REGULARISATION
            forces = lapack.solve(gram, forces)
        multipliers[curved] = (forces / -self.lengths)[: len(curved)]
        if self.d0 and model.ni:
            inequalities = multipliers[: model.ni]
            np.copyto(inequalities, self.d0.constraints[: model.ni], where=inequalities <= 0)
        return multipliers * state.signs if model.ne else multipliers

    def weakest_hold(self, state: State, d0: Direction) -> float:
        """The least force with which its bounds, inequalities and ties hold a later step."""
        model, (_, bounds, rows, terms), forces = state.model, d0.solution, [np.inf]
        if len(self.normals):
            binding = self.binding & ~model.equality_rows
            forces += (rows[binding] * row_norms(state.rows[binding])).tolist()
        if self.free is not None:
            forces += np.abs(bounds[self.held & ~model.polytope.fixed]).tolist()
        if self.d0 and model.nf > 1:
            forces += (terms[self.d0.solution.terms != 0] * self.force).tolist()
        return min(forces)

    def free_slope(self) -> float:
        return norm(self.slope.dot(null_space(self.normals)))

    def stiffened(self, W: Matrix, radius: float) -> Matrix | None:
        """W, made definite across the face alone, which leaves the step along it as it is."""
        if is_definite(W):
            return W
        inner, least = self._inner(W), STAND_IN * self.force / max(radius, 1)
        if not len(inner) or (self.free is not None and is_definite(inner)):
            return self._whole(inner, W, least)
        if len(self.normals):
            across = self.normals.T.dot(self.normals) * (largest(inner) + least)
            for multiple in _STIFFENINGS:
                if is_definite(H := inner + multiple * across):
                    return self._whole(H + multiple * across, W, least)
        return None

    def bounded(self, W: Matrix, radius: float) -> Matrix:
        """W along the face, with each curvature made positive.

        The curvatures that would let the step exceed the radius are raised alike.
        """
        inner, least = self._inner(W), self.force / max(radius, 1)
        if not len(inner):
            return self._whole(inner, W, STAND_IN * least)
        size = largest(inner) + STAND_IN * least or 1.0
        tangents = null_space(self.normals) if len(self.normals) else None
        curvatures, axes = lapack.eigh(inner if tangents is None else tangents.T @ inner @ tangents)
        axes = axes if tangents is None else tangents.dot(axes)
        curvatures = np.maximum(curvatures, -_REVERSED * curvatures)
        needed = np.abs(self.slope.dot(axes)) / radius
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
