"""The operators of a `.nl` file by their codes, each made of the graph's own operations."""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Term, Value

_FUNCTIONS = {37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log"}
_FUNCTIONS |= {44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin"}
_FUNCTIONS |= {52: "acosh", 53: "acos"}
_COMPARISONS = {22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!="}
#: The rest of AMPL's operators, by their names there. docs/ampl.md lists them.
REFUSED = {55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof"}
REFUSED |= {61: "numberof", 62: "atleast", 63: "atmost", 64: "<<...>>", 65: "if"}
REFUSED |= {66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly", 74: "alldiff"}
REFUSED |= {75: "!alldiff"}
#: The arity of an operator whose next line counts its operands.
_COUNTED = 0
#: Added to x², it changes no digit unless |x| < 1e-42, and keeps two slopes of any power finite.
_TRACE = 1e-100


class Takes(Enum):
    """What an operator's operands may be."""

    NUMBERS = auto()
    CONSTANTS = auto()
    INFINITIES = auto()
    #: All but the first may be undefined, since they need not be looked at.
    BRANCHES = auto()


class Operator(NamedTuple):
    arity: int
    apply: Callable[..., Value]
    takes: Takes = Takes.NUMBERS
    is_smooth: bool = True
    #: As in `a + b - c`, a first operand from the same chain is not a deeper level of nesting.
    chain: str = ""


def operators(algebra: Algebra) -> dict[str, Operator]:
    """By the lines that stand for them."""
    make, kinked = _Compounds(algebra), partial(Operator, is_smooth=False)
    by_code = {
        0: Operator(2, make.total, chain="+"),
        1: Operator(2, algebra.subtract, chain="+"),
        2: Operator(2, algebra.multiply, chain="*"),
        3: Operator(2, algebra.divide, chain="*"),
        4: Operator(2, make.remainder, Takes.CONSTANTS),
        6: kinked(2, make.excess, Takes.INFINITIES),
        11: kinked(_COUNTED, make.least, Takes.INFINITIES),
        12: kinked(_COUNTED, make.largest, Takes.INFINITIES),
        13: Operator(1, partial(algebra.apply, "floor"), Takes.CONSTANTS),
        14: Operator(1, partial(algebra.apply, "ceil"), Takes.CONSTANTS),
        15: kinked(1, partial(algebra.apply, "abs")),
        16: Operator(1, algebra.negate, Takes.INFINITIES),
        20: kinked(2, make.some, Takes.BRANCHES),
        21: kinked(2, make.every, Takes.BRANCHES),
        34: kinked(1, partial(algebra.compare, "==", 0.0)),
        35: kinked(3, make.choice, Takes.BRANCHES),
        48: Operator(2, partial(algebra.apply, "atan2")),
        54: Operator(_COUNTED, make.total, chain="+"),
        70: kinked(_COUNTED, make.every, Takes.BRANCHES),
        71: kinked(_COUNTED, make.some, Takes.BRANCHES),
        72: kinked(3, make.choice, Takes.BRANCHES),
        73: kinked(2, partial(algebra.compare, "==")),
        77: Operator(1, lambda a: algebra.power(a, 2.0)),
        79: Operator(1, make.logistic),
        80: Operator(2, make.signed_power),
        **dict.fromkeys((5, 76, 78), Operator(2, algebra.power)),
        **{code: Operator(1, partial(algebra.apply, name)) for code, name in _FUNCTIONS.items()},
        **{
            code: kinked(2, partial(make.comparison, sign), Takes.INFINITIES)
            for code, sign in _COMPARISONS.items()
        },
    }
    return {f"o{code}": operator for code, operator in by_code.items()}


class _Compounds:
    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra

    def total(self, *terms: Value) -> Value:
        return self._algebra.add(terms)

    def largest(self, *values: Value) -> Value:
        infinities = [value for value in values if _is_infinite(value)]
        if math.inf in infinities:
            return math.inf
        finite = [value for value in values if not _is_infinite(value)]
        if len(finite) < 2 and infinities:
            return (finite or infinities)[0]
        together = elementwise.interleaved(finite, 1)
        return elementwise.take(self._algebra.maximum(np.array([len(finite)]), together), 0)

    def least(self, *values: Value) -> Value:
        return self._algebra.negate(self.largest(*map(self._algebra.negate, values)))

    def excess(self, a: Value, b: Value) -> Value:
        """AMPL's `a less b`."""
        return self.largest(self._algebra.subtract(*_beside_infinity(a, b)), 0.0)

    def comparison(self, sign: str, a: Value, b: Value) -> Value:
        return self._algebra.compare(sign, *_beside_infinity(a, b))

    def choice(self, condition: Value, then: Value, otherwise: Value) -> Value:
        if isinstance(condition, Term):
            return self._algebra.select(condition, then, otherwise)
        return then if condition else otherwise

    def every(self, *conditions: Value) -> Value:
        return reduce(lambda a, b: self.choice(a, b, 0.0), conditions)

    def some(self, *conditions: Value) -> Value:
        return reduce(lambda a, b: self.choice(a, 1.0, b), conditions)

    def remainder(self, a: Value, b: Value) -> Value:
        """Unlike `%` in a problem file, it has the sign of the dividend."""
        if isinstance(a, float) and isinstance(b, float) and b:
            return math.fmod(a, b)
        return self._algebra.apply("remainder", a, b)

    def logistic(self, x: Value) -> Value:
        """1/(1 + exp(-x)), widened by a factor that keeps both exponents below 0."""
        algebra = self._algebra
        size = algebra.apply("sqrt", algebra.add([algebra.power(x, 2.0), 1.0]))
        up, down = (
            algebra.apply("exp", algebra.multiply(algebra.subtract(side, size), 0.5))
            for side in (x, algebra.negate(x))
        )
        return algebra.divide(up, algebra.add([up, down]))

    def signed_power(self, x: Value, p: Value) -> Value:
        """sign(x)·|x|^p, with no `abs` in it, since for p > 1 it has no kink."""
        algebra = self._algebra
        square = algebra.add([algebra.power(x, 2.0), _TRACE])
        half = algebra.multiply(algebra.subtract(p, 1.0), 0.5)
        return algebra.multiply(x, algebra.power(square, half))


def _is_infinite(value: Value) -> bool:
    return isinstance(value, float) and math.isinf(value)


def _beside_infinity(a: Value, b: Value) -> tuple[Value, Value]:
    """Beside an infinity, a function is as good as 0."""
    if _is_infinite(a) == _is_infinite(b):
        return a, b
    return (a, 0.0) if _is_infinite(a) else (0.0, b)
