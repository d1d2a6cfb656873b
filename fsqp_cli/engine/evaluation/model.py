"""The evaluator of a problem: values, gradients and Jacobians at a point, and their counts."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import NO_ROWS, Functions, Mask, Matrix, Problem, Rows, Vector, changed
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import as_dense
from fsqp_cli.engine.evaluation.differences import Differences
from fsqp_cli.engine.evaluation.equalities import equalities_hold, may_hold
from fsqp_cli.engine.evaluation.noise import Noise
from fsqp_cli.engine.evaluation.polytope import Polytope
from fsqp_cli.engine.evaluation.tangents import TangentDifferences
from fsqp_cli.engine.linalg.stacks import Gradients, stack
from fsqp_cli.engine.rewrites.blocks import joined, summed_hessians

#: Two values that differ by this many standard deviations of their noise may be equal. Empirical.
_DEVIATIONS = 3


class Stop(Exception):
    """The method cannot or may not go on."""

    def __init__(self, inform: Inform) -> None:
        self.inform = inform


class Breakdown(Stop):
    """The iteration itself has failed, which a recovery may cure."""


@dataclass
class Effort:
    """The evaluation counters and the deadline of a run, over its phases and restarts."""

    deadline: float = np.inf
    ncallf: int = 0
    ncallg: int = 0
    #: Whether a function that is differenced has been undefined at a trial point.
    has_met_undefined: bool = False
    #: The latest point of phase 2 whose gradients were asked for. It may never become an iterate.
    reached: "tuple[Model, Point] | None" = None
    noise: Noise = field(default_factory=Noise)

    def check_clock(self) -> None:
        if time.perf_counter() > self.deadline:
            raise Stop(Inform.TIME_LIMIT)


class Units(NamedTuple):
    """The scaling: factors that take a model's variables and functions to the user's units."""

    x: Vector
    f: float
    c: Vector
    #: A further factor for each objective, which only phase 1 is free to use.
    rows: Vector | float = 1.0


class Point(NamedTuple):
    """x, the objectives f, and the nonlinear constraints c = (g, h)."""

    x: Vector
    f: Vector
    c: Vector


class Linearisation(NamedTuple):
    """A point with the gradients G of f and the Jacobian J of c. F is the largest of the terms."""

    x: Vector
    f: Vector
    c: Vector
    G: Matrix
    J: Matrix
    #: Each objective, and then each absolute one negated, with their gradients.
    terms: Vector
    term_gradients: Gradients
    F: float

    @property
    def point(self) -> Point:
        return Point(self.x, self.f, self.c)


class Model:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        effort: Effort,
        units: Units | None = None,
        phase: int = 2,
        independent: Rows | None = None,
    ) -> None:
        self.problem, self.options, self.effort, self.phase = problem, options, effort, phase
        self.polytope = Polytope(problem, independent)
        self.objectives = problem.objectives
        self.constraints = joined(problem.inequalities, problem.equalities)
        self.n, self.ni, self.ne = problem.n, problem.inequalities.count, problem.equalities.count
        self.nc = self.ni + self.ne
        self.units = units or Units(np.ones(self.n), 1.0, np.ones(self.nc))
        self.absolute = NO_ROWS if problem.absolute is None else problem.absolute.nonzero()[0]
        #: The number of terms, which counts an absolute objective twice.
        self.nf = self.objectives.count + len(self.absolute)
        #: The weights of one objective, or of none.
        self.ones = np.ones(min(self.nf, 1))
        #: Whether objectives may be evaluated only where the inequalities hold.
        self.strict = options.strict and phase == 2
        #: Whether steps stay on the nonlinear equalities once these are met.
        self.keeps_equalities = False
        blocks, least_step = (self.objectives, self.constraints), options.udelta / self.units.x
        #: Set if objectives may be evaluated only where the nonlinear equalities hold too.
        self.tangents: TangentDifferences | None = None
        is_fenced = self.strict and options.keep_equalities and self.ne and self.nf
        self.differences = (TangentDifferences if is_fenced else Differences)(
            *blocks,
            self.polytope,
            self.ni,
            self.strict,
            options.gradients,
            least_step,
            effort.check_clock,
            effort.noise,
            self.units.x,
        )
        if isinstance(self.differences, TangentDifferences):
            self.tangents = self.differences
            self.tangents.options, self.tangents.h_unit = options, self.units.c[self.ni :]
        levels = effort.noise.levels
        if phase == 2 and levels is not None and len(levels) == len(self.row_units):
            self.differences.levels = levels / self.row_units
        #: The rows of f and of c that `hessian` leaves out.
        self.without_hessian = f, c = [block.rows_without_hessian() for block in blocks]
        is_wanted = options.hessian != "bfgs" and not self.differences.needed
        #: Whether `hessian` is to be used, and whether it is that of every function.
        self.has_some_hessian = is_wanted and (
            len(f) + len(c) == 0 or any(map(_knows_some, blocks))
        )
        self.has_hessian = is_wanted and len(f) + len(c) == 0

    @property
    def is_by_hand(self) -> bool:
        return self.objectives.gradients_by_hand or self.constraints.gradients_by_hand

    @property
    def row_units(self) -> Vector:
        """The units of f and then of c."""
        f = np.full(self.objectives.count, self.units.f) * self.units.rows
        return np.concatenate((f, self.units.c))

    @property
    def c_noise(self) -> Vector:
        """How far noise may move each constraint."""
        levels = self.differences.levels
        return (
            np.zeros(self.nc) if levels is None else _DEVIATIONS * levels[self.objectives.count :]
        )

    def noise_in(self, multipliers: Vector) -> float:
        """How far noise may move the Lagrangian with these multipliers of c."""
        if (levels := self.differences.levels) is None:
            return 0.0
        own = _DEVIATIONS * levels[: self.objectives.count].max(initial=0)
        return float(own + np.abs(multipliers) @ self.c_noise)

    def count(self, block: Functions, calls: int) -> None:
        if self.phase == 2 and block is self.objectives:
            self.effort.ncallf += calls
        else:
            self.effort.ncallg += calls

    def values(self, block: Functions, x: Vector, rows: Rows | None = None) -> Vector:
        """Evaluate the objectives or the constraints, and count the calls."""
        calls = block.count if rows is None else len(rows)
        if not calls:
            return np.zeros(0)
        self.count(block, calls)
        values = block.values(x, rows)
        if self.differences.needed and not all_finite(values):
            self.effort.has_met_undefined = True
        return values

    def inequalities(self, x: Vector) -> Vector:
        return self.values(self.problem.inequalities, x)

    def point(self, x: Vector) -> Point | None:
        """The values at a point of the polytope. None if it is infeasible or one is undefined."""
        c = self.values(self.constraints, x)
        if not (all_finite(c) and self.satisfies_inequalities(c)):
            return None
        if self.tangents and not self.tangents.admits(x, c):
            return None
        f = self.values(self.objectives, x)
        return Point(x, f, c) if all_finite(f) else None

    def satisfies_inequalities(self, c: Vector) -> bool:
        return not self.ni or c.item(c[: self.ni].argmax()) <= 0

    def snecv(self, c: Vector) -> float:
        """The sum of the violations of the nonlinear equalities, in the user's units."""
        return float(np.abs(c[self.ni :]).dot(self.units.c[self.ni :])) if self.ne else 0.0

    def meets_equalities(self, x: Vector, c: Vector, J: Matrix) -> bool:
        options, problem = self.options, self.problem
        if not self.ne:
            return True
        if self.differences.levels is not None and not options.is_epseqn_given:
            c = np.where(np.abs(c) <= self.c_noise, 0, c)
        h, h_unit = c[self.ni :], self.units.c[self.ni :]
        if not may_hold(np.abs(h) * h_unit, options):
            return False
        at = partial(self.values, problem.equalities)
        return equalities_hold(problem, options, x, h, J[self.ni :], self.units.x, h_unit, at)

    def terms(self, f: Vector) -> Vector:
        return np.concatenate((f, -f[self.absolute])) if len(self.absolute) else f

    def largest(self, f: Vector) -> float:
        """F, which is 0 if there is no objective."""
        return f.item() if self.nf == 1 else float(self.terms(f).max()) if self.nf else 0.0

    def per_objective(self, per_term: Vector) -> Vector:
        """Weights of terms as signed weights of objectives."""
        if not len(self.absolute):
            return per_term
        weights = per_term[: self.objectives.count].copy()
        weights[self.absolute] -= per_term[self.objectives.count :]
        return weights

    def linearise(self, point: Point) -> Linearisation | None:
        """The point with its gradients, or None if one of them is not finite."""
        (x, f, c), differences = point, self.differences
        if self.phase == 2:
            self.effort.reached = self, point
        G, J = differences.gradients(x, f, c)
        if differences.levels is not None:
            differences.adapt(x)
        if not ((self.objectives.linear or all_finite(G)) and (not self.nc or all_finite(J))):
            # The derivative in a fixed variable is of no account.
            G, J = (np.where(self.polytope.lower < self.polytope.upper, M, 0.0) for M in (G, J))
            if not (all_finite(G) and all_finite(J)):
                return None
        return self.linearisation(point, G, J)

    @cached_property
    def equality_rows(self) -> Mask:
        """Which of the QPs' rows, those of c and then the polytope's, are equalities."""
        mask = np.zeros(self.nc + len(self.polytope.rows), bool)
        mask[self.ni : self.nc] = mask[self.nc + self.polytope.inequalities :] = True
        return mask

    @cached_property
    def residuals(self) -> Functions | None:
        """If the objective is a sum of squares whose curvature is wanted, what it squares."""
        return self.objectives.residuals() if self.nf == 1 and self.has_hessian else None

    def hessian(self, x: Vector, objectives: Vector, constraints: Vector) -> Matrix:
        """The Hessian of the Lagrangian with these multipliers."""
        return summed_hessians(x, (self.objectives, objectives), (self.constraints, constraints))

    def linearisation(self, point: Point, G: Matrix, J: Matrix) -> Linearisation:
        x, f, c = point
        if not len(self.absolute):
            return Linearisation(x, f, c, G, J, f, G, self.largest(f))
        mirrored = G if len(self.absolute) == len(G) else G[self.absolute]
        gradients = stack((G, 1, None), (mirrored, -1, None))
        return Linearisation(x, f, c, G, J, self.terms(f), gradients, self.largest(f))


def dense(problem: Problem) -> Problem:
    """With the linear rows as arrays, which is how a Model needs them."""
    if isinstance(problem.A, np.ndarray) and isinstance(problem.E, np.ndarray):
        return problem
    return changed(problem, A=as_dense(problem.A), E=as_dense(problem.E))


def _knows_some(block: Functions) -> bool:
    return not block.linear and len(block.rows_without_hessian()) < block.count


def all_finite(values: Vector | Matrix) -> bool:
    # A sum of squares is finite only if every entry is, and is much the quicker test.
    flat = values.ravel()
    if len(flat) <= 16:
        return math.isfinite(sum(flat.tolist())) or bool(np.isfinite(flat).all())
    return bool(flat.dot(flat) < np.inf or np.isfinite(flat).all())
