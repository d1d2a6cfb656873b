"""Sparse symmetric systems that are indefinite, solved through QDLDL.

QDLDL does not pivot, so one ordering serves a whole run. It needs every pivot to be nonzero, so
each diagonal entry is regularised in its expected sign. The factors are then a preconditioner, and
a step or two of a Krylov method give the answer of the true system.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import qdldl
from scipy.sparse import csc_matrix

from fsqp_cli.core.problem import Rows, Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.linalg.slopes import norm

#: Relative to the equilibrated matrix. More swamps the pivots of a finely discretised equation, and
#: less leaves the inertia to rounding.
_REGULARISATION = 1e-11
_EQUILIBRATIONS = 2
#: An answer is refined in at most so many steps, while each leaves less than this share to do.
_MOST_STEPS, _WORTHWHILE = 10, 0.9


class SymmetricSystem:
    """`signs` are those that the pivots must have, in number, and weigh their regularisation."""

    def __init__(self, signs: Vector) -> None:
        self.signs, self.size = signs, len(signs)
        self._positives = np.count_nonzero(signs > 0)
        self._cells: Rows = np.arange(self.size) * (self.size + 1)
        self._places: list[Any] = []
        self._solver: Any = None

    def fill(self, parts: Sequence[Nonzeros]) -> None:
        """Take the entries of one triangle. The diagonal may yet be added to."""
        places = [each for part in parts for each in part[:2]]
        if len(places) != len(self._places) or not all(map(is_same, places, self._places)):
            self._arrange(parts)
            self._places = places
        values = np.concatenate([part.values for part in parts])
        self._entries = summed(self._targets, values, len(self._cells))

    def _arrange(self, parts: Sequence[Nonzeros]) -> None:
        """The pattern only ever grows, so that an entry that comes and goes costs one analysis."""
        i, j = (np.concatenate([part[side] for part in parts]) for side in (0, 1))
        wanted = np.maximum(i, j).astype(np.intp) * self.size + np.minimum(i, j)
        cells, ranks = np.unique(np.concatenate((wanted, self._cells)), return_inverse=True)
        self._targets = ranks[: len(wanted)]
        if self._solver is None or len(cells) > len(self._cells):
            self._cells, self._solver = cells, None
            self._columns, self._rows = np.divmod(cells, self.size)
            self._starts = self._columns.searchsorted(np.arange(self.size + 1))
            self._diagonal = self._starts[1:] - 1
            self._upper = csc_matrix((np.ones(len(cells)), self._rows, self._starts))
            self._lower = self._upper.T

    def factorise(self, diagonal: Vector) -> bool:
        """Factorise with this added to the diagonal, and say whether the inertia is right."""
        self._true_diagonal = self._entries[self._diagonal] + diagonal
        self.scale = self._equilibration()
        entries = self._upper.data = self._lower.data = self._entries.copy()
        slight = _REGULARISATION * self.signs / self.scale**2
        entries[self._diagonal] = self._true_diagonal + slight
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except RuntimeError:
            return False  # A pivot was exactly 0.
        entries[self._diagonal] = 0
        pivots = self._solver.factors()[1]
        counts = np.count_nonzero(pivots > 0), np.count_nonzero(pivots < 0)
        return counts == (self._positives, self.size - self._positives)

    def _equilibration(self) -> Vector:
        """Factors that bring the sum of the magnitudes in each row and column towards 1."""
        sizes = self._upper.data = self._lower.data = np.abs(self._entries)
        sizes[self._diagonal] = np.abs(self._true_diagonal) / 2
        scale = np.ones(self.size)
        for _ in range(_EQUILIBRATIONS):
            sums = self._upper @ scale + self._lower @ scale
            sums[sums == 0] = 1
            scale = np.sqrt(scale / sums)
        return scale

    def product(self, v: Vector) -> Vector:
        product: Vector = self._upper @ v + self._lower @ v + self._true_diagonal * v
        return product

    def solve(self, target: Vector, accuracy: float) -> Vector:
        """By generalised conjugate residuals, which also cope with a singular matrix."""
        answer, residual = np.zeros(self.size), target * self.scale
        left = norm(residual)
        allowed, known = accuracy * left, list[tuple[Vector, Vector]]()
        while left > allowed and len(known) < _MOST_STEPS:
            step = self._solver.solve(residual / self.scale)
            change = self.product(step) * self.scale
            for earlier_step, earlier_change in known:
                share = change.dot(earlier_change)
                step -= share * earlier_step
                change -= share * earlier_change
            length = norm(change)
            share = change.dot(residual) / length**2 if length else np.nan
            rest = residual - share * change
            if not norm(rest) < _WORTHWHILE * left:
                return answer if known else step
            answer += share * step
            residual, left = rest, norm(rest)
            known.append((step / length, change / length))
        return answer


def is_same(a: Any, b: Any) -> bool:
    return a is b or np.array_equal(a, b)
