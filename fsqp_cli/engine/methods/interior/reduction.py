"""The bounds and linear rows, less any that leave no interior.

A bound that can only be active fixes its variable, and such an inequality becomes an equality.
"""

import numpy as np
from scipy import sparse

from fsqp_cli.core.problem import Mask, Problem, Vector
from fsqp_cli.engine.evaluation.polytope import TO_ROUNDING, least_sizes


class Reduction:
    def __init__(self, problem: Problem) -> None:
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.matrix = sparse.vstack([sparse.csr_array(M) for M in (problem.A, problem.E)], "csr")
        self.matrix.eliminate_zeros()
        self.limits, self.inequalities = np.concatenate((problem.b, problem.e)), len(problem.b)
        self._sizes = abs(self.matrix)
        rows = np.arange(len(self.limits)).repeat(np.diff(self.matrix.indptr))
        steepest = np.zeros(len(self.limits))
        np.maximum.at(steepest, rows, self._sizes.data)
        self._least_size = least_sizes(steepest, self.limits)
        #: The inequalities that are held as equalities.
        self.tight = np.zeros(self.inequalities, bool)
        #: For each set of those and of bounds, the sign of its bounds' multipliers, and multipliers
        #: of the rows that prove it and can be added to any others.
        self._proofs: list[tuple[Vector, Mask, Vector]] = []
        self._fix_by_equalities()

    def _fix_by_equalities(self) -> None:
        """An equality in one variable, as an initial condition is, gives that variable's value."""
        starts = self.matrix.indptr
        rows = self.inequalities + np.flatnonzero(np.diff(starts)[self.inequalities :] == 1)
        columns, first = np.unique(self.matrix.indices[starts[rows]], return_index=True)
        rows = rows[first]
        slopes = self.matrix.data[starts[rows]]
        values = np.clip(self.limits[rows] / slopes, self.lower[columns], self.upper[columns])
        self.lower[columns] = self.upper[columns] = values
        self._single = rows, columns, slopes

    @property
    def idle(self) -> Mask:
        """The rows that no free variable enters."""
        idle: Mask = self._sizes @ (self.lower < self.upper).astype(float) == 0
        return idle

    def values(self, x: Vector) -> Vector:
        values: Vector = self.matrix @ x - self.limits
        return values

    def missed(self, x: Vector, values: Vector) -> Mask:
        """The rows that fail by more than rounding."""
        excess = np.concatenate((values[: self.inequalities], np.abs(values[self.inequalities :])))
        missed: Mask = ~(excess <= TO_ROUNDING * (self._least_size + self._sizes @ np.abs(x)))
        return missed

    def holds(self, x: Vector, values: Vector) -> bool:
        return not len(values) or not self.missed(x, values).any()

    def tighten(self, sides: Vector, rows: Mask, proof: Vector) -> None:
        """Fix variables at their lower (-1) or upper (1) bounds, and make inequalities tight."""
        np.copyto(self.upper, self.lower, where=sides < 0)
        np.copyto(self.lower, self.upper, where=sides > 0)
        self.tight |= rows
        self._proofs.append((sides, rows, proof))

    def repaired(self, multipliers: Vector, slope: Vector) -> tuple[Vector, Vector]:
        """The rows' multipliers and the Lagrangian's gradient, as the user's problem has them."""
        for sides, rows, proof in reversed(self._proofs):
            push = proof @ self.matrix
            have = np.concatenate((multipliers[: len(rows)][rows], -(sides * slope)[sides != 0]))
            gain = np.concatenate((proof[: len(rows)][rows], -(sides * push)[sides != 0]))
            share = np.max(-have / gain, initial=0, where=gain > 0)
            multipliers, slope = multipliers + share * proof, slope + share * push
        singles, columns, slopes = self._single
        multipliers, slope = multipliers.copy(), slope.copy()
        multipliers[singles] -= slope[columns] / slopes
        slope[columns] = 0
        return multipliers, slope
