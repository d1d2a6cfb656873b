"""The linear constraints, dense or sparse, and what it means for them to hold to rounding."""

from typing import Any

import numpy as np

from fsqp_cli.core.problem import Mask, Problem, Vector

#: A row may miss by this fraction of its terms. The manual guarantees 1e-12, and that must hold
#: in whatever order the terms are summed.
TO_ROUNDING = 0.9e-12
#: What cancellation leaves of a difference that should be 0 is below this. Empirical.
_RESIDUE = 1e-9
#: It also has no more significant bits than this, whereas data in tiny units have all 53.
_RESIDUE_BITS = 12


def is_zero(limits: Vector) -> Mask:
    """Which are 0 but for rounding, as 0.1 + 0.2 - 0.3 is."""
    is_tiny: Mask = np.abs(limits) < _RESIDUE
    if np.count_nonzero(limits[is_tiny]):
        is_tiny &= np.ldexp(np.frexp(limits)[0], _RESIDUE_BITS) % 1 == 0
    return is_tiny


class LinearRows:
    """The rows of A, and then those of E."""

    matrix: Any

    def __init__(self, problem: Problem) -> None:
        A, E = problem.A, problem.E
        if isinstance(A, np.ndarray) and isinstance(E, np.ndarray):
            self.matrix = np.concatenate((A, E)) if len(E) else A
        else:
            from scipy import sparse

            self.matrix = sparse.vstack([sparse.csr_array(M) for M in (A, E)], "csr")
        if self.matrix.shape[0]:
            self.magnitudes = abs(self.matrix)
            steepest = self.magnitudes.max(axis=1)
            is_dense = isinstance(steepest, np.ndarray)
            self._steepest = steepest if is_dense else steepest.toarray().ravel()
        self.set_limits(problem)

    def set_limits(self, problem: Problem) -> None:
        self.inequalities = len(problem.b)
        self.rhs: Vector = np.concatenate((problem.b, problem.e))
        if len(self.rhs):
            # This stands in for a row's terms at x = 0. Tiny units must not pass for satisfied.
            limits = np.where(is_zero(self.rhs), 1, np.abs(self.rhs))
            self._least_terms = np.minimum(np.minimum(limits, 1), self._steepest)

    def values(self, x: Vector) -> Vector:
        """A x - b, then E x - e."""
        values: Vector = self.matrix.dot(x) - self.rhs
        return values

    def tolerances(self, x: Vector) -> Vector:
        allowed: Vector = TO_ROUNDING * (self._least_terms + self.magnitudes.dot(np.abs(x)))
        return allowed

    def missed(self, x: Vector, values: Vector) -> Mask:
        """The rows that fail by more than rounding, given their values."""
        excess = np.concatenate((values[: self.inequalities], np.abs(values[self.inequalities :])))
        is_missed: Mask = ~(excess <= 0)
        return ~(excess <= self.tolerances(x)) if np.count_nonzero(is_missed) else is_missed

    def holds(self, x: Vector, equalities: bool = True) -> bool:
        if not len(self.rhs):
            return True
        values = self.values(x)
        if len(values) == self.inequalities and values.item(values.argmax()) <= 0:
            return True
        if not equalities:
            values[self.inequalities :] = 0
        return not np.count_nonzero(self.missed(x, values))
