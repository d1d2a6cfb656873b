"""Gathering the evidence for why a run failed."""

from dataclasses import replace

import numpy as np

from fsqp_cli.core.findings import Findings, Function, Undefined, WrongSlope
from fsqp_cli.core.problem import Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Model, Point, all_finite
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.dense import independent_rows
from fsqp_cli.engine.linalg.slopes import largest, row_norms
from fsqp_cli.engine.snapshot import Snapshot, in_solver_order, solver_rows
from fsqp_cli.engine.thresholds import CANCELLED, RUNAWAY, STILL_GROWING

#: Steps for looking just beyond the iterate and just inside it, relative to the size of x.
_BEYOND, _INSIDE = 1e-6, 1e-5
#: An interior must be this deep, as a share of that step.
_LEAST_DEPTH = 1e-3
#: Central differences are good to these shares of a gradient's length and of a function's value.
_SLOPE_ERROR, _VALUE_ERROR = 1e-3, 1e-7
#: Gradients with more entries would take longer to check than the run took.
_MOST_SLOPES = 10**6


def investigate(run: Run, inform: Inform) -> Findings:
    findings, latest = Findings(), run.latest
    if run.pairs is not None:
        findings.pairs = list(zip(run.pairs.first.tolist(), run.pairs.second.tolist(), strict=True))
    if inform == Inform.LINEAR_INFEASIBLE and run.conflict is not None:
        findings.blocking = _linear_rows(run, run.conflict.rows)
        findings.bounds, findings.proved = run.conflict.bounds.tolist(), len(run.conflict.rows) > 0
    if inform == Inform.UNDEFINED:
        findings.undefined = _undefined(run, run.start[0])
    if latest is None:
        return findings
    if inform == Inform.NO_FEASIBLE_POINT and latest.d0 is not None:
        pressed = latest.model.polytope.kept[latest.d0.solution.rows[latest.model.nc :] != 0]
        findings.blocking = _linear_rows(run, pressed)
        findings.bounds = latest.d0.solution.bounds.nonzero()[0].tolist()
    has_failed = inform.status in ("stalled", "infeasible")
    findings.runaway = running_away(run, latest.x, inform)
    if inform == Inform.SOLVED and latest.model.phase == 2:
        findings.runaway, findings.undetermined = _endless(run, latest), [*latest.undetermined]
        model = latest.model
        if model.differences.is_noisy and latest.d0 is not None:
            findings.noise = (
                max(model.noise_in(latest.d0.constraints), -latest.d0.slope) * model.units.f
            )
            findings.equality_noise = float((model.c_noise * model.units.c)[model.ni :].sum())
    if has_failed:
        findings.wrong_slope = wrong_slope(run, latest)
    if has_failed and latest.model.phase == 2:
        findings.redundant, findings.pinched = _redundant(run, latest), _pinched(run, latest)
        if findings.pinched and findings.wrong_slope and not findings.wrong_slope.by_hand:
            findings.wrong_slope = None  # Differences cannot confirm a slope that all but vanishes.
    if latest.model.phase == 2 and (
        has_failed or (inform == Inform.SOLVED and run.effort.has_met_undefined)
    ):
        findings.undefined = _undefined_beyond(run, latest)
    return findings


def _undefined_beyond(run: Run, latest: Snapshot) -> Undefined | None:
    """What is undefined a little way along the next step."""
    model, d0, x = latest.model, latest.d0, latest.here.x
    if d0 is None or not d0.norm > 0:
        return None
    length = _BEYOND * max(1, np.abs(x).max())
    if model.differences.is_noisy:
        length = max(length, float(np.abs(model.differences.steps(x)).max()))
    step = d0.d * (length / d0.norm if model.differences.needed else min(1, length / d0.norm))
    beyond = run.model.polytope.clip(latest.x + step * model.units.x)
    return _undefined(run, beyond, with_gradients=not model.differences.needed)


def running_away(run: Run, x: Vector, inform: Inform) -> list[int]:
    if inform.status not in ("stalled", "infeasible", "unbounded", "iteration-limit"):
        return []
    growth = np.abs(x) / np.maximum(np.abs(run.start[0]), 1)
    least = min(RUNAWAY, growth.max()) if inform == Inform.UNBOUNDED else RUNAWAY
    return np.flatnonzero(growth >= max(least, growth.max() / RUNAWAY)).tolist() or run.runaway


def _endless(run: Run, latest: Snapshot) -> list[int]:
    """Variables that have grown enormously, and that the next step would multiply again."""
    if latest.d0 is None or largest(latest.x) <= RUNAWAY:
        return []
    is_far = np.abs(latest.x) > RUNAWAY * np.maximum(np.abs(run.start[0]), 1)
    return np.flatnonzero(is_far & (latest.d0.d / latest.here.x > STILL_GROWING)).tolist()


def _linear_rows(run: Run, rows: Rows) -> list[int]:
    chosen = np.zeros(len(run.problem.b) + len(run.problem.e))
    chosen[rows] = 1
    return _user_rows(run, in_solver_order(run.problem, np.zeros(run.model.nc), chosen))


def _user_rows(run: Run, chosen: Vector) -> list[int]:
    return run.user_rows(chosen.nonzero()[0]).tolist()  # type: ignore[no-any-return]


def _function(run: Run, row: int, objectives: int) -> Function:
    """A row of (f, g, h) with this many objectives, as the user knows it."""
    if row < objectives:
        return Function("objective", row)
    rows = run.user_rows(solver_rows(run.problem, np.array([row - objectives])))
    return Function("constraint", int(rows[0]))


def _undefined(run: Run, x: Vector, with_gradients: bool = True) -> Undefined | None:
    """The first function that has no finite value or gradient at x."""
    model = run.model
    c = model.constraints.values(x) if model.nc else np.zeros(0)
    is_outside = np.any(c[: model.ni] > 0) or not model.polytope.holds(x)
    if model.constraints.is_simulated and is_outside:
        return None  # No call is made there.
    if not all_finite(c):
        return Undefined(_function(run, int(np.isfinite(c).argmin()), 0), "value", x)
    if not (model.satisfies_inequalities(c) and model.polytope.holds(x)):
        model = _without_objectives(model)
    f = model.objectives.values(x) if model.nf else np.zeros(0)
    if not all_finite(f):
        return Undefined(Function("objective", int(np.isfinite(f).argmin())), "value", x)
    if not with_gradients:
        return None
    finite = np.concatenate([np.isfinite(G).all(1) for G in model.differences.gradients(x, f, c)])
    if finite.all():
        return None
    return Undefined(_function(run, int(finite.argmin()), len(f)), "gradient", x)


def _without_objectives(model: Model) -> Model:
    problem = replace(model.problem, objectives=NoFunctions(), absolute=None)
    return Model(problem, model.options, model.effort)


def wrong_slope(run: Run, latest: Snapshot, tolerance: float = _SLOPE_ERROR) -> WrongSlope | None:
    """The entry of a given gradient that disagrees most with differences, if one clearly does."""
    model, x = latest.model, latest.here.x
    if model.options.gradients != "symbolic" or latest.here.G.size > _MOST_SLOPES:
        return None
    if model.differences.is_noisy and not model.is_by_hand:
        return None
    given = np.concatenate((latest.here.G, latest.here.J))
    measured, error = _measured(model, latest.here.point)
    values = np.abs(np.concatenate((latest.here.f, latest.here.c)))
    sizes = np.maximum(np.abs(x), 1)
    per_row = tolerance * row_norms(measured * sizes) + _VALUE_ERROR * values
    allowed = per_row[:, None] / sizes + 10 * error
    excess = np.nan_to_num(np.abs(given - measured) / (allowed + CANCELLED), posinf=0)
    excess[:, model.polytope.lower == model.polytope.upper] = 0
    if not excess.size or excess.max() <= 1:
        return None
    row, i = (int(index) for index in np.unravel_index(excess.argmax(), excess.shape))
    function = _function(run, row, len(latest.here.f) if model.phase == 2 else 0)
    f_units = np.broadcast_to(model.units.f * model.units.rows, latest.here.f.shape)
    unit = np.concatenate((f_units, model.units.c))[row] / model.units.x[i]
    block = run.model.objectives if function.kind == "objective" else run.model.constraints
    unit *= -1 if function.kind == "objective" and run.problem.maximize else 1
    slopes = float(given[row, i] * unit), float(measured[row, i] * unit)
    return WrongSlope(function, i, *slopes, block.gradients_by_hand)


def _measured(model: Model, point: Point) -> tuple[Matrix, Matrix]:
    """Central differences, and how much they change with the length of their step."""
    short = replace(model.differences, kind="central")
    long = replace(short, least_step=3 * np.abs(short.steps(point.x)))
    first, second = (np.concatenate(each.gradients(*point)) for each in (short, long))
    return first, np.abs(first - second)


def _redundant(run: Run, latest: Snapshot) -> list[int]:
    """Equalities whose gradients at the latest iterate follow from those of the others."""
    model = latest.model
    normals = np.concatenate((latest.here.J[model.ni :], model.problem.E))
    dependent = np.ones(len(normals))
    dependent[independent_rows(normals)] = 0
    dependent[~normals.any(axis=1)] = 0  # A gradient that vanishes follows from no other.
    return _user_rows(run, np.concatenate((np.zeros(model.ni + len(run.problem.b)), dependent)))


def _pinched(run: Run, latest: Snapshot) -> list[int]:
    """The nearly active nonlinear inequalities, if no short step leads inside them all."""
    model, here, polytope = latest.model, latest.here, latest.model.polytope
    step = _INSIDE * np.maximum(np.abs(here.x), 1)
    rows = np.concatenate((here.J[: model.ni], polytope.rows)) * step
    room = np.concatenate((-here.c[: model.ni], polytope.room(here.x)))
    lengths = row_norms(rows[: model.ni])
    active = room[: model.ni] <= lengths
    room[: model.ni] -= _LEAST_DEPTH * lengths
    lower = np.maximum((polytope.lower - here.x) / step, -1)
    upper = np.minimum((polytope.upper - here.x) / step, 1)
    inward = qp.QP(np.eye(model.n), 0 * step, lower, upper, rows, room, polytope.equalities)
    if qp.solve(inward._replace(solvable=False)) is not None:
        active &= lengths == 0
    return _user_rows(run, active.astype(float))
