"""What the names in an expression stand for."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Place, quoted, shortened
from fsqp_cli.graph.curves import CURVES
from fsqp_cli.graph.elementwise import Term, take
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ELEMENTARY
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, picked, width
from fsqp_cli.readers.yaml.parsing.syntax import Call, Definition, Node

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e, "inf": math.inf, "infinity": math.inf}
#: The built-in functions that take any number of arguments.
REDUCTIONS = ("sum", "prod", "max", "min", "len", "mean")
#: The others, with the numbers of arguments that they take.
ARITIES: dict[str, tuple[int, ...]] = {
    **dict.fromkeys((*ELEMENTARY, "abs", "floor", "ceil", "factorial"), (1,)),
    **dict.fromkeys(("real", "imag", "conj", "angle", "inv", "det", "diag", "eye", "trace"), (1,)),
    **dict.fromkeys(("norm", "diff", "eig"), (1, 2)),
    **dict.fromkeys(("atan2", "dot", "solve"), (2,)),
    **dict.fromkeys(("linspace", *CURVES), (3,)),
}
SYNONYMS = {"ln": "log", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}

# More would bury the first, and each takes a pass over the file to find its line.
_MOST_WARNINGS = 20


class Scope(NamedTuple):
    """The indices and arguments in force, in each of `size` elements."""

    size: int
    names: dict[str, Operand]
    #: Whether an array is expected here, so that `max(0, v)` works entry by entry.
    wants_array: bool = False

    def wanting(self, array: bool) -> Scope:
        return self if self.wants_array == array else Scope(self.size, self.names, array)

    def narrowed(self, elements: Integers) -> Scope:
        names = {name: picked(value, elements) for name, value in self.names.items()}
        return Scope(len(elements), names, self.wants_array)

    def seen_by(self, words: Collection[str]) -> Scope:
        """Only the names among these words, in one element if those are the same in all."""
        names = {name: value for name, value in self.names.items() if name in words}
        return Scope(width(*names.values()) or 1, names, self.wants_array)

    def described(self, element: int) -> str:
        """Such as `, where i = 3`."""
        known = []
        for name, operand in self.names.items():
            value = picked(operand, min(element, self.size - 1))
            if isinstance(value, Array):
                if value.texts and not value.ndim:
                    code = int(take(value.entries, 0))  # type: ignore[arg-type]
                    known.append(f"{name} = {quoted(value.texts[code])}")
            elif not isinstance(value, Term):
                known.append(f"{name} = {value:.12g}")
        return f", where {shortened(', '.join(known), 80)}" if known else ""


TOP = Scope(1, {})
#: Gives what a node stands for in each element of a scope.
Expand = Callable[[Node, Scope], Operand]


@dataclass
class Declarations:
    """The names that a file declares, and what there is to say about its use of them."""

    definitions: Mapping[str, Definition]
    #: Whether each is a set, a parameter or a variable, even before it has a value.
    kinds: Mapping[str, str]
    values: dict[str, Operand] = field(default_factory=dict)
    #: The tables by label that leave out some entries.
    with_gaps: set[str] = field(default_factory=set)
    #: The whole tables that have just one column. They are vectors, which also take `[i, 1]`.
    lone_columns: set[str] = field(default_factory=set)
    #: Columns of data that cannot be read, which matters only if they are used.
    faulty: dict[str, InputError] = field(default_factory=dict)
    warnings: dict[Place, str] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return any(
            name in each for each in (self.kinds, self.definitions, self.values, self.faulty)
        )

    def builtin(self, node: Call, scope: Scope) -> str | None:
        """The built-in function that a call means, unless a declared name hides it."""
        if node.name in scope.names or node.name in self.kinds or node.name in self.definitions:
            return None
        name = node.name.lower()
        return SYNONYMS.get(name, name)

    def warn(self, place: Place, cause: str, fix: str) -> None:
        if place not in self.warnings and len(self.warnings) < _MOST_WARNINGS:
            self.warnings[place] = place.message(cause, fix)
