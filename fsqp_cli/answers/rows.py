"""Any problem near a point, as one smooth cost and smooth rows that are at most 0, or 0.

Row 0 is the cost. Then come the objectives if there are several, the constraints, and the finite
lower and upper bounds. The unknowns z are x, a variable for each kink that was removed, and with
several objectives the level that bounds them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fsqp_cli.core.problem import Mask, Problem, Varied, Vector
from fsqp_cli.core.restatements import Intervals, Points, Smoothed
from fsqp_cli.core.result import Result
from fsqp_cli.core.sparse import Nonzeros, SparseHessian

#: One of SciPy's sparse matrices.
Sparse = Any

#: The step along an interval, as a share of the way to its nearer end, that shows a peak's shape.
_ALONG = 2e-4
#: A bend below this share of a row's terms is rounding.
_ROUNDING = 1e-14


class Slopes(NamedTuple):
    values: Vector
    J: Sparse


class Curvature(NamedTuple):
    """A Hessian in z and in some long sums, and the rows that tie those to z: see SparseHessian."""

    H: Sparse
    ties: Sparse


def matrix_of(entries: Nonzeros, height: int, width: int) -> Sparse:
    return sparse.csr_array((entries.values, entries[:2]), shape=(height, width))


def rows_of(problem: Problem, peaks: Points | None) -> "SmoothRows":
    if peaks is None or not isinstance(problem.restatement, Intervals):
        return SmoothRows(problem)
    step = _ALONG * np.minimum(peaks.shares, 1 - peaks.shares)
    grids = (Points(peaks.cases, peaks.shares + side * step) for side in (0, -1, 1))
    return _AtPeaks([_bounded_like(problem.restatement.on(g).problem, problem) for g in grids])


def _bounded_like(inner: Problem, outer: Problem) -> Problem:
    lower = np.append(outer.lower, inner.lower[outer.n :])
    return replace(inner, lower=lower, upper=np.append(outer.upper, inner.upper[outer.n :]))


class SmoothRows:
    def __init__(self, problem: Problem) -> None:
        self._smoothed = problem.restatement if isinstance(problem.restatement, Smoothed) else None
        if self._smoothed:
            problem = _bounded_like(self._smoothed.restated.problem, problem)
        self.problem, count = problem, problem.objectives.count
        absolute = np.zeros(count, bool) if problem.absolute is None else problem.absolute
        #: Which objective each of the terms of the maximum is, and with which sign.
        self._terms = np.append(np.arange(count), np.flatnonzero(absolute))
        self._signs = np.where(np.arange(len(self._terms)) < count, 1.0, -1.0)
        self._has_level = len(self._terms) > 1
        self.n = problem.n + self._has_level
        self.lowers, self.uppers = (
            np.flatnonzero(np.isfinite(bound)) for bound in (problem.lower, problem.upper)
        )
        self.counts = (
            *(1 + self._has_level * len(self._terms), problem.inequalities.count, len(problem.b)),
            *(problem.equalities.count, len(problem.e), len(self.lowers), len(self.uppers)),
        )
        is_fixed = problem.lower == problem.upper
        kinds = np.repeat(np.arange(len(self.counts)), self.counts)
        self.is_equality: Mask = (kinds == 3) | (kinds == 4)
        self.is_equality[kinds == 5] = is_fixed[self.lowers]
        #: Neither the cost nor the second bound of a fixed variable can be active.
        self.is_constraint: Mask = np.arange(len(kinds)) > 0
        self.is_constraint[kinds == 6] = ~is_fixed[self.uppers]

    def unknowns(self, x: Vector) -> Vector:
        z = np.append(x, self._smoothed.added_at(x)) if self._smoothed else x
        if not self._has_level:
            return z
        return np.append(z, (self._signs * self.problem.objectives.values(z)[self._terms]).max())

    def multipliers(self, result: Result) -> Vector | None:
        """The solver's own, if these are the rows that it reports."""
        if self._smoothed:
            return None
        objectives, constraints = result._multipliers
        terms = np.maximum(self._signs * objectives[self._terms], 0)[: self.counts[0] - 1]
        bounds = result._bound_multipliers
        at_lower = np.where(self.problem.lower == self.problem.upper, -bounds, -bounds.clip(max=0))
        parts = [1.0], terms, constraints, at_lower[self.lowers], bounds.clip(min=0)[self.uppers]
        weights: Vector = np.concatenate(parts)
        return weights if np.isfinite(weights).all() else None

    def at(self, z: Vector) -> Slopes:
        p, x = self.problem, z[: self.problem.n].copy()
        f, g, h = (
            Slopes(block.values(x), matrix_of(block.sparse_gradients(x), block.count, self.n))
            for block in (p.objectives, p.inequalities, p.equalities)
        )
        unit = sparse.eye_array(self.n, format="csr")
        costs = [f] if len(self._terms) else [Slopes(np.zeros(1), 0 * unit[[0]])]
        if self._has_level:
            terms = sparse.diags_array(self._signs) @ f.J[self._terms]
            level = unit[np.full(len(self._terms), self.n - 1)]
            values = self._signs * f.values[self._terms] - z[-1]
            costs = [Slopes(z[-1:], unit[[self.n - 1]]), Slopes(values, terms - level)]
        A, E = (
            Slopes(M @ x - limits, sparse.csr_array(M) @ unit[: p.n])
            for M, limits in ((p.A, p.b), (p.E, p.e))
        )
        lower = Slopes((p.lower - x)[self.lowers], -unit[self.lowers])
        upper = Slopes((x - p.upper)[self.uppers], unit[self.uppers])
        values, matrices = zip(*costs, g, A, h, E, lower, upper, strict=True)
        return Slopes(np.concatenate(values), sparse.vstack(matrices, format="csr"))

    def curvature(self, z: Vector, weights: Vector) -> Curvature:
        """Of the rows' weighted sum."""
        p, x = self.problem, z[: self.problem.n].copy()
        f, g, _, h, *_ = np.split(weights, np.cumsum(self.counts))
        if self._has_level:
            f = np.bincount(self._terms, self._signs * f[1:]).astype(float)
        blocks = (p.objectives, f), (p.inequalities, g), (p.equalities, h)
        parts = [block.sparse_hessian(x, w) for block, w in blocks if not block.linear]
        return _joined(parts, p.n, self.n)

    def slopes_by_parameters(self, z: Vector, varied: Varied) -> Sparse:
        """Of each row."""
        p, width = self.problem, len(varied.parameters)
        count, total = p.objectives.count, p.objectives.count + sum(self.counts[1:5])
        rows = sparse.csr_array((0, width))
        if total:
            assert p.joint is not None
            entries = p.joint().sparse_gradients(np.append(z[: p.n], varied.parameters))
            rows = matrix_of(entries, total, p.n + width)[:, p.n :]
        costs = [sparse.csr_array((1, width))] if self._has_level or not count else []
        costs.append(sparse.diags_array(self._signs) @ rows[self._terms] if count else rows[:0])
        lower, upper = (matrix_of(each, p.n, width) for each in (varied.lower, varied.upper))
        parts = [*costs, rows[count:], lower[self.lowers], -upper[self.uppers]]
        return sparse.vstack(parts, format="csr")

    def by_parameters(self, z: Vector, weights: Vector, varied: Varied) -> tuple[Sparse, Sparse]:
        """The derivatives of each row, and of the gradient of the rows' weighted sum."""
        p, rows = self.problem, self.slopes_by_parameters(z, varied)
        f, c, _ = np.split(weights, [self.counts[0], sum(self.counts[:5])])
        if self._has_level:
            f = np.bincount(self._terms, self._signs * f[1:]).astype(float)
        if not len(weights := np.append(f[: p.objectives.count], c)):
            return rows, sparse.csr_array((self.n, len(varied.parameters)))
        assert p.joint is not None
        point = np.append(z[: p.n], varied.parameters)
        size = len(point)
        H, ties = _joined([p.joint().sparse_hessian(point, weights)], size, size)
        # Each long sum is written out in x and the parameters. It holds only earlier sums.
        spread = term = sparse.eye_array(H.shape[0], size, format="csr")
        sums = ties + sparse.eye_array(*ties.shape, k=size) if ties.shape[0] else ties
        sums = sparse.vstack([sparse.csr_array((size, H.shape[0])), sums], format="csr")
        sums.eliminate_zeros()
        while (term := sums @ term).nnz:
            spread = spread + term
        mixed = spread[:, : p.n].T @ (H @ spread[:, p.n :])
        return rows, sparse.eye_array(self.n, p.n) @ mixed


def _joined(parts: Sequence[SparseHessian], n: int, first_sum: int) -> Curvature:
    count = sum(part.sum_count for part in parts)
    size, offset = first_sum + count, 0
    upper = sparse.csr_array((size, size))
    ties = -sparse.eye_array(count, size, k=first_sum) if count else upper[:0]
    for (i, j, values), sums, sum_count in parts:
        place = np.append(np.arange(n), first_sum + offset + np.arange(sum_count))
        upper += matrix_of(Nonzeros(place[i], place[j], values), size, size)
        if sum_count:
            entries = Nonzeros(offset + sums.rows, place[sums.columns], sums.values)
            ties = ties + matrix_of(entries, count, size)
        offset += sum_count
    return Curvature(upper + sparse.triu(upper, 1).T, ties)


class _AtPeaks(SmoothRows):
    """Rows at the peaks of whole intervals, which move as x and the parameters do.

    Each row is taken at the top of the parabola through its values at and beside its point.
    """

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems[0])
        self._beside = [SmoothRows(problem) for problem in problems[1:]]

    def multipliers(self, result: Result) -> None:
        return None

    def _shape(self, z: Vector) -> tuple[Slopes, Slopes, Vector]:
        """The rows, their slopes along the interval, and 1 over how fast those fall."""
        here, before, after = super().at(z), *(rows.at(z) for rows in self._beside)
        fall = 2 * here.values - before.values - after.values
        is_peak = fall > _ROUNDING * (abs(here.J) @ abs(z))
        along = Slopes((after.values - before.values) / 2, (after.J - before.J) / 2)
        return here, along, np.where(is_peak, 1 / fall, 0)

    def at(self, z: Vector) -> Slopes:
        here, along, give = self._shape(z)
        shift = along.values * give
        J = here.J + sparse.diags_array(shift) @ along.J
        return Slopes(here.values + shift * along.values / 2, J)

    def curvature(self, z: Vector, weights: Vector) -> Curvature:
        _, along, give = self._shape(z)
        H, ties = super().curvature(z, weights)
        moving = along.J @ sparse.eye_array(self.n, H.shape[0])
        return Curvature(H + moving.T @ sparse.diags_array(weights * give) @ moving, ties)

    def by_parameters(self, z: Vector, weights: Vector, varied: Varied) -> tuple[Sparse, Sparse]:
        _, along, give = self._shape(z)
        rows, mixed = super().by_parameters(z, weights, varied)
        before, after = (each.slopes_by_parameters(z, varied) for each in self._beside)
        moving = (after - before) / 2
        rows = rows + sparse.diags_array(along.values * give) @ moving
        return rows, mixed + along.J.T @ sparse.diags_array(weights * give) @ moving
