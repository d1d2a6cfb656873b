"""An iterate as the engine keeps it, and its translation into the user's units and rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.events import Iterate
from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.core.result import RowValues
from fsqp_cli.engine.evaluation.model import Effort, Linearisation, Model
from fsqp_cli.engine.linalg.slopes import norm
from fsqp_cli.engine.methods.fsqp.stopping import ktnorm
from fsqp_cli.engine.methods.state import Direction


class Snapshot(NamedTuple):
    model: Model
    here: Linearisation
    is_feasible: bool
    d0: Direction | None = None
    iteration: int = 0
    step: float | None = None
    tilt: float | None = None
    recent_worst: float | None = None
    #: The variables that have no effect here, if it is a minimum.
    undetermined: Sequence[int] = ()

    @property
    def x(self) -> Vector:
        return self.here.x * self.model.units.x

    @property
    def F(self) -> float:
        return self.here.F * self.model.units.f


def as_iterate(problem: Problem, snapshot: Snapshot, effort: Effort) -> Iterate:
    model, here, d0 = snapshot.model, snapshot.here, snapshot.d0
    units, sign = model.units, -1 if problem.maximize else 1
    c = here.f * units.f * units.rows if model.phase == 1 else here.c * units.c
    known = _of_point(problem, snapshot.x, c, effort)
    known.update(iteration=snapshot.iteration, step=snapshot.step, tilt=snapshot.tilt)
    if d0 is not None:
        known.update(d0norm=norm(d0.d * units.x), ktnorm=ktnorm(model, here, d0))
    if model.phase == 2:
        snecv = model.snecv(here.c)
        values = RowValues(sign * units.f * here.f, known["values"].constraints)
        known.update(phase=2, values=values, snecv=snecv, feasible=snapshot.is_feasible)
        if model.nf:
            known.update(objective=sign * snapshot.F + 0.0)
        if snapshot.recent_worst is not None:
            known.update(recent_worst=sign * units.f * snapshot.recent_worst)
        if d0 is not None:
            linear = np.zeros(len(problem.b) + len(problem.e))
            linear[model.polytope.kept] = d0.solution.rows[model.nc :]
            constraints = in_solver_order(problem, d0.constraints / units.c, linear)
            known.update(
                multipliers=RowValues(d0.objectives, units.f * constraints + 0.0),
                bound_multipliers=units.f * d0.solution.bounds / units.x + 0.0,
                objective_gradient=units.f * (d0.objectives.dot(here.G)) / units.x,
            )
    return Iterate(**known)


def infeasible_iterate(problem: Problem, x: Vector, c: Vector, effort: Effort) -> Iterate:
    """A point within the bounds, of which only the leading nonlinear constraints c are known."""
    return Iterate(**_of_point(problem, x, c, effort))


def _of_point(problem: Problem, x: Vector, c: Vector, effort: Effort) -> dict[str, Any]:
    count, ni = problem.inequalities.count + problem.equalities.count, problem.inequalities.count
    constraints = c = np.append(c, np.full(count - len(c), np.nan)) if len(c) < count else c.copy()
    if len(problem.b) or len(problem.e):
        A, E = problem.A.dot(x) - problem.b, problem.E.dot(x) - problem.e
        constraints = np.concatenate((c[:ni], A, c[ni:], E))
    objectives, unknown = np.full(problem.objectives.count, np.nan), x * np.nan
    return {
        "phase": 1,
        "iteration": 0,
        "x": x,
        "objective": None,
        "values": RowValues(objectives, constraints),
        "violation": float(np.fmax.reduce(problem.violations(constraints), initial=0)),
        "snecv": float(sum(map(abs, c[ni:].tolist()))),
        "feasible": False,
        "multipliers": RowValues(objectives, constraints * np.nan),
        "bound_multipliers": unknown,
        "objective_gradient": unknown,
        "ncallf": effort.ncallf,
        "ncallg": effort.ncallg,
    }


def in_solver_order(problem: Problem, nonlinear: Vector, linear: Vector) -> Vector:
    """(g, h) and (A, E) as g, A, h, E."""
    g, A = problem.inequalities.count, len(problem.b)
    return np.concatenate((nonlinear[:g], linear[:A], nonlinear[g:], linear[A:]))


def solver_rows(problem: Problem, rows: Rows) -> Rows:
    """Where rows of (g, h) stand in the solver's order."""
    return rows + len(problem.b) * (rows >= problem.inequalities.count)
