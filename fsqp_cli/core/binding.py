"""A loaded problem with other values of its parameters."""

from collections.abc import Mapping
from typing import Any

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Problem, changed, own_changes

#: These may have been replaced since loading, and then stay as they are.
_PLAIN = frozenset(("name", "start", "lower", "upper", "scale", "options", "warnings", "warm"))


def with_parameters(problem: Problem, values: Any) -> Problem:
    if not isinstance(values, Mapping):
        raise InputError(f"parameters must be a dict, not a {type(values).__name__}")
    if not values:
        return problem
    if problem.written is None:
        raise InputError("this problem was not read from a file, so it has no parameters")
    own = own_changes(problem)
    own.pop("load_seconds", None)
    if strays := own.keys() - _PLAIN:
        raise InputError(f"parameters cannot be set once the problem's {min(strays)} is replaced")
    bound = problem.written.bound(values)
    if bound.n != problem.n and own.keys() & {"start", "lower", "upper", "scale"}:
        raise InputError("these parameters change the number of variables, so give a new start")
    return changed(bound, **own) if own else bound
