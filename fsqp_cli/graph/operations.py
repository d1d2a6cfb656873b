"""The operations of the graph, and how each computes its value."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.graph.curves import CURVES, curve

Function = Callable[..., Any]


class Kind(IntEnum):
    """How a node depends on x. A node's kind is at least that of each operand."""

    CONSTANT = 0
    LINEAR = 1
    POLYNOMIAL = 2
    SMOOTH = 3
    KINKED = 4


class Operation(NamedTuple):
    """A function, and which of its arguments is a constant. That constant is an edge's weight."""

    name: str
    kind: Kind
    arity: int = 1
    constant_slot: int | None = None

    @property
    def is_curved(self) -> bool:
        return self.kind in (Kind.POLYNOMIAL, Kind.SMOOTH)


def _special(name: str) -> Function:
    def function(a: Any) -> Any:
        if np.size(a) <= 2000:  # Too few to repay the import of SciPy.
            return np.vectorize(getattr(math, name), otypes=[float])(a)
        import scipy.special

        return getattr(scipy.special, name)(a)

    return function


def _comparison(test: Function) -> Function:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _gate(condition: Any, a: Any) -> Any:
    """`a` where the condition is 1, and 0 where it is 0, even if `a` is undefined there."""
    return np.where(condition == 0, 0.0, condition * a)


def _factorial(a: Any) -> Any:
    table = np.array([*(float(math.factorial(k)) for k in range(171)), math.inf])
    defined = (a >= 0) & (a == np.floor(a))
    return np.where(defined, table[np.clip(a, 0, 171).astype(int)], np.nan)


#: The smooth functions of one argument, under the names that the format and `math` share.
ELEMENTARY = (
    *("exp", "log", "log10", "log2", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc"),
)
ON_CONSTANTS: dict[str, Function] = {
    "floor": np.floor,
    "ceil": np.ceil,
    "factorial": _factorial,
    "quotient": np.floor_divide,
    "remainder": np.remainder,
    "add": np.add,
}
ON_ARRAYS: dict[str, Function] = {
    **{name: getattr(np, name, None) or _special(name) for name in ELEMENTARY},
    **{name: _comparison(getattr(np, name)) for name in ("less", "less_equal", "equal")},
    **{name: getattr(np, name) for name in ("square", "abs", "multiply", "divide", "atan2")},
    "power": np.power,
    "monomial": np.power,
    "gate": _gate,
    "spline": curve,
    "interp": curve,
}
#: The smooth operations as Python on floats. `pow` is that of `math`, which is never complex.
ON_FLOATS = {name: f"{name}({{0}})" for name in ELEMENTARY} | {
    "square": "{0}*{0}",
    "multiply": "{0}*{1}",
    "divide": "{0}/{1}",
    "power": "pow({0}, {1})",
    "monomial": "pow({0}, {1})",
    "atan2": "atan2({0}, {1})",
    "spline": "spline({0}, {1})",
}

SOURCE, SUM, MAX, ABS, DIVIDE_BY_CONSTANT = range(5)
OPERATIONS = (
    Operation("source", Kind.CONSTANT),  # ONE or a variable.
    Operation("sum", Kind.CONSTANT),  # Of any number of weighted operands, from left to right.
    Operation("max", Kind.KINKED),  # Of any number of weighted operands.
    Operation("abs", Kind.KINKED),
    Operation("divide", Kind.LINEAR, 2, 1),
    Operation("divide", Kind.SMOOTH, 2, 0),
    Operation("divide", Kind.SMOOTH, 2),
    Operation("multiply", Kind.POLYNOMIAL, 2),
    Operation("square", Kind.POLYNOMIAL),
    Operation("monomial", Kind.POLYNOMIAL, 2, 1),  # A power with a whole, positive exponent.
    *(Operation(name, Kind.SMOOTH) for name in ELEMENTARY),
    *(
        Operation(name, Kind.SMOOTH, 2, slot)
        for name in ("power", "atan2")
        for slot in (None, 0, 1)
    ),
    *(
        Operation(name, Kind.KINKED, 2, slot)
        for name in ("less", "less_equal", "equal", "gate")
        for slot in (None, 0, 1)
    ),
    Operation("spline", Kind.SMOOTH, 2, 1),  # The constant is the number of a curve.
    Operation("interp", Kind.KINKED, 2, 1),
    # These two never reach a tape: see `restating/intervals`.
    Operation("share", Kind.LINEAR),  # How far along a whole interval its index is, from 0 to 1.
    Operation("worst", Kind.KINKED, 2),  # The largest first operand. The second is the index.
    # These take parameters, and no variable: see `parametric`.
    *(Operation(name, Kind.KINKED) for name in ("floor", "ceil", "factorial")),
    *(
        Operation(name, Kind.KINKED, 2, slot)
        for name in ("quotient", "remainder")
        for slot in (None, 0, 1)
    ),
    *(Operation(f"fit {name}", Kind.SMOOTH) for name in CURVES),  # From a table to its number.
    Operation("spline", Kind.SMOOTH, 2),
    Operation("interp", Kind.KINKED, 2),
)
CODES = {(op.name, op.constant_slot): code for code, op in enumerate(OPERATIONS)}
SHARE, WORST, INTERP = CODES["share", None], CODES["worst", None], CODES["interp", 1]
PRODUCT, QUOTIENT = CODES["multiply", None], CODES["divide", None]
FITS = {CODES[f"fit {name}", None]: name for name in CURVES}
