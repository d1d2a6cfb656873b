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
    "length": np.sqrt,
    "reciprocal": lambda a: (a != 0) / (a + (a == 0)),  # Or else 0.
    "signed_power": lambda a, c: np.sign(a) * abs(a) ** c,
    "unsigned_power": lambda a, c: abs(a) ** c,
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
    "length": "sqrt({0})",
    "signed_power": "signed_power({0}, {1})",
}

#: What that Python, and its slopes, may call besides the functions of `math`.
BEYOND_MATH = {name: ON_ARRAYS[name] for name in ("spline", "reciprocal")} | {
    "signed_power": lambda a, c: ((a > 0) - (a < 0)) * math.pow(abs(a), c),
    "unsigned_power": lambda a, c: math.pow(abs(a), c),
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
    *(Operation("spline", Kind.SMOOTH, 2, slot) for slot in (None, 0)),
    *(Operation("interp", Kind.KINKED, 2, slot) for slot in (None, 0)),
    Operation("length", Kind.SMOOTH),  # The root of a sum of squares, with a slope of 0 at 0.
    Operation("signed_power", Kind.SMOOTH, 2, 1),  # sign(a) |a|^c, for c above 1.
    # These never reach a tape either: see `restating/tolerances` and `routines/nodes`.
    Operation("deviation", Kind.LINEAR),  # From -1 to 1. Its weight is the number of a tolerance.
    Operation("box", Kind.KINKED),  # The largest value of its operand, over all tolerances.
    *(Operation(name, Kind.SMOOTH) for name in ("solve", "eig", "det", "slot", "output")),
)
CODES = {(op.name, op.constant_slot): code for code, op in enumerate(OPERATIONS)}
SHARE, WORST, INTERP = CODES["share", None], CODES["worst", None], CODES["interp", 1]
PRODUCT, QUOTIENT = CODES["multiply", None], CODES["divide", None]
LENGTH, DEVIATION, BOX = (CODES[name, None] for name in ("length", "deviation", "box"))
SOLVE, EIG, DET = ROUTINES = tuple(CODES[name, None] for name in ("solve", "eig", "det"))
SLOT, OUTPUT = CODES["slot", None], CODES["output", None]
FITS = {CODES[f"fit {name}", None]: name for name in CURVES}
