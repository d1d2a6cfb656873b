"""LDLᵀ factorisations of a symmetric matrix, from three libraries, and the choice among them."""

import threading
import weakref
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from fsqp_cli.core.problem import Matrix, Vector

# These are from timing the libraries on chains, grids and dense matrices.
#: A factorisation of this many operations is worth an analysis beforehand.
_HEAVY_WORK = 4e9
#: Above this mean height of a column of L, weighted by its work, dense kernels pay.
_TALL_COLUMNS = 150
#: LAPACK is the quickest if L needs this fraction of the work of a dense factorisation.
_NEARLY_DENSE = 0.3

_thread = threading.local()


class Factorisation(ABC):
    """It is built for the pattern of an upper triangle, which has all of its diagonal."""

    #: What it needs on the diagonal of an equilibrated matrix, in each pivot's expected sign.
    regularisation: float
    pivots = True

    def __init__(self, upper: Any) -> None:
        self.upper, self.size = upper, int(upper.shape[0])

    @abstractmethod
    def factorise(self, entries: Vector) -> bool:
        """False if a pivot is exactly 0."""

    @abstractmethod
    def negatives(self) -> int:
        """The number of negative eigenvalues."""

    @abstractmethod
    def solve(self, rhs: Vector) -> Vector: ...

    def solve_each(self, rows: Matrix, scale: Vector) -> Matrix:
        """For right sides that end in zeros, with the matrix from before it was scaled."""
        answers, rhs, n = np.empty((len(rows), self.size)), np.zeros(self.size), rows.shape[1]
        for row, answer in zip(rows, answers, strict=True):
            np.multiply(row, scale[:n], out=rhs[:n])
            np.multiply(self.solve(rhs), scale, out=answer)
        return answers


class Diagonal(Factorisation):
    """For a matrix with no other entries, as where there are only bounds."""

    regularisation = 0.0

    def factorise(self, entries: Vector) -> bool:
        self._entries = entries
        return bool(entries.all())

    def negatives(self) -> int:
        return self.size - int(np.count_nonzero(self._entries > 0))

    def solve(self, rhs: Vector) -> Vector:
        return rhs / self._entries

    def solve_each(self, rows: Matrix, scale: Vector) -> Matrix:
        if rows.shape[1] < self.size:
            return super().solve_each(rows, scale)
        return rows * (scale * scale / self._entries)


class Simplicial(Factorisation):
    """QDLDL. It does not pivot, so one ordering serves a whole run."""

    # More swamps the pivots of a finely discretised equation. Less leaves their signs to rounding.
    regularisation = 1e-11
    pivots = False
    _solver: Any = None

    def factorise(self, entries: Vector) -> bool:
        self.upper.data = entries
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self.upper, upper=True)
            else:
                self._solver.update(self.upper, upper=True)
        except RuntimeError:
            return False
        return True

    def heights(self) -> Vector:
        """Of the columns of L."""
        return np.asarray(np.diff(self._solver.factors()[0].indptr), float)

    def negatives(self) -> int:
        return self.size - int(np.count_nonzero(self._solver.factors()[1] > 0))

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)  # type: ignore[no-any-return]


class Multifrontal(Factorisation):
    """FERAL, which has dense kernels and pivots for stability."""

    regularisation = 1e-14

    def __init__(self, upper: Any, is_heavy: bool = False) -> None:
        import feral

        super().__init__(upper)
        self._matrix, self._order = _lower_triangle(upper)
        # One thread, so that the digits do not depend on the machine's cores.
        ordering = "auto" if is_heavy else "amd"
        # Its solvers must die on the thread that made them, so that thread owns them.
        owned = vars(_thread).setdefault("solvers", {})
        for dead in [owner for owner in owned if owner() is None]:
            del owned[dead]
        self._key = weakref.ref(self)
        owned[self._key] = feral.Solver(parallel=False, scaling="none", ordering=ordering)
        self._failure = feral.FeralError

    @property
    def _solver(self) -> Any:
        return _thread.solvers[self._key]

    def factorise(self, entries: Vector) -> bool:
        self._matrix.set_values(entries[self._order])
        try:
            self._solver.factor(self._matrix)
        except self._failure:
            return False
        return self._solver.inertia is not None

    def negatives(self) -> int:
        return int(self._solver.inertia.n_neg)

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)  # type: ignore[no-any-return]


class Dense(Factorisation):
    """LAPACK's, after Bunch and Kaufman. It also takes the whole matrix, as an array."""

    regularisation = 1e-14

    def factorise(self, entries: Vector) -> bool:
        from scipy.linalg import lapack

        if entries.ndim == 1:
            self.upper.data = entries
            entries = self.upper.toarray(order="C")
        self._L, self._swaps, zero = lapack.dsytrf(entries.T, 1, 64 * self.size, overwrite_a=True)
        return not zero

    def negatives(self) -> int:
        # A block of order 2 has one eigenvalue of each sign.
        is_single = self._swaps > 0
        return int((self._L.diagonal()[is_single] < 0).sum() + (~is_single).sum() // 2)

    def solve(self, rhs: Vector) -> Vector:
        from scipy.linalg import lapack

        return lapack.dsytrs(self._L, self._swaps, rhs, lower=1)[0]  # type: ignore[no-any-return]


def first_choice(upper: Any, symmetric: Any) -> Factorisation:
    """QDLDL, unless even one factorisation by it would take too long."""
    size = upper.shape[0]
    if _is_dense(size, (2 * upper.nnz / size) ** 2 * size / 3):
        return Dense(upper)
    if size**3 / 3 < _HEAVY_WORK or _envelope_work(symmetric) < _HEAVY_WORK:
        return Simplicial(upper)
    import feral

    heights = feral.analyze(_lower_triangle(upper)[0], ordering="amd").col_counts
    return with_dense_kernels(upper, np.asarray(heights, float)) or Simplicial(upper)


def with_dense_kernels(upper: Any, heights: Vector) -> Factorisation | None:
    """A factorisation that has them, if they pay with columns of L of these heights."""
    work = heights.dot(heights)
    if _is_dense(len(heights), work):
        return Dense(upper)
    return Multifrontal(upper, is_heavy=True) if work > _TALL_COLUMNS * heights.sum() else None


def _is_dense(size: int, work: float) -> bool:
    return size > _TALL_COLUMNS and work > _NEARLY_DENSE * size**3 / 3


def _envelope_work(symmetric: Any) -> float:
    """A quick upper bound on the work, from the envelope of a reverse Cuthill-McKee ordering."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = symmetric.shape[0]
    ranks = np.argsort(reverse_cuthill_mckee(symmetric, symmetric_mode=True))
    firsts = np.minimum.reduceat(ranks[symmetric.indices], symmetric.indptr[:-1])
    heights = np.cumsum(np.bincount(firsts, minlength=size) - 1.0)
    return float(heights.dot(heights))


def _lower_triangle(upper: Any) -> tuple[Any, Any]:
    """FERAL's form of the pattern, and where each of its entries is in the upper triangle."""
    import feral

    lower = csc_matrix((np.arange(upper.nnz), upper.indices, upper.indptr), upper.shape).tocsr()
    indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    return feral.CscMatrix(upper.shape[0], *indices, np.ones(upper.nnz)), lower.data
