"""`fsqp STUB -AMPL key=value ...`, which is how modelling languages call a solver."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from fsqp_cli.commands.exits import SOLVED
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import ALIASES, DECLARATIONS, Declaration, Options
from fsqp_cli.report.streams import open_screen, warn

_VARIABLE = "fsqp_options"


def answer(arguments: Sequence[str]) -> int:
    """Clients take any exit code but 0 for a crash, so the outcome is only in the `.sol` file."""
    from fsqp_cli.commands.outputs import outliving_the_output
    from fsqp_cli.readers.loading import compile_source
    from fsqp_cli.readers.sources import locate
    from fsqp_cli.report.files import check_outputs, write_atomically
    from fsqp_cli.report.log import GuideLog
    from fsqp_cli.solving import solve_problem

    words = [word for word in arguments if word != "-AMPL"]
    if not words:
        raise InputError("-AMPL needs a model, as in 'fsqp model.nl -AMPL eps=1e-6'")
    stub = words[0].removesuffix(".nl")
    options = Options().updated(_settings(_words_of_variable())).updated(_settings(words[1:]))
    source, solution = locate(f"{stub}.nl"), Path(f"{stub}.sol")
    check_outputs([solution])
    file = compile_source(source)
    assert file.solution_text is not None
    for warning in file.warnings if options.iprint else ():
        warn(warning)
    with outliving_the_output(solution):
        result = solve_problem(file.problem, options, [GuideLog()] if options.iprint else [])
        write_atomically(solution, file.solution_text(result).encode())
    return SOLVED


def list_options() -> int:
    """What `fsqp -=` prints."""
    width = max(map(len, DECLARATIONS))
    lines = (f"{name:{width}}  {declared.help}" for name, declared in DECLARATIONS.items())
    open_screen(plain=True).paragraph("\n".join(lines))
    return SOLVED


def _words_of_variable() -> list[str]:
    try:
        return shlex.split(os.environ.get(_VARIABLE, ""))
    except ValueError as error:
        raise InputError(f"{_VARIABLE}: {str(error).lower()}") from None


def _settings(words: Sequence[str]) -> dict[str, str]:
    """Each is `key=value`, `key value`, or a switch's key alone."""
    pending = [part for word in words for part in word.split("=", 1) if part]
    settings = {}
    while pending:
        key = pending.pop(0)
        is_alone = not pending or _declared(pending[0]) is not None
        declared = _declared(key)
        if is_alone and declared and declared.kind is not bool:
            raise InputError(f"option {key} needs a value, as in {key}=VALUE")
        settings[key] = "true" if is_alone else pending.pop(0)
    return settings


def _declared(key: str) -> Declaration | None:
    name = key.lower().replace("-", "_")
    return {n.lower(): d for n, d in DECLARATIONS.items()}.get(ALIASES.get(name, name))
