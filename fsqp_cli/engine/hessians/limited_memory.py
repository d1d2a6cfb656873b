"""Limited-memory BFGS, in the compact form of Byrd, Nocedal and Schnabel (1994).

    B = D - Uᵀ N⁻¹ U,   U = [ S D ],   N = [ S D Sᵀ   L ]
                            [  Y  ]        [ Lᵀ      -I ]

The rows of S and Y are the latest steps and changes of the gradient, scaled so that s·y = 1, and L
has the products of each step with the changes before it. D is usually a multiple of the identity.
Ours is each variable's own |y| over |s| while that predicts the next pair much better, as it does
where the functions are nearly separable.
"""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.linalg.low_rank import LowRank
from fsqp_cli.engine.methods.updates import POWELL_THRESHOLD
from fsqp_cli.engine.thresholds import ROUNDING, TINY, WEAK

# These are empirical.
_PAIRS = 8
#: Each update leaves this much of the weight of older pairs in the choice of D.
_FORGETTING = 0.8
#: The variables' own ratios are used if they leave this fraction of the error of a common one.
_BETTER = 0.35
#: They stay within this factor of it.
_SPREAD = 1e8
#: Where no curvature has been seen, D shrinks to this.
_LEAST = 1e-100


class LimitedMemory:
    def __init__(self, sizes: Vector) -> None:
        """`sizes` are the variables' magnitudes. The first B is the identity in those units."""
        self._areas, self._metric = sizes**2.0, sizes**-2.0
        self.diagonal: Vector = self._metric
        #: It holds until the next update, which reuses its memory.
        self.low_rank: LowRank | None = None
        #: The pairs go round the rows. In U, each row of S D is followed by that of Y.
        self._S, self._U = np.empty((_PAIRS, len(sizes))), np.empty((2 * _PAIRS, len(sizes)))
        self._N, self._count = np.diag(np.tile([0.0, -1], _PAIRS)), 0
        #: Each variable's s² and y² in the recent mean, and the root of their ratio.
        self._ss, self._yy, self.ratios = np.zeros((3, len(sizes)))
        #: The recent sum of log(error with the identity / error with the ratios), less a handicap.
        self._advantage = 0.0

    def times(self, v: Vector) -> Vector:
        return self.diagonal * v + self.low_rank.times(v) if self.low_rank else self.diagonal * v

    def dense(self) -> Matrix:
        if not self.low_rank:
            return np.diag(self.diagonal)
        U, N = self.low_rank
        term = U.T @ np.linalg.solve(N, U)
        return np.asarray(np.diag(self.diagonal) - (term + term.T) / 2)

    def update(self, s: Vector, y: Vector) -> None:
        """A pair without positive curvature is damped after Powell, and leaves D alone."""
        ss, yy = s * s, y * y
        sy, length, change = float(s.dot(y)), ss.dot(self._metric), yy.dot(self._areas)
        if not (0 < length < np.inf and change < np.inf):
            return
        is_convex = sy > WEAK * length**0.5 * change**0.5
        if is_convex and self._count:
            shape = self._shape(change / sy)
            own, plain = (
                _tangent(ss.dot(shape), yy.dot(1 / shape), sy),
                _tangent(length, change, sy),
            )
            self._advantage = _FORGETTING * self._advantage + np.log(_BETTER * plain / own)
        for mean, squares in ((self._ss, ss), (self._yy, yy)):
            mean *= _FORGETTING
            mean += squares * (1 / length)
        self.ratios = np.sqrt(self._yy / (self._ss + TINY))
        if is_convex and self._advantage > 0:
            shape = self._shape(change / sy)
            self.diagonal = shape * (yy.dot(1 / shape) / sy)
        elif is_convex:
            self.diagonal = self._metric * (change / sy)
        elif (sBs := s.dot(Bs := self.times(s))) > max(sy / POWELL_THRESHOLD, 0):
            theta = (1 - POWELL_THRESHOLD) * sBs / (sBs - sy)
            y, sy = theta * y + (1 - theta) * Bs, POWELL_THRESHOLD * sBs
            # Functions that are linear so far may be so in every direction.
            if not change and (self.diagonal * self._areas).min() > _LEAST:
                self.diagonal = self.diagonal * POWELL_THRESHOLD
        else:
            return
        self._add(s, y, sy**-0.5)

    def _shape(self, common: float) -> Vector:
        least = self._metric * (common / _SPREAD)
        return np.minimum(np.maximum(self.ratios, least), least * _SPREAD**2)

    def _add(self, s: Vector, y: Vector, factor: float) -> None:
        row, self._count = self._count % _PAIRS, self._count + 1
        k = min(self._count, _PAIRS)
        S, U, N = self._S[:k], self._U[: 2 * k], self._N[: 2 * k, : 2 * k]
        np.multiply(s, factor, out=S[row])
        np.multiply(y, factor, out=U[2 * row + 1])
        np.multiply(S, self.diagonal, out=U[::2])
        N[::2, ::2] = U[::2] @ S.T
        N[2 * row, 1::2] = N[1::2, 2 * row] = U[1::2] @ S[row]
        N[::2, 2 * row + 1] = N[2 * row + 1, ::2] = 0
        self.low_rank = LowRank(U, N)
        # N is invertible, but rounding can spoil that. The newest pair alone is then kept.
        if k > 1 and not _is_definite(N[::2, ::2] + N[::2, 1::2] @ N[1::2, ::2]):
            self._count = 0
            self._add(s, y, factor)


def _is_definite(matrix: Matrix) -> bool:
    try:
        pivots = np.linalg.cholesky(matrix).diagonal()
    except np.linalg.LinAlgError:
        return False
    return bool((pivots**2 > ROUNDING * matrix.diagonal()).all())


def _tangent(ss: float, yy: float, sy: float) -> float:
    """Of the angle between s and y, squared."""
    return max(ss / sy * yy / sy - 1, WEAK)
