"""An interior iterate as the run keeps it, and its translation into the user's units and rows."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fsqp_cli.core.events import Iterate
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import RowValues
from fsqp_cli.engine.evaluation.equalities import RELATIVE, hold_relatively
from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.linalg.slopes import largest, norm
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.program import Gradients, Point, Program
from fsqp_cli.engine.snapshot import infeasible_iterate
from fsqp_cli.engine.thresholds import ROUNDING, WEAK

#: The error that solving for all variables at once leaves in each, relative to the largest.
_SOLVE_ERROR = 1e-13


class Visit(NamedTuple):
    program: Program
    phase: int
    point: Point
    is_feasible: bool = False
    slopes: Gradients | None = None
    #: The scaled multipliers of the rows, and of the variables' bounds if they are known.
    y: Vector | None = None
    bounds: Vector | None = None
    d0norm: float = np.nan
    step: float | None = None

    @property
    def F(self) -> float:
        return self.program.largest(self.point)

    @property
    def x(self) -> Vector:
        return self.point.x[: self.program.problem.n]

    def as_iterate(self, problem: Problem, effort: Effort) -> Iterate:
        """Its number is for the run to fill in."""
        program, rows, sign = self.program, self.point.rows, -1 if problem.maximize else 1
        iterate = infeasible_iterate(
            problem, self.x, np.append(rows[program.g], rows[program.h]), effort
        )
        known: dict[str, Any] = vars(iterate) | {
            "step": self.step,
            "d0norm": self.d0norm,
        }
        if self.phase == 2:
            values = RowValues(sign * self.point.f, iterate.values.constraints)
            known.update(phase=2, values=values, feasible=self.is_feasible)
            known.update(objective=sign * self.F + 0.0 if len(self.point.f) else None)
            if self.slopes and self.y is not None:
                known.update(self._multipliers(self.slopes, self.y))
        return Iterate(**known)

    def _multipliers(self, slopes: Gradients, y: Vector) -> dict[str, object]:
        program, unit, n = self.program, self.program.objective_scale, self.program.problem.n
        multipliers = y * program.row_scale / unit
        of_objectives = slopes.gradient + slopes.weighted(
            y * (np.arange(program.m) < program.T.stop)
        )
        slope = (slopes.gradient + slopes.weighted(y))[:n] / unit
        multipliers[program.linear], slope = program.reduction.repaired(
            multipliers[program.linear], slope
        )
        lower, upper = self.x == program.problem.lower, self.x == program.problem.upper
        bounds = np.clip(-slope, np.where(lower, -np.inf, 0), np.where(upper, np.inf, 0))
        if self.bounds is not None:
            bounds = np.where(program.free[:n], self.bounds[:n] / unit, bounds)
        weights = program.objective_weights(y, 1) / unit
        return {
            "multipliers": RowValues(weights + 0.0, multipliers[program.T.stop :] + 0.0),
            "bound_multipliers": bounds + 0.0,
            "objective_gradient": of_objectives[:n] / unit,
            "ktnorm": norm(slope + bounds),
        }


def visit_of(barrier: Barrier, phase: int, is_feasible: bool, dx: Vector, t: float | None) -> Visit:
    bounds = -barrier.on_variables(barrier.sides * barrier.split(barrier.duals)[0])
    known = barrier.slopes, barrier.y, bounds, norm(dx[: barrier.program.problem.n]), t
    return Visit(barrier.program, phase, barrier.point, is_feasible, *known)


def meets_equalities(program: Program, point: Point, slopes: Gradients, options: Options) -> bool:
    """As `Model.meets_equalities`, but by default each of many rows may keep its rounding."""
    h, problem = point.rows[program.h], program.problem
    misses = np.abs(h)
    if not len(h) or options.is_epseqn_given:
        return bool(misses.sum() <= options.epseqn)
    if largest(h) > WEAK:
        return False
    scale = program.row_scale[program.h]
    terms = slopes.terms(point.x)[program.h] / scale
    if not np.maximum(misses - ROUNDING * terms, 0).sum() <= options.epseqn:
        return False
    floor = _SOLVE_ERROR * slopes.terms(np.full(program.n, largest(point.x)))[program.h] / scale
    if (misses <= RELATIVE * terms + floor).all():
        return True
    rows, columns, values = slopes.J
    J = csr_array((values / program.row_scale[rows], (rows, columns)), (program.m, program.n))
    x, start = point.x[: problem.n], np.where(problem.start == 0, 1, np.abs(problem.start))
    return hold_relatively(
        problem, start, x, h, J[program.h, : problem.n], problem.equalities.values
    )
