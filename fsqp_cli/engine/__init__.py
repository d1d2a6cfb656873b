"""The solver: a Problem and Options in, events and iterates out. It sees only arrays."""

from fsqp_cli.core.events import StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.checks.findings import investigate
from fsqp_cli.engine.classic import solve_classic
from fsqp_cli.engine.driver import solve_guarded
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.run import Run

__all__ = ["Run", "solve"]


def solve(run: Run) -> tuple[Inform, Findings]:
    """Run the method to its end, and find out why if it failed. `run` then holds the iterates."""
    try:
        try:
            inform = solve_classic(run) if run.options.classic else solve_guarded(run)
        except Stop as stop:
            inform = stop.inform
        return inform, investigate(run, inform)
    except (KeyboardInterrupt, StopRun):
        return Inform.INTERRUPTED, investigate(run, Inform.INTERRUPTED)
