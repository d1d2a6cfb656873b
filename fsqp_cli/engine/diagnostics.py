"""Gathering the evidence for the message that ends a run, whichever method it had."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fsqp_cli.core.findings import Findings, Function, Undefined, WrongSlope
from fsqp_cli.core.problem import Mask, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.linear_rows import LinearRows
from fsqp_cli.engine.evaluation.model import Model, Point, Units, all_finite, dense
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.dense import independent_rows
from fsqp_cli.engine.linalg.norms import largest, norm, row_norms
from fsqp_cli.engine.record import Record, in_solver_order, solver_rows
from fsqp_cli.engine.rewrites.units import in_units
from fsqp_cli.engine.termination import divergence
from fsqp_cli.engine.thresholds import CANCELLED, TINY, WEAK

# These are empirical. Steps are relative to the size of x.
#: The step for looking just beyond the iterate.
_BEYOND = 1e-6
#: The step for looking just inside its constraints.
_INSIDE = 1e-5
#: An interior must be this deep, as a fraction of that step.
_LEAST_DEPTH = 1e-3
#: Central differences are good to this fraction of a gradient's length.
_GRADIENT_ERROR = 1e-3
#: They are also out by this fraction of the function's value.
_VALUE_ERROR = 1e-7
#: Evidence that needs a dense Jacobian is sought only if n (n + rows) is at most this.
_MOST_ENTRIES = 5 * 10**6
#: The same for evidence that needs it factorised.
_MOST_FACTORISED = 10**6

_FAILED = ("stalled", "infeasible")


def investigate(run: Run, inform: Inform, findings: Findings) -> Findings:
    """Add to what the driver has found. This is not cut short by the time limit."""
    deadline, run.effort.deadline = run.effort.deadline, np.inf
    try:
        _add_evidence(run, inform, findings)
    finally:
        run.effort.deadline = deadline
    return findings


def _add_evidence(run: Run, inform: Inform, findings: Findings) -> None:
    latest, has_failed, is_solved = run.latest, inform.status in _FAILED, inform == Inform.SOLVED
    if run.pairs is not None:
        findings.pairs = list(zip(run.pairs.first.tolist(), run.pairs.second.tolist(), strict=True))
    if inform == Inform.LINEAR_INFEASIBLE and run.conflict is not None:
        findings.blocking = _linear_rows(run, run.conflict.rows)
        findings.bounds, findings.proved = run.conflict.bounds.tolist(), run.conflict.is_proved
    if inform == Inform.UNDEFINED:
        findings.undefined = _undefined(run, latest.x)
    if inform == Inform.NO_FEASIBLE_POINT:
        _add_blocking(run, findings)
    if (answer := run.answer(inform)).phase == 2:
        findings.relaxed = _user_rows(run, answer.c[: run.problem.inequalities.count] > 0)
    if is_solved:
        _add_noise(run, findings)
    elif inform.status in (*_FAILED, "unbounded", "iteration-limit"):
        far = divergence.farthest(latest.x, run.origin, inform == Inform.UNBOUNDED)
        findings.runaway = far or findings.runaway
    else:
        findings.runaway = []
    if has_failed and inform != Inform.LINEAR_INFEASIBLE:
        findings.wrong_slope = wrong_slope(run, latest)
    if has_failed and latest.phase == 2 and (site := _Site.at(run, latest, _MOST_FACTORISED)):
        findings.redundant, findings.pinched = site.redundant(), site.pinched()
        if findings.pinched and findings.wrong_slope and not findings.wrong_slope.by_hand:
            findings.wrong_slope = None  # Differences cannot confirm a slope that all but vanishes.
    if latest.phase == 2 and (has_failed or (is_solved and run.effort.has_met_undefined)):
        findings.undefined = _undefined_beyond(run, latest)


def _add_blocking(run: Run, findings: Findings) -> None:
    """The bounds and linear rows whose multipliers oppose the violated constraints."""
    if run.latest.duals is None:
        return
    duals = run.latest.duals()
    least = WEAK * largest(np.concatenate((duals.linear, duals.bounds)))
    findings.blocking = _linear_rows(run, np.flatnonzero(np.abs(duals.linear) > least))
    findings.bounds = np.flatnonzero(np.abs(duals.bounds) > least).tolist()


def _add_noise(run: Run, findings: Findings) -> None:
    latest, problem = run.latest, run.problem
    if run.effort.noise.steps is None or latest.duals is None:
        return
    model = Model(dense(problem), run.options, run.effort)
    if model.differences.is_noisy:
        findings.noise = max(model.noise_in(latest.duals().nonlinear), latest.decrease)
        findings.equality_noise = float(model.c_noise[model.ni :].sum())


def _undefined_beyond(run: Run, latest: Record) -> Undefined | None:
    """What is undefined a little way along the next step."""
    if latest.d is None or not (length := norm(latest.d / latest.unit)) > 0:
        return None
    reach, is_estimated = _BEYOND * max(1, largest(latest.x / latest.unit)), _is_estimated(run)
    if is_estimated and run.effort.noise.steps is not None:
        reach = max(reach, largest(run.effort.noise.steps / latest.unit))
    step = latest.d * (reach / length if is_estimated else min(1, reach / length))
    beyond = np.clip(latest.x + step, run.problem.lower, run.problem.upper)
    return _undefined(run, beyond, with_gradients=not is_estimated)


def _is_estimated(run: Run) -> bool:
    blocks = run.problem.objectives, run.problem.inequalities, run.problem.equalities
    return run.options.gradients != "symbolic" or any(len(b.without_gradient) for b in blocks)


def _linear_rows(run: Run, rows: Rows) -> list[int]:
    problem = run.problem
    chosen = np.zeros(len(problem.b) + len(problem.e))
    chosen[rows] = 1
    nonlinear = np.zeros(problem.inequalities.count + problem.equalities.count)
    return _user_rows(run, in_solver_order(problem, nonlinear, chosen))


def _user_rows(run: Run, chosen: Vector | Mask) -> list[int]:
    return run.user_rows(chosen.nonzero()[0]).tolist()  # type: ignore[no-any-return]


def _function(run: Run, row: int, objectives: int) -> Function:
    """A row of (f, g, h) with this many objectives, as the user knows it."""
    if row < objectives:
        return Function("objective", row)
    rows = run.user_rows(solver_rows(run.problem, np.array([row - objectives])))
    return Function("constraint", int(rows[0]))


def _undefined(run: Run, x: Vector, with_gradients: bool = True) -> Undefined | None:
    """The first function that has no finite value or gradient at x."""
    problem = run.problem
    blocks = [problem.objectives, problem.inequalities, problem.equalities]
    g, h = (block.values(x) if block.count else np.zeros(0) for block in blocks[1:])
    c, is_outside = np.concatenate((g, h)), np.any(g > 0) or not LinearRows(problem).holds(x)
    if is_outside and (blocks[1].is_simulated or blocks[2].is_simulated):
        return None  # No call is made there.
    if not all_finite(c):
        return Undefined(_function(run, int(np.isfinite(c).argmin()), 0), "value", x)
    if is_outside or (run.is_fenced and np.abs(h).sum() > run.options.epseqn):
        blocks[0] = NoFunctions()
    f = blocks[0].values(x) if blocks[0].count else np.zeros(0)
    if not all_finite(f):
        return Undefined(Function("objective", int(np.isfinite(f).argmin())), "value", x)
    if not with_gradients:
        return None
    if _is_estimated(run):
        alone = replace(dense(problem), objectives=blocks[0], absolute=None)
        gradients = Model(alone, run.options, run.effort).differences.gradients(x, f, c)
        undefined = np.flatnonzero(~np.isfinite(np.concatenate(gradients)).all(axis=1))
    else:
        firsts = np.cumsum([0, len(f), len(g)])
        parts = [(first, b.sparse_gradients(x)) for first, b in zip(firsts, blocks, strict=True)]
        undefined = np.concatenate([first + J.rows[~np.isfinite(J.values)] for first, J in parts])
    if not len(undefined):
        return None
    return Undefined(_function(run, int(undefined.min()), len(f)), "gradient", x)


def wrong_slope(run: Run, at: Record, tolerance: float = _GRADIENT_ERROR) -> WrongSlope | None:
    """The entry of a given gradient that disagrees most with differences, if one clearly does."""
    site = _Site.at(run, at, _MOST_ENTRIES) if run.options.gradients == "symbolic" else None
    return site.wrong_slope(tolerance) if site else None


class _Site:
    """An iterate with its dense gradients, in the variables' own scaling."""

    def __init__(self, run: Run, record: Record) -> None:
        problem, self.run, c = dense(run.problem), run, record.c
        if record.phase == 1:
            none, c = NoFunctions(), c[: problem.inequalities.count]
            problem = replace(problem, objectives=none, equalities=none, absolute=None)
        units = Units(record.unit * np.ones(problem.n), 1.0, np.ones(len(c)))
        options = run.options
        self.model = Model(in_units(problem, units), options, run.effort, units, record.phase)
        self.point = Point(record.x / units.x, record.f, c)

    @staticmethod
    def at(run: Run, record: Record, most_entries: int) -> "_Site | None":
        problem = run.problem
        rows = problem.objectives.count + len(problem.labels.constraints)
        is_known = record.d is not None or record.phase == 2
        fits = problem.n * (problem.n + rows) <= most_entries
        return _Site(run, record) if is_known and fits else None

    @cached_property
    def gradients(self) -> tuple[Matrix, Matrix]:
        return self.model.differences.gradients(*self.point)

    def wrong_slope(self, tolerance: float) -> WrongSlope | None:
        run, model, (x, f, c) = self.run, self.model, self.point
        if model.differences.is_noisy and not model.is_by_hand:
            return None
        given, (measured, error) = np.concatenate(self.gradients), self._measured()
        if (
            (tangents := model.tangents)
            and tangents.moves is not None
            and tangents.normals is not None
        ):
            given[: len(f)] -= given[: len(f)] @ tangents.moves @ tangents.normals
        values, sizes = np.abs(np.concatenate((f, c))), np.maximum(np.abs(x), 1)
        per_row = tolerance * row_norms(measured * sizes) + _VALUE_ERROR * values
        allowed = per_row[:, None] / sizes + 10 * error
        allowed += CANCELLED * np.maximum(row_norms(given), TINY)[:, None]
        excess = np.nan_to_num(np.abs(given - measured) / allowed, posinf=0)
        excess[:, model.polytope.fixed] = 0
        if not excess.size or excess.max() <= 1:
            return None
        row, i = (int(index) for index in np.unravel_index(excess.argmax(), excess.shape))
        function = _function(run, row, len(f))
        block = model.objectives if function.kind == "objective" else model.constraints
        sign = -1 if function.kind == "objective" and run.problem.maximize else 1
        ours, theirs = (float(sign * each[row, i] / model.units.x[i]) for each in (given, measured))
        return WrongSlope(function, i, ours, theirs, block.gradients_by_hand)

    def _measured(self) -> tuple[Matrix, Matrix]:
        """Central differences, and how much they change with the length of their step."""
        short = replace(self.model.differences, kind="central")
        long = replace(short, least_step=3 * np.abs(short.steps(self.point.x)))
        first, second = (np.concatenate(each.gradients(*self.point)) for each in (short, long))
        return first, np.abs(first - second)

    def redundant(self) -> list[int]:
        """Equalities whose gradients follow from those of the others."""
        model = self.model
        if not (model.ne or len(model.problem.e)):
            return []
        normals = np.nan_to_num(np.concatenate((self.gradients[1][model.ni :], model.problem.E)))
        dependent = np.ones(len(normals))
        dependent[independent_rows(normals)] = 0
        dependent[~normals.any(axis=1)] = 0  # A gradient that vanishes follows from no other.
        inequalities = np.zeros(model.ni + len(model.problem.b))
        return _user_rows(self.run, np.concatenate((inequalities, dependent)))

    def pinched(self) -> list[int]:
        """The nearly active nonlinear inequalities, if no short step leads inside them all."""
        model, (x, _, c), polytope = self.model, self.point, self.model.polytope
        if not model.ni:
            return []
        step = _INSIDE * np.maximum(np.abs(x), 1)
        rows = np.concatenate((self.gradients[1][: model.ni], polytope.rows)) * step
        room = np.concatenate((-c[: model.ni], polytope.room(x)))
        lengths = row_norms(rows[: model.ni])
        active = room[: model.ni] <= lengths
        room[: model.ni] -= _LEAST_DEPTH * lengths
        lower = np.maximum((polytope.lower - x) / step, -1)
        upper = np.minimum((polytope.upper - x) / step, 1)
        inward = qp.QP(np.eye(model.n), 0 * step, lower, upper, rows, room, polytope.equalities)
        if qp.solve(inward._replace(solvable=False)) is not None:
            active &= lengths == 0
        return _user_rows(self.run, active.astype(float))
