"""The solver: a Problem and Options in, events and an Outcome out. It sees only arrays."""

from __future__ import annotations

import numpy as np

from fsqp_cli.engine.classic import solve_classic
from fsqp_cli.engine.model import Stop
from fsqp_cli.engine.run import Run
from fsqp_cli.events import StopRun
from fsqp_cli.result import Inform

__all__ = ["Run", "solve"]


def solve(run: Run) -> Inform:
    """Run the method to its end. `run` then holds the iterates."""
    try:
        with np.errstate(all="ignore"):
            return solve_classic(run)
    except Stop as stop:
        return stop.inform
    except (KeyboardInterrupt, StopRun):
        return Inform.INTERRUPTED
