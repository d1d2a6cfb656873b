"""The barrier problem, and the primal-dual iterate that solves it.

    minimise    w f(x) + ½ Σ r²/ρ + ½ |x - anchor|²_Z - Σ μ log(gaps)
    subject to  r = 0 in each row whose softness ρ is 0,     where r = c(x) + s.

The gaps are the distances to the bounds, and the slacks s of the inequalities. Optimising has w = 1
and nothing soft. Looking for a feasible point has w = 0, soft nonlinear rows and an anchor.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.sparse import summed
from fsqp_cli.engine.linalg.slopes import largest
from fsqp_cli.engine.methods.interior.program import Gradients, Point, Program
from fsqp_cli.engine.thresholds import ROUNDING, TINY

#: The constants of this folder that have no other reason are those of Wächter and Biegler,
#: Mathematical Programming 106, 2006.
FIRST_MU = 0.1
_MU_FACTOR, _MU_POWER = 0.2, 1.5
#: A small μ within this factor of its last value is skipped.
_SMALL_MU, _LAST_LEAP = 1e-7, 100
#: Errors are relative to the mean multiplier above this. For stopping, that helps only so far.
_USUAL_MULTIPLIER = 100
#: A slight pull back towards a lone bound, whose barrier would otherwise push for ever.
_DAMPING = 1e-5
#: A dual stays within this factor of μ over its gap.
_DUAL_RANGE = 1e10
#: No gap is aimed at that is not this many times its own rounding error.
_CLEARANCE = 10


class Barrier:
    def __init__(
        self, program: Program, point: Point, slopes: Gradients, mu: float = FIRST_MU
    ) -> None:
        self.program, self.point, self.slopes, self.mu = program, point, slopes, mu
        self.weight, self.softness, self.is_feasible = 1.0, program.is_idle * 1.0, True
        self.anchor, self.anchoring = point.x, np.zeros(program.n)
        has_lower, has_upper = (
            np.isfinite(b) & program.free for b in (program.lower, program.upper)
        )
        #: The variable of each bound, the sign of a step away from it, and its value.
        self.bounded = np.concatenate((has_lower.nonzero()[0], has_upper.nonzero()[0]))
        self.sides = np.repeat([1.0, -1.0], [has_lower.sum(), has_upper.sum()])
        self.bounds = np.concatenate((program.lower[has_lower], program.upper[has_upper]))
        self.damping = _DAMPING * (has_lower * 1.0 - has_upper)
        self.slacked = program.has_slack.nonzero()[0]
        self._least_gaps = ROUNDING / 8 * np.abs(self.bounds) + TINY
        self.gaps = self.gaps_at(point.x, -self.rows_at(point)[self.slacked])
        self.duals, self.y = np.ones(len(self.gaps)), np.zeros(program.m)
        self.y[self.slacked] = 1
        self.aims = np.full(len(self.gaps), mu)

    def rows_at(self, point: Point) -> Vector:
        return point.rows * self.program.row_scale

    def gaps_at(self, x: Vector, slacks: Vector) -> Vector:
        distances = np.maximum(self.sides * (x[self.bounded] - self.bounds), self._least_gaps)
        return np.concatenate((distances, slacks))

    def split(self, per_gap: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """As those of the bounds, and those of the slacks."""
        return per_gap[: len(self.bounded)], per_gap[len(self.bounded) :]

    def on_variables(self, per_bound: Vector) -> Vector:
        return summed(self.bounded, per_bound, self.program.n)

    def residuals(self, point: Point, gaps: Vector) -> Vector:
        r = self.rows_at(point)
        r[self.slacked] += self.split(gaps)[1]
        return r

    def measures(self, point: Point, gaps: Vector) -> tuple[float, float]:
        """The violation θ of the hard rows, and the barrier function φ."""
        r = self.residuals(point, gaps)
        value = self.mu * self.damping.dot(point.x) - self.aims.dot(np.log(gaps))
        if self.weight:
            return float(np.abs(r).sum()), self.program.objective(point) + value
        soft, moved = self.softness > 0, point.x - self.anchor
        value += (
            r[soft].dot(r[soft] / self.softness[soft]) + moved.dot(self.anchoring * moved)
        ) / 2
        return float(np.abs(r[~soft]).sum()), value

    def gradient(self) -> Vector:
        """That of the Lagrangian, without the bounds."""
        gradient: Vector = self.slopes.weighted(self.y) + self.mu * self.damping
        if self.weight:
            gradient += self.slopes.gradient
        else:
            gradient += self.anchoring * (self.point.x - self.anchor)
        return gradient

    def unbalanced(self, gradient: Vector) -> Vector:
        """What the bounds' forces leave of the gradient."""
        forces = self.on_variables(self.sides * self.split(self.duals)[0])
        return (gradient - forces) * self.program.free

    def errors(self, gradient: Vector) -> tuple[float, float]:
        """How far the iterate is from stationary, and from solving the barrier problem."""
        count = len(self.duals) + len(self.y)
        size = max(
            1, (self.duals.sum() + np.abs(self.y).sum()) / (_USUAL_MULTIPLIER * max(count, 1))
        )
        dual = largest(self.unbalanced(gradient)) / size
        r = self.residuals(self.point, self.gaps) - self.softness * self.y
        centring = (self.gaps * self.duals - self.aims) / size
        return dual * max(1, size / _USUAL_MULTIPLIER), max(
            dual, largest(np.concatenate((r, centring, [0])))
        )

    def aim_at(self, mu: float) -> None:
        terms = self.slopes.terms(self.point.x)[self.slacked]
        noise = _CLEARANCE * ROUNDING * np.concatenate((np.abs(self.bounds), terms))
        self.mu, self.aims = mu, np.maximum(mu, self.duals * noise)

    def lower_mu(self, least: float) -> bool:
        """False if it is low enough already."""
        if self.mu <= 2 * least:
            return False
        mu = min(_MU_FACTOR * self.mu, self.mu**_MU_POWER)
        self.aim_at(least if mu <= min(_LAST_LEAP * least, _SMALL_MU) else max(mu, least))
        return True

    def move_to(
        self, point: Point, slopes: Gradients, gaps: Vector, duals: Vector, y: Vector
    ) -> None:
        self.point, self.slopes, self.gaps, self.y = point, slopes, gaps, y
        centred = self.aims / gaps
        self.duals = np.minimum(np.maximum(duals, centred / _DUAL_RANGE), centred * _DUAL_RANGE)
        y[self.slacked] = self.split(self.duals)[1]


def longest_step(values: Vector, changes: Vector, share: float) -> float:
    """The longest step, up to 1, that uses at most this share of each positive value."""
    worst = float(np.min(changes / values, initial=0))
    return 1.0 if -worst <= share else share / -worst
