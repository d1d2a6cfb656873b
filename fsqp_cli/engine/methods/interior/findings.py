"""The evidence for why an interior run failed, found without dense matrices."""

import numpy as np

from fsqp_cli.core.findings import Findings, Function, Undefined
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.diagnostics import running_away
from fsqp_cli.engine.evaluation.conflict import linear_conflict
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.slopes import largest
from fsqp_cli.engine.methods.interior.program import Program
from fsqp_cli.engine.methods.interior.reduction import Reduction
from fsqp_cli.engine.methods.interior.visit import Visit
from fsqp_cli.engine.thresholds import STAND_IN, WEAK


def investigate(run: Run, inform: Inform) -> tuple[Inform, Findings]:
    """Phase 1 cannot tell a conflict among the linear rows from any other, so this may amend it."""
    findings, visit, problem = Findings(), run.visited, run.problem
    is_infeasible = inform in (Inform.LINEAR_INFEASIBLE, Inform.NO_FEASIBLE_POINT)
    conflict = (
        linear_conflict(problem) if is_infeasible and len(problem.b) + len(problem.e) else None
    )
    if conflict and len(conflict.rows):
        g, h = problem.inequalities.count, problem.equalities.count
        findings.blocking = (conflict.rows + g + h * (conflict.rows >= len(problem.b))).tolist()
        findings.bounds, findings.proved = conflict.bounds.tolist(), True
        run.start, run.visited = (conflict.x, np.zeros(0)), None
        return Inform.LINEAR_INFEASIBLE, findings
    if is_infeasible and run.iterations[2]:
        inform = Inform.NO_STEP  # The start was feasible, so it is an interior that is lacking.
    if inform == Inform.UNDEFINED:
        findings.undefined = _undefined(run, run.start[0])
    if isinstance(visit, Visit):
        findings.runaway = running_away(run, visit.x, inform)
        if is_infeasible and visit.phase == 1:
            _in_the_way(visit, findings)
    return inform, findings


def _in_the_way(visit: Visit, findings: Findings) -> None:
    """The bounds and linear rows that press back on the violated ones."""
    program, (_, _, rows) = visit.program, visit.point
    if visit.y is None or visit.bounds is None or not program.m:
        return
    least, g = STAND_IN * largest(visit.y), program.g
    pressed, h = np.abs(visit.y) > least, visit.program.problem.equalities.count
    findings.bounds = np.flatnonzero(np.abs(visit.bounds) > least).tolist()
    findings.blocking = (program.A.start + np.flatnonzero(pressed[program.A])).tolist()
    if rows[g].max(initial=0) <= WEAK and not h:
        findings.pinched = np.flatnonzero(pressed[g]).tolist()


def _undefined(run: Run, x: Vector) -> Undefined | None:
    """The first function that has no finite value or gradient at x."""
    problem = run.problem
    program = Program(problem, Reduction(problem), run.effort)
    point = program.point(np.append(x, [0.0] * program.is_minimax))
    blocks = [("constraint", problem.inequalities, 0, point.rows[program.g])]
    blocks.append(
        ("constraint", problem.equalities, program.h.start - program.g.start, point.rows[program.h])
    )
    if program.is_feasible(point.x, point.rows):
        blocks.append(("objective", problem.objectives, 0, point.f))
    for kind, block, first, values in blocks:
        rows, part = np.flatnonzero(~np.isfinite(values)), "value"
        if block.count and not len(rows):
            slopes = block.sparse_gradients(x)
            rows, part = slopes.rows[~np.isfinite(slopes.values)].astype(np.intp), "gradient"
        if len(rows):
            return Undefined(Function(kind, first + int(rows[0])), part, x)  # type: ignore[arg-type]
    return None
