"""`fsqp batch`."""

from collections.abc import Mapping, Sequence
from typing import Any

import click

from fsqp_cli.commands import flags


@click.command("batch", cls=flags.SolverCommand, short_help="Solve many, and check each answer.")
@click.argument(
    "problems", nargs=-1, required=True, metavar="PROBLEM...", shell_complete=flags.complete_problem
)
@flags.of_many_runs
@flags.supplying
def command(
    problems: Sequence[str], options: Mapping[str, Any], parameters: Mapping[str, str], **rest: Any
) -> int:
    """Solve many problems, and compare each with the `expected` in its file.

    A PROBLEM is a file, a folder, a bundled name, or a suite: hs, minimax, scale or examples. The
    time limit is for each problem. The exit code is 0 if no verdict is missed, failed or error.

    \b
    Examples:
      fsqp batch hs
      fsqp batch minimax --search nonmonotone --output minimax.md
      fsqp batch models/ --time-limit 60 --journal night.jsonl
    """
    from fsqp_cli.commands.many import ManyRuns
    from fsqp_cli.commands.outputs import input_files
    from fsqp_cli.report.row_tables import show_batch
    from fsqp_cli.runs.batch import batch_task, expand
    from fsqp_cli.runs.tasks import Task

    names = list(expand(problems))
    tasks = [batch_task(name, options, parameters) for name in names]
    sources = [task.source for task in tasks if isinstance(task, Task)]
    runs = ManyRuns(**rest)
    return runs.deliver(runs.run(tasks, input_files(names, sources, parameters)), show_batch)
