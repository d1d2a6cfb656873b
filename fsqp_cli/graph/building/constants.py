"""Arithmetic on constants, which is done once, while the file is read."""

import math
from typing import Any

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.graph.elementwise import Numbers, Term, Value, take
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ON_ARRAYS, ON_CONSTANTS

_FUNCTIONS = ON_ARRAYS | ON_CONSTANTS
# The commonest operations, which Python does on floats much sooner than NumPy.
_QUICK = {
    "add": float.__add__,
    "multiply": float.__mul__,
    "equal": float.__eq__,
    "less": float.__lt__,
    "less_equal": float.__le__,
}
_SIGNS = {"add": "+", "multiply": "*", "divide": "/", "quotient": "//", "remainder": "%"}
_SIGNS |= {"power": "^"}
_ROUNDING = 1e-9  # How far from a whole number the arithmetic may leave an index.


def folded(name: str, *operands: Numbers) -> Numbers:
    """A function of constants. It may be infinite only if an operand is."""
    a, b = operands[0], operands[-1]
    if name in _QUICK and type(a) is float and type(b) is float:
        quick = float(_QUICK[name](a, b))
        if math.isfinite(quick):
            return quick
    result = _FUNCTIONS[name](*operands)
    if not np.isfinite(result).all():
        bad = ~np.isfinite(result)
        for operand in operands:
            bad &= np.isfinite(operand) | np.isnan(result)
        if bad.any():
            element = first(bad)
            raise _undefined(
                name, [at(operand, element) for operand in operands], at(result, element), element
            )
    numbers: Numbers = result if np.ndim(result) else float(result)
    return numbers


def _undefined(name: str, operands: list[float], result: float, element: int) -> Fault:
    texts = [f"({number:g})" if number < 0 else f"{number:g}" for number in operands]
    formula = _SIGNS[name].join(texts) if name in _SIGNS else f"{name}({operands[0]:g})"
    if name in ("divide", "quotient", "remainder") and operands[1] == 0:
        return Fault("division by zero", member=element)
    if math.isnan(result) or operands[0] in (0, 1, -1):
        return Fault(f"{formula} is undefined", member=element)
    return Fault(f"{formula} is too large", "The largest number is 1.8e308.", element)


def first(mask: Any) -> int:
    """The first element in which something holds."""
    return int(np.argmax(mask))


def at(numbers: Any, element: int) -> float:
    return float(numbers[element] if np.ndim(numbers) else numbers)


def finite(numbers: Numbers) -> Numbers:
    """Constants that are about to meet a variable."""
    if math.isfinite(numbers) if isinstance(numbers, float) else np.isfinite(numbers).all():
        return numbers
    raise Fault(
        "an infinite constant is combined with a variable",
        "Use inf only as a bound, or as one whole side of an inequality.",
        first(~np.isfinite(numbers)),
    )


def constant(value: Value, what: str) -> Numbers:
    if isinstance(value, Term):
        element = first(value.node)
        raise Fault(f"{what} must be a constant, but this depends on a variable", member=element)
    return value


def whole(value: Value, what: str) -> int | Integers:
    numbers = constant(value, what)
    if isinstance(numbers, float) and numbers.is_integer() and abs(numbers) < 2**53:
        return int(numbers)
    rounded = np.rint(numbers)
    good = (abs(numbers - rounded) <= _ROUNDING) & (abs(rounded) < 2**53)
    if good.all():
        return rounded.astype(np.intp) if np.ndim(rounded) else int(rounded)
    element = first(~good)
    number = take(numbers, element)
    if abs(at(numbers, element)) >= 2**53:
        raise Fault(f"{what} cannot be as large as {number:g}", member=element)
    fix = "Round it with floor, ceil or //. For fractional steps, use linspace(a, b, count)."
    raise Fault(f"{what} must be a whole number, not {number:.12g}", fix, element)
