"""The expressions of a `.nl` file, which are in prefix order, added to the compiler's graph."""

import math
from typing import NamedTuple

from fsqp_cli.core.places import Fault, Place, quoted
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Term, Value
from fsqp_cli.graph.graph import Graph
from fsqp_cli.readers import limits
from fsqp_cli.readers.nl.header import (
    IMPORTED,
    NOT_FINITE,
    WRITE_AGAIN,
    Lines,
    real_number,
    whole_number,
)
from fsqp_cli.readers.nl.operators import REFUSED, Operator, Takes, operators


class _Undefined(NamedTuple):
    """Such as `log(0)`. It is a fault only if it is used, and not in a branch that is left out."""

    fault: Fault
    line: int
    #: An infinity still has a meaning in a maximum or a comparison.
    number: float = math.nan


_Read = Value | _Undefined


class _Open(NamedTuple):
    """An operator that waits for its operands."""

    operator: Operator
    arity: int
    operands: list[_Read]
    line: int
    depth: int


class Expressions:
    def __init__(self, lines: Lines, graph: Graph) -> None:
        self._lines, self._graph, self._algebra = lines, graph, Algebra(graph)
        self._operators = operators(self._algebra)
        #: The real variables, and then the defined ones so far, by their numbers as written.
        self._variables: dict[str, _Read] = {str(i): Term(1.0, i + 1) for i in range(graph.n)}
        self._in_expressions: set[str] = set()
        #: How deeply each defined variable rests on others, and the most in the current one.
        self._depths: dict[str, int] = {}
        self._deepest = 0

    def nonlinear_count(self) -> int:
        """How many variables there are up to the last that is in some expression."""
        indices = map(int, self._in_expressions)
        return max((index + 1 for index in indices if index < self._graph.n), default=0)

    def begin_definition(self) -> None:
        self._deepest = 0

    def define(self, index: int, place: Place, linear_terms: list[Value]) -> None:
        """A defined variable is these terms, plus the expression that starts on the next line."""
        value = self._read()
        with place.blamed():
            if str(index) in self._variables:
                raise Fault(f"the variable v{index} already has a meaning", WRITE_AGAIN)
            limits.DEFINED_DEPTH.check(self._deepest + 1)
            if not isinstance(value, _Undefined):
                value = self._algebra.add([*linear_terms, value])
        self._variables[str(index)], self._depths[str(index)] = value, self._deepest + 1

    def variable(self, word: str) -> Value:
        return self._defined(self._variable(word))

    def read(self) -> Value:
        """The expression that starts on the next line."""
        return self._defined(self._read())

    def _defined(self, value: _Read) -> Value:
        if isinstance(value, _Undefined):
            self._lines.at = value.line
            raise value.fault
        return value

    def _variable(self, word: str) -> _Read:
        if word not in self._variables:
            raise Fault(f"there is no variable {quoted('v' + word)} yet", WRITE_AGAIN)
        if word in self._depths:
            self._deepest = max(self._deepest, self._depths[word])
        return self._variables[word]

    def _read(self) -> _Read:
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

    def _leaf(self, line: str) -> _Read:
        letter, word = line[:1], line[1:]
        if letter == "v":
            self._in_expressions.add(word)
            return self._variable(word)
        if letter in ("n", "s", "l"):
            try:
                return self._if_finite(real_number(word))
            except Fault as fault:
                if word.lower().lstrip("+-") != "nan":
                    raise
                return _Undefined(fault, self._lines.at)
        if letter in ("f", "h"):
            raise Fault(*IMPORTED)
        raise Fault("expected a number, a variable or an operator", WRITE_AGAIN)

    def _if_finite(self, value: Value) -> _Read:
        if isinstance(value, float) and math.isinf(value):
            return _Undefined(Fault(*NOT_FINITE), self._lines.at, value)
        return value

    def _opened(self, line: str, parent: _Open | None) -> _Open:
        operator, at = self._operators.get(line), self._lines.at
        if operator is None:
            name = "".join(f" ({name})" for code, name in REFUSED.items() if line == f"o{code}")
            fix = "Write this part of the model with arithmetic and elementary functions."
            raise Fault(f"fsqp does not support the operator {quoted(line)}{name}", fix)
        depth = 1
        if parent:
            chained = not parent.operands and "" != operator.chain == parent.operator.chain
            depth = parent.depth + (not chained)
            limits.NESTING.check(depth)
        arity = operator.arity or whole_number(self._lines.take())
        if not arity:
            raise Fault("this operator needs at least one operand", WRITE_AGAIN)
        return _Open(operator, arity, [], at, depth)

    def _closed(self, waiting: _Open) -> _Read:
        lines, resume = self._lines, self._lines.at
        lines.at = waiting.line  # A fault or a kink belongs to the operator.
        if not waiting.operator.is_smooth:
            self._graph.place_next_nodes(lines.place)
        value = self._applied(waiting.operator, waiting.operands)
        lines.at = resume
        return value

    def _applied(self, operator: Operator, operands: list[_Read]) -> _Read:
        values: list[Value] = []
        # A constant condition picks a branch as it is, and one that is undefined then stays so.
        stand_ins: dict[int, _Undefined] = {}
        for operand in operands:
            if not isinstance(operand, _Undefined):
                values.append(operand)
            elif operator.takes is Takes.INFINITIES and math.isinf(operand.number):
                values.append(operand.number)
            elif operator.takes is Takes.BRANCHES and values:
                values.append(self._nowhere_defined())
                stand_ins[id(values[-1])] = operand
            else:
                return operand._replace(number=math.nan)
        try:
            value = operator.apply(*values)
        except Fault as fault:
            if operator.takes is Takes.CONSTANTS and any(isinstance(v, Term) for v in values):
                raise
            return _Undefined(fault, self._lines.at)
        return stand_ins.get(id(value)) or self._if_finite(value)

    def _nowhere_defined(self) -> Value:
        """A graph holds no NaN, so this is sqrt(-1 - x²), from which the solver keeps away."""
        square = self._algebra.power(Term(1.0, 1), 2.0)
        return self._algebra.apply("sqrt", self._algebra.subtract(-1.0, square))
