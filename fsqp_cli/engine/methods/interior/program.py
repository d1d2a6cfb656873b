"""A problem as the interior method sees it: one objective, and scaled sparse rows.

Several objectives become rows T below a further variable, their epigraph. The rows are those, and
then the constraints in the solver's order. Fixed variables stay in place, and never move.
"""

from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import NO_ROWS, Functions, Mask, Problem, Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.evaluation.equalities import is_within_epseqn, terms_of
from fsqp_cli.engine.evaluation.model import Effort, all_finite
from fsqp_cli.engine.linalg.symmetric import is_same
from fsqp_cli.engine.methods.interior.presolve import Presolve
from fsqp_cli.engine.thresholds import AS_ZERO

#: Each function is scaled down to this steepest slope: Wächter and Biegler (2006), section 3.8.
_MOST_SLOPE = 100
#: It is also scaled up to this one. Empirical.
_LEAST_SLOPE = 1
#: A slope that all but vanishes says little of its function's units, so this limits that factor.
_MOST_MAGNIFIED = 1e4
#: A model's own unit is kept for a variable whose magnitude is within this factor of 1. Empirical.
_ORDINARY = 1e3


class Evaluation(NamedTuple):
    x: Vector
    #: The objectives and the rows, in the user's units.
    f: Vector
    rows: Vector
    #: Whether the inequalities hold, and the linear rows to rounding.
    is_inside: bool

    @property
    def is_defined(self) -> bool:
        return all_finite(self.rows) and all_finite(self.f)


class Definition(NamedTuple):
    """An equality that only gives the value of the variable that is minimised."""

    column: int
    row: int
    slope: float


class Derivatives(NamedTuple):
    """The gradient of the scaled objective, and the Jacobian of the scaled rows."""

    gradient: Vector
    J: Nonzeros
    m: int

    def times(self, d: Vector) -> Vector:
        return summed(self.J.rows, self.J.values * d[self.J.columns], self.m)

    def weighted(self, y: Vector) -> Vector:
        return summed(self.J.columns, self.J.values * y[self.J.rows], len(self.gradient))

    def terms(self, x: Vector) -> Vector:
        """The size of the terms that make up each row, as its gradient shows them."""
        return summed(self.J.rows, np.abs(self.J.values * x[self.J.columns]), self.m)


class Program:
    def __init__(
        self, problem: Problem, presolve: Presolve, effort: Effort, sizes: Vector, is_strict: bool
    ) -> None:
        self.problem, self.presolve, self.effort = problem, presolve, effort
        #: Whether the objectives may be evaluated only inside the constraints.
        self.is_strict = is_strict
        f, g, h = problem.objectives, problem.inequalities, problem.equalities
        self.absolute = NO_ROWS if problem.absolute is None else problem.absolute.nonzero()[0]
        terms = f.count + len(self.absolute)
        self.is_minimax = terms > 1
        counts = [0, terms * self.is_minimax, g.count, len(problem.b), h.count, len(problem.e)]
        ends = np.cumsum(counts).tolist()
        self.T, self.g, self.A, self.h, self.E = map(slice, ends[:-1], ends[1:])
        self.m, self.n = self.E.stop, problem.n + self.is_minimax
        self.is_curved: Mask = np.repeat([True, True, False, True, False], counts[1:])
        self.linear = np.flatnonzero(~self.is_curved)
        self.has_objective, self.has_linear_rows_only = f.count > 0, len(self.linear) == self.m
        self.is_quadratic = self.has_linear_rows_only and self.has_objective and f.quadratic
        self.lower = np.append(presolve.lower, [-np.inf] * self.is_minimax)
        self.upper = np.append(presolve.upper, [np.inf] * self.is_minimax)
        self.sizes = np.append(sizes, [1.0] * self.is_minimax)
        self.free: Mask = self.lower < self.upper
        #: Rows that no free variable enters. They are scaled to 0.
        self.is_empty = np.zeros(self.m, bool)
        self.is_empty[self.linear] = presolve.empty_rows
        self.has_slack = (np.arange(self.m) < self.A.stop) & ~self.is_empty
        self.has_slack[self.A] &= ~presolve.tight
        #: What each nonlinear inequality may reach. Only an empty one has more than 0.
        self.ceilings: Vector | float = 0.0
        self.objective_scale, self.row_scale = 1.0, np.ones(self.m)
        rows, columns, values = presolve.entries
        self._linear_jacobian = Nonzeros(self.linear[rows], columns, values)
        self._places: list[Any] = []
        self._h_terms: Vector | None = None
        self.definition: Definition | None = None
        #: If these are given, the objectives are evaluated only where the equalities meet them.
        self.keeping: Options | None = None

    def point(self, x: Vector, is_guided: bool = False) -> Evaluation:
        """The values at x. Unless the objectives are to guide it there, they are NaN outside."""
        problem, rows = self.problem, np.empty(self.m)
        self.effort.check_clock()
        if self.definition:
            (column, row, slope), x = self.definition, x.copy()
            x[column] -= problem.equalities.values(x)[row - self.h.start] / slope
        design = x[: problem.n]
        rows[self.linear] = linear = self.presolve.values(design)
        rows[self.g] = g = self._values(problem.inequalities, design)
        rows[self.h] = self._values(problem.equalities, design)
        f, is_below = np.full(problem.objectives.count, np.nan), bool((g <= self.ceilings).all())
        is_inside = is_below and not self.presolve.missed(design, linear).any()
        is_allowed = is_inside or is_guided or (is_below and not self.is_strict)
        if len(f) and is_allowed and self._is_on_equalities(design, rows[self.h]):
            self.effort.ncallf += len(f)
            f = problem.objectives.values(design)
        if self.is_minimax:
            rows[self.T] = np.concatenate((f, -f[self.absolute])) - x[-1]
        return Evaluation(x, f, rows, is_inside)

    def _is_on_equalities(self, x: Vector, h: Vector) -> bool:
        if self.keeping is None or (misses := np.abs(h)).sum() <= self.keeping.epseqn:
            return True
        # The terms matter only if they are so large that their rounding exceeds epseqn.
        if self._h_terms is None:
            self._h_terms = terms_of(self.problem.equalities.sparse_gradients(x), x, len(h))
        return is_within_epseqn(misses, self._h_terms, self.keeping)

    def _values(self, block: Functions, x: Vector) -> Vector:
        self.effort.ncallg += block.count
        return block.values(x) if block.count else np.zeros(0)

    def objective(self, point: Evaluation) -> float:
        """What is minimised, scaled."""
        value = point.x[-1] if self.is_minimax else point.f[0] if len(point.f) else 0.0
        return self.objective_scale * float(value)

    def largest(self, point: Evaluation) -> float:
        """F, in the user's units."""
        if not self.is_minimax:
            return float(point.f[0]) if len(point.f) else 0.0
        return float(np.append(point.f, -point.f[self.absolute]).max())

    def derivatives(self, x: Vector) -> Derivatives | None:
        """None if one is not finite."""
        problem, design, gradient = self.problem, x[: self.problem.n], np.zeros(self.n)
        parts = [(0, self._linear_jacobian)]
        for rows, block in ((self.g, problem.inequalities), (self.h, problem.equalities)):
            parts += [(rows.start, block.sparse_gradients(design))] if block.count else []
        if self.keeping:
            self._h_terms = terms_of(parts[-1][1], design, problem.equalities.count)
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
            self._factors = self.row_scale[self._rows]
        values = np.concatenate([part.values for _, part in parts]) * self._factors
        if not (all_finite(values) and all_finite(gradient)):
            # The slope along a fixed variable is of no account.
            values[~(np.isfinite(values) | self.free[self._columns])] = 0
            gradient[~(np.isfinite(gradient) | self.free)] = 0
            if not (all_finite(values) and all_finite(gradient)):
                return None
        return Derivatives(gradient, Nonzeros(self._rows, self._columns, values), self.m)

    def _of_terms(self, G: Nonzeros) -> list[tuple[int, Nonzeros]]:
        count, terms = self.problem.objectives.count, self.T.stop
        mirror = np.full(count, -1)
        mirror[self.absolute] = np.arange(count, terms)
        twice = mirror[G.rows] >= 0
        mirrored = Nonzeros(mirror[G.rows[twice]], G.columns[twice], -G.values[twice])
        level = Nonzeros(np.arange(terms), np.full(terms, self.n - 1), np.full(terms, -1.0))
        return [(0, G), (0, mirrored), (0, level)]

    def set_aside_constants(self, x: Vector, tolerance: float) -> None:
        """An inequality that the fixed variables hold at its limit has no interior to look for."""
        block = self.problem.inequalities
        if not block.count or self.free.all():
            return
        rows, columns, _ = block.sparse_gradients(x)
        is_constant, g = (
            np.bincount(rows[self.free[columns]], minlength=block.count) == 0,
            block.values(x),
        )
        # A pattern that is made of the values may lack an entry that only vanishes here.
        is_constant &= block.is_compiled | (g >= -tolerance)
        self.is_empty[self.g] = is_constant & (g <= tolerance)
        self.has_slack &= ~self.is_empty
        self.ceilings = np.where(self.is_empty[self.g], np.maximum(g, 0), 0)

    def find_definition(self, point: Evaluation, unscaled: Derivatives) -> bool:
        """Whether the objective is a free variable that one equality defines, as GAMS writes it.

        That variable then follows its row at every point, which amounts to substituting it.
        """
        problem, (rows, columns, values), used = (
            self.problem,
            unscaled.J,
            unscaled.gradient.nonzero()[0],
        )
        if len(used) != 1 or self.is_minimax:
            return False
        column, own = int(used[0]), np.flatnonzero(columns == used[0])
        is_free = self.lower[column] == -np.inf and self.upper[column] == np.inf
        if not (is_free and len(own) == 1 and self.h.start <= rows[own[0]] < self.h.stop):
            return False
        if problem.objectives.linear and problem.equalities.is_compiled and values[own[0]]:
            upper, sums, _ = problem.equalities.sparse_hessian(
                point.x, np.ones(problem.equalities.count)
            )
            if not any(
                (places == column).any() for places in (upper.rows, upper.columns, sums.columns)
            ):
                self.definition = Definition(column, int(rows[own[0]]), float(values[own[0]]))
        return self.definition is not None

    def scale(self, point: Evaluation, unscaled: Derivatives) -> Derivatives:
        """Choose the scales of the objective and the rows, and apply them."""
        J, steepest, sizes = unscaled.J, np.zeros(self.m), self.sizes * self.free
        sizes[self.problem.n :] = 0
        np.maximum.at(steepest, J.rows, np.abs(J.values) * sizes[J.columns])
        # Where a row is flat, its value tells its units better than its slope.
        slopes = np.maximum(steepest, np.abs(point.rows) / _MOST_SLOPE * (steepest < _LEAST_SLOPE))
        self.row_sizes = np.nan_to_num(slopes)
        self.row_scale = _scale(self.row_sizes)
        self.row_scale[self.linear] = _scale(steepest[self.linear], np.inf)
        self.row_scale *= ~self.is_empty
        self.objective_scale = float(_scale(np.abs(unscaled.gradient * sizes).max()))
        if self.definition:
            column, row, slope = self.definition
            self.objective_scale = self.row_scale[row] * abs(slope / unscaled.gradient[column])
            self.sizes[column] = 1 / abs(slope * self.row_scale[row])
        if self.is_minimax:
            self.row_scale[self.T] = self.objective_scale = float(_scale(steepest[self.T].max()))
            self.sizes[-1] = 1 / self.objective_scale
        self._factors = self.row_scale[J.rows]
        gradient = self.objective_scale * unscaled.gradient
        return Derivatives(gradient, J._replace(values=J.values * self._factors), self.m)

    def objective_weights(self, y: Vector) -> Vector:
        """Each objective's weight in the scaled Lagrangian."""
        count = self.problem.objectives.count
        if not self.is_minimax:
            return np.full(count, self.objective_scale)
        weights = (y * self.row_scale)[self.T]
        weights[self.absolute] -= weights[count:]
        return weights[:count]

    def weighted_blocks(self, y: Vector) -> list[tuple[Functions, Vector]]:
        """The nonlinear blocks, each with its rows' weights in the scaled Lagrangian."""
        problem, multipliers = self.problem, y * self.row_scale
        blocks = (
            (problem.objectives, self.objective_weights(y)),
            (problem.inequalities, multipliers[self.g]),
            (problem.equalities, multipliers[self.h]),
        )
        return [(block, weights) for block, weights in blocks if not block.linear]


def sizes_near(problem: Problem, x: Vector) -> Vector:
    """The variables' magnitudes: the user's `scale`, or those of x and the bounds if far from 1."""
    width = problem.upper - problem.lower
    sizes = np.minimum(
        np.where(np.abs(x) > AS_ZERO, np.abs(x), 1), np.where(width > 0, width, 1 / AS_ZERO)
    )
    sizes = np.where((sizes < 1 / _ORDINARY) | (sizes > _ORDINARY), sizes, 1)
    return sizes if problem.scale is None else np.where(problem.scale > 0, problem.scale, sizes)


def _scale(steepest: Vector, most: float = _MOST_MAGNIFIED) -> Vector:
    factors = np.clip(steepest, _LEAST_SLOPE, _MOST_SLOPE) / steepest
    return np.where(steepest > 0, np.minimum(factors, most), 1.0)
