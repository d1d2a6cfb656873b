"""Feasibility restoration: least squares on the equalities, when the penalties fail."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.equalities import hold_to_rounding
from fsqp_cli.engine.evaluation.model import Model, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.records import record_of
from fsqp_cli.engine.methods.sqp.phase_one import feasible_point_near
from fsqp_cli.engine.methods.sqp.projection import least_squares
from fsqp_cli.engine.methods.sqp.solver import SqpSolver

# These are empirical.
#: Other starts are tried until the violation has fallen to this fraction.
_CLEARED = 1e-3
#: Restoration has succeeded if the violation has fallen to this fraction.
_REDUCED = 0.1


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


def _least_squares(run: Run, model: Model, x: Vector) -> tuple[Vector, float]:
    """The point reached and its SNECV, which counts as 0 once the equalities hold."""
    snecv = np.inf
    for record in least_squares(run, model, x):
        x, snecv = record.x / model.units.x, float(np.abs(record.c[model.ni :]).sum())
        if record.is_feasible:
            return x, 0.0
        if not run.spend_inner():
            break
    return x, snecv
