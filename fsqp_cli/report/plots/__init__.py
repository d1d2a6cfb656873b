"""Pictures of runs and sweeps. Importing this package imports Matplotlib."""

from collections.abc import Sequence
from pathlib import Path

from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.result import Result
from fsqp_cli.report import rows as fields
from fsqp_cli.report.plots import convergence, error_curve, path, trade_off
from fsqp_cli.report.plots.canvas import canvas, literal
from fsqp_cli.report.rows import Row
from fsqp_cli.report.text import counted, digits
from fsqp_cli.report.trace import Record


def draw_run(
    target: Path, records: Sequence[Record], run: tuple[ProblemFile, Result] | None = None
) -> None:
    """Draw convergence from a trace, and what else there is to see if the problem is at hand."""
    iterates = [record for record in records if "x" in record]
    views = []
    # The contours under a path would cost thousands of calls.
    if run and run[0].problem.n == 2 and not run[0].problem.budget:
        views.append("path")
    if run and error_curve.applies(*run):
        views.append("errors")
    mosaic = [[*views, "objective"], [*views, "optimality"]]
    widths = [*(6.6 for _ in views), 4.2 if views else 7]
    with canvas(target, _title(records, len(iterates)), (sum(widths), 5.8)) as figure:
        axes = figure.subplot_mosaic(mosaic, width_ratios=widths)  # type: ignore[arg-type]
        convergence.draw(axes["objective"], axes["optimality"], iterates)
        if run and "path" in views:
            path.draw(axes["path"], run[0].problem, iterates, run[1])
        if run and "errors" in views:
            error_curve.draw(axes["errors"], *run)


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
