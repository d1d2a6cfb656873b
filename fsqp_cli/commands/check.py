"""`fsqp check`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from fsqp_cli.commands import flags
from fsqp_cli.report.streams import open_screen, show_warnings


@click.command("check", short_help="Show how a problem file was understood.")
@flags.problem
@flags.parameters
@click.option("--gradients", is_flag=True, help="Also print the symbolic gradients.")
@flags.plot("a simulation of differential equations from the start")
@flags.plain
@flags.supplying
def command(
    problem: str,
    parameters: Mapping[str, str],
    gradients: bool,
    plot: Path | None,
    plain: bool,
    **supplied: Any,
) -> None:
    """Show how PROBLEM was understood, without solving it.

    This gives its sizes, which constraints are linear, and the values and violations at the start.
    A constraint holds when its value is at most 0, or for an equality exactly 0.

    \b
    Examples:
      fsqp check truss --set load=40
      fsqp check hs071 --gradients
    """
    from fsqp_cli.commands.outputs import input_files
    from fsqp_cli.commands.supplying import Supply
    from fsqp_cli.core.calls import ledger_of
    from fsqp_cli.core.dynamics import Dynamics
    from fsqp_cli.core.errors import InputError
    from fsqp_cli.core.options import Options
    from fsqp_cli.readers.loading import compile_source
    from fsqp_cli.readers.sources import locate
    from fsqp_cli.report.files import check_outputs
    from fsqp_cli.report.overview import show_gradients, show_overview
    from fsqp_cli.simulations.answers import FunctionError

    source = locate(problem)
    file, screen = compile_source(source, parameters), open_screen(plain)
    if plot:
        check_outputs([plot], input_files([problem], [source], parameters))
        if not isinstance(file.problem.restatement, Dynamics):
            raise InputError("--plot draws differential equations, and this problem has none")
    show_warnings(file.warnings)
    if any(supplied.values()):
        check_outputs([supplied["evaluations"]])
        try:
            with Supply(**supplied).serving(file.problem):
                ledger_of(file.problem.budget).begin(Options())
                show_overview(screen, file)
        except FunctionError as error:
            raise InputError(str(error)) from None
    else:
        if file.problem.budget:
            show_warnings(["No functions are supplied, so each row with a call is undefined."])
        show_overview(screen, file)
    if gradients:
        show_gradients(screen, file)
    if plot:
        from fsqp_cli.report.plots import draw_start

        draw_start(plot, file.problem)
