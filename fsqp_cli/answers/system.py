"""The optimality conditions, linearised: H dz + Cᵀ dw = force and C dz = gap, for active rows C."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import splu

from fsqp_cli.answers.rows import Curvature, Sparse
from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.core.sparse import nonzeros_of
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem

_EQUILIBRATIONS = 6
_ACCURACY = 1e-13
#: The share of its residual that a pass may leave. The drift is measured from the first.
_FIRST, _LATER = 1e-9, 1e-3
#: Iterative refinement has stalled if a pass leaves more than this fraction of the residual.
_STALLED = 0.1
#: On the diagonal, the first keeps the pivots' signs clear of rounding, and the second the pivots.
_FIRM, _SLIGHT = 1e-7, 1e-12
#: Equations that are out by more than this share have no solution.
_UNMET = 1e-6
#: An answer this many times its right side comes from a pivot that is only rounding.
_SINGULAR = 1e13
#: An entry below this share of the largest is 0.
_ROUNDING = 1e-13
_MOST_CORRECTIONS = 4


class Step(NamedTuple):
    dz: Vector
    #: For every row, with 0 for those that are not active.
    dw: Vector
    is_solution: bool
    #: How many times larger it is than its right side, once both are scaled.
    growth: float
    #: The share by which a newer matrix changed it.
    drift: float


def _matrix(curvature: Curvature, active_rows: Sparse) -> Sparse:
    H, ties = curvature
    C = sparse.vstack([ties, active_rows @ sparse.eye_array(active_rows.shape[1], H.shape[0])])
    return sparse.block_array([[H, C.T], [C, None]], format="csr")


class System:
    """Factorised once. It may be singular, and then only some right sides have a solution."""

    def __init__(self, curvature: Curvature, J: Sparse, active: Mask, sizes: Vector) -> None:
        self.active, self._n, self._primal = active, len(sizes), curvature.H.shape[0]
        K = _matrix(curvature, J[active])
        self._first_row = K.shape[0] - int(active.sum())
        self._scale = self._scaling(K, sizes)
        self._K = self._scaled(K)
        self._newer: Sparse = None
        signs = np.where(np.arange(K.shape[0]) < self._primal, 1.0, -1.0)
        factors = SymmetricSystem(signs)
        factors.fill([nonzeros_of(sparse.triu(self._K))])
        self._inverse: Callable[[Vector, float], Vector] = factors.solve
        #: Whether no direction along the active rows curves downwards.
        self.is_minimum = factors.factorise(0 * signs)
        if not self.is_minimum and factors.factorise(_FIRM * signs):
            # Where there is little curvature, as at a vertex, factors need pivoting.
            regular = self._K + sparse.diags_array(_SLIGHT * signs)
            pivoted = splu(regular.tocsc())
            self.is_minimum, self._inverse = True, lambda target, _: pivoted.solve(target)

    def _scaled(self, K: Sparse) -> Sparse:
        return sparse.diags_array(self._scale) @ K @ sparse.diags_array(self._scale)

    def _scaling(self, K: Sparse, sizes: Vector) -> Vector:
        """From the variables' own sizes, so that the user's units make no difference."""
        magnitudes, primal = abs(K), self._primal
        scale = np.append(sizes, np.zeros(K.shape[0] - self._n))
        scale[self._n : primal] = _or_one((magnitudes @ scale)[primal : self._first_row])
        sums = magnitudes @ scale
        cost = np.sqrt(float((sums * scale).max()) or 1.0)
        scale = np.append(scale[:primal] / cost, cost / _or_one(sums[primal:]))
        for _ in range(_EQUILIBRATIONS):
            scale /= np.sqrt(_or_one(scale * (magnitudes @ scale)))
        return scale

    def follow(self, curvature: Curvature, J: Sparse) -> None:
        """From now on, answer for the matrix at a point close by, with the same factors."""
        self._newer = self._scaled(_matrix(curvature, J[self.active]))

    def has_unique_steps(self) -> bool:
        """A force with no pattern has a part along any flat direction."""
        force = np.random.default_rng(0).standard_normal(self._n) / self._scale[: self._n]
        return self.solve(force, np.zeros(len(self.active))).is_solution

    def solve(self, force: Vector, gaps: Vector) -> Step:
        between = np.zeros(self._first_row - self._n)
        target = np.concatenate((force, between, gaps[self.active])) * self._scale
        size, K = norm(target), self._K if self._newer is None else self._newer
        answer, residual = np.zeros(len(target)), target
        first, drift = None, 0.0
        for _ in range(_MOST_CORRECTIONS):
            if not norm(residual) > _ACCURACY * size:
                break
            better = answer + self._inverse(residual, _FIRST if first is None else _LATER)
            left = target - K @ better
            if first is None:
                first = better
            elif norm(left) < norm(residual):
                drift = float(norm((better - first)[: self._n]) / norm(first))
            else:
                break
            has_stalled = first is not better and norm(left) > _STALLED * norm(residual)
            answer, residual = better, left
            if has_stalled and norm(left) <= _UNMET * size:
                break
        growth = float(norm(answer) / size) if size else 0.0
        is_solution = bool(norm(residual) <= _UNMET * size) and growth < _SINGULAR
        answer = np.where(abs(answer) > _ROUNDING * abs(answer).max(), answer * self._scale, 0.0)
        dw = np.zeros(len(gaps))
        dw[self.active] = answer[self._first_row :]
        return Step(answer[: self._n], dw, is_solution, growth, drift)


def _or_one(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, 1.0)
