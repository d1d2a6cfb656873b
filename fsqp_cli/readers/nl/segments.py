"""What the segments of a `.nl` file say, checked against its header."""

import math
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Value
from fsqp_cli.graph.graph import Graph
from fsqp_cli.readers.nl.expressions import Expressions
from fsqp_cli.readers.nl.header import (
    COMPLEMENTARITY,
    IMPORTED,
    LOGICAL,
    SOS,
    WRITE_AGAIN,
    Header,
    Line,
    Lines,
    fields,
    finite_number,
    index_below,
    real_number,
    whole_number,
)

#: For each kind of line in `r` and `b`, which of its fields is the lower and the upper limit.
_LIMIT_FIELDS = {"0": (1, 2), "1": (0, 1), "2": (1, 0), "3": (0, 0), "4": (1, 1)}


class Interval(NamedTuple):
    place: Line
    lower: float
    upper: float


class Segments:
    """Making one reads the rest of the file."""

    def __init__(self, lines: Lines, header: Header) -> None:
        self._lines, self._header = lines, header
        self.graph = Graph()
        self.graph.add_variables(header.variables)
        self._algebra, self._expressions = Algebra(self.graph), Expressions(lines, self.graph)
        self.start = np.zeros(header.variables)
        #: Under `b` the bounds, and under `r` the limits of the constraints.
        self.intervals: dict[str, list[Interval]] = {"b": [], "r": []}
        self.maximized: set[int] = set()
        #: These three are keyed by a segment's letter and index.
        self.places: dict[tuple[str, int], Line] = {}
        self._nonlinear: dict[tuple[str, int], Value] = {}
        self._linear: dict[tuple[str, int], list[Value]] = {}
        self._terms = {"J": 0, "G": 0}
        while not lines.ended:
            if line := lines.take():
                self._segment(line[0], line[1:])
        self._check_complete()
        self.nonlinear_count = self._expressions.nonlinear_count()

    def body(self, letter: str, index: int) -> Value:
        """Constraint `C` or objective `O`, with its linear part."""
        linear = self._linear.get(("J" if letter == "C" else "G", index), [])
        return self._algebra.add([self._nonlinear[letter, index], *linear])

    def _segment(self, letter: str, rest: str) -> None:
        header = self._header
        if letter in "CO":
            self._nonlinear_part(letter, rest)
        elif letter in "JG":
            word, count = fields(rest, 2)
            key = self._new_row(letter, word)
            self._terms[letter] += whole_number(count)
            self._linear[key] = self._linear_terms(whole_number(count))
        elif letter == "V":
            self._defined_variable(rest)
        elif letter in "rb":
            fields(rest, 0)
            self._new(letter, 0)
            size = header.constraints if letter == "r" else header.variables
            self.intervals[letter] = [self._interval() for _ in range(size)]
        elif letter == "x":
            for _ in range(whole_number(rest)):
                index, value = self._lines.pair(header.variables)
                self.start[index] = value
        elif letter in "dk":  # Starting duals, and counts of the Jacobian's columns.
            self._skip(rest, 2 if letter == "d" else 1)
        elif letter == "S":
            _, count, name = fields(rest, 3)
            if name in ("sos", "sosno"):
                raise Fault(*SOS)
            self._skip(count, 2)
        elif letter in "FL":
            raise Fault(*(IMPORTED if letter == "F" else LOGICAL))
        else:
            raise Fault(f"expected a segment, but none starts with {quoted(letter)}", WRITE_AGAIN)

    def _new(self, letter: str, index: int) -> tuple[str, int]:
        if (letter, index) in self.places:
            raise Fault("this segment is repeated", WRITE_AGAIN)
        self.places[letter, index] = self._lines.place
        return letter, index

    def _new_row(self, letter: str, word: str) -> tuple[str, int]:
        size = self._header.constraints if letter in "CJ" else self._header.objectives
        return self._new(letter, index_below(size, word))

    def _nonlinear_part(self, letter: str, rest: str) -> None:
        word, *sense = fields(rest, 1 if letter == "C" else 2)
        key = self._new_row(letter, word)
        if sense not in ([], ["0"], ["1"]):
            raise Fault("an objective's sense must be 0 or 1", WRITE_AGAIN)
        if sense == ["1"]:
            self.maximized.add(key[1])
        self._nonlinear[key] = self._expressions.read()

    def _linear_terms(self, count: int) -> list[Value]:
        terms = []
        for _ in range(count):
            index, word = fields(self._lines.take(), 2)
            variable, coefficient = self._expressions.variable(index), finite_number(word)
            if coefficient:  # A zero only says that the nonlinear part has this variable.
                terms.append(self._algebra.multiply(variable, coefficient))
        return terms

    def _defined_variable(self, rest: str) -> None:
        word, count, _ = fields(rest, 3)
        index = index_below(self._header.variables + self._header.defined, word)
        self._expressions.begin_definition()
        self._expressions.define(index, self._lines.place, self._linear_terms(whole_number(count)))

    def _interval(self) -> Interval:
        line = self._lines.take()
        kind = line.split()[0] if line else ""
        if kind == "5":
            raise Fault(*COMPLEMENTARITY)
        if kind not in _LIMIT_FIELDS:
            raise Fault("expected limits, which start with a number from 0 to 4", WRITE_AGAIN)
        low, high = _LIMIT_FIELDS[kind]
        words = fields(line, max(low, high) + 1)
        lower = real_number(words[low]) if low else -math.inf
        upper = real_number(words[high]) if high else math.inf
        if lower == math.inf or upper == -math.inf:
            raise Fault("no number lies within these limits", "Check the model's data.")
        return Interval(self._lines.place, lower, upper)

    def _skip(self, count: str, width: int) -> None:
        for _ in range(whole_number(count)):
            whole_number(fields(self._lines.take(), width)[0])

    def _check_complete(self) -> None:
        header = self._header
        needed = {"C": header.constraints, "O": header.objectives}
        for letter, count in (needed | {"r": min(header.constraints, 1), "b": 1}).items():
            for index in range(count):
                if (letter, index) not in self.places:
                    name = f"{letter}{index}" if letter in needed else letter
                    raise Fault(f"the file ends without the segment {name}", WRITE_AGAIN)
        for letter, count in header.terms.items():
            if self._terms[letter] != count:
                found = f"{self._terms[letter]} terms in its {letter} segments"
                raise Fault(f"the file ends with {found}, but its header has {count}", WRITE_AGAIN)
        if not self._lines.document.text.rstrip(" \t").endswith("\n"):
            raise Fault("the file ends in the middle of a line", WRITE_AGAIN)
