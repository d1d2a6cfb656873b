"""`fsqp octave-path`."""

import click

from fsqp_cli.bridges.octave import FOLDER


@click.command("octave-path", short_help="Print the folder that holds fsqp.m, for GNU Octave.")
def command() -> None:
    """Print the folder that holds fsqp.m, the classic calling sequence for GNU Octave.

    \b
    In Octave:
      [~, folder] = system ("fsqp octave-path");
      addpath (strtrim (folder));
      help fsqp
    """
    click.echo(FOLDER)
