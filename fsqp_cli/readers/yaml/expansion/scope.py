"""What the names in an expression stand for."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from fsqp_cli.core.places import shortened
from fsqp_cli.graph.elementwise import Term, Value, take, width
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ELEMENTARY
from fsqp_cli.readers.yaml.parsing.syntax import Call, Definition, Node

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "infinity": math.inf}
REDUCTIONS = ("sum", "prod", "max", "min", "len")
#: The built-in functions that take a fixed number of arguments, and that number.
ARITIES = dict.fromkeys((*ELEMENTARY, "abs", "floor", "ceil", "factorial"), 1)
ARITIES |= {"atan2": 2, "linspace": 3}
SYNONYMS = {"ln": "log", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


class Table(NamedTuple):
    """A parameter or a variable, with its components row by row."""

    shape: tuple[int, ...]
    components: Value


class Scope(NamedTuple):
    """The indices and arguments in force, in each of `size` elements."""

    size: int
    names: dict[str, Value]

    def narrowed(self, elements: Integers) -> Scope:
        return Scope(
            len(elements), {name: take(value, elements) for name, value in self.names.items()}
        )

    def seen_by(self, words: Collection[str]) -> Scope:
        """Only the names among these words, in one element if those are the same in all."""
        names = {name: value for name, value in self.names.items() if name in words}
        return Scope(width(*names.values()) or 1, names)

    def described(self, element: int) -> str:
        """Such as `, where i = 3`."""
        values = {
            name: take(value, min(element, self.size - 1)) for name, value in self.names.items()
        }
        known = [f"{n} = {v:.12g}" for n, v in values.items() if not isinstance(v, Term)]
        return f", where {shortened(', '.join(known), 80)}" if known else ""


TOP = Scope(1, {})
#: Gives the one number that a node stands for in each element of a scope.
Expand = Callable[[Node, Scope], Value]


class Declarations(NamedTuple):
    """The names that a file declares."""

    definitions: Mapping[str, Definition]
    #: Whether each is a parameter or a variable, even before it has a table.
    kinds: Mapping[str, str]
    tables: dict[str, Table]

    def builtin(self, node: Call, scope: Scope) -> str | None:
        """The built-in function that a call means, unless a declared name hides it."""
        if node.name in scope.names or node.name in self.kinds or node.name in self.definitions:
            return None
        name = node.name.lower()
        return SYNONYMS.get(name, name)
