"""Sparse derivatives, as lists of entries whose places seldom change from point to point."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.integer[Any]]
#: A matrix that is known only by what it makes of a vector.
Product = Callable[[Floats], Floats]


def summed(places: Indices, terms: Floats, size: int) -> Floats:
    """The vector in which each term is added to its place."""
    return np.bincount(places, terms, size).astype(float, copy=False)


class Nonzeros(NamedTuple):
    """The entries of a matrix that can be nonzero. Those in the same place add up.

    A reader may rely on the same `rows` and `columns` objects meaning the same places.
    """

    rows: Indices
    columns: Indices
    values: Floats

    def dense(self, height: int, width: int) -> Floats:
        cells = self.rows * width + self.columns
        return summed(cells, self.values, height * width).reshape(height, width)


NO_NONZEROS = Nonzeros(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


def nonzeros_of(matrix: Any) -> Nonzeros:
    """The nonzeros of an array, or what one of SciPy's sparse matrices stores."""
    if isinstance(matrix, np.ndarray):
        if len(matrix) == 1:  # A long gradient is found several times as fast this way.
            columns = (matrix[0] != 0).nonzero()[0]
            return Nonzeros(np.zeros(len(columns), np.intp), columns, matrix[0][columns])
        rows, columns = matrix.nonzero()
        return Nonzeros(rows, columns, matrix[rows, columns])
    listed = matrix.tocoo()
    return Nonzeros(listed.row.astype(np.intp), listed.col.astype(np.intp), listed.data)


def as_dense(matrix: Any) -> Floats:
    """An array, or one of SciPy's sparse matrices as an array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def stored(matrix: Any) -> Floats:
    """All that can be nonzero in an array or in one of SciPy's sparse matrices."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.data)


def joined_nonzeros(parts: Sequence[Nonzeros], heights: Sequence[int]) -> Nonzeros:
    """Matrices one below the other. With heights of 0, they are added instead."""
    if len(parts) == 1:
        return parts[0]
    firsts = np.cumsum([0, *heights])
    return Nonzeros(
        np.concatenate([part.rows + first for part, first in zip(parts, firsts, strict=False)]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


class SparseHessian(NamedTuple):
    """A Hessian that stays sparse although a long sum, as in (Σx)², ties all variables together.

    Each such sum is one more coordinate after the n of x. Row j of `sums` is the gradient of the
    j-th, in x and in the sums before it. `upper` is the Hessian's upper triangle in all of these.
    """

    upper: Nonzeros
    sums: Nonzeros = NO_NONZEROS
    sum_count: int = 0

    def dense(self, n: int) -> Floats:
        size = n + self.sum_count
        H = self.upper.dense(size, size)
        H += np.triu(H, 1).T
        if not self.sum_count:
            return H
        Z = self.sums.dense(self.sum_count, size)
        Z = np.asarray(np.linalg.solve(np.eye(self.sum_count) - Z[:, n:], Z[:, :n]), float)
        cross = (H[:n, n:] + Z.T @ H[n:, n:] / 2) @ Z
        return H[:n, :n] + cross + cross.T
