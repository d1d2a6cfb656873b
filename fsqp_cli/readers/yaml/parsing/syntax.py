"""The syntax tree of an expression."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from fsqp_cli.core.places import Document, Place
from fsqp_cli.readers.yaml.parsing.tokens import Tokens


@dataclass(slots=True, eq=False)
class Node(Place):
    """What the tokens from `start` up to `stop` say."""

    tokens: Tokens
    start: int
    stop: int

    def position(self) -> tuple[Document, int]:
        return self.tokens.position(self.start)

    def spelling(self) -> str:
        return self.tokens.spelling(self.start, self.stop)

    def words(self) -> list[str]:
        return self.tokens.words[self.start : self.stop]

    def children(self) -> list[Node]:
        found: list[Node] = []
        for name in self.__dataclass_fields__:
            part = getattr(self, name)
            for entry in part if isinstance(part, list) else [part]:
                if isinstance(entry, Node | Clause):
                    found.append(entry.operand if isinstance(entry, Clause) else entry)
        return found

    def walk(self) -> Iterator[Node]:
        """This node and all below it."""
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += reversed(node.children())


@dataclass(slots=True, eq=False)
class Number(Node):
    value: float


@dataclass(slots=True, eq=False)
class Imaginary(Node):
    """A number with j straight after it."""

    value: float


@dataclass(slots=True, eq=False)
class Name(Node):
    name: str


@dataclass(slots=True, eq=False)
class Quoted(Node):
    """A label."""

    text: str


class Colon(Node):
    """The index `:`, which takes a whole row or column."""

    __slots__ = ()


class Horizon(Node):
    """The ends that `for all t` leaves out."""

    __slots__ = ()


@dataclass(slots=True, eq=False)
class Index(Node):
    name: str
    indices: list[Node]
    #: The call whose result is indexed, as in `stress(a, b)[2]`.
    call: Node | None = None


@dataclass(slots=True, eq=False)
class Call(Node):
    name: str
    arguments: list[Node]


@dataclass(slots=True, eq=False)
class Sum(Node):
    """Terms, each with the sign +1 or -1. A negation is a sum of one term."""

    terms: list[Node]
    signs: list[float]


@dataclass(slots=True, eq=False)
class Chain(Node):
    """Operands with one operator between each pair, read from the left."""

    operands: list[Node]
    operators: list[str]


class Product(Chain):
    __slots__ = ()


class Comparison(Chain):
    __slots__ = ()


class Logic(Chain):
    """A run of `and`, or a run of `or`."""

    __slots__ = ()


@dataclass(slots=True, eq=False)
class Power(Node):
    base: Node
    exponent: Node


@dataclass(slots=True, eq=False)
class Transpose(Node):
    operand: Node


@dataclass(slots=True, eq=False)
class Not(Node):
    operand: Node


@dataclass(slots=True, eq=False)
class Conditional(Node):
    condition: Node
    then: Node
    otherwise: Node


@dataclass(slots=True, eq=False)
class Range(Node):
    first: Node
    last: Node


@dataclass(slots=True, eq=False)
class List(Node):
    entries: list[Node]


@dataclass(slots=True, eq=False)
class Clause:
    """`for index in operand`, or without an index the filter `if operand`."""

    index: str | None
    operand: Node


@dataclass(slots=True, eq=False)
class Interval(Node):
    """`for all index in [low, high]`."""

    index: str
    low: Node
    high: Node


@dataclass(slots=True, eq=False)
class Family(Node):
    body: Node
    clauses: list[Clause]
    #: Wherever it was written among the clauses, it applies to each of their members.
    interval: Interval | None = None


@dataclass(frozen=True, eq=False)
class Definition:
    name: str
    arguments: tuple[str, ...]
    body: Node
    #: The words in its conditions and `for` clauses, which decide where a recursion goes.
    steering: frozenset[str]
    place: Place
