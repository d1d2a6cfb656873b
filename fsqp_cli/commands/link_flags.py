"""`fsqp link-flags`."""

import click


@click.command("link-flags", short_help="Print the flags that link a Fortran or C program to fsqp.")
@click.option("--mex", is_flag=True, help="Add the source of the MEX gateway.")
def command(mex: bool) -> None:
    """Print the flags that give a program FFSQP, FSQPD, SLICOT's FSQP, grobfd and grcnfd.

    The first use compiles a small library, with the C compiler named by CC or else the usual one.

    \b
    Examples:
      gfortran design.f $(fsqp link-flags) -o design
      cc design.c $(fsqp link-flags) -o design
      mkoctfile --mex $(fsqp link-flags --mex) -o fsqp
      fsqp link-flags > flags && gfortran design.f @flags
    """
    from fsqp_cli.bridges.client.build import link_flags

    click.echo(" ".join(link_flags(mex)))
