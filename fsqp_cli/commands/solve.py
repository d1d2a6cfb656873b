"""`fsqp solve`."""

from typing import Any

import click

from fsqp_cli.commands import flags
from fsqp_cli.report.streams import warn


@click.command("solve", cls=flags.SolverCommand, short_help="Solve a problem and print its log.")
@flags.of_one_run
@click.option(
    "--sensitivity", is_flag=True, help="Give the solution's derivatives by each parameter."
)
@click.option(
    "--sensitivity-of",
    metavar="NAMES",
    help="The same by these, which may be vectors or tables: x0,price.",
)
@click.option("--errors", is_flag=True, help="Give the standard errors of a least-squares fit.")
@click.option(
    "--starts",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Solve from N starts, and return the best.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), metavar="S", help="Chooses those starts.  [default: 0]"
)
def command(
    starts: int | None, seed: int | None, sensitivity_of: str | None, **request: Any
) -> int:
    """Solve PROBLEM and print the log of the FFSQP guide.

    PROBLEM is a file, - for standard input, or a name from 'fsqp problems'. Ctrl-C and
    --time-limit return the best iterate so far.

    \b
    Examples:
      fsqp solve hs071 --iprint 2
      fsqp solve truss --set load=40 --output truss.json
      fsqp solve truss --start truss.json --plot truss.png
      fsqp solve truss --sensitivity
      fsqp solve hs002 --starts 30
    """
    jobs, scheduler = request["jobs"], request["scheduler"]
    has_functions = bool(request["functions"] or request["programs"])
    if starts is None and (seed is not None or ((jobs or scheduler) and not has_functions)):
        raise click.UsageError(
            "--seed, --jobs and --scheduler apply only with --starts. "
            "The last two also serve --function and --program."
        )
    from fsqp_cli.commands.outputs import outliving_the_output
    from fsqp_cli.commands.single import Request, SingleRun
    from fsqp_cli.report.log import GuideLog

    if sensitivity_of is not None:
        request["sensitivity"] = [name.strip() for name in sensitivity_of.split(",")]
    run = SingleRun(Request(**request))
    has_log = run.options.iprint > 0 and not run.request.as_json
    listeners = [GuideLog(run.request.plain)] if has_log else []
    with outliving_the_output(*run.request.files):
        if starts is not None:
            from fsqp_cli.commands.many_starts import solve_from_starts
            from fsqp_cli.runs.runner import Runner

            runner = Runner(jobs, scheduler, plain=run.request.plain, keeps_unfinished=True)
            return solve_from_starts(run, runner, starts, seed or 0, listeners)
        result = run.solve(listeners)
        if result.inform and (run.has_failed or not has_log) and not run.request.as_json:
            warn(result.message)
        result = run.explain(result)
        run.deliver(result.to_dict, is_finished=result.status != "interrupted")
    return run.exit_code(result)
