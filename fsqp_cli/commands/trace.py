"""`fsqp trace`."""

from pathlib import Path
from typing import Any

import click

from fsqp_cli.commands import flags
from fsqp_cli.commands.exits import SOLVED


@click.command("trace", cls=flags.SolverCommand, short_help="Print one row for each iteration.")
@flags.of_one_run
def command(**request: Any) -> int:
    """Solve PROBLEM and print one row for each iteration, or print a saved trace.

    The columns are the phase (1 seeks a feasible point), the iteration, the objective, the largest
    inequality, the violation of the nonlinear equalities, the length of the SQP direction, the
    optimality error, the step and its tilt into the feasible set, and the evaluations so far.

    \b
    Examples:
      fsqp trace hs071
      fsqp trace truss --plot truss.png
      fsqp trace hs071 --trace run.jsonl
      fsqp trace run.jsonl
    """
    from fsqp_cli.commands.outputs import outliving_the_output
    from fsqp_cli.commands.single import Request, SingleRun
    from fsqp_cli.report.saved_trace import is_trace
    from fsqp_cli.report.trace_table import TraceTable

    if request["problem"] != "-" and is_trace(Path(request["problem"])):
        return _replay(**request)
    run = SingleRun(Request(**request))
    if (run.request.jobs or run.request.scheduler) and not run.has_functions:
        raise click.UsageError("--jobs and --scheduler apply only with --function or --program.")
    table = None if run.request.as_json else TraceTable(run.request.plain).show
    with outliving_the_output(*run.request.files):
        result = run.solve(table=table)
        run.deliver(result.to_dict, is_finished=result.status != "interrupted")
    return run.exit_code(result)


def _replay(problem: str, plot: Path | None, plain: bool, **others: Any) -> int:
    from fsqp_cli.commands.outputs import outliving_the_output
    from fsqp_cli.report.files import check_outputs
    from fsqp_cli.report.saved_trace import read_trace
    from fsqp_cli.report.trace_table import TraceTable

    if any(others.values()):
        raise click.UsageError("A saved trace takes only --plot and --plain.")
    check_outputs([plot], [Path(problem)])
    records = read_trace(Path(problem))
    table = TraceTable(plain)
    with outliving_the_output(plot):
        for record in records:
            table.show(record)
        table.close()
        if plot:
            from fsqp_cli.report.plots import draw_run

            draw_run(plot, records)
    return SOLVED
