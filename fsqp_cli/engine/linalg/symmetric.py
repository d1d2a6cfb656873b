"""Sparse symmetric indefinite systems: equilibration, regularisation and iterative refinement.

Each diagonal entry is regularised in its expected sign, so that no pivot is 0. The factors are then
a preconditioner, and a step or two of a Krylov method give the answer of the true system.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from fsqp_cli.core.problem import Rows, Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.linalg import ldl
from fsqp_cli.engine.linalg.low_rank import LowRank, Woodbury
from fsqp_cli.engine.linalg.norms import norm

# These are empirical.
_EQUILIBRATIONS = 2
_MOST_REFINEMENTS = 10
#: Refinement goes on while each step leaves less than this fraction of the residual.
_WORTHWHILE = 0.9
#: An answer with this relative residual is worth trying to improve by pivoting.
_INACCURATE = 1e-5
#: Pivoting is kept if it leaves this fraction of the residual.
_IMPROVED = 0.01
#: Inverse iteration goes on while a step multiplies the length by this.
_SINGULAR = 1e9
_MOST_INVERSE_ITERATIONS = 12


class SymmetricSystem:
    """`signs` are those that the pivots must have, in number, and weigh their regularisation.

    The equilibration starts from `sizes`, the typical magnitudes of the unknowns.
    """

    def __init__(self, signs: Vector, sizes: Vector | None = None) -> None:
        self.signs, self.size = signs, len(signs)
        self.sizes = np.ones(self.size) if sizes is None else sizes
        self._cells: Rows = np.arange(self.size) * (self.size + 1)
        self._places: list[Any] = []
        self._whole: Any
        self._magnitudes: Any
        self._factors: ldl.Factorisation | None = None
        self._spare: ldl.Factorisation | None = None
        #: Pivoting that did not help is not tried again until this many factorisations have passed.
        self._count = self._next_pivoting = 0
        #: What the latest answer leaves of its right side.
        self.residual = np.zeros(self.size)
        #: A further term of the matrix, as a diagonal and a part of low rank.
        self.estimate: Vector | None = None
        self.low_rank: LowRank | None = None
        self._woodbury: dict[ldl.Factorisation, Woodbury] = {}
        self._is_fill_known = False

    @property
    def is_reusable(self) -> bool:
        """Factors that pivot belong to one thread, and a second set shows a run in trouble."""
        return not (self._spare or self._factors is None or self._factors.pivots)

    def fill(self, parts: Sequence[Nonzeros]) -> None:
        """Take the entries of one triangle. The diagonal may yet be added to."""
        places = [each for part in parts for each in part[:2]]
        if len(places) != len(self._places) or not all(map(is_same, places, self._places)):
            self._arrange(parts)
            self._places = places
        values = np.concatenate([part.values for part in parts])
        self._entries = summed(self._targets, values, len(self._cells))
        self._own_diagonal = self._entries[self._diagonal]

    def _arrange(self, parts: Sequence[Nonzeros]) -> None:
        """The pattern only ever grows, so that an entry that comes and goes costs one analysis."""
        i, j = (np.concatenate([part[side] for part in parts]) for side in (0, 1))
        wanted = np.maximum(i, j).astype(np.intp) * self.size + np.minimum(i, j)
        cells, ranks = np.unique(np.concatenate((wanted, self._cells)), return_inverse=True)
        self._targets = ranks[: len(wanted)]
        if self._factors is None or len(cells) > len(self._cells):
            self._cells, (self._columns, self._rows) = cells, np.divmod(cells, self.size)
            starts, shape = self._columns.searchsorted(np.arange(self.size + 1)), (self.size,) * 2
            self._diagonal = starts[1:] - 1
            # Numbering the entries shows where each goes in the whole matrix.
            self._upper = csc_matrix((np.arange(1.0, len(cells) + 1), self._rows, starts), shape)
            lower = csr_matrix((self._upper.data, self._upper.indices, self._upper.indptr), shape)
            self._whole = lower.maximum(self._upper)
            self._spread = self._whole.data.astype(np.intp) - 1
            self._whole_diagonal = np.flatnonzero((self._rows == self._columns)[self._spread])
            self._magnitudes = self._whole.copy()
            self._factors, self._spare = ldl.first_choice(self._upper, self._whole), None
            if len(cells) == self.size and self.estimate is not None:
                self._factors = ldl.Diagonal(self._upper)
            self._is_fill_known = False

    def factorise(self, diagonal: Vector, check_inertia: bool = True) -> bool:
        """Factorise with this added to the diagonal, and say whether the inertia is right."""
        assert self._factors
        self._add_to_diagonal(diagonal if self.estimate is None else diagonal + self.estimate)
        self._woodbury.clear()
        scale, self._count, self._checks_inertia = self.sizes, self._count + 1, check_inertia
        for _ in range(_EQUILIBRATIONS):  # Towards a sum of 1 in each row and column.
            sums = self._magnitudes @ scale
            scale = np.sqrt(scale / np.where(sums == 0, 1 / scale, sums))
        self.scale = scale
        is_right = self._factorise_with(self._factors)
        if is_right and not self._is_fill_known and isinstance(self._factors, ldl.Simplicial):
            self._is_fill_known = True
            if quicker := ldl.with_dense_kernels(self._upper, self._factors.heights()):
                self._factors = quicker
                return self._factorise_with(quicker)
        return is_right

    def _add_to_diagonal(self, diagonal: Vector) -> None:
        self._entries[self._diagonal] = self._own_diagonal + diagonal
        self._whole.data = self._entries[self._spread]
        self._magnitudes.data = np.abs(self._whole.data)

    def _equilibrated(self, regularisation: Vector) -> Vector:
        entries: Vector = self._entries * self.scale[self._rows] * self.scale[self._columns]
        entries[self._diagonal] += regularisation
        return entries

    def _factorise_with(self, factors: ldl.Factorisation) -> bool:
        if not factors.factorise(self._equilibrated(factors.regularisation * self.signs)):
            return False
        wanted = int(np.count_nonzero(self.signs < 0))
        if self.low_rank:
            woodbury = Woodbury(self.low_rank, factors.solve_each(self.low_rank.U, self.scale))
            self._woodbury[factors], wanted = woodbury, wanted - woodbury.further_negatives()
        return not self._checks_inertia or factors.negatives() == wanted

    def _inverse(self, factors: ldl.Factorisation, scaled: Vector) -> Vector:
        """The regularised system's answer, for a right side that has been multiplied by `scale`."""
        answer = factors.solve(scaled) * self.scale
        return self._woodbury[factors].corrected(answer) if self._woodbury else answer

    def _times(self, v: Vector) -> Vector:
        product: Vector = self._whole @ v
        if self.low_rank:
            n = self.low_rank.U.shape[1]
            product[:n] += self.low_rank.times(v[:n])
        return product

    def magnitudes(self, v: Vector) -> Vector:
        """|K| v, without what was added to the diagonal."""
        self._magnitudes.data = np.abs(self._entries)[self._spread]
        self._magnitudes.data[self._whole_diagonal] = np.abs(self._own_diagonal)
        return self._magnitudes @ v  # type: ignore[no-any-return]

    def solve(self, rhs: Vector, accuracy: float, may_pivot: bool = False) -> Vector:
        """If it `may_pivot`, an inaccurate answer is sought again with a stable factorisation."""
        assert self._factors
        answer, residual = self._refined(self._factors, rhs, accuracy)
        is_accurate = norm(residual) <= _INACCURATE * norm(rhs * self.scale)
        if may_pivot and not is_accurate and (other := self._other_factors()):
            better, left = self._refined(other, rhs, accuracy)
            if not norm(left) > (_IMPROVED if other.pivots else 1) * norm(residual):
                self._factors, self._spare, answer, residual = other, self._factors, better, left
            elif other.pivots:
                self._next_pivoting = 2 * self._count
        self.residual = residual / self.scale
        return answer

    def _other_factors(self) -> ldl.Factorisation | None:
        """Those with pivoting if ours have none, or else any without that we had before."""
        assert self._factors
        if not self._factors.pivots:
            if self._count < self._next_pivoting:
                return None
            self._spare = self._spare or ldl.Multifrontal(self._upper)
        if self._spare and self._factorise_with(self._spare):
            return self._spare
        self._next_pivoting = 2 * self._count
        return None

    def inverse_iteration(self, rhs: Vector) -> Vector:
        """Towards the least eigenvectors of the equilibrated and regularised matrix."""
        assert self._factors
        v = rhs * self.scale
        for count in range(1, _MOST_INVERSE_ITERATIONS + 1):
            v = self._factors.solve(v / (norm(v) or 1))
            if self._woodbury:
                v = self._woodbury[self._factors].corrected(v * self.scale) / self.scale
            # Beside a singular direction the next eigenvalues are often tiny too.
            if count > 1 and not norm(v) > _SINGULAR:
                break
        return v * self.scale

    def _refined(
        self, factors: ldl.Factorisation, rhs: Vector, accuracy: float
    ) -> tuple[Vector, Vector]:
        """By generalised conjugate residuals, which also cope with a singular matrix."""
        scale = self.scale
        answer, residual = np.zeros(self.size), rhs * scale
        left = norm(residual)
        allowed, known = accuracy * left, list[tuple[Vector, Vector]]()
        while left > allowed and len(known) < _MOST_REFINEMENTS:
            step = self._inverse(factors, residual)
            change = self._times(step) * scale
            for earlier_step, earlier_change in known:
                overlap = change.dot(earlier_change)
                step -= overlap * earlier_step
                change -= overlap * earlier_change
            length = norm(change)
            multiple = change.dot(residual) / length**2 if length else np.nan
            rest = residual - multiple * change
            if not (now := norm(rest)) < _WORTHWHILE * left:
                return (answer, residual) if known else (step, residual - change)
            answer += multiple * step
            residual, left = rest, now
            if left > allowed:
                known.append((step / length, change / length))
        return answer, residual


def is_same(a: Any, b: Any) -> bool:
    return a is b or np.array_equal(a, b)
