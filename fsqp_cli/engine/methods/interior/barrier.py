"""The barrier problem, and the primal-dual iterate that solves it.

    minimise    f(x) + Σ (ŷ q + q²/2ρ) - Σ μ log(gaps)
    subject to  r = c(x) + s - q = 0.

The gaps are the distances to the bounds, and the slacks s of the inequalities. In elastic mode a
row may miss by q, at the cost of an augmented Lagrangian's terms, as in Algorithm NCL (Ma, Judd,
Orban and Saunders, 2018). That problem always has an interior, and its Jacobian has full rank.
Otherwise ρ and q are 0. Without an objective, a proximal term stands in for f.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Mask, Rows, Vector
from fsqp_cli.core.sparse import summed
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.program import Derivatives, Evaluation, Program
from fsqp_cli.engine.thresholds import ROUNDING

# Wächter and Biegler, Mathematical Programming 106, 2006.
FIRST_MU = 0.1  # Section 3.6.
_S_MAX = 100  # Errors are relative to the mean multiplier above this: eq. 5.
_KAPPA_D = 1e-5  # Damps a variable that one bound would push for ever: section 3.7.
_KAPPA_SIGMA = 1e10  # A dual stays within this factor of μ over its gap: eq. 16.

#: A distance or a slack is trusted only if it is this many times its rounding error. Empirical.
_CLEARANCE = 10


class Barrier:
    def __init__(self, program: Program, point: Evaluation, derivatives: Derivatives) -> None:
        self.program, self.point, self.derivatives = program, point, derivatives
        #: Whether each nonlinear inequality's slack is its true one, so that it always holds.
        self.keeps_inside = False
        #: The proximal term's centre, and its weight for each variable.
        self.centre, self.proximal = point.x, np.zeros(program.n)
        has_lower = np.isfinite(program.lower) & program.free
        has_upper = np.isfinite(program.upper) & program.free
        #: The variable of each bound, the sign of a step away from it, and its value.
        self.bounded = np.concatenate((has_lower.nonzero()[0], has_upper.nonzero()[0]))
        self.sides = np.repeat([1.0, -1.0], [has_lower.sum(), has_upper.sum()])
        self.bounds = np.concatenate((program.lower[has_lower], program.upper[has_upper]))
        self.damping: Vector = _KAPPA_D * (has_lower * 1.0 - has_upper) / program.sizes
        self.slacked: Rows = program.has_slack.nonzero()[0]
        #: For each row ρ, the estimate ŷ of its multiplier, and q.
        self.rho, self.estimates, self.q = (np.zeros(program.m) for _ in range(3))
        self.is_elastic = False
        #: Which gaps are the slacks of nonlinear inequalities, and those rows.
        self.curved_rows = self.slacked[self.slacked < program.A.start]
        self.curved = slice(len(self.bounded), len(self.bounded) + len(self.curved_rows))
        self.gaps = np.concatenate((self.distances(point.x), -self.rows_at(point)[self.slacked]))
        self.duals = np.concatenate((1 / program.sizes[self.bounded], np.ones(len(self.slacked))))
        self.y = program.has_slack * 1.0
        self.mu, self.targets = FIRST_MU, np.full(len(self.gaps), FIRST_MU)

    @property
    def sizes(self) -> Vector:
        """Each variable's magnitude near the iterate."""
        program = self.program
        width = np.where(program.free, program.upper - program.lower, np.inf)
        return np.asarray(np.minimum(np.maximum(np.abs(self.point.x), program.sizes), width))

    def rows_at(self, point: Evaluation) -> Vector:
        return point.rows * self.program.row_scale

    def distances(self, x: Vector) -> Vector:
        return np.asarray(self.sides * (x[self.bounded] - self.bounds))

    def split(self, per_gap: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """As those of the bounds, and those of the slacks."""
        return per_gap[: len(self.bounded)], per_gap[len(self.bounded) :]

    def on_variables(self, per_bound: Vector) -> Vector:
        return summed(self.bounded, per_bound, self.program.n)

    def residuals(self, point: Evaluation, gaps: Vector, q: Vector | float) -> Vector:
        r = self.rows_at(point) - q
        r[self.slacked] += self.split(gaps)[1]
        return r

    def violations(self) -> Vector:
        """c(x) + s at the iterate, which the true problem needs to be 0."""
        return self.residuals(self.point, self.gaps, 0.0)

    def measures(self, point: Evaluation, gaps: Vector, q: Vector) -> tuple[float, float]:
        """The constraint violation θ, and the barrier function φ."""
        phi = self.program.objective(point) + self.mu * self.damping.dot(point.x - self.centre)
        phi -= self.targets.dot(np.log(gaps))
        if self.is_elastic:
            phi += q.dot(self.estimates + self.implied_multipliers(q)) / 2
        if not self.program.has_objective:
            phi += self.proximal.dot((point.x - self.centre) ** 2) / 2
        return float(np.abs(self.residuals(point, gaps, q)).sum()), float(phi)

    @property
    def primal(self) -> tuple[Evaluation, Vector, Vector]:
        return self.point, self.gaps, self.q

    def implied_multipliers(self, q: Vector) -> Vector:
        """ŷ + q/ρ, the gradient of φ in q."""
        return self.estimates + np.divide(q, self.rho, out=np.zeros(len(q)), where=self.rho > 0)

    def objective_gradient(self) -> Vector:
        """That of φ, without the logarithms."""
        gradient = self.derivatives.gradient + self.mu * self.damping
        if not self.program.has_objective:
            gradient += self.proximal * (self.point.x - self.centre)
        return gradient

    def gradient(self) -> Vector:
        """That of the Lagrangian, without the bounds."""
        return self.objective_gradient() + self.derivatives.weighted(self.y)

    def dual_residual(self, gradient: Vector) -> Vector:
        of_bounds = self.on_variables(self.sides * self.split(self.duals)[0])
        return (gradient - of_bounds) * self.program.free

    def error(self, gradient: Vector) -> float:
        """E_μ, how far the iterate is from solving the barrier problem."""
        sizes, of_bounds = self.program.sizes, self.split(self.duals)[0]
        total = of_bounds.dot(sizes[self.bounded]) + np.abs(self.y).sum()
        scale = max(1, total / (_S_MAX * max(len(of_bounds) + len(self.y), 1)))
        dual = np.concatenate(
            (self.dual_residual(gradient) * sizes, self.gaps * self.duals - self.targets)
        )
        primal = self.residuals(self.point, self.gaps, self.rho * (self.y - self.estimates))
        return max(largest(dual) / scale, np.abs(primal).max(initial=0))

    def aim_at(self, mu: float) -> None:
        """Set μ. No slack that must be a true one is aimed below its rounding error."""
        self.mu, self.targets = mu, np.full(len(self.gaps), mu)
        if self.keeps_inside and len(self.curved_rows):
            noise = _CLEARANCE * ROUNDING * self.derivatives.terms(self.point.x)[self.curved_rows]
            self.targets[self.curved] = np.maximum(mu, self.duals[self.curved] * noise)

    def gaps_at(self, point: Evaluation, planned: Vector, q: Vector) -> Vector:
        """The gaps at a trial point, where its step planned these."""
        gaps, distances = planned.copy(), self.distances(point.x)
        # Beside a bound that is not 0, a distance soon has no digits left.
        is_resolved = distances > _CLEARANCE**3 * ROUNDING * np.abs(self.bounds)
        np.copyto(gaps[: len(distances)], distances, where=is_resolved)
        if len(rows := self.curved_rows):
            true = q[rows] - point.rows[rows] * self.program.row_scale[rows]
            # A slack that is raised to its true value lowers both θ and φ.
            gaps[self.curved] = true if self.keeps_inside else np.maximum(gaps[self.curved], true)
        return gaps

    def move_to(
        self, point: Evaluation, derivatives: Derivatives, gaps: Vector, duals: Vector, y: Vector
    ) -> None:
        self.point, self.derivatives, self.gaps, self.y = point, derivatives, gaps, y
        centred = self.targets / gaps
        self.duals = np.minimum(np.maximum(duals, centred / _KAPPA_SIGMA), centred * _KAPPA_SIGMA)
        y[self.slacked] = self.split(self.duals)[1]

    def make_elastic(self, rows: Mask, rho: float) -> None:
        self.rho, self.estimates = rho * (rows & ~self.program.is_empty), np.zeros(len(rows))
        self.q = self.violations() * (self.rho > 0)
        self.is_elastic = bool(self.rho.any())

    def keep_inside(self) -> None:
        """From now on the inequalities hold, as in Byrd, Nocedal and Waltz (2003)."""
        may_miss = np.zeros(self.program.m)
        may_miss[self.program.h] = 1
        self.rho, self.q, self.keeps_inside = self.rho * may_miss, self.q * may_miss, True
        self.gaps = self.gaps_at(self.point, self.gaps, self.q)
        self.is_elastic = bool(self.rho.any())
        self.aim_at(self.mu)


def longest_step(values: Vector, changes: Vector, tau: float) -> float:
    """The fraction to the boundary: the longest step, up to 1, that uses tau of any value."""
    worst = float((changes / values).min(initial=0))
    return 1.0 if -worst <= tau else tau / -worst
