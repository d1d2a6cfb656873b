"""The solver: a Problem and Options in, events and iterates out. It sees only arrays."""

import math

from fsqp_cli.core.calls import OutOfCalls
from fsqp_cli.core.events import StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.result import Inform
from fsqp_cli.core.watch import Overdue
from fsqp_cli.engine.checks.findings import investigate
from fsqp_cli.engine.classic import solve_classic
from fsqp_cli.engine.driver import solve_guarded
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.run import Run
from fsqp_cli.engine.stoppable import stoppably

__all__ = ["Run", "solve"]


def solve(run: Run) -> tuple[Inform, Findings]:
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
    return inform, investigate(run, inform)


def _solve(run: Run) -> tuple[Inform, Findings]:
    run.build_model()
    try:
        inform = solve_classic(run) if run.options.classic else solve_guarded(run)
    except Stop as stop:
        inform = stop.inform
    if inform == Inform.TIME_LIMIT:
        raise Overdue
    run.effort.deadline = math.inf  # Gathering the evidence must not raise Stop.
    return inform, investigate(run, inform)
