"""A solution made sharp: which rows bind, their multipliers, and the factorised conditions."""

from functools import cached_property

import numpy as np
from scipy import sparse

from fsqp_cli.answers.rows import Curvature, Sparse, rows_of
from fsqp_cli.answers.system import System
from fsqp_cli.core.problem import Mask, Problem, Vector
from fsqp_cli.core.restatements import Intervals
from fsqp_cli.core.result import Result

#: After a Newton step, a slack or a multiplier below this share of the terms beside it is 0.
_ZERO = 1e-10
#: Where the solver has no multipliers to give, a row with less slack than this may bind.
_NEAR = 1e-6
#: A Newton step from a sharp minimum is shorter than this share of the variables.
_SHORT = 1e-2
#: One that is shorter than this is rounding.
_STILL = 1e-8
#: The first guess of which rows bind is nearly always right.
_MOST_GUESSES = 8

FLAT = "the solution is not unique, or the objective is flat around it"
IDLE = "the point is degenerate: a limit is reached, but has no price"


class Absent(Exception):
    """Why there is no number to give."""


def check_solved(result: Result) -> None:
    if result.inform:
        raise Absent(f"the run ended as {result.status}, not at a solution")


class Point:
    """The rows at a solution, and the sizes of the terms that meet in the optimality conditions."""

    def __init__(self, problem: Problem, result: Result) -> None:
        check_solved(result)
        intervals = problem.restatement
        self.peaks = intervals.peaks(result.x) if isinstance(intervals, Intervals) else None
        self.rows = rows = rows_of(problem, self.peaks)
        given = problem.start if problem.scale is None else problem.scale
        usual = np.append(abs(np.where(np.isnan(given), problem.start, given)), np.ones(rows.n))
        self._usual = np.where(usual > 0, usual, 1.0)[: rows.n]
        self.move_to(rows.unknowns(result.x))
        weights = rows.multipliers(result)
        self.weights = self._least_squares() if weights is None else weights

    def move_to(self, z: Vector) -> None:
        self.z, (self.values, self.J) = z, self.rows.at(z)
        self.sizes = np.where(abs(z) > _ZERO * self._usual, abs(z), self._usual)
        self.row_sizes = abs(self.J) @ self.sizes + abs(self.values)
        self.slacks = -self.values / np.where(self.row_sizes > 0, self.row_sizes, 1.0)

    def _least_squares(self) -> Vector:
        """The multipliers that best balance the cost's gradient."""
        near = self.rows.is_constraint & (self.rows.is_equality | (self.slacks < _NEAR))
        H = sparse.diags_array(self.sizes**-2, format="csr")
        system = System(Curvature(H, H[:0]), self.J, near, self.sizes)
        if not system.is_minimum:
            raise Absent("the gradients are not finite at the solution")
        weights = system.solve(-self.J[[0]].toarray()[0], np.zeros(len(near))).dw
        weights[0] = 1
        return weights

    def weigh(self, H: Sparse) -> Vector:
        """The largest share that each row has in the forces on any one variable."""
        pulls = sparse.diags_array(self.weights) @ abs(self.J)
        pulls.eliminate_zeros()
        self.forces = abs(pulls).sum(axis=0) + abs(H[: self.rows.n, : self.rows.n]) @ self.sizes
        shares = abs(pulls) @ sparse.diags_array(1 / np.where(self.forces > 0, self.forces, 1.0))
        return np.sign(self.weights) * np.ravel(shares.max(axis=1).toarray())

    def binding(self, shares: Vector) -> Mask:
        """An interior iteration leaves some slack and some multiplier, so the larger wins."""
        is_pushed = shares > np.maximum(self.slacks, _ZERO)
        return self.rows.is_constraint & (self.rows.is_equality | is_pushed)


class Optimum(Point):
    """A Newton step takes out what the solver's tolerance left, to tell 0 from small."""

    @staticmethod
    def check(problem: Problem, result: Result) -> None:
        blocks = problem.objectives, problem.inequalities, problem.equalities
        if problem.budget is not None or any(len(block.rows_without_hessian()) for block in blocks):
            raise Absent("it needs second derivatives, which a supplied function does not have")
        check_solved(result)

    def __init__(self, problem: Problem, result: Result) -> None:
        self.check(problem, result)
        super().__init__(problem, result)
        #: Why x has no derivative at all, if that is so.
        self.flaw = ""
        start, given = self.z, self.weights
        self._curvature = self._curvature_here()
        self.active = self.binding(self.weigh(self._curvature.H))
        first = self.system = self._factorised(self.active)
        if not first.is_minimum:
            # The way down may be barred by limits that have no price.
            self.active = self.active | (self.rows.is_constraint & (self.slacks < _ZERO))
            self.flaw, self.system = IDLE, self._factorised(self.active)
            if not self.system.is_minimum:
                raise Absent("the point is not a strict minimum")
        elif not self._settle():
            self.flaw, self.weights, self.system, self.active = FLAT, given, first, first.active
            self.move_to(start)
            self._curvature = self._curvature_here()
        self.weigh(self._curvature.H)
        #: The rows that are at their limits but do not push.
        self.idle = self.rows.is_constraint & ~self.active & (self.slacks < _ZERO)

    def _curvature_here(self) -> Curvature:
        curvature = self.rows.curvature(self.z, self.weights)
        entries = curvature.H.data, self.J[self.weights != 0].data
        if not all(np.isfinite(part).all() for part in entries):
            raise Absent("a function has no finite second derivative at the solution")
        return curvature

    def _factorised(self, active: Mask) -> System:
        return System(self._curvature, self.J, active, self.sizes)

    def _settle(self) -> bool:
        """Step to the solution for the active rows, and change those until it is the true one."""
        rows = self.rows
        for guess in range(_MOST_GUESSES):
            before = self.z
            if not (self.system.is_minimum and self.system.has_unique_steps() and self._step()):
                return False
            # If a change of rows no longer moves the point, they only repeat one another.
            if (
                guess > 1
                and (abs(self.z - before) <= _STILL * np.maximum(self.sizes, self._usual)).all()
            ):
                return True
            is_pushed = self.weigh(self._curvature.H) > _ZERO
            binds = rows.is_equality | np.where(self.active, is_pushed, self.slacks < -_ZERO)
            if np.array_equal(binds & rows.is_constraint, self.active):
                return True
            self.active = binds & rows.is_constraint
            self.system = self._factorised(self.active)
        return False

    def _step(self) -> bool:
        weights = np.where(self.active, self.weights, 0.0)
        weights[0] = 1
        step = self.system.solve(-(self.J.T @ weights), -self.values)
        if not (abs(step.dz) <= _SHORT * np.maximum(self.sizes, self._usual)).all():
            return False
        self.weights, z, n = weights + step.dw, self.z + step.dz, self.rows.problem.n
        self.move_to(z)
        if not np.isfinite(self.values).all():  # It has passed a bound, beyond which is nothing.
            z[:n] = z[:n].clip(self.rows.problem.lower, self.rows.problem.upper)
            self.move_to(z)
        self._curvature = self._curvature_here()
        self.system.follow(self._curvature, self.J)
        return True

    @cached_property
    def with_idle_rows(self) -> System:
        return self._factorised(self.active | self.idle)
