"""`fsqp STUB -AMPL key=value ...`, which is how modelling languages call a solver."""

from collections.abc import Sequence
from pathlib import Path

from fsqp_cli.commands.ampl_options import USUAL, Wanted, read_settings
from fsqp_cli.commands.exits import SOLVED, exit_code
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import DECLARATIONS
from fsqp_cli.report.screen import Column, Screen
from fsqp_cli.report.streams import show_warnings

#: Pyomo's newer driver fails on a line of output that starts with a digit, so each starts with
#: this or a word.
_DITTO = "."


def answer(arguments: Sequence[str]) -> int:
    """Clients take any exit code but 0 for a crash, so with a `.sol` file the outcome is there."""
    try:
        return _solve(arguments)
    except InputError as error:
        raise InputError(_without_excerpt(str(error))) from None


def _solve(arguments: Sequence[str]) -> int:
    from fsqp_cli.commands.outputs import outliving_the_output
    from fsqp_cli.readers.loading import compile_source
    from fsqp_cli.readers.sources import locate
    from fsqp_cli.report.files import check_outputs, write_atomically
    from fsqp_cli.report.log import GuideLog
    from fsqp_cli.solving import solve_problem

    words = [word for word in arguments if word not in ("-AMPL", "-s")]
    if not words:
        raise InputError("this needs a model, as in 'fsqp model.nl -AMPL eps=1e-6'")
    stub = words[0].removesuffix(".nl")
    options, objno, wanted = read_settings(words[1:])
    if "-AMPL" in arguments:
        wanted = Wanted.FILE | Wanted.NO_MESSAGE  # The client prints it from the file.
    path = Path(f"{stub}.sol") if Wanted.FILE in wanted or "-s" in arguments else None
    source = locate(f"{stub}.nl")
    check_outputs([path])
    file = compile_source(source, objno=objno)
    assert file.solution_text is not None
    show_warnings(map(_without_excerpt, file.warnings if options.iprint else ()))
    with outliving_the_output(path):
        log = [GuideLog(ditto=_DITTO)] if options.iprint else []
        result = solve_problem(file.problem, options, log)
        text = file.solution_text(result)
        if path:
            write_atomically(path, text.encode())
        _show(text, wanted)
    return SOLVED if path else exit_code(result.status)


def _show(text: str, wanted: Wanted) -> None:
    from fsqp_cli.readers.nl.solution import contents

    screen, (message, duals, values) = Screen(), contents(text)
    if Wanted.NO_MESSAGE not in wanted:
        screen.paragraph(message)
    for bit, titles, numbers in (
        (Wanted.VALUES, ("variable", "value"), values),
        (Wanted.DUALS, ("constraint", "dual"), duals),
    ):
        if bit in wanted:
            rows = [(str(i), number) for i, number in enumerate(numbers, start=1)]
            screen.list_table([*map(Column, titles)], rows)


def list_options() -> int:
    """What `fsqp -=` prints."""
    helps = {name: declared.help for name, declared in DECLARATIONS.items()} | USUAL
    width = max(map(len, helps))
    Screen().paragraph("\n".join(f"{name:{width}}  {text}" for name, text in helps.items()))
    return SOLVED


def _without_excerpt(message: str) -> str:
    """A line of a `.nl` file tells a modeller nothing, and may start with a digit."""
    return "\n".join(line for line in message.split("\n") if not line.startswith("    "))
