"""The expressions of a `.nl` file, which are in prefix order, added to the compiler's graph."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Term, Value
from fsqp_cli.graph.graph import Graph
from fsqp_cli.readers import limits
from fsqp_cli.readers.nl.header import IMPORTED, WRITE_AGAIN, Lines, finite_number, whole_number

_FUNCTIONS = {13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
_FUNCTIONS |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_FUNCTIONS |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
_COMPARISONS = {22: "<", 23: "<=", 24: "==", 28: ">=", 29: ">", 30: "!="}
#: The arity of an operator whose next line counts its operands.
_COUNTED = 0


class _Operator(NamedTuple):
    arity: int
    apply: Callable[..., Value]
    is_smooth: bool = True
    #: As in `a + b - c`, a first operand from the same chain is not a deeper level of nesting.
    chain: str = ""


class _Open(NamedTuple):
    """An operator that waits for its operands."""

    operator: _Operator
    arity: int
    operands: list[Value]
    line: int
    depth: int


class Expressions:
    def __init__(self, lines: Lines, graph: Graph) -> None:
        self._lines, self._graph = lines, graph
        self._operators = _operators(Algebra(graph))
        #: The real variables, and then the defined ones so far, by their numbers as written.
        self._variables: dict[str, Value] = {str(i): Term(1.0, i + 1) for i in range(graph.n)}
        #: How deeply each defined variable rests on others, and the most in the current one.
        self._depths: dict[str, int] = {}
        self._deepest = 0

    def begin_definition(self) -> None:
        self._deepest = 0

    def define(self, index: int, value: Value) -> None:
        if str(index) in self._variables:
            raise Fault(f"the variable v{index} already has a meaning", WRITE_AGAIN)
        limits.DEFINED_DEPTH.check(self._deepest + 1)
        self._variables[str(index)], self._depths[str(index)] = value, self._deepest + 1

    def variable(self, word: str) -> Value:
        if word not in self._variables:
            raise Fault(f"there is no variable {quoted('v' + word)} yet", WRITE_AGAIN)
        if word in self._depths:
            self._deepest = max(self._deepest, self._depths[word])
        return self._variables[word]

    def read(self) -> Value:
        """The expression that starts on the next line."""
        pending: list[_Open] = []
        while True:
            line = self._lines.take()
            if line[:1] == "o":
                pending.append(self._opened(line, pending[-1] if pending else None))
                continue
            value = self._leaf(line)
            while pending:
                pending[-1].operands.append(value)
                if len(pending[-1].operands) < pending[-1].arity:
                    break
                value = self._closed(pending.pop())
            else:
                return value

    def _leaf(self, line: str) -> Value:
        letter = line[:1]
        if letter == "v":
            return self.variable(line[1:])
        if letter in ("n", "s", "l"):
            return finite_number(line[1:])
        if letter in ("f", "h"):
            raise Fault(*IMPORTED)
        raise Fault("expected a number, a variable or an operator", WRITE_AGAIN)

    def _opened(self, line: str, parent: _Open | None) -> _Open:
        operator, at = self._operators.get(line), self._lines.at
        if operator is None:
            fix = "Write this part of the model with arithmetic and elementary functions."
            raise Fault(f"fsqp does not support the operator {quoted(line)}", fix)
        depth = 1
        if parent:
            chained = not parent.operands and "" != operator.chain == parent.operator.chain
            depth = parent.depth + (not chained)
            limits.NESTING.check(depth)
        arity = operator.arity or whole_number(self._lines.take())
        if not arity:
            raise Fault("this operator needs at least one operand", WRITE_AGAIN)
        return _Open(operator, arity, [], at, depth)

    def _closed(self, waiting: _Open) -> Value:
        lines, resume = self._lines, self._lines.at
        lines.at = waiting.line  # A fault or a kink belongs to the operator.
        if not waiting.operator.is_smooth:
            self._graph.place_next_nodes(lines.place)
        value = waiting.operator.apply(*waiting.operands)
        lines.at = resume
        return value


def _operators(algebra: Algebra) -> dict[str, _Operator]:
    def total(*terms: Value) -> Value:
        return algebra.add(terms)

    def largest(*values: Value) -> Value:
        return elementwise.take(
            algebra.maximum(np.array([len(values)]), elementwise.interleaved(values, 1)), 0
        )

    def least(*values: Value) -> Value:
        return algebra.negate(largest(*map(algebra.negate, values)))

    def choice(condition: Value, then: Value, otherwise: Value) -> Value:
        if isinstance(condition, Term):
            return algebra.select(condition, then, otherwise)
        return then if condition else otherwise

    def remainder(a: Value, b: Value) -> Value:
        """Unlike `%` in a problem file, it has the sign of the dividend."""
        if isinstance(a, float) and isinstance(b, float) and b:
            return math.fmod(a, b)
        return algebra.apply("remainder", a, b)

    kinked = partial(_Operator, is_smooth=False)
    operators = {
        0: _Operator(2, total, chain="+"),
        1: _Operator(2, algebra.subtract, chain="+"),
        2: _Operator(2, algebra.multiply, chain="*"),
        3: _Operator(2, algebra.divide, chain="*"),
        4: _Operator(2, remainder),
        5: _Operator(2, algebra.power),
        11: kinked(_COUNTED, least),
        12: kinked(_COUNTED, largest),
        15: kinked(1, partial(algebra.apply, "abs")),
        16: _Operator(1, algebra.negate),
        20: kinked(2, lambda a, b: choice(a, 1.0, b)),
        21: kinked(2, lambda a, b: choice(a, b, 0.0)),
        34: kinked(1, partial(algebra.compare, "==", 0.0)),
        35: kinked(3, choice),
        48: _Operator(2, partial(algebra.apply, "atan2")),
        54: _Operator(_COUNTED, total, chain="+"),
        **{code: _Operator(1, partial(algebra.apply, name)) for code, name in _FUNCTIONS.items()},
        **{code: kinked(2, partial(algebra.compare, sign)) for code, sign in _COMPARISONS.items()},
    }
    return {f"o{code}": operator for code, operator in operators.items()}
