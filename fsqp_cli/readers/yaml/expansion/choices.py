"""Conditions, and the choices that they make."""

from functools import partial
from itertools import pairwise

import numpy as np

from fsqp_cli.core.places import Fault, did_you_mean, listing, quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import Term, Value, take
from fsqp_cli.readers.yaml.expansion import arrays
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand
from fsqp_cli.readers.yaml.expansion.axes import Axis
from fsqp_cli.readers.yaml.expansion.families import Families
from fsqp_cli.readers.yaml.expansion.scope import Scope
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.syntax import Node

_CHOICE_COST = 50  # The work of a choice that differs between elements or points, in symbols.


class Choices:
    def __init__(self, families: Families) -> None:
        self.expand, self.names, self.budget = families.expand, families.names, families.budget
        self.algebra, self.mapped = families.algebra, families.array_algebra.mapped

    def comparison(self, node: syntax.Comparison, scope: Scope) -> Operand:
        sides = [self.expand(operand, scope) for operand in node.operands]
        if any(isinstance(side, Term | Array) for side in sides):
            self.algebra.graph.place_next_nodes(node)
        result: Operand = 1.0
        for position, (a, b) in enumerate(pairwise(sides)):
            operator = node.operators[position]
            if isinstance(a, Array) and isinstance(b, Array) and not a.ndim + b.ndim:
                a, b = self._comparable(node, position, a, b)
            holds = self.mapped(partial(self.algebra.compare, operator), a, b)
            result = self.mapped(self.algebra.multiply, result, holds) if position else holds
        return result

    def _comparable(
        self, node: syntax.Comparison, position: int, a: Array, b: Array
    ) -> tuple[Value, Value]:
        """Two labels as their positions in the larger of their sets."""
        texts = max(a.texts or (), b.texts or (), key=len)
        axis, codes = Axis(len(texts), labels=texts), []
        for label, written in zip((a, b), node.operands[position:], strict=False):
            is_stray = isinstance(written, syntax.Quoted) and written.text not in texts
            positions = [-1 if is_stray else axis.position(text) for text in label.texts or ()]
            found = np.array(positions, float)
            if (found < 0).any() and node.operators[position] not in ("==", "!="):
                raise Fault("only labels of one set have an order", "Compare them with == or !=.")
            if isinstance(written, syntax.Quoted) and found[0] < 0 and len(texts) > 1:
                fix = did_you_mean(written.text, texts) or f"They are {listing(texts)}."
                self.names.warn(written, f"{quoted(written.text)} is none of these labels", fix)
            value = found[elementwise.filled(label.entries, label.copies).astype(np.intp)]
            codes.append(arrays.per_element(value, label.copies))
        return codes[0], codes[1]

    def negation(self, node: syntax.Not, scope: Scope) -> Operand:
        operand = self.expand(node.operand, scope)
        self.algebra.graph.place_next_nodes(node)
        return self.mapped(partial(self.algebra.compare, "=="), operand, 0.0)

    def logic(self, node: syntax.Logic, scope: Scope) -> Operand:
        result = self.expand(node.operands[0], scope)
        for operand in node.operands[1:]:
            if node.operators[0] == "and":
                result = self._chosen(node, result, operand, 0.0, scope)
            else:
                result = self._chosen(node, result, 1.0, operand, scope)
        return result

    def conditional(self, node: syntax.Conditional, scope: Scope) -> Operand:
        condition = self.expand(node.condition, scope)
        return self._chosen(node.condition, condition, node.then, node.otherwise, scope)

    def _chosen(
        self,
        place: Node,
        condition: Operand,
        then: Node | float,
        otherwise: Node | float,
        scope: Scope,
    ) -> Operand:
        """Under a constant condition, a branch is looked at only in the elements that take it."""
        if not isinstance(condition, float | Array):
            condition = self.algebra.decided(condition)
        if isinstance(condition, float):
            return self._branch(then if condition else otherwise, scope)
        self.budget.spend_in_call(_CHOICE_COST)
        if isinstance(condition, Array):
            return self._selected(place, condition, then, otherwise, scope)
        weights, nodes = elementwise.columns(condition, scope.size)
        cases = np.where(nodes != elementwise.ONE, 2, weights != 0)
        parts = []
        for case in range(3):
            chosen = np.flatnonzero(cases == case)
            if not len(chosen):
                continue
            inner = scope if len(chosen) == scope.size else scope.narrowed(chosen)
            if case < 2:
                value = self._branch(then if case else otherwise, inner)
            else:
                value = self._selected(place, take(condition, chosen), then, otherwise, inner)
            if inner is scope:
                return value
            parts.append((chosen, value))
        return arrays.merged(scope.size, parts)

    def _selected(
        self,
        place: Node,
        condition: Operand,
        then: Node | float,
        otherwise: Node | float,
        scope: Scope,
    ) -> Operand:
        a, b = self._branch(then, scope), self._branch(otherwise, scope)
        self.algebra.graph.place_next_nodes(place)
        if arrays.is_complex(a) or arrays.is_complex(b):
            parts = zip(*(arrays.parts_of(arrays.as_complex(each)) for each in (a, b)), strict=True)
            return arrays.joined(*(self.mapped(self.algebra.select, condition, *p) for p in parts))
        return self.mapped(self.algebra.select, condition, a, b)

    def _branch(self, branch: Node | float, scope: Scope) -> Operand:
        return branch if isinstance(branch, float) else self.expand(branch, scope)
