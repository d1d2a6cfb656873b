"""The iterates of the two dense methods, as records in the user's units."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import lagrangian_gradient
from fsqp_cli.engine.record import Duals, Record


def record_of(state: State, d0: Direction | None) -> Record:
    model, here, step, units = state.model, state.here, state.step, state.model.units
    x, t, tilt = here.x * units.x, step and step.t, step and step.tilt
    d, decrease = (d0.d * units.x, -d0.slope * units.f) if d0 else (None, 0.0)
    duals = d0 and partial(_duals, model, here, d0)
    if model.phase == 1:
        g = here.f * units.f * units.rows
        return Record(1, x, g, unit=units.x, d=d, duals=duals, step=t, tilt=tilt)
    worst = units.f * max(F for F, _ in state.recent) if state.nonmonotone else None
    values = here.c * units.c, here.f * units.f, here.F * units.f
    return Record(2, x, *values, state.is_feasible, units.x, d, decrease, duals, t, tilt, worst)


def record_at(model: Model, point: Point, is_feasible: bool) -> Record:
    """A point of phase 2 from which no direction is known yet."""
    (x, f, c), units = point, model.units
    F = model.largest(f) * units.f
    return Record(2, x * units.x, c * units.c, f * units.f, F, is_feasible, units.x)


def _duals(model: Model, here: Linearisation, d0: Direction) -> Duals:
    problem, units = model.problem, model.units
    linear = np.zeros(len(problem.b) + len(problem.e))
    linear[model.polytope.kept] = d0.solution.rows[model.nc :]
    return Duals(
        d0.objectives,
        units.f * d0.constraints / units.c,
        units.f * linear,
        units.f * d0.solution.bounds / units.x,
        units.f * d0.objectives.dot(here.G) / units.x,
        units.f * norm(lagrangian_gradient(model, here, d0) / units.x),
    )


def recorded(run: Run, state: State, directions: Iterator[Direction]) -> Iterator[Direction]:
    """The iterations of a loop outside the driver, reported for as long as the budget lasts."""
    try:
        for d0 in directions:
            run.record(record_of(state, d0))
            state.show = run.show
            yield d0
            run.check_budget()
    except Stop as stop:
        if stop.inform == Inform.D0_FAILED:
            run.record(record_of(state, None))
        raise
