"""`fsqp solve --starts`."""

from collections.abc import Sequence
from dataclasses import replace

import click

from fsqp_cli.commands.exits import INTERRUPTED, exit_code
from fsqp_cli.commands.outputs import deliver
from fsqp_cli.commands.single import SingleRun
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Listener
from fsqp_cli.report.row_tables import show_minima
from fsqp_cli.report.rows import error_messages, is_complete
from fsqp_cli.report.streams import open_screen, warn
from fsqp_cli.report.text import digits
from fsqp_cli.runs.runner import Runner
from fsqp_cli.runs.starts import best_start, distinct_minima, starting_points
from fsqp_cli.runs.tasks import Task


def solve_from_starts(
    run: SingleRun, runner: Runner, count: int, seed: int, log: Sequence[Listener]
) -> int:
    problem, request = run.problem, run.request
    points = starting_points(problem, count, seed)
    task = Task(run.source, request.options, request.parameters, supply=run.supply.for_workers())
    finished = runner.run([replace(task, start=x) for x in points.tolist()])
    rows, was_interrupted = finished.rows, finished.was_interrupted
    best = best_start(problem, rows)
    if best is None:
        raise click.Abort if was_interrupted else InputError(rows[0]["message"])
    for message in error_messages(rows):
        warn(message)
    minima = distinct_minima(problem, rows)
    result = {k: v for k, v in rows[best].items() if k not in ("file", "expected", "verdict")}
    result["warnings"] = [*dict.fromkeys((*problem.warnings, *result["warnings"]))]

    def show() -> None:
        nonlocal was_interrupted
        repeated = None
        # A worker sends back only its result, so the best run is repeated for those who watch.
        is_watched = log or request.trace or request.plot or request.sensitivity or request.errors
        if is_watched and not was_interrupted:
            repeated = run.solve(log, start=points[best])
            was_interrupted = repeated.status == "interrupted"
        if log:
            screen = open_screen(request.plain)
            show_minima(screen, minima, problem.labels.components(), count)
            if was_interrupted and not minima and result["feasible"]:
                screen.line(f"The best objective so far is {digits(result['objective'])}.")
        elif result["inform"] and not request.as_json:
            warn(result["message"])
        if repeated and not was_interrupted:
            result.update(run.explain(repeated).to_dict() | result)

    is_finished = is_complete(rows) and not finished.was_interrupted
    deliver(show, lambda: run.deliver(lambda: result | {"minima": minima}, is_finished))
    return INTERRUPTED if was_interrupted else exit_code(result["status"])
