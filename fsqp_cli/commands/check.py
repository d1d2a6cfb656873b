"""`fsqp check`."""

from collections.abc import Mapping

import click

from fsqp_cli.commands import flags
from fsqp_cli.report.streams import open_screen, warn


@click.command("check", short_help="Show how a problem file was understood.")
@flags.problem
@flags.parameters
@click.option("--gradients", is_flag=True, help="Also print the symbolic gradients.")
@flags.plain
def command(problem: str, parameters: Mapping[str, str], gradients: bool, plain: bool) -> None:
    """Show how PROBLEM was understood, without solving it.

    This gives its sizes, which constraints are linear, and the values and violations at the start.
    A constraint holds when its value is at most 0, or for an equality exactly 0.

    \b
    Examples:
      fsqp check truss --set load=40
      fsqp check hs071 --gradients
    """
    from fsqp_cli.readers.loading import compile_source
    from fsqp_cli.readers.sources import locate
    from fsqp_cli.report.overview import show_gradients, show_overview

    file, screen = compile_source(locate(problem), parameters), open_screen(plain)
    for warning in file.warnings:
        warn(warning)
    show_overview(screen, file)
    if gradients:
        show_gradients(screen, file)
