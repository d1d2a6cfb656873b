"""`fsqp octave-path`."""

import click

from fsqp_cli.bridges.octave import FOLDER


@click.command("octave-path", short_help="Print the folder that holds fsqp.m, for GNU Octave.")
# fsqp.m starts the solver through this command, which knows the right Python to use.
@click.option("--serve", is_flag=True, hidden=True)
def command(serve: bool) -> None:
    """Print the folder that holds fsqp.m, the classic calling sequence for GNU Octave.

    \b
    In Octave:
      [~, folder] = system ("fsqp octave-path");
      addpath (strtrim (folder));
      help fsqp
    """
    if serve:
        from fsqp_cli.bridges.octave import server

        server.serve()
    else:
        click.echo(FOLDER)
