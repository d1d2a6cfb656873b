"""An iterate of any method, in the user's units, and the event that it becomes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.events import Iterate
from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.core.result import RowValues
from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.linalg.norms import norm

NO_VALUES: Vector = np.zeros(0)


class Duals(NamedTuple):
    """The multipliers at an iterate. In phase 1 they are those of the violation."""

    objectives: Vector
    #: Those of (g, h), and those of (A, E).
    nonlinear: Vector
    linear: Vector
    bounds: Vector
    objective_gradient: Vector
    #: The length of the gradient of the Lagrangian.
    ktnorm: float


class Record(NamedTuple):
    phase: int
    x: Vector
    #: The nonlinear constraints (g, h), or as many of them as are known.
    c: Vector = NO_VALUES
    #: The objectives, and the largest of their terms, in the sign that is minimised.
    f: Vector = NO_VALUES
    F: float = np.inf
    #: Whether the nonlinear equalities hold too.
    is_feasible: bool = False
    #: The variables' scaling.
    unit: Vector | float = 1.0
    #: The search direction from here, and the decrease that it predicts.
    d: Vector | None = None
    decrease: float = 0.0
    #: Few iterates are asked for their multipliers, so these are computed on demand.
    duals: Callable[[], Duals] | None = None
    step: float | None = None
    tilt: float | None = None
    recent_worst: float | None = None

    def as_iterate(self, problem: Problem, effort: Effort, number: int = 0) -> Iterate:
        x, sign, ni = self.x, -1 if problem.maximize else 1, problem.inequalities.count
        missing = ni + problem.equalities.count - len(self.c)
        constraints = c = np.append(self.c, np.full(missing, np.nan)) if missing else self.c.copy()
        if len(problem.b) or len(problem.e):
            A, E = problem.A.dot(x) - problem.b, problem.E.dot(x) - problem.e
            constraints = np.concatenate((c[:ni], A, c[ni:], E))
        objectives, unknown = np.full(problem.objectives.count, np.nan), x * np.nan
        known: dict[str, Any] = {
            "objective": None,
            "values": RowValues(objectives, constraints),
            "multipliers": RowValues(objectives, constraints * np.nan),
            "bound_multipliers": unknown,
            "objective_gradient": unknown,
        }
        duals = self.duals and self.duals()
        if self.d is not None:
            known.update(d0norm=norm(self.d))
        if duals:
            known.update(ktnorm=duals.ktnorm)
        if self.phase == 2:
            known.update(values=RowValues(sign * self.f, constraints))
            known.update(objective=sign * self.F + 0.0 if len(self.f) else None)
            if self.recent_worst is not None:
                known.update(recent_worst=sign * self.recent_worst)
            if duals:
                ordered = in_solver_order(problem, duals.nonlinear, duals.linear)
                known.update(
                    multipliers=RowValues(duals.objectives + 0.0, ordered + 0.0),
                    bound_multipliers=duals.bounds + 0.0,
                    objective_gradient=duals.objective_gradient,
                )
        return Iterate(
            phase=self.phase,
            iteration=number,
            x=x,
            violation=float(np.fmax.reduce(problem.violations(constraints), initial=0)),
            snecv=float(np.abs(c[ni:]).sum()),
            feasible=self.is_feasible,
            ncallf=effort.ncallf,
            ncallg=effort.ncallg,
            step=self.step,
            tilt=self.tilt,
            **known,
        )


def in_solver_order(problem: Problem, nonlinear: Vector, linear: Vector) -> Vector:
    """(g, h) and (A, E) as g, A, h, E."""
    g, A = problem.inequalities.count, len(problem.b)
    return np.concatenate((nonlinear[:g], linear[:A], nonlinear[g:], linear[A:]))


def solver_rows(problem: Problem, rows: Rows) -> Rows:
    """Where rows of (g, h) stand in the solver's order."""
    return rows + len(problem.b) * (rows >= problem.inequalities.count)
