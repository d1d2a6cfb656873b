"""QPs with many variables, each between bounds, and few other rows. All work is linear in n."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.engine.linalg.low_rank import LowRank
from fsqp_cli.engine.thresholds import CANCELLED, TINY

# These are empirical.
_MOST_STEPS = 50
#: A search along a step in the multipliers ends at this fraction of its first slope.
_LEVEL = 0.1
#: Added to the unit diagonal of rows, which may repeat one another on a face.
_DEPENDENT = 1e-14
_MOST_HALVINGS = 8


class Region(NamedTuple):
    """The steps d with lower <= d <= upper and J d <= room. Some of the rows are equalities."""

    lower: Vector
    upper: Vector
    J: Matrix
    room: Vector
    is_equality: Mask
    #: How far each row may miss.
    tolerance: Vector

    def nearest(self, v: Vector, inverse: Vector, y: Vector) -> tuple[Vector, Vector] | None:
        """The projection of v in the metric 1/`inverse`, and the rows' multipliers, from a guess.

        It is Newton's method on the dual, which is concave and piecewise quadratic.
        """
        lower, upper, J, room, is_equality, tolerance = self
        if not len(J):
            return np.minimum(np.maximum(v, lower), upper), y
        moves = J * inverse
        v = v - y @ moves
        for _ in range(_MOST_STEPS):
            d = np.minimum(np.maximum(v, lower), upper)
            excess, is_held = J @ d - room, is_equality | (y > 0)
            if (np.where(is_held, np.abs(excess), excess) <= tolerance).all():
                return d, y
            curvature = (moves * (d == v)) @ J.T + np.diag(CANCELLED * (moves * J).sum(1) + TINY)
            dy = _ascent(curvature, excess, is_held)
            if not np.isfinite(dy).all():
                break
            limits = np.where(~is_equality & (dy < 0), -y / dy, np.inf)
            dv = dy @ moves
            t = _root(partial(self._dual_slope, v, dv, dy), dy.dot(excess), limits.min())
            if t is None:
                break
            y, v = np.where(limits <= t, 0, y + t * dy), v - t * dv
        return None

    def _dual_slope(self, v: Vector, dv: Vector, dy: Vector, t: float) -> float:
        return float(dy.dot(self.J @ np.clip(v - t * dv, self.lower, self.upper) - self.room))

    def descent(
        self, g: Vector, diagonal: Vector, term: LowRank | None, y: Vector
    ) -> tuple[Vector, Vector] | None:
        """A step that lowers g·d + d·B d / 2, for B the diagonal plus the term, and multipliers.

        As in L-BFGS-B, a projected gradient step chooses a face, and the least point on that face
        is projected back: Morales and Nocedal, ACM Transactions on Mathematical Software 38, 2011.
        """
        inverse = 1 / diagonal
        found = self.nearest(-g * inverse, inverse, y)
        if found is None or term is None:
            return found

        cauchy, y = found
        weights = inverse * ((self.lower < cauchy) & (cauchy < self.upper))
        there = g + diagonal * cauchy + term.times(cauchy)
        step, y = self._on_face(there, weights, term, y)
        most = min(cauchy.dot(g + there) / 2, 0)
        for halvings in range(_MOST_HALVINGS):
            found = self.nearest(cauchy + 0.5**halvings * step, weights, 0 * y)
            if found and (d := found[0]).dot(g + diagonal * d / 2) + term.form(d) / 2 < most:
                return d, y
        return cauchy, y

    def _on_face(
        self, g: Vector, weights: Vector, term: LowRank, y: Vector
    ) -> tuple[Vector, Vector]:
        """Newton's step in the variables that have weights, along the rows with multipliers."""
        held, rank = self.is_equality | (y > 0), len(term.N)
        U = np.concatenate((term.U, self.J[held])) if held.any() else term.U
        Z = U * weights
        capacitance = Z @ U.T
        capacitance[:rank, :rank] -= term.N
        unit = (np.abs(capacitance.diagonal()) + (np.arange(len(U)) < rank) + TINY) ** -0.5
        scaled = capacitance * unit * unit[:, None] + _DEPENDENT * np.diag(
            np.arange(len(U)) >= rank
        )
        try:
            solution = unit * np.linalg.solve(scaled, -unit * (Z @ g))
        except np.linalg.LinAlgError:
            return 0 * g, y
        y = np.zeros(len(y))
        y[held] = solution[rank:]
        return -weights * g - solution @ Z, np.where(self.is_equality, y, np.maximum(y, 0))


def _ascent(curvature: Matrix, excess: Vector, is_held: Mask) -> Vector:
    """Newton's step in the multipliers that are positive, or would become so."""
    moving, dy = is_held | (excess > 0), np.zeros(len(excess))
    while True:
        dy[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], excess[moving])
        if not (blocked := ~is_held & (dy < 0)).any():
            return dy
        moving[blocked], dy[blocked] = False, 0


def _root(slope: Callable[[float], float], first: float, longest: float) -> float | None:
    """Of a falling function that begins above 0, by the secant method and geometric bisection."""
    low, above, high, below, t = 0.0, first, np.inf, -np.inf, min(1.0, longest)
    for count in range(_MOST_STEPS):
        if abs(value := slope(t)) <= _LEVEL * first or (value > 0 and t == longest):
            break
        low, above, high, below = (t, value, high, below) if value > 0 else (low, above, t, value)
        if high == np.inf:
            t = min(4 * t, longest)
        elif count % 2:
            t = (low * high) ** 0.5 if low else high / 100
        else:
            t = low + (high - low) * above / (above - below)
    else:
        return None if high == np.inf else t
    return t
