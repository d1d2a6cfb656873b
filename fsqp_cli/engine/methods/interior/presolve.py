"""Presolve: the variables that the bounds and linear rows fix, and the undoing of that.

An equality in one free variable gives its value, and a row that can hold only at the end of its
range fixes all of its variables (Andersen and Andersen, Mathematical Programming 71, 1995). Such
rows leave no interior. Fixed variables stay in place, so only the multipliers need a postsolve.
"""

import operator
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fsqp_cli.core.problem import Mask, Matrix, Problem, Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.evaluation.linear_rows import LinearRows

#: Each round reads every entry, and a chain of equalities could take one for each link. Empirical.
_MOST_ROUNDS = 10
#: A row is at the end of its range if within this fraction of its terms, well inside its tolerance.
_AT_LIMIT = 1e-14


class _Fixing(NamedTuple):
    """Entries of rows whose variables one round fixed."""

    entries: Nonzeros
    #: 1 if the entry's row is at its least and -1 at its greatest, or 0 if it has no other entry.
    ends: Vector


class _Proof(NamedTuple):
    """Bounds and inequalities that phase 1 found to be always active."""

    #: -1 for a lower bound, and 1 for an upper one.
    sides: Vector
    rows: Mask
    #: Multipliers of the rows that show it. They can be added to any others.
    multipliers: Vector


class Presolve(LinearRows):
    def __init__(self, problem: Problem, last: "Presolve | None" = None) -> None:
        """The `last` one lends its matrices, if its problem had the very same."""
        self.given: tuple[Matrix, Matrix] = problem.A, problem.E
        if last and all(map(operator.is_, last.given, self.given)):
            vars(self).update(vars(last))
            self.set_limits(problem)
        else:
            super().__init__(problem)
            self.matrix = sparse.csr_array(self.matrix, copy=True)
            self.matrix.eliminate_zeros()
            self.magnitudes = abs(self.matrix)
            rows = np.arange(len(self.rhs)).repeat(np.diff(self.matrix.indptr))
            self.entries = Nonzeros(rows, self.matrix.indices.astype(np.intp), self.matrix.data)
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        #: The inequalities that are held as equalities.
        self.tight = np.zeros(self.inequalities, bool)
        self._steps: list[_Fixing | _Proof] = []
        while len(self._steps) < _MOST_ROUNDS and self._fix_variables():
            pass

    def _fix_variables(self) -> bool:
        (rows, columns, a), m, lower, upper = self.entries, len(self.rhs), self.lower, self.upper
        is_free, is_equality = (lower < upper)[columns], np.arange(m) >= self.inequalities
        if not np.count_nonzero(is_free):
            return False
        is_single = is_equality & (np.bincount(rows[is_free], minlength=m) == 1)
        ends, is_forcing = np.zeros(m), np.zeros(m, bool)
        for end, may_force in () if is_single.any() else ((1.0, True), (-1.0, is_equality)):
            terms = a * np.where(end * a > 0, lower[columns], upper[columns])
            excess = summed(rows, terms, m) - self.rhs
            is_at_limit = np.abs(excess) <= _AT_LIMIT * summed(rows, np.abs(terms), m)
            is_at_limit &= may_force & np.isfinite(excess)
            ends[is_at_limit], is_forcing = end, is_forcing | is_at_limit
        forced = np.flatnonzero(is_free & (is_forcing & ~is_single)[rows])
        single = np.flatnonzero(is_free & is_single[rows])
        single = single[np.unique(columns[single], return_index=True)[1]]
        if len(single):
            # These go first, so that no variable is fixed by rows of both kinds in one round.
            rest = self.rhs - summed(rows, np.where(is_free, 0, a * lower[columns]), m)
            chosen, values, ends = single, rest[rows[single]] / a[single], 0 * ends
        else:
            chosen, values = forced, -np.inf * ends[rows[forced]] * a[forced]
        fixed = columns[chosen]
        lower[fixed] = upper[fixed] = np.clip(values, lower[fixed], upper[fixed])
        if len(chosen):
            self._steps.append(
                _Fixing(Nonzeros(rows[chosen], fixed, a[chosen]), ends[rows[chosen]])
            )
        return len(chosen) > 0

    @property
    def empty_rows(self) -> Mask:
        """The rows that no free variable enters."""
        rows, columns, _ = self.entries
        return ~np.bincount(
            rows[(self.lower < self.upper)[columns]], minlength=len(self.rhs)
        ).astype(bool)

    @property
    def is_tightened(self) -> bool:
        return any(isinstance(step, _Proof) for step in self._steps)

    def tightened(self, sides: Vector, rows: Mask, proof: Vector) -> "Presolve":
        """With variables fixed at their lower (-1) or upper (1) bounds, and rows made tight."""
        other = copy(self)
        other.upper = np.where(sides < 0, self.lower, self.upper)
        other.lower = np.where(sides > 0, self.upper, self.lower)
        other.tight, other._steps = self.tight | rows, [*self._steps, _Proof(sides, rows, proof)]
        return other

    def postsolved(self, multipliers: Vector, gradient: Vector) -> tuple[Vector, Vector]:
        """The rows' multipliers and the Lagrangian's gradient, as the user's problem has them."""
        for step in reversed(self._steps):
            if isinstance(step, _Fixing):
                change = self._least_multipliers(step, gradient)
            else:
                change = self._least_multiple(step, multipliers, gradient) * step.multipliers
            rows, columns, a = self.entries
            gradient = gradient + summed(columns, a * change[rows], len(gradient))
            multipliers = multipliers + change
        return multipliers, gradient

    def _least_multipliers(self, step: _Fixing, gradient: Vector) -> Vector:
        """Those that leave each fixed variable a bound multiplier of the right sign, or none."""
        (rows, columns, a), change = step.entries, np.zeros(len(self.rhs))
        needed: Vector = -gradient[columns] / a
        if step.ends.any():
            np.maximum.at(change, rows, step.ends * needed)
            needed = step.ends * change[rows]
        change[rows] = needed
        return change

    def _least_multiple(self, proof: _Proof, multipliers: Vector, gradient: Vector) -> float:
        """That of a proof which gives its inequalities and bounds multipliers of the right sign."""
        sides, rows = proof.sides, np.flatnonzero(proof.rows)
        have, gain = (
            np.concatenate((y[rows], -(sides * slope)[sides != 0]))
            for y, slope in ((multipliers, gradient), (proof[2], proof[2] @ self.matrix))
        )
        return float(np.max(-have / gain, initial=0, where=gain > 0))
