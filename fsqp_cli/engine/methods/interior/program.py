"""A problem as the interior iteration sees it: one objective, and scaled sparse rows.

Several objectives become rows below a further variable, which is minimised. The rows are those,
and then the constraints in the solver's order. Fixed variables stay in place, and never move.
"""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import NO_ROWS, Functions, Mask, Problem, Vector
from fsqp_cli.core.sparse import Nonzeros, SparseHessian, nonzeros_of, summed
from fsqp_cli.engine.evaluation.model import Effort, all_finite
from fsqp_cli.engine.linalg.symmetric import is_same
from fsqp_cli.engine.methods.interior.reduction import Reduction

#: Each function is scaled, if need be, so that its steepest slope lies in this range.
_LEAST_SLOPE, _MOST_SLOPE = 1, 100
#: A slope that all but vanishes at the start says nothing of its function's units.
_MOST_MAGNIFIED = 1e4


class Point(NamedTuple):
    x: Vector
    #: The objectives and the rows, in the user's units.
    f: Vector
    rows: Vector


class Gradients(NamedTuple):
    """The gradient of the scaled objective, and those of the scaled rows."""

    gradient: Vector
    J: Nonzeros
    m: int

    def times(self, d: Vector) -> Vector:
        return summed(self.J.rows, self.J.values * d[self.J.columns], self.m)

    def weighted(self, y: Vector) -> Vector:
        return summed(self.J.columns, self.J.values * y[self.J.rows], len(self.gradient))

    def terms(self, x: Vector) -> Vector:
        """The size of the terms that make up each row, as its slopes show them."""
        return summed(self.J.rows, np.abs(self.J.values * x[self.J.columns]), self.m)


class Program:
    def __init__(self, problem: Problem, reduction: Reduction, effort: Effort) -> None:
        self.problem, self.reduction, self.effort = problem, reduction, effort
        f, g, h = problem.objectives, problem.inequalities, problem.equalities
        self.absolute = NO_ROWS if problem.absolute is None else problem.absolute.nonzero()[0]
        terms = f.count + len(self.absolute)
        self.is_minimax = terms > 1
        ends = np.cumsum(
            [0, terms * self.is_minimax, g.count, len(problem.b), h.count, len(problem.e)]
        )
        self.T, self.g, self.A, self.h, self.E = map(slice, ends[:-1].tolist(), ends[1:].tolist())
        self.m, self.n = self.E.stop, problem.n + self.is_minimax
        self.linear = np.r_[self.A, self.E]
        self.lower = np.append(reduction.lower, [-np.inf] * self.is_minimax)
        self.upper = np.append(reduction.upper, [np.inf] * self.is_minimax)
        self.free: Mask = self.lower < self.upper
        self.has_slack = np.arange(self.m) < self.A.stop
        self.has_slack[self.A] = ~reduction.tight
        #: Rows that no free variable enters. They are scaled to 0.
        self.is_idle = np.zeros(self.m, bool)
        self.is_idle[self.linear] = reduction.idle
        self.has_slack &= ~self.is_idle
        self.objective_scale, self.row_scale = 1.0, np.ones(self.m)
        self._linear_slopes = nonzeros_of(problem.A), nonzeros_of(problem.E)
        self._places: list[np.ndarray] = []

    def point(self, x: Vector) -> Point:
        """The values at x. The objectives are not asked for, but NaN, where x is infeasible."""
        problem, rows, design = self.problem, np.full(self.m, np.nan), x[: self.problem.n]
        self.effort.check_clock()
        rows[self.linear] = self.reduction.values(design)
        rows[self.g] = self._values(problem.inequalities, design)
        rows[self.h] = self._values(problem.equalities, design)
        f = np.full(problem.objectives.count, np.nan)
        if len(f) and self.is_feasible(x, rows):
            self.effort.ncallf += len(f)
            f = problem.objectives.values(design)
        if self.is_minimax:
            rows[self.T] = np.concatenate((f, -f[self.absolute])) - x[-1]
        return Point(x, f, rows)

    def _values(self, block: Functions, x: Vector) -> Vector:
        self.effort.ncallg += block.count
        return block.values(x) if block.count else np.zeros(0)

    def is_feasible(self, x: Vector, rows: Vector) -> bool:
        """Whether the inequalities hold, and the linear rows to rounding."""
        return bool((rows[self.g] <= 0).all()) and self.reduction.holds(
            x[: self.problem.n], rows[self.linear]
        )

    def objective(self, point: Point) -> float:
        """What is minimised, scaled."""
        value = point.x[-1] if self.is_minimax else point.f[0] if len(point.f) else 0.0
        return self.objective_scale * float(value)

    def largest(self, point: Point) -> float:
        """F, in the user's units."""
        return float(np.append(point.f, -point.f[self.absolute]).max()) if len(point.f) else 0.0

    def slopes(self, x: Vector) -> Gradients | None:
        """None if one is not finite."""
        problem, design, gradient = self.problem, x[: self.problem.n], np.zeros(self.n)
        parts = [(self.A.start, self._linear_slopes[0]), (self.E.start, self._linear_slopes[1])]
        for rows, block in ((self.g, problem.inequalities), (self.h, problem.equalities)):
            parts += [(rows.start, block.sparse_gradients(design))] if block.count else []
        if self.is_minimax:
            gradient[-1] = self.objective_scale
            parts += self._of_terms(problem.objectives.sparse_gradients(design))
        elif problem.objectives.count:
            _, columns, values = problem.objectives.sparse_gradients(design)
            gradient = summed(columns, self.objective_scale * values, self.n)
        places = [each for _, part in parts for each in part[:2]]
        if len(places) != len(self._places) or not all(map(is_same, places, self._places)):
            self._places = places
            self._rows = np.concatenate([first + part.rows for first, part in parts])
            self._columns = np.concatenate([part.columns for _, part in parts])
        values = np.concatenate([part.values for _, part in parts]) * self.row_scale[self._rows]
        if not (all_finite(values) and all_finite(gradient)):
            # The slope along a fixed variable is of no account.
            values[~(np.isfinite(values) | self.free[self._columns])] = 0
            gradient[~(np.isfinite(gradient) | self.free)] = 0
            if not (all_finite(values) and all_finite(gradient)):
                return None
        return Gradients(gradient, Nonzeros(self._rows, self._columns, values), self.m)

    def _of_terms(self, G: Nonzeros) -> list[tuple[int, Nonzeros]]:
        count, terms = self.problem.objectives.count, self.T.stop
        mirror = np.full(count, -1)
        mirror[self.absolute] = np.arange(count, terms)
        twice = mirror[G.rows] >= 0
        mirrored = Nonzeros(mirror[G.rows[twice]], G.columns[twice], -G.values[twice])
        level = Nonzeros(np.arange(terms), np.full(terms, self.n - 1), np.full(terms, -1.0))
        return [(0, G), (0, mirrored), (0, level)]

    def scaled(self, slopes: Gradients, point: Point) -> Gradients:
        """Choose the scales from slopes that have none yet, and apply them."""
        J, steepest = slopes.J, np.zeros(self.m)
        np.maximum.at(steepest, J.rows, np.abs(J.values) * self.free[J.columns])
        # An inequality that the fixed variables hold at its limit has no interior to look for.
        self.is_idle[self.g] = (steepest[self.g] == 0) & (point.rows[self.g] == 0)
        self.has_slack &= ~self.is_idle
        # Where a row is flat, its value tells its units better than its slope.
        sizes = np.maximum(steepest, np.abs(point.rows) / _MOST_SLOPE * (steepest < _LEAST_SLOPE))
        self.row_scale = _scale(np.nan_to_num(sizes)) * ~self.is_idle
        self.objective_scale = float(_scale(np.abs(slopes.gradient * self.free).max()))
        if self.is_minimax:
            self.row_scale[self.T] = self.objective_scale = float(_scale(steepest[self.T].max()))
        values = J.values * self.row_scale[J.rows]
        return Gradients(self.objective_scale * slopes.gradient, J._replace(values=values), self.m)

    def objective_weights(self, y: Vector, weight: float) -> Vector:
        """Each objective's share in the scaled Lagrangian."""
        count = self.problem.objectives.count
        if not self.is_minimax:
            return np.full(count, weight * self.objective_scale)
        weights = (y * self.row_scale)[self.T]
        weights[self.absolute] -= weights[count:]
        return weights[:count]

    def hessians(self, x: Vector, y: Vector, weight: float) -> list[SparseHessian]:
        problem, multipliers = self.problem, y * self.row_scale
        blocks = (
            (problem.objectives, self.objective_weights(y, weight)),
            (problem.inequalities, multipliers[self.g]),
            (problem.equalities, multipliers[self.h]),
        )
        return [block.sparse_hessian(x[: problem.n], w) for block, w in blocks if not block.linear]


def _scale(steepest: Vector) -> Vector:
    factors = np.clip(steepest, _LEAST_SLOPE, _MOST_SLOPE) / steepest
    return np.where(steepest > 0, np.minimum(factors, _MOST_MAGNIFIED), 1.0)
