"""Pictures of runs and sweeps. Importing this package imports Matplotlib."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import SubFigure

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.result import Result
from fsqp_cli.report import rows as fields
from fsqp_cli.report.plots import (
    convergence,
    error_curve,
    fit,
    intervals,
    path,
    profiles,
    trade_off,
    trajectory,
)
from fsqp_cli.report.plots.canvas import canvas, literal
from fsqp_cli.report.rows import Row
from fsqp_cli.report.text import counted, digits
from fsqp_cli.report.trace import Record

_MOST_ACROSS = 3


def draw_run(
    target: Path, records: Sequence[Record], run: tuple[ProblemFile, Result] | None = None
) -> None:
    """Draw convergence from a trace, and what else there is to see if the problem is at hand."""
    iterates = [record for record in records if "x" in record]
    with np.errstate(all="ignore"):
        views = list(_views(*run, iterates)) if run else []
    views.append(lambda part: convergence.draw(part, iterates))
    rows = -(-len(views) // _MOST_ACROSS)
    across = -(-len(views) // rows)
    widths = [6.6] * across
    if rows == 1:
        widths[-1] = 4.2 if across > 1 else 7
    with canvas(target, _title(records, len(iterates)), (sum(widths), 6.2 * rows)) as figure:
        parts = figure.subfigures(rows, across, squeeze=False, width_ratios=widths)
        for view, part in zip(views, parts.flat, strict=False):
            view(part)


def _views(
    file: ProblemFile, result: Result, iterates: Sequence[Record]
) -> Iterator[Callable[[SubFigure], None]]:
    problem = file.problem
    if isinstance(dynamics := problem.restatement, Dynamics):
        if result.trajectory:
            if not dynamics.data(result.x) and (seen := fit.in_time(file, dynamics, result.x)):
                yield partial(fit.draw, curve=seen)
            yield from trajectory.views(dynamics, result.x, result.trajectory)
        return
    if curve := fit.curve_of(file, result.x):
        yield partial(fit.draw, curve=curve)
    elif error_curve.applies(file, result):
        yield lambda part: error_curve.draw(part.subplots(), file, result)
    if families := intervals.families_of(problem, result):
        yield partial(intervals.draw, families=families, result=result)
    # The contours under a path would cost thousands of calls.
    if problem.n == 2 and not problem.budget:
        yield lambda part: path.draw(part.subplots(), problem, iterates, result)
    # The definitions of a fit are its model and its residuals over again.
    long = [p for p in profiles.profiles_of(problem, result) if p.bounds or not curve]
    for first in range(0, len(long), profiles.PER_COLUMN):
        yield partial(profiles.draw, profiles=long[first : first + profiles.PER_COLUMN])


def draw_start(target: Path, problem: Problem) -> None:
    """The simulation of differential equations from the start."""
    dynamics, x = problem.restatement, problem.start
    assert isinstance(dynamics, Dynamics)
    with np.errstate(all="ignore"):
        views = list(trajectory.views(dynamics, x, dynamics.trajectory(x)))
    with canvas(target, f"{literal(problem.name)}: the start", (6.6 * len(views), 6.2)) as figure:
        for view, part in zip(
            views, figure.subfigures(1, len(views), squeeze=False).flat, strict=True
        ):
            view(part)


def draw_sweep(target: Path, rows: Sequence[Row]) -> None:
    name = next((row["problem"] for row in rows if "problem" in row), rows[0]["file"])
    parameter, *others = rows[0]["parameters"]
    variables = fields.component_names(rows)
    has_variables = not others and 0 < len(variables) <= trade_off.MOST_VARIABLES
    size = (11, 4.8) if has_variables else (7.5, 4.8)
    with canvas(target, literal(f"{name}: the optimum as {parameter} varies"), size) as figure:
        if not has_variables:
            trade_off.draw_objective(figure.subplots(), rows)
            return
        mosaic = [[0, i] for i in range(1, len(variables) + 1)]
        objective, *panels = figure.subplot_mosaic(mosaic).values()  # type: ignore[arg-type]
        trade_off.draw_objective(objective, rows)
        for panel in panels:
            panel.sharex(objective)
        trade_off.draw_variables(panels, rows)


def _title(records: Sequence[Record], iterations: int) -> str:
    ending = next((record for record in records if "inform" in record), {})
    title = f"{literal(records[0]['problem'])}: {literal(ending.get('status', 'unfinished'))}"
    if ending.get("objective") is not None:
        title += f", objective {digits(ending['objective'], 7)}"
    return f"{title} after {counted(iterations, 'iteration')}"
