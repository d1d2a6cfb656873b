"""The states and controls against time, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.report.screen import Column, Screen, Styled
from fsqp_cli.report.text import digits

_TIMES, _MOST_COLUMNS = 11, 7


def show_trajectory(screen: Screen, dynamics: Dynamics, trajectory: Mapping[str, Any]) -> None:
    """At the times that are nearest to even steps. If there are many, controls come first."""
    times, rows, names = (
        trajectory[dynamics.clock],
        dynamics.rows(trajectory),
        dynamics.components(),
    )
    if not np.isfinite(times).all():
        return
    even = np.linspace(times[0], times[-1], _TIMES)
    shown = np.unique(abs(np.subtract.outer(even, times)).argmin(axis=1))
    is_state = [name.partition("[")[0] not in dynamics.controls for name in names]
    kept = np.sort(np.argsort(is_state, kind="stable")[:_MOST_COLUMNS]).tolist()
    # What is left of an end condition would only be clutter.
    rows = np.where(abs(rows) < 1e-6 * np.fmax.reduce(abs(rows), axis=1)[:, None], 0, rows)
    screen.line()
    screen.table(
        [Column(dynamics.clock), *(Column(names[k]) for k in kept)],
        [[digits(times[i], 4), *(digits(rows[k, i], 4) for k in kept)] for i in shown],
    )
    if len(kept) < len(names):
        screen.line(Styled(f"and {len(names) - len(kept):,} more; -o FILE.csv lists all", "dim"))
