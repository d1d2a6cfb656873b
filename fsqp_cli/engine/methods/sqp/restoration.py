"""Feasibility restoration: least squares on the equalities, when the penalties fail."""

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
from fsqp_cli.engine.methods.sqp.line_search import line_search
from fsqp_cli.engine.methods.sqp.phase_one import feasible_point_near
from fsqp_cli.engine.methods.sqp.solver import SqpSolver
from fsqp_cli.engine.methods.state import State
from fsqp_cli.engine.thresholds import TINY, WEAK

# These are empirical.
#: Other starts are tried until the violation has fallen to this fraction.
_CLEARED = 1e-3
#: Restoration has succeeded if the violation has fallen to this fraction.
_REDUCED = 0.1
#: The first and the least Levenberg-Marquardt damping, relative to |h|.
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-10
#: Added to the damping, to keep the QP strictly convex as h vanishes.
_CONVEX = 1e-14
#: A step that leaves more than this fraction of |h|² is slow.
_SLOW = 0.7
#: Ten steps that leave more than this fraction of |h|² have stalled.
_STALLED = 0.98


def restore(solver: SqpSolver, elsewhere: Iterator[Vector]) -> bool:
    """Go to a point that meets the equalities, near this one or else near another start."""
    run = solver.run
    solver.begin_at(solver.state.here)
    model, here = solver.state.model, solver.state.here
    others = (feasible_point_near(run, solver.model, x) for x in elsewhere)
    before = model.snecv(here.c)
    best, least = _least_squares(run, model, here.x)
    is_local_minimum = run.spend_inner()
    while least > _CLEARED * before and run.spend_inner():
        if (x := next((x for x in others if x is not None), None)) is None:
            break
        x, snecv = _least_squares(run, model, x / model.units.x)
        best, least = (x, snecv) if snecv < least else (best, least)
    has_moved = solver.begin_at_feasible(best * model.units.x)
    if has_moved and (
        least <= _REDUCED * before or hold_to_rounding(*solver.equalities(), solver.x)
    ):
        return True
    run.record(record_of(solver.state, None))
    if not is_local_minimum:
        raise Stop(Inform.ITERATION_LIMIT)
    return False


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


def _least_squares(run: Run, model: Model, x: Vector) -> tuple[Vector, float]:
    """The Levenberg-Marquardt method on h, within the inequalities.

    It returns x and SNECV, which counts as 0 once the equalities hold.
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
        has_stalled = len(history) > 10 and history[-1] > _STALLED * history[-10]
        c, J = (np.concatenate(both) for both in ((state.c, squares.h), (state.J, squares.J)))
        if model.meets_equalities(state.here.x, c, J):
            return state.here.x, 0.0
        if has_stalled or not run.spend_inner():
            return state.here.x, snecv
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
            return state.here.x, snecv
        damping = max(damping / 4 if step.t == 1 else damping / step.t * 2, _LEAST_DAMPING)
        state.move_to(step.there)
