"""What a supplied function gave, read as numbers, and the ways in which a call can fail."""

import math
import reprlib
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from fsqp_cli.core.calls import Answer, Call, Caller, Declared
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.watch import Overdue


class Failure(NamedTuple):
    """Why a function is undefined at a point."""

    cause: str
    #: The end of its standard error.
    complaint: str = ""
    #: The time limit that it met, if that was the cause.
    timeout: float | None = None


class FunctionError(Exception):
    """A Python function raised an exception, which ends the run. The text is for the user."""


class Cancelled(Exception):
    """Nobody waits for this call any more."""


class Supplier(Protocol):
    """It must pickle, and may be called from several threads at once."""

    #: How the user gave it, by which a file of evaluations is known to be its own.
    identity: Mapping[str, object]

    def __call__(
        self, arguments: Sequence[float], is_cancelled: Callable[[], bool]
    ) -> Answer | Failure: ...


def timed_out(began: float, timeout: float | None) -> Failure | None:
    if timeout is not None and time.monotonic() - began > timeout:
        return Failure(f"took more than {timeout:g} s", timeout=timeout)
    return None


def returned(value: Any, name: str, size: int) -> Answer:
    """What a Python function returned. One NaN or infinity stands for all its results."""
    try:
        given = np.asarray(value)
        is_real = given.dtype.kind in "iuf" or (given.dtype.kind == "O" and None not in given.flat)
        numbers = given.astype(float).ravel() if is_real else None
    except (TypeError, ValueError):
        numbers = None
    if numbers is not None and len(numbers) == 1 and not math.isfinite(numbers[0]):
        return np.full(size, np.nan)
    if numbers is None or len(numbers) != size:
        wanted = "a number" if size == 1 else f"{size} numbers"
        raise InputError(f"the function {name} must return {wanted}, not {reprlib.repr(value)}")
    return np.where(np.isfinite(numbers), numbers, np.nan)


def direct_caller(functions: Mapping[str, Any], declared: Mapping[str, Declared]) -> Caller:
    """Python functions, called one at a time. Their exceptions pass through."""
    for name, function in functions.items():
        if not callable(function):
            raise InputError(
                f"functions[{name!r}] must be a function, not {reprlib.repr(function)}"
            )

    def caller(calls: Sequence[Call], deadline: float) -> Iterator[tuple[Call, Answer]]:
        for call in calls:
            if time.perf_counter() > deadline:
                raise Overdue
            value = functions[call.name](*call.arguments)
            yield call, returned(value, call.name, declared[call.name].size)

    return caller
