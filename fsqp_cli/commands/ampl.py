"""`fsqp STUB -AMPL key=value ...`, which is how modelling languages call a solver."""

import os
from collections.abc import Sequence
from pathlib import Path

from fsqp_cli.commands.exits import SOLVED
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import ALIASES, DECLARATIONS, Declaration, Options
from fsqp_cli.core.words import split_words
from fsqp_cli.report.streams import open_screen, show_warnings

_VARIABLE = "fsqp_options"
#: Pyomo's newer driver was written for IPOPT. It sends its time limit under IPOPT's name, and
#: puts the options that IPOPT's command line lacks in a file.
_FROM_IPOPT, _FILE = {"max_cpu_time": "time_limit", "tol": "eps"}, "option_file_name"
#: It also fails on a line of output that starts with a digit, so each starts with this or a word.
_DITTO = "."


def answer(arguments: Sequence[str]) -> int:
    """Clients take any exit code but 0 for a crash, so the outcome is only in the `.sol` file."""
    try:
        _write_solution(arguments)
    except InputError as error:
        raise InputError(_without_excerpt(str(error))) from None
    return SOLVED


def _write_solution(arguments: Sequence[str]) -> None:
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
    options = Options().updated(_settings(split_words(os.environ.get(_VARIABLE, ""), _VARIABLE)))
    options = options.updated(_settings(words[1:]))
    source, solution = locate(f"{stub}.nl"), Path(f"{stub}.sol")
    check_outputs([solution])
    file = compile_source(source)
    assert file.solution_text is not None
    show_warnings(map(_without_excerpt, file.warnings if options.iprint else ()))
    with outliving_the_output(solution):
        log = [GuideLog(ditto=_DITTO)] if options.iprint else []
        result = solve_problem(file.problem, options, log)
        write_atomically(solution, file.solution_text(result).encode())


def list_options() -> int:
    """What `fsqp -=` prints."""
    width = max(map(len, DECLARATIONS))
    lines = (f"{name:{width}}  {declared.help}" for name, declared in DECLARATIONS.items())
    open_screen(plain=True).paragraph("\n".join(lines))
    return SOLVED


def _without_excerpt(message: str) -> str:
    """A line of a `.nl` file tells a modeller nothing, and may start with a digit."""
    return "\n".join(line for line in message.split("\n") if not line.startswith("    "))


def _settings(words: Sequence[str], may_name_file: bool = True) -> dict[str, str]:
    """Each is `key=value`, `key value`, or a switch's key alone."""
    pending = [part for word in words for part in word.split("=", 1) if part]
    settings: dict[str, str] = {}
    while pending:
        key = pending.pop(0)
        is_alone = not pending or _declared(pending[0]) is not None
        declared = _declared(key)
        if is_alone and declared and declared.kind is not bool:
            raise InputError(f"option {key} needs a value, as in {key}=VALUE")
        value = "true" if is_alone else _unquoted(pending.pop(0))
        if key == _FILE and may_name_file:
            settings = _settings(_words_of_file(value), may_name_file=False) | settings
        else:
            settings[_FROM_IPOPT.get(key, key)] = value
    return settings


def _unquoted(value: str) -> str:
    """JuMP and Pyomo's newer driver put quotes round a string, with no shell to take them off."""
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
    return value[1:-1] if is_quoted else value


def _words_of_file(name: str) -> list[str]:
    try:
        return split_words(Path(name).read_text("utf-8-sig", errors="replace"), name)
    except OSError as error:
        raise InputError(f"{_FILE} {name}: {str(error.strerror).lower()}") from None


def _declared(key: str) -> Declaration | None:
    name = _FROM_IPOPT.get(key, key).lower().replace("-", "_")
    return {n.lower(): d for n, d in DECLARATIONS.items()}.get(ALIASES.get(name, name))
