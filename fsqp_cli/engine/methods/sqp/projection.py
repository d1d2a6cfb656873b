"""A nearby point on the nonlinear equalities, by least squares within the inequalities."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, NoFunctions, Rows, Vector, without_objectives
from fsqp_cli.engine.evaluation.model import Breakdown, Model, dense
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.records import record_at
from fsqp_cli.engine.methods.sqp.curvature.analysis import measure_curvature
from fsqp_cli.engine.methods.sqp.curvature.sizes import TypicalSizes
from fsqp_cli.engine.methods.sqp.line_search import line_search
from fsqp_cli.engine.methods.state import State
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.units import in_units, natural_scaling
from fsqp_cli.engine.thresholds import TINY, WEAK

# These are empirical.
#: The first and the least Levenberg-Marquardt damping, relative to |h|.
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-10
#: Added to the damping, to keep the QP strictly convex as h vanishes.
_CONVEX = 1e-14
#: A step that leaves more than this fraction of |h|² is slow.
_SLOW = 0.7
#: Ten steps that leave more than this fraction of |h|² have stalled.
_STALLED = 0.98


def projected(run: Run, x: Vector) -> Iterator[Record]:
    """`projection_steps` from any point, and then the point of phase 2 that they reach."""
    model = Model(dense(run.problem), run.options, run.effort)
    y = model.polytope.project(x)
    if y is None or not model.satisfies_inequalities(model.inequalities(y)):
        return
    record = None
    for record in projection_steps(run, model, y):
        yield record
    if record and record.is_feasible and (point := model.point(record.x)):
        yield record_at(model, point, is_feasible=True)


def projection_steps(run: Run, model: Model, x: Vector) -> Iterator[Record]:
    """`least_squares` from a point in the user's units, in a scaling that suits it."""
    problem = without_objectives(model.problem)
    plain = Model(problem, run.options, run.effort, independent=model.polytope.independent)
    reached, point = run.effort.reached, plain.point(x)
    here, run.effort.reached = point and plain.linearise(point), reached
    if here:
        units = natural_scaling(plain, here, TypicalSizes(problem, here).at(x))
        scaled = Model(in_units(problem, units), run.options, run.effort, units)
        yield from least_squares(run, scaled, x / units.x)


class _Squares(Functions):
    """½ |h|², as an objective that remembers h and its Jacobian."""

    count = 1

    def __init__(self, equalities: Model) -> None:
        self.equalities = equalities
        self.without_hessian = () if equalities.has_hessian else None
        self.x = self.h = self.J = np.zeros(0)

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        self.x, self.h = x, self.equalities.objectives.values(x)
        self.equalities.effort.ncallg += len(self.h) - 1  # The caller counts this as one function.
        return np.array([self.h @ self.h / 2])

    def gradients(self, x: Vector) -> Matrix:
        if x is not self.x:
            self.x, self.h = x, self.equalities.objectives.values(x)
        self.J = self.equalities.differences.gradients(x, self.h, np.zeros(0))[0]
        return (self.h @ self.J)[None]

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        self.gradients(x)
        W = self.J.T @ self.J + self.equalities.hessian(x, self.h, np.zeros(0))
        return np.asarray(weights[0] * W)


def least_squares(run: Run, model: Model, x: Vector) -> Iterator[Record]:
    """The Levenberg-Marquardt method on h. Only the last of its points can be feasible."""
    none, problem = NoFunctions(), model.problem
    problem = replace(problem, equalities=none, absolute=None)
    alone = replace(problem, objectives=model.problem.equalities, inequalities=none)
    squares = _Squares(Model(alone, run.options, run.effort, model.units, phase=1))
    options = replace(run.options, gradients="symbolic")
    units = model.units._replace(c=model.units.c[: model.ni])
    fit = Model(replace(problem, objectives=squares), options, run.effort, units, phase=1)
    point = fit.point(x)
    start = None if point is None else fit.linearise(point)
    if start is None:
        return
    state, damping = State(fit, start), _FIRST_DAMPING
    history: list[float] = []
    can_measure = not squares.equalities.differences.needed
    steepest = np.full(fit.n, TINY)
    while True:
        history.append(state.here.F)
        has_stalled = len(history) > 10 and history[-1] > _STALLED * history[-10]
        c, J = (np.concatenate(both) for both in ((state.c, squares.h), (state.J, squares.J)))
        is_met, t = model.meets_equalities(state.here.x, c, J), state.step and state.step.t
        x, unit = state.here.x * units.x, units.x
        yield Record(1, x, c * model.units.c, is_feasible=is_met, unit=unit, step=t)
        if is_met or has_stalled:
            return
        # Moré's scaling (1978): each variable's largest Jacobian column norm so far.
        steepest = np.maximum(steepest, row_norms(squares.J.T))
        weights = np.maximum(steepest / steepest.max(), WEAK) ** 2
        state.H = squares.J.T @ squares.J + np.diag((damping * norm(squares.h) + _CONVEX) * weights)
        try:
            d0 = sqp_direction(state)
            # Damping in every direction is slow when only a few are curved, as in a long chain.
            if can_measure and len(history) > 10 and history[-1] > _SLOW * history[-2]:
                sizes = np.maximum(np.abs(state.here.x), 1)
                H = measure_curvature(state, d0, sizes, history[0], fit.n).H
                d0 = sqp_direction(state, H)
            step = line_search(state, d0)
        except Breakdown:
            return
        damping = max(damping / 4 if step.t == 1 else damping / step.t * 2, _LEAST_DAMPING)
        state.move_to(step.there)
        state.step = step
