"""Gradients as formulas in the user's own names, for reading rather than for computing.

Nothing is expanded: a call of a definition is treated as a variable, with its own formulas further
down, and the terms of a sum keep their `for` clauses. The chain rule adds the pieces up.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy

from fsqp_cli.language import syntax
from fsqp_cli.language.outline import Outline
from fsqp_cli.language.places import printable, shortened
from fsqp_cli.language.syntax import Node
from fsqp_cli.symbolic.operations import ELEMENTARY
from fsqp_cli.symbolic.scope import ARITIES, SYNONYMS
from fsqp_cli.symbolic.shapes import formula

_MOST_TOKENS = 300
_LONGEST = 400


def gradient_formulas(outline: Outline) -> Iterator[tuple[str, str]]:
    """Pairs such as `d f1 / d x[1]` and `2*x[1]`."""
    varying = _varying(outline)
    for name, body in (*outline.objectives, *outline.constraints):
        yield from _Formulas(outline, varying).of(name, body)
    for name, definition in outline.definitions.items():
        arguments = definition.arguments
        head = f"{name}({', '.join(arguments)})" if arguments else name
        free = {argument for argument in arguments if (name, argument) in varying}
        names = (varying - set(arguments)) | free
        yield from _Formulas(outline, names).of(head, definition.body)


def _varying(outline: Outline) -> set[Any]:
    """The names that can depend on a variable, and such arguments as (definition, argument)."""
    varying: set[Any] = set(outline.variables)
    users: dict[str, list[str]] = {}
    for name, definition in outline.definitions.items():
        for word in set(definition.body.words()):
            users.setdefault(word, []).append(name)
    pending = list(outline.variables)
    while pending:
        found = set(users.get(pending.pop(), ())) - varying
        varying |= found
        pending += found
    bodies = [statement.body for statement in (*outline.objectives, *outline.constraints)]
    callers = [("", body) for body in bodies] + [
        (d.name, d.body) for d in outline.definitions.values()
    ]
    calls = [
        (caller, call)
        for caller, body in callers
        for call in _calls(body)
        if call.name in outline.definitions
    ]
    count = 0
    while count < (count := len(varying)):
        for caller, call in calls:
            for name, argument in zip(
                outline.definitions[call.name].arguments, call.arguments, strict=False
            ):
                if any(word in varying or (caller, word) in varying for word in argument.words()):
                    varying.add((call.name, name))
    return varying


def _calls(root: Node) -> Iterator[syntax.Call]:
    pending: list[Any] = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, syntax.Call):
            yield node
        if isinstance(node, list):
            pending += node
        elif isinstance(node, Node | syntax.Clause):
            pending += [getattr(node, name) for name in node.__dataclass_fields__]


class _Formulas:
    def __init__(self, outline: Outline, varying: set[Any]) -> None:
        self.declared = {*outline.parameters, *outline.variables, *outline.definitions}
        self.varying = varying
        #: What each symbol that can vary stands for.
        self.parts: dict[Any, Node] = {}

    def of(self, name: str, body: Node) -> Iterator[tuple[str, str]]:
        if body.stop - body.start > _MOST_TOKENS:
            yield f"d {name}", "(too long to show)"
            return
        for part, slope, clauses in self._slopes(body, sympy.S.One, ""):
            text = str(slope).replace("**", "^") + clauses
            yield printable(f"d {name} / d {part}"), printable(shortened(text, _LONGEST))

    def _slopes(self, node: Node, factor: Any, clauses: str) -> Iterator[tuple[Any, Any, str]]:
        if isinstance(node, syntax.Family):
            loops = node.tokens.spelling(node.clauses[0].operand.start - 3, node.stop)
            yield from self._slopes(node.body, factor, f" {loops}{clauses}")
            return
        if isinstance(node, syntax.Conditional):
            condition = node.condition.spelling()
            yield from self._slopes(node.then, factor, f"{clauses} if {condition}")
            yield from self._slopes(node.otherwise, factor, f"{clauses} if not ({condition})")
            return
        if isinstance(node, syntax.Comparison):
            sides = [self._sympy(side) for side in node.operands]
            # The middle of L <= A <= U stands for both rows.
            expression = sides[1] if len(sides) > 2 else sides[0] - sides[1]
            expression *= -1 if len(sides) == 2 and ">" in node.operators[0] else 1
        else:
            expression = self._sympy(node)
        for symbol, part in list(self.parts.items()):
            slope = factor * expression.diff(symbol) if expression.has(symbol) else 0
            if slope == 0:
                continue
            name = self._builtin(part)
            if isinstance(part, syntax.Conditional):
                yield from self._slopes(part, slope, clauses)
            elif isinstance(part, syntax.Call) and name in ("sum", "max", "min"):
                for argument in part.arguments:
                    where = clauses if name == "sum" else f"{clauses} (where it is the {name})"
                    yield from self._slopes(argument, slope, where)
            else:
                yield symbol, slope, clauses

    def _builtin(self, node: Node) -> str | None:
        if not isinstance(node, syntax.Call) or node.name in self.declared:
            return None
        return SYNONYMS.get(node.name.lower(), node.name.lower())

    def _sympy(self, node: Node) -> Any:
        if isinstance(node, syntax.Number):
            small = node.value.is_integer() and node.value < 1e6
            return sympy.Integer(int(node.value)) if small else sympy.Float(node.value, 15)
        varies = not self.varying.isdisjoint(node.words())
        if isinstance(node, syntax.Sum):
            terms = zip(node.signs, node.terms, strict=True)
            return sympy.Add(*[int(sign) * self._sympy(term) for sign, term in terms])
        if isinstance(node, syntax.Product) and {"*", "/"}.issuperset(node.operators):
            factors = zip(["*", *node.operators], map(self._sympy, node.operands), strict=True)
            return sympy.Mul(*[factor if sign == "*" else 1 / factor for sign, factor in factors])
        if isinstance(node, syntax.Power) and varies:
            base, exponent = self._sympy(node.base), self._sympy(node.exponent)
            # SymPy would work out the whole power of a factor such as 2, however long that takes.
            return (base.evalf() if base.is_Mul and exponent != 2 else base) ** exponent
        name = self._builtin(node)
        smooth = varies and name in (*ELEMENTARY, "abs", "atan2")
        if smooth and isinstance(node, syntax.Call) and len(node.arguments) == ARITIES[str(name)]:
            return formula("Abs" if name == "abs" else name)(*map(self._sympy, node.arguments))
        plain = isinstance(node, syntax.Name | syntax.Index | syntax.Call | syntax.Power)
        symbol = sympy.Symbol(node.spelling() if plain else f"({node.spelling()})", real=True)
        if varies:
            self.parts[symbol] = node
        return symbol
