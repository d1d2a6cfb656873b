"""A dense term of low rank beside a factorised matrix, by Sherman, Morrison and Woodbury."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector


class LowRank(NamedTuple):
    """The matrix -Uᵀ N⁻¹ U. Half of the eigenvalues of N are negative."""

    U: Matrix
    N: Matrix

    def times(self, v: Vector) -> Vector:
        return np.asarray(-np.linalg.solve(self.N, self.U @ v) @ self.U)

    def form(self, v: Vector) -> float:
        """v · times(v)"""
        return float(-np.linalg.solve(self.N, low := self.U @ v).dot(low))


def added(terms: Sequence[LowRank]) -> LowRank | None:
    if len(terms) < 2:
        return terms[0] if terms else None
    from scipy.linalg import block_diag

    return LowRank(np.concatenate([U for U, _ in terms]), block_diag(*(N for _, N in terms)))


class Woodbury:
    """What a term in the leading rows and columns of K does to the solution of K x = b.

    Each row of Z solves the system without the term, for that row of U.
    """

    def __init__(self, term: LowRank, Z: Matrix) -> None:
        self.U, self.Z, self.n = term.U, Z, term.U.shape[1]
        capacitance = term.N - Z[:, : self.n] @ term.U.T
        self._values, self._vectors = np.linalg.eigh(np.nan_to_num(capacitance))

    def further_negatives(self) -> int:
        """How many negative eigenvalues the term adds, by Haynsworth's formula."""
        return int(np.count_nonzero(self._values <= 0)) - len(self._values) // 2

    def corrected(self, x: Vector) -> Vector:
        """The solution, from that without the term."""
        weights = self._vectors @ (self.U @ x[: self.n] @ self._vectors / self._values)
        return np.asarray(x + weights @ self.Z)
