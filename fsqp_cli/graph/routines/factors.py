"""Factorisations of a stack of square matrices. A singular one gives NaN."""

from contextlib import suppress
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Matrix
from fsqp_cli.graph.indexing import Integers

#: A larger matrix is factorised sparsely, unless this share of it is filled.
_SMALL, _DENSE = 60, 0.2
#: An equilibrated matrix counts as singular if it can magnify a vector by this much.
_SINGULAR = 2e14
#: The matrices of this many solves are remembered, so that others with the same can share them.
_REMEMBERED = 8


class Factors:
    def __init__(self, size: int, rows: Integers, columns: Integers, entries: Matrix) -> None:
        """Each row of entries is one matrix, with a nonzero diagonal in its pattern."""
        is_finite = np.isfinite(entries).all(axis=1, keepdims=True)
        self._row_scale = 1 / _largest(rows, entries, size)
        entries = entries * self._row_scale[:, rows]
        self._column_scale = 1 / _largest(columns, entries, size)
        entries = np.where(is_finite, entries * self._column_scale[:, columns], 0)
        self._sparse: list[Any] | None = None
        if size > _SMALL and len(rows) < _DENSE * size * size:
            self._sparse = [_sparse_factors(size, rows, columns, each) for each in entries]
            return
        matrices = np.zeros((len(entries), size, size))
        matrices[:, rows, columns] = entries
        self._matrices, self._inverses = matrices, _inverted(matrices)
        self._inverses[~(np.abs(self._inverses).max(axis=(1, 2)) < _SINGULAR)] = np.nan

    def solve(self, rhs: Matrix, transposed: bool = False) -> Matrix:
        """For a matrix of right sides with each."""
        before, after = (self._row_scale, self._column_scale)[:: -1 if transposed else 1]
        rhs = rhs * before[:, :, None]
        if self._sparse is not None:
            pairs, way = zip(self._sparse, rhs, strict=True), "T" if transposed else "N"
            found = np.array([b * np.nan if lu is None else lu.solve(b, way) for lu, b in pairs])
        else:
            K, inverse = (M.mT if transposed else M for M in (self._matrices, self._inverses))
            found = inverse @ rhs
            found += inverse @ (rhs - K @ found)  # An inverse alone leaves a larger residual.
        return np.asarray(found * after[:, :, None])


class Shared:
    """The latest factors, by their matrices. Threads may share it."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, ...], Factors] = {}

    def factors(self, size: int, rows: Integers, columns: Integers, entries: Matrix) -> Factors:
        key, known = (rows.tobytes(), columns.tobytes(), entries.tobytes()), self._known
        found = known.get(key) or Factors(size, rows, columns, entries)
        self._known = dict([*known.items(), (key, found)][-_REMEMBERED:])
        return found


def _largest(lines: Integers, entries: Matrix, size: int) -> Matrix:
    """In each row or column, as a power of two, so that scaling rounds nothing."""
    order = lines.argsort(kind="stable")
    starts = lines[order].searchsorted(np.arange(size))
    largest = np.maximum.reduceat(np.abs(entries)[:, order], starts, axis=1)
    return np.asarray(np.ldexp(1.0, np.frexp(largest)[1]))


def _inverted(matrices: Matrix) -> Matrix:
    """NumPy refuses a whole stack for one singular matrix."""
    with suppress(np.linalg.LinAlgError):
        return np.asarray(np.linalg.inv(matrices), float)
    is_regular = np.linalg.slogdet(matrices)[0] != 0
    inverses = np.full(matrices.shape, np.nan)
    inverses[is_regular] = np.linalg.inv(matrices[is_regular])
    return inverses


def _sparse_factors(size: int, rows: Integers, columns: Integers, entries: Matrix) -> Any:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    with suppress(RuntimeError):
        lu = splu(csc_array((entries, (rows, columns)), shape=(size, size)))
        probe = lu.solve(np.random.default_rng(0).uniform(0.5, 1, size))
        return lu if np.abs(probe).max() < _SINGULAR else None
    return None
