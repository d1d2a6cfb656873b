"""Reaching the nonlinear equalities by least squares, when the penalties do not get there."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.equalities import hold_to_rounding
from fsqp_cli.engine.evaluation.model import Breakdown, Model, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.records import record_of
from fsqp_cli.engine.methods.sqp.curvature.analysis import measure_curvature
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.sqp.loop import corrected_step
from fsqp_cli.engine.methods.sqp.phase_one import feasible_point_near
from fsqp_cli.engine.methods.state import State
from fsqp_cli.engine.thresholds import TINY, WEAK

#: Other starts are tried until the first share of the violation is left. The second will do.
_CLEARED, _REDUCED = 1e-3, 0.1
#: Marquardt's damping, relative to |h|, and the least that keeps the QP convex.
_FIRST_DAMPING, _LEAST_DAMPING, _CONVEX = 1e-2, 1e-10, 1e-14
#: A step that leaves the first share of |h|² is slow, and ten that leave the second have stalled.
_SLOW, _STALLED = 0.7, 0.98


def restore(descent: Descent, elsewhere: Iterator[Vector]) -> bool:
    """Go to a point that meets the equalities, near this one or else near another start."""
    run = descent.run
    descent.begin_at(descent.state.here)
    model, here = descent.state.model, descent.state.here
    others = (feasible_point_near(run, descent.model, x) for x in elsewhere)
    before = model.snecv(here.c)
    best, least = _least_squares(run, model, here.x)
    is_local_minimum = run.spend_inner()
    while least > _CLEARED * before and run.spend_inner():
        if (x := next((x for x in others if x is not None), None)) is None:
            break
        x, snecv = _least_squares(run, model, x / model.units.x)
        best, least = (x, snecv) if snecv < least else (best, least)
    has_moved = descent.begin_at_feasible(best * model.units.x)
    if has_moved and (
        least <= _REDUCED * before or hold_to_rounding(*descent.equalities(), descent.x)
    ):
        return True
    run.record(record_of(descent.state, None))
    if not is_local_minimum:
        raise Stop(Inform.ITERATION_LIMIT)
    return False


class _Squares(Functions):
    """½ |h|², as an objective that remembers h and its gradients."""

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


def _least_squares(run: Run, model: Model, x: Vector) -> tuple[Vector, float]:
    """Levenberg and Marquardt's method on h, within the inequalities. It gives x and SNECV,
    which counts as 0 once the equalities hold.
    """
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
        return x, np.inf
    state, damping = State(fit, start), _FIRST_DAMPING
    history: list[float] = []
    can_measure = not squares.equalities.differences.needed
    steepest = np.full(fit.n, TINY)
    while True:
        snecv = float(np.abs(squares.h) @ model.units.c[model.ni :])
        history.append(state.here.F)
        has_stalled = _has_stalled(history)
        c, J = (np.concatenate(both) for both in ((state.c, squares.h), (state.J, squares.J)))
        if model.meets_equalities(state.here.x, c, J):
            return state.here.x, 0.0
        if has_stalled or not run.spend_inner():
            return state.here.x, snecv
        # Moré's weights, which damp each variable in the unit that its slopes suggest.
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
            step = corrected_step(state, d0)
        except Breakdown:
            return state.here.x, snecv
        damping = max(damping / 4 if step.t == 1 else damping / step.t * 2, _LEAST_DAMPING)
        state.move_to(step.there)


def _has_stalled(history: list[float]) -> bool:
    """Whether ten steps have gained little, and the gains are not gathering pace either."""
    if len(history) <= 10 or history[-1] <= _STALLED * history[-10]:
        return False
    return history[-6] - history[-1] <= 10 * (history[-11] - history[-6])
