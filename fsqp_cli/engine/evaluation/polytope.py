"""The bounds and linear constraints, which cost nothing to test and hold at every point tried."""

import numpy as np

from fsqp_cli.core.problem import NO_ROWS, Problem, Rows, Vector
from fsqp_cli.engine.evaluation.linear_rows import LinearRows
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.dense import independent_rows
from fsqp_cli.engine.linalg.norms import row_norms
from fsqp_cli.engine.thresholds import CANCELLED, TINY


class Polytope(LinearRows):
    def __init__(self, problem: Problem, independent: Rows | None = None) -> None:
        self.lower, self.upper = problem.lower, problem.upper
        self.fixed = self.lower == self.upper
        super().__init__(problem)
        E, limits = problem.E, self.rhs
        if independent is None:
            independent = independent_rows(E * ~self.fixed) if len(E) else NO_ROWS
        #: The QPs see all the rows of A, and those of E that the others do not imply.
        self.independent, self.equalities = independent, len(independent)
        self.kept, self.rows, self.limits = np.arange(len(limits)), self.matrix, limits
        if self.equalities < len(E):
            self.kept = np.append(np.arange(self.inequalities), self.inequalities + independent)
            self.rows, self.limits = self.rows[self.kept], limits[self.kept]

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def snap_to_bounds(self, y: Vector, solution: qp.Solution) -> Vector:
        """The end y of a QP's step, put exactly on the bounds that stopped it.

        A rounding error beside a bound could hide a saddle, or break a constraint like x y <= 0.
        """
        np.copyto(y, self.lower, where=solution.bounds < 0)
        np.copyto(y, self.upper, where=solution.bounds > 0)
        return y

    def room(self, x: Vector) -> Vector:
        """The slack of `rows` at x. Rounding is forgiven, so d = 0 fits."""
        if not self.inequalities:
            return np.zeros(self.equalities)
        room: Vector = np.maximum(self.limits - self.rows.dot(x), 0)
        room[self.inequalities :] = 0
        return room

    def repair(self, y: Vector) -> Vector | None:
        """A point that only rounding keeps out of the polytope, put inside."""
        y = self.clip(y)
        return y if not len(self.rhs) or self.holds(y) else self.project(y)

    def project(self, x: Vector) -> Vector | None:
        """The projection of x onto the polytope, or None if none was found."""
        y = self.clip(x)
        if self.holds(y):
            return y
        # Each further pass removes the rounding errors of the one before. The later ones relax
        # the rows, because rounding in the data can leave a single point just out of reach.
        for relaxation in (0.0, 0.0, 0.25, 0.5):
            inside = self._projected(x, relaxation)
            if inside is not None:
                x = inside
                if self.holds(x):
                    return x
        return None

    def _projected(self, x: Vector, relaxation: float) -> Vector | None:
        rows, room, equalities = self.rows, self.limits - self.rows @ x, self.equalities
        if relaxation and len(self.rhs):
            slack = relaxation * self.tolerances(x)
            excess, both = self.values(x), slice(self.inequalities, None)
            rows, equalities = np.concatenate((self.matrix, -self.matrix[both])), 0
            room = np.concatenate((slack - excess, slack[both] + excess[both]))
        # The QP's tolerance is absolute, so it is solved in units of the largest violation.
        distances = room / np.maximum(row_norms(rows), TINY)
        distances[len(room) - equalities :] = -np.abs(distances[len(room) - equalities :])
        lower, upper = self.lower - x, self.upper - x
        unit = max(-distances.min(initial=0), lower.max(), -upper.min())
        if not 0 < unit < CANCELLED / TINY:
            return None
        identity, origin = np.eye(len(x)), np.zeros(len(x))
        nearest = qp.QP(identity, origin, lower / unit, upper / unit, rows, room / unit, equalities)
        solution = qp.solve(nearest)
        return (
            None
            if solution is None
            else self.snap_to_bounds(self.clip(x + unit * solution.d), solution)
        )
