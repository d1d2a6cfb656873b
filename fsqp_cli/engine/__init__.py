"""The solver: a Problem and Options in, events and iterates out. It sees only arrays."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from fsqp_cli.core.calls import OutOfCalls
from fsqp_cli.core.events import StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.options import Options
from fsqp_cli.core.result import Inform
from fsqp_cli.core.watch import Overdue
from fsqp_cli.engine.diagnostics import investigate
from fsqp_cli.engine.driver import solve_guarded
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.fsqp.classic import solve_classic
from fsqp_cli.engine.selection import algorithms
from fsqp_cli.engine.stoppable import stoppably
from fsqp_cli.engine.thresholds import WEAK

__all__ = ["Run", "solve"]

Verdict = tuple[Inform, Findings]
#: Where SQP could take over, the interior iteration gets this share of the iterations.
_FIRST_SHARE = 0.4
#: A second try may take so many seconds, or so many times as long as the first.
_SECOND_TRY_SECONDS, _SECOND_TRY_TIMES = 3.0, 1.0


def solve(run: Run) -> Verdict:
    """Run the method to its end, and find out why if it failed. `run` then holds the iterates."""
    try:
        return stoppably(_solve, run)
    except OutOfCalls:
        inform = Inform.CALL_LIMIT
    except Overdue:
        inform = Inform.TIME_LIMIT
    except (KeyboardInterrupt, StopRun):
        inform = Inform.INTERRUPTED
    run.keep_unreported()
    return inform, investigate(run, inform) if run.algorithm == "sqp" else Findings()


def _solve(run: Run) -> Verdict:
    first, *others = algorithms(run.problem, run.options)
    if first == "interior":
        run.note("interior", "solved by the interior iteration, on sparse matrices")
    inform, findings = _attempt(run, first, _FIRST_SHARE if others else math.inf)
    # No other iteration can mend a wrong gradient, an undefined function or a proved conflict.
    has_cause = findings.wrong_slope or findings.undefined or findings.proved
    if others and inform.status in ("stalled", "infeasible") and not (has_cause or run.is_spent):
        return _second_opinion(run, others[0], (inform, findings))
    return inform, findings


def _second_opinion(run: Run, other: str, verdict: Verdict) -> Verdict:
    """The first verdict stands, unless the other iteration gets further."""
    first, reached = run.algorithm, run.final(verdict[0])
    run.note("switch", f"tried the {other.replace('sqp', 'SQP')} iteration instead")
    if reached.feasible:
        run.problem = replace(run.problem, start=reached.x)
    run.is_retrying = other == "interior" and reached.phase == 1
    # The other suits the problem less, and may be far slower on it.
    now = time.perf_counter()
    allowed = max(_SECOND_TRY_SECONDS, _SECOND_TRY_TIMES * (now - run.began))
    run.effort.deadline = min(run.effort.deadline, now + allowed)
    with suppress(Overdue):
        inform, findings = _attempt(run, other, math.inf)
        final, sign = run.final(inform), -1 if run.problem.maximize else 1
        rise = sign * ((final.objective or 0) - (reached.objective or 0))
        is_worse = reached.feasible and rise > WEAK * abs(reached.objective or 0)
        has_ended = inform in (Inform.SOLVED, Inform.UNBOUNDED) and not is_worse
        if has_ended or (final.phase, final.feasible) > (reached.phase, reached.feasible):
            return inform, findings
    run.algorithm = first
    return verdict


def _attempt(run: Run, algorithm: str, share: float) -> Verdict:
    """`share` is how much of `miter` the interior iteration may take."""
    run.algorithm, deadline = algorithm, run.effort.deadline
    if algorithm == "interior":
        from fsqp_cli.engine.methods.interior import driver, findings  # They import SciPy.
    try:
        if algorithm == "interior":
            inform = driver.solve_interior(run, share * max(run.options.miter, Options.miter))
        else:
            run.build_model()
            inform = solve_classic(run) if run.options.classic else solve_guarded(run)
    except Stop as stop:
        inform = stop.inform
    if inform == Inform.TIME_LIMIT:
        raise Overdue
    run.effort.deadline = math.inf  # Gathering the evidence must not raise Stop.
    try:
        return (
            (inform, investigate(run, inform))
            if algorithm == "sqp"
            else findings.investigate(run, inform)
        )
    finally:
        run.effort.deadline = deadline
