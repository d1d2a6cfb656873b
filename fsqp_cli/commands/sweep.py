"""`fsqp sweep`."""

from collections.abc import Mapping
from typing import Any

import click

from fsqp_cli.commands import flags
from fsqp_cli.core.errors import InputError


@click.command("sweep", cls=flags.SolverCommand, short_help="Solve over a grid of parameters.")
@flags.problem
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=SET",
    callback=flags.assignments,
    help="A parameter and its values. Repeat it for a grid.",
)
@click.option("--cold", is_flag=True, help="Begin every solve at the file's start.")
@flags.of_many_runs
@flags.supplying
@flags.plot("the objective against the first parameter")
def command(
    problem: str,
    vary: Mapping[str, str],
    cold: bool,
    options: Mapping[str, Any],
    parameters: Mapping[str, str],
    **rest: Any,
) -> int:
    """Solve PROBLEM for each value of a parameter, or each combination of several.

    SET is written as in a problem file: 1..5, linspace(0, 1, 11) or [1, 4, 7]. Each solve starts
    from the solution at the point before it, unless --cold is given.

    \b
    Examples:
      fsqp sweep truss --vary "load=linspace(10, 60, 11)" --plot truss.png
      fsqp sweep filter --vary n=6..12 --vary "stop=[0.4, 0.5]" -o filter.csv
    """
    from fsqp_cli.commands.many import ManyRuns
    from fsqp_cli.commands.outputs import input_files
    from fsqp_cli.readers.sources import locate
    from fsqp_cli.report.row_tables import show_sweep
    from fsqp_cli.runs.sweep import follows, grid
    from fsqp_cli.runs.tasks import Task

    for name in vary.keys() & parameters.keys():
        raise click.UsageError(f"{name!r} is given to both --set and --vary.")
    source = locate(problem)
    points = grid(vary)
    tasks = [
        Task(
            source, options, {**parameters, **point}, first=points[0], follows=is_next and not cold
        )
        for point, is_next in zip(points, follows(points), strict=True)
    ]
    runs = ManyRuns(**rest)
    finished = runs.run(tasks, input_files([problem], [source], parameters))
    rows = finished.rows
    is_hopeless = all(r["verdict"] == "error" and r["message"] == rows[0]["message"] for r in rows)
    if is_hopeless and not finished.was_interrupted:
        raise InputError(rows[0]["message"])
    return runs.deliver(finished, show_sweep)
