"""Gradients as formulas in the user's own names, for reading rather than for computing.

Nothing is expanded: a call of a definition is treated as a variable, with its own formulas further
down, and the terms of a sum keep their `for` clauses. The chain rule adds the pieces up.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import sympy

from fsqp_cli.core.places import printable, shortened
from fsqp_cli.graph.evaluation.shapes import formula
from fsqp_cli.graph.operations import ELEMENTARY
from fsqp_cli.readers.yaml.expansion.linear_algebra import ON_MATRICES
from fsqp_cli.readers.yaml.expansion.scope import ARITIES, SYNONYMS
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.outline import Outline
from fsqp_cli.readers.yaml.parsing.syntax import Definition, Node

Pairs = Iterator[tuple[str, str]]

_MOST_TOKENS, _DEEPEST = 300, 10
_LONGEST = 400


def gradient_formulas(outline: Outline, matrices: set[str]) -> Pairs:
    """Pairs such as `d f1 / d x[1]` and `2*x[1]`."""
    declared = {*outline.parameters, *outline.variables, *outline.definitions, *outline.functions}
    varying = _varying_names(outline)
    formulas = partial(_Formulas, declared, matrices, _is_complex(outline, declared))
    for name, body in outline.objectives:
        yield from formulas(varying).of(name, body)
    for name, body in outline.constraints:
        yield from formulas(varying).of(name, body, is_row=True)
    for definition, free in _varying_arguments(outline, varying).items():
        name, arguments = definition.name, definition.arguments
        head = f"{name}({', '.join(arguments)})" if arguments else name
        visible = varying.intersection(definition.body.words()).difference(arguments) | free
        yield from formulas(visible).of(head, definition.body)


def _is_complex(outline: Outline, declared: set[str]) -> bool:
    bodies = [(body, declared) for _, body in (*outline.objectives, *outline.constraints)]
    bodies += [(each.body, {*declared, *each.arguments}) for each in outline.definitions.values()]
    return any(
        ("j" in words and "j" not in names and "for" not in words)
        or any(word[:1].isdigit() and word.endswith("j") for word in words)
        for words, names in ((body.words(), names) for body, names in bodies)
    )


def _varying_names(outline: Outline) -> set[str]:
    """The variables, and the definitions that mention them."""
    users: dict[str, list[str]] = {}
    for name, definition in outline.definitions.items():
        for word in set(definition.body.words()):
            users.setdefault(word, []).append(name)
    varying, pending = set(outline.variables), list(outline.variables)
    while pending:
        found = set(users.get(pending.pop(), ())) - varying
        varying |= found
        pending += found
    return varying


def _varying_arguments(outline: Outline, varying: set[str]) -> dict[Definition, set[str]]:
    """For each definition, the arguments that some call makes depend on a variable."""
    free: dict[Definition, set[str]] = {d: set() for d in outline.definitions.values()}
    pending = [(definition.body, names) for definition, names in free.items()]
    pending += [(body, set()) for _, body in (*outline.objectives, *outline.constraints)]
    while pending:
        body, names = pending.pop()
        for call in _calls(body):
            if callee := outline.definitions.get(call.name):
                found = {
                    name
                    for name, argument in zip(callee.arguments, call.arguments, strict=False)
                    if any(word in varying or word in names for word in argument.words())
                }
                if found - free[callee]:
                    free[callee] |= found
                    pending.append((callee.body, free[callee]))
    return free


def _calls(root: Node) -> Iterator[syntax.Call]:
    return (node for node in root.walk() if isinstance(node, syntax.Call))


class _Formulas:
    def __init__(
        self, declared: set[str], matrices: set[str], is_complex: bool, varying: set[str]
    ) -> None:
        self.is_complex = is_complex
        self.declared, self.matrices, self.varying = declared, matrices, varying
        #: What each symbol that can vary stands for.
        self.parts: dict[Any, Node] = {}

    def of(self, name: str, body: Node, is_row: bool = False) -> list[tuple[str, str]]:
        words = body.words()
        # SymPy would let the factors of a matrix product change places.
        is_whole = (
            word in self.matrices and after != "[" for word, after in pairwise([*words, ""])
        )
        builtins = set(words) - self.declared
        if builtins & {"'", "@", "\\", *ON_MATRICES} or any(is_whole):
            return [(f"d {name}", "(not shown for products of arrays)")]
        if self.is_complex and builtins & {"abs", "real", "imag", "conj", "angle"}:
            return [(f"d {name}", "(not shown for parts of complex numbers)")]
        depths = accumulate((word == "(") - (word == ")") for word in words)
        if len(words) <= _MOST_TOKENS and max(depths) <= _DEEPEST:
            with suppress(RecursionError):
                return [
                    (printable(label), printable(shortened(text, _LONGEST)))
                    for label, text in self._of_node(name, body, sympy.S.One, "", is_row)
                ]
        return [(f"d {name}", "(too long to show)")]

    def _of_node(
        self, name: str, node: Node, factor: Any, clauses: str, is_row: bool = False
    ) -> Pairs:
        """A comparison is a difference if it is a constraint's row, and otherwise 0 or 1."""
        if isinstance(node, syntax.Family):
            words, stop = node.tokens.words, node.body.stop
            opening = next(i for i in range(stop, node.stop) if words[i] != ")")
            loops = node.tokens.spelling(opening, node.stop)
            yield from self._of_node(name, node.body, factor, f" {loops}{clauses}", is_row)
        elif isinstance(node, syntax.Conditional):
            test = node.condition.spelling()
            for branch, case in ((node.then, test), (node.otherwise, f"not ({test})")):
                yield from self._of_node(name, branch, factor, f"{clauses} if {case}", is_row)
        elif isinstance(node, syntax.Comparison) and is_row:
            sides = [self._sympy(side) for side in node.operands]
            sign = -1 if ">" in node.operators[0] else 1
            suffixes = (".lower", ".upper")[::sign] if len(sides) == 3 else ("",)
            for suffix, (left, right) in zip(suffixes, pairwise(sides), strict=False):
                yield from self._of_formula(name + suffix, sign * (left - right), factor, clauses)
        else:
            yield from self._of_formula(name, self._sympy(node), factor, clauses)

    def _of_formula(self, name: str, expression: Any, factor: Any, clauses: str) -> Pairs:
        for symbol, part in sorted(self.parts.items(), key=lambda item: _natural(item[0].name)):
            slope = factor * expression.diff(symbol) if expression.has(symbol) else 0
            if slope == 0:
                continue
            function = self._builtin(part)
            if isinstance(part, syntax.Conditional):
                yield from self._of_node(name, part, slope, clauses)
            elif isinstance(part, syntax.Call) and function in ("sum", "prod", "max", "min"):
                where = f" (where it is the {function})" if function in ("max", "min") else ""
                for term in part.arguments:
                    body = term.body if isinstance(term, syntax.Family) else term
                    others = symbol / self._sympy(body) if function == "prod" else 1
                    yield from self._of_node(name, term, slope * others, clauses + where)
            else:
                yield f"d {name} / d {symbol}", str(slope).replace("**", "^") + clauses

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
        if smooth and isinstance(node, syntax.Call) and len(node.arguments) in ARITIES[str(name)]:
            return formula(str(name))(*map(self._sympy, node.arguments))
        plain = isinstance(node, syntax.Name | syntax.Index | syntax.Call | syntax.Power)
        symbol = sympy.Symbol(node.spelling() if plain else f"({node.spelling()})", real=True)
        if varies:
            self.parts[symbol] = node
        return symbol


def _natural(name: str) -> str:
    """A key that puts x[2] before x[10]."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(9), name)
