"""The `fsqp` command. Each module named in COMMANDS holds one `command`.

Those modules import the solver inside their functions, so that `--help` and completion are quick.
"""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

import click

from fsqp_cli.commands.exits import BAD_INPUT, INTERRUPTED, NOT_SOLVED
from fsqp_cli.commands.signals import SIGNALS
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.watch import is_work_left_behind
from fsqp_cli.report.streams import warn
from fsqp_cli.runs.blas import default_to_one_thread
from fsqp_cli.version import __version__

COMMANDS = ("solve", "trace", "batch", "sweep", "check", "problems", "octave-path", "link-flags")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{name.replace('-', '_')}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        if name not in COMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            from difflib import get_close_matches

            meant = next(iter(get_close_matches(name, COMMANDS, n=1)), f"solve {name}")
            ctx.fail(f"No such command {name!r}. Did you mean {f'fsqp {meant}'!r}?")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, "--version", "-v", message="fsqp %(version)s")
def cli() -> None:
    """Solve constrained and minimax problems by feasible sequential quadratic programming.

    \b
    Examples:
      fsqp solve hs071                  solve a bundled problem
      fsqp problems hs071 > mine.yaml   start a problem file from it
      fsqp trace mine.yaml              watch each iteration
      fsqp batch hs                     run the Hock-Schittkowski suite
      fsqp model.nl -AMPL               answer a modelling language, such as Pyomo

    \b
    Exit codes: 0 solved, 1 not solved, 2 bad input, 130 interrupted.
    Completion: eval "$(_FSQP_COMPLETE=bash_source fsqp)", or zsh_source.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    default_to_one_thread()
    if arguments is None:
        _collect_rarely()
        SIGNALS.listen()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _run(sys.argv[1:] if arguments is None else list(arguments))
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        code = _complain("interrupted", INTERRUPTED)
    except InputError as error:
        code = _complain(str(error), BAD_INPUT)
    except MemoryError:
        code = _complain("out of memory", NOT_SOLVED)
    except OSError as error:
        place = error.filename or "cannot write the output"
        cause = f"{place}: {(error.strerror or str(error)).lower()}"
        code = NOT_SOLVED if isinstance(error, BrokenPipeError) else _complain(cause, BAD_INPUT)
        # Python would otherwise fail again, and loudly, as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if arguments is None and is_work_left_behind():
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError):
                stream.flush()
        os._exit(code)
    sys.exit(code)


def _collect_rarely() -> None:
    """A short run would spend a tenth of its time looking for garbage among SymPy's modules."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)


def _run(arguments: list[str]) -> int:
    # The AMPL protocol has no subcommand, and flags that Click cannot parse.
    if arguments == ["-="] or _is_ampl_call(arguments):
        from fsqp_cli.commands import ampl

        return ampl.list_options() if arguments == ["-="] else ampl.answer(arguments)
    # So fsqp.m and linked programs start their solver. Copies of them outlive a release.
    if arguments in (["--serve"], ["octave-path", "--serve"]):
        from fsqp_cli.bridges.served.server import serve

        serve()
    return cli.main(arguments, prog_name="fsqp", standalone_mode=False) or 0


def _is_ampl_call(arguments: list[str]) -> bool:
    if "-AMPL" in arguments:
        return True
    if not arguments or arguments[0] in COMMANDS:
        return False
    from fsqp_cli.commands.ampl_options import asks_for_a_solution

    return asks_for_a_solution(arguments)


def _complain(message: str, code: int) -> int:
    with suppress(OSError):
        warn(message)
    return code
