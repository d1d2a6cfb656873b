"""The `key=value` words of the AMPL protocol."""

import os
from collections.abc import Sequence
from enum import IntFlag
from pathlib import Path
from typing import NamedTuple

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import ALIASES, DECLARATIONS, Options
from fsqp_cli.core.words import split_words

_VARIABLE = "fsqp_options"
#: What most solvers for AMPL take, with its help. Each is a whole number.
USUAL = {
    "objno": "The objective to use, from 1, or 0 for none.",
    "outlev": "0 for no log, 1 for its start and end, and more for every iteration.",
    "wantsol": "Without -AMPL, a sum of: 1 write .sol, 2 print x, 4 print duals, 8 no message.",
}
#: Pyomo's newer driver was written for IPOPT. It sends its time limit under IPOPT's name, and
#: puts the options that IPOPT's command line lacks in a file.
_FROM_IPOPT, _FILE = {"max_cpu_time": "time_limit", "tol": "eps"}, "option_file_name"


class Wanted(IntFlag):
    """The bits of `wantsol`."""

    FILE = 1
    VALUES = 2
    DUALS = 4
    NO_MESSAGE = 8


class Settings(NamedTuple):
    options: Options
    objno: int | None
    wantsol: Wanted


def asks_for_a_solution(arguments: Sequence[str]) -> bool:
    """Whether a call without -AMPL has -s or `wantsol`, as one by hand does."""
    has_model = os.path.isfile(arguments[0].removesuffix(".nl") + ".nl")
    variable = os.environ.get(_VARIABLE, "") if has_model else ""
    return "-s" in arguments or "wantsol" in " ".join([*arguments[1:], variable]).lower()


def read_settings(arguments: Sequence[str]) -> Settings:
    options, usual = Options(), dict[str, int]()
    for words in (split_words(os.environ.get(_VARIABLE, ""), _VARIABLE), arguments):
        given = _pairs(words)
        here = {key: _count(key, given.pop(key)) for key in USUAL if key in given}
        level = {"iprint": min(here["outlev"], 2)} if "outlev" in here else {}
        options, usual = options.updated({**level, **given}), usual | here
    return Settings(options, usual.get("objno"), Wanted(usual.get("wantsol", 0) % 16))


def _count(key: str, value: str) -> int:
    digits = value.removesuffix(".0")
    if not (digits.isdecimal() and len(digits) < 10):
        raise InputError(f"option {key} must be a whole number, 0 or more, not {value!r}")
    return int(digits)


def _pairs(words: Sequence[str], may_name_file: bool = True) -> dict[str, str]:
    """Each is `key=value`, `key value`, or a switch's key alone."""
    pending = [part for word in words for part in word.split("=", 1) if part]
    pairs: dict[str, str] = {}
    while pending:
        key = pending.pop(0)
        is_alone = not pending or _kind(pending[0]) is not None
        if is_alone and _kind(key) not in (bool, None):
            raise InputError(f"option {key} needs a value, as in {key}=VALUE")
        value = "true" if is_alone else _unquoted(pending.pop(0))
        if key == _FILE and may_name_file:
            pairs = _pairs(_words_of_file(value), may_name_file=False) | pairs
        else:
            pairs[key.lower() if key.lower() in USUAL else _FROM_IPOPT.get(key, key)] = value
    return pairs


def _unquoted(value: str) -> str:
    """JuMP and Pyomo's newer driver put quotes round a string, with no shell to take them off."""
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
    return value[1:-1] if is_quoted else value


def _words_of_file(name: str) -> list[str]:
    try:
        return split_words(Path(name).read_text("utf-8-sig", errors="replace"), name)
    except OSError as error:
        raise InputError(f"{_FILE} {name}: {str(error.strerror).lower()}") from None


def _kind(key: str) -> type | None:
    """The type of an option's value, or None for a word that names no option."""
    name = _FROM_IPOPT.get(key, key).lower().replace("-", "_")
    kinds = {n.lower(): d.kind for n, d in DECLARATIONS.items()} | dict.fromkeys(USUAL, int)
    return kinds.get(ALIASES.get(name, name))
