"""The solver's options, each declared once. Flags, file keys and keywords derive from here."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from fsqp_cli.core.errors import InputError

MACHINE_EPSILON = sys.float_info.epsilon


@dataclass(frozen=True)
class Declaration:
    """What an option accepts, and how to describe it."""

    kind: type
    help: str
    choices: tuple[str, ...] = ()
    accepts: Callable[[Any], bool] = lambda _: True
    requirement: str = ""


def _option(default: Any, *declaration: Any, **details: Any) -> Any:
    return field(default=default, metadata={"declaration": Declaration(*declaration, **details)})


_POSITIVE = {"accepts": lambda value: value > 0, "requirement": "above 0"}
_NOT_NEGATIVE = {"accepts": lambda value: 0 <= value < math.inf, "requirement": "0 or more"}


@dataclass(frozen=True)
class Options:
    """A consistent set of options. Change them with `updated`, which checks each value."""

    mode: int = _option(
        100,
        int,
        "Three digits CBA. A=1: minimise the largest absolute value. "
        "B=1: nonmonotone search. C=2: strict.",
        accepts=lambda mode: mode in (100, 101, 110, 111, 200, 201, 210, 211),
        requirement="three digits CBA, with C 1 or 2, and B and A 0 or 1",
    )
    search: str = _option(
        "monotone", str, "The kind of search (digit B of mode).", ("monotone", "nonmonotone")
    )
    strict: bool = _option(
        False, bool, "Never evaluate an objective outside the inequalities (digit C of mode)."
    )
    keep_equalities: bool = _option(
        False, bool, "Meet the nonlinear equalities too, at every iterate of phase 2."
    )
    iprint: int = _option(
        1,
        int,
        "The log: 0 none, 1 start and end, 2 every iteration, 3 all details, "
        "10N+M level M at every 10N-th iteration.",
        accepts=lambda level: 0 <= level <= 3 or (level > 10 and level % 10 in (2, 3)),
        requirement="0, 1, 2, 3, or 10N + M with M 2 or 3",
    )
    miter: int = _option(1000, int, "The most iterations, over both phases.", **_POSITIVE)
    eps: float = _option(
        1e-8,
        float,
        "Stop when the SQP direction is this short.",
        accepts=lambda eps: MACHINE_EPSILON <= eps < math.inf,
        requirement="at least machine epsilon, 2.2e-16",
    )
    epseqn: float = _option(
        1e-8,
        float,
        "The total violation of nonlinear equalities to allow. "
        "Unless it is given, each must also be small beside its own terms.",
        **_NOT_NEGATIVE,
    )
    accuracy: float = _option(
        1e-6,
        float,
        "For differential equations, the relative error to allow against a simulation.",
        accepts=lambda accuracy: 1e-9 <= accuracy <= 0.1,
        requirement="from 1e-9 to 0.1",
    )
    objeps: float | None = _option(
        None,
        float,
        "Stop when the objective changes by at most this (without nonlinear equalities).",
        **_NOT_NEGATIVE,
    )
    objrep: float | None = _option(
        None,
        float,
        "Stop when the objective changes by at most this fraction (likewise).",
        **_NOT_NEGATIVE,
    )
    gLgeps: float | None = _option(
        None, float, "Stop when the gradient of the Lagrangian is this small.", **_NOT_NEGATIVE
    )
    bigbnd: float = _option(1e10, float, "The largest penalty on an equality.", **_POSITIVE)
    udelta: float = _option(0.0, float, "The least step of a finite difference.", **_NOT_NEGATIVE)
    gradients: str = _option(
        "symbolic", str, "Where gradients come from.", ("symbolic", "forward", "central")
    )
    noise: float | None = _option(
        None,
        float,
        "The relative error of functions that are differenced. Unless given, it is measured.",
        accepts=lambda noise: 0 <= noise < 1,
        requirement="0 or more, and below 1",
    )
    verify: str = _option(
        "auto",
        str,
        "How a minimum is checked without gradients. thorough costs about n^2 calls.",
        ("auto", "thorough"),
    )
    hessian: str = _option(
        "auto",
        str,
        "Where curvature comes from. auto is exact where known, and else bfgs, "
        "or lbfgs for a large problem.",
        ("auto", "exact", "bfgs", "lbfgs"),
    )
    algorithm: str = _option(
        "auto",
        str,
        "The iteration. auto takes interior for large sparse problems.",
        ("auto", "sqp", "interior"),
    )
    classic: bool = _option(False, bool, "Run the published method, with no safeguards.")
    time_limit: float | None = _option(
        None, float, "Stop after this many seconds, with the best iterate so far.", **_POSITIVE
    )
    max_calls: int | None = _option(
        None,
        int,
        "Stop after this many calls of supplied functions, with the best feasible point.",
        **_POSITIVE,
    )
    #: Whether `epseqn` was given, and so is the only test of the equalities.
    is_epseqn_given: bool = False

    @property
    def absolute(self) -> bool:
        return self.mode % 10 == 1

    @property
    def nonmonotone(self) -> bool:
        return self.search == "nonmonotone"

    def updated(self, changes: Mapping[str, object]) -> "Options":
        """Apply the options given in one place: a file, a command line or a call."""
        given = dict(checked_option(name, value) for name, value in changes.items())
        mode = given.get("mode", self.mode)
        search = given.setdefault("search", "nonmonotone" if mode // 10 % 10 else "monotone")
        strict = given.setdefault("strict", mode // 100 == 2)
        given["mode"] = (200 if strict else 100) + 10 * (search == "nonmonotone") + mode % 10
        return replace(self, **given, is_epseqn_given=self.is_epseqn_given or "epseqn" in given)


DECLARATIONS: dict[str, Declaration] = {
    option.name: option.metadata["declaration"] for option in fields(Options) if option.metadata
}
ALIASES = {"max_iter": "miter"}

_SPELLINGS = {name.lower(): name for name in DECLARATIONS} | ALIASES
_TRUE, _FALSE = ("true", "yes", "on", "1"), ("false", "no", "off", "0")


def checked_option(name: str, value: object) -> tuple[str, Any]:
    """Return the option's field name and typed value. The value may be text, as in a file."""
    known = _SPELLINGS.get(name.lower().replace("-", "_"))
    if known is None:
        raise InputError(_unknown_option(name))
    declaration = DECLARATIONS[known]
    can_be_off = getattr(Options, known) is None
    if can_be_off and (value is None or str(value).lower() in ("off", "none", "null", "")):
        return known, None
    typed = _typed(declaration, value)
    if typed is None:
        raise InputError(f"option {name} must be {_expectation(declaration)}, not {value!r}")
    if not declaration.accepts(typed):
        raise InputError(f"option {name} must be {declaration.requirement}, not {value}")
    return known, typed


def _typed(declaration: Declaration, value: object) -> object:
    text = str(value).strip().lower()
    if declaration.kind is bool:
        return True if text in _TRUE else False if text in _FALSE else None
    if declaration.choices:
        return text if text in declaration.choices else None
    try:
        number = float(text.replace("d", "e"))
    except ValueError:
        return None
    if declaration.kind is int:
        return int(number) if number.is_integer() else None
    return number


def _expectation(declaration: Declaration) -> str:
    if declaration.choices:
        return " or ".join(declaration.choices)
    return {bool: "true or false", int: "a whole number", float: "a number"}[declaration.kind]


def _unknown_option(name: str) -> str:
    from difflib import get_close_matches

    nearest = get_close_matches(name.lower().replace("-", "_"), _SPELLINGS, n=1)
    if nearest:
        return f"unknown option {name!r}; did you mean {_SPELLINGS[nearest[0]]!r}?"
    return f"unknown option {name!r}; the options are {', '.join(DECLARATIONS)}"
