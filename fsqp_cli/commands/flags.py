"""The arguments and flags that several commands share."""

import glob
import math
import os
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import ALIASES, DECLARATIONS, Options, checked_option
from fsqp_cli.readers.bundled import SUITES, bundled_problems

Function = TypeVar("Function", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)
_METAVARS = {int: "N", float: "NUMBER"}


class SolverCommand(click.Command):
    """A command that takes every solver option, and gets those given as the mapping `options`."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self.params += map(_solver_flag, DECLARATIONS)

    def invoke(self, ctx: click.Context) -> Any:
        flags = {name: ctx.params.pop(name) for name in DECLARATIONS}
        given = (checked_option(_spelt(k), v) for k, v in flags.items() if v is not None)
        ctx.params["options"] = dict(given)
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        every = [flag for flag in self.get_params(ctx) if isinstance(flag, click.Option)]
        for title, is_solver in (("Options", False), ("Solver options (override the file)", True)):
            flags = [flag for flag in every if (flag.name in DECLARATIONS) == is_solver]
            with formatter.section(title):
                formatter.write_dl([record for p in flags if (record := p.get_help_record(ctx))])


def _spelt(name: str) -> str:
    return name.replace("_", "-")


def _solver_flag(name: str) -> click.Option:
    declaration, default = DECLARATIONS[name], getattr(Options, name)
    if declaration.kind is bool:
        switch = f"--{_spelt(name)}/--no-{_spelt(name)}"
        return click.Option([switch, name], default=None, help=declaration.help)
    spellings = [name, *(alias for alias, meant in ALIASES.items() if meant == name)]
    shown = "off" if default is None else f"{default:g}" if declaration.kind is float else default
    return click.Option(
        [*(f"--{_spelt(spelling)}" for spelling in spellings), name],
        # Values stay text here, so that a flag, a file and a keyword are checked alike.
        metavar="|".join(declaration.choices) or _METAVARS[declaration.kind],
        shell_complete=lambda _, __, typed: [c for c in declaration.choices if c.startswith(typed)],
        help=f"{declaration.help}  [default: {shown}]",
    )


def complete_problem(
    _: click.Context, parameter: click.Parameter, typed: str
) -> list[CompletionItem]:
    names = [*(SUITES if parameter.nargs == -1 else ()), *bundled_problems()]
    matches = [name for name in names if name.startswith(typed)]
    if not matches:
        return [CompletionItem(typed, type="file")]
    # A shell drops plain words when it is also asked to complete files.
    files = [name + os.sep * os.path.isdir(name) for name in glob.glob(glob.escape(typed) + "*")]
    return [CompletionItem(name) for name in (*sorted(files), *matches)]


def assignments(_: click.Context, flag: click.Parameter, texts: Sequence[str]) -> Mapping[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, _sign, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f"expected {flag.metavar}, not {text!r}")
        if name in pairs:
            raise click.BadParameter(f"{name!r} is given twice")
        pairs[name] = value
    return pairs


def _require(module: str, extra: str, flag: str) -> None:
    if find_spec(module) is None:
        install = f'pip install ".[{extra}]"'
        raise InputError(f"{flag} needs {module}; in the fsqp checkout, run: {install}")


def _checked_plot(ctx: click.Context, _: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and not ctx.resilient_parsing:
        from fsqp_cli.report.files import check_suffix

        check_suffix(path, (".png", ".svg", ".pdf"))
        _require("matplotlib", "plot", "--plot")
    return path


def _checked_scheduler(ctx: click.Context, _: click.Parameter, address: str | None) -> str | None:
    if address is not None and not ctx.resilient_parsing:
        if not address.strip():
            raise click.BadParameter("the address is empty")
        _require("distributed", "cluster", "--scheduler")
    return address


def output(help: str) -> Callable[[Function], Function]:
    return click.option("--output", "-o", type=FILE, metavar="FILE", help=help)


def plot(subject: str) -> Callable[[Function], Function]:
    help = f"Draw {subject}, as .png, .svg or .pdf."
    return click.option("--plot", type=FILE, metavar="FILE", callback=_checked_plot, help=help)


problem = click.argument("problem", shell_complete=complete_problem)
parameters = click.option(
    "--set",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    callback=assignments,
    help="Override a parameter of the problem. May be repeated.",
)
start = click.option(
    "--start", metavar="X|FILE", help="Start from numbers such as 1,5,5,1, a result or a trace."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
trace = click.option("--trace", type=FILE, metavar="FILE", help="Save every iterate as JSON Lines.")
plain = click.option("--plain", is_flag=True, help="Print plain text, and shorten no list.")
jobs = click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=1),
    metavar="N",
    help="Solves side by side, or calls of supplied functions.  [default: the cores, or 1 call]",
)
scheduler = click.option(
    "--scheduler",
    metavar="ADDRESS",
    callback=_checked_scheduler,
    help="Work on this Dask cluster, not in local processes.",
)
journal = click.option(
    "--journal",
    type=FILE,
    metavar="FILE",
    help="Append each finished row here, and skip the rows that it already holds.",
)


def supplying(command: Function) -> Function:
    """The flags for a problem's `functions`."""
    pairs: dict[str, Any] = {"multiple": True, "callback": assignments}
    for flag in (
        click.option(
            "--retry-failed",
            is_flag=True,
            help="Make the calls again that failed in the file of --evaluations.",
        ),
        click.option(
            "--evaluations",
            type=FILE,
            metavar="FILE",
            help="Append each call's answer here, and reuse those that it already holds.",
        ),
        click.option(
            "--call-timeout",
            type=click.FloatRange(0, math.inf, True, True),
            metavar="SECONDS",
            help="Count a call that takes longer as undefined.",
        ),
        click.option(
            "--program",
            "programs",
            metavar="NAME=COMMAND",
            help="Supply a declared function as a program.",
            **pairs,
        ),
        click.option(
            "--function",
            "functions",
            metavar="NAME=FILE.py:FUNCTION",
            help="Supply a declared function in Python.",
            **pairs,
        ),
    ):
        command = flag(command)
    return command


def of_one_run(command: Function) -> Function:
    """What `solve` and `trace` both take."""
    saving = output("Save the result as a .csv or .md table, or else as JSON.")
    return problem(
        parameters(
            start(
                as_json(saving(trace(plot("the run")(plain(supplying(jobs(scheduler(command))))))))
            )
        )
    )


def of_many_runs(command: Function) -> Function:
    """What `batch` and `sweep` both take."""
    saving = output("Save the rows as .json, .csv or .md.")
    return parameters(as_json(saving(journal(jobs(scheduler(plain(command)))))))
