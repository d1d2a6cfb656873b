"""Walking a syntax tree, for all members of a family at once, to add it to the graph."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.constants import at, first
from fsqp_cli.graph.elementwise import Term, Value
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.readers.yaml.expansion import misuse
from fsqp_cli.readers.yaml.expansion.budget import Budget
from fsqp_cli.readers.yaml.expansion.calls import Calls
from fsqp_cli.readers.yaml.expansion.families import Families
from fsqp_cli.readers.yaml.expansion.scope import (
    ARITIES,
    CONSTANTS,
    REDUCTIONS,
    Declarations,
    Scope,
)
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.syntax import Definition, Node

_CHOICE_COST = 50  # The work of a choice that differs between elements or points, in symbols.


class Expander:
    """Its methods recurse directly, never through built-ins: see `limits.room_to_load`."""

    def __init__(self, definitions: Mapping[str, Definition], kinds: Mapping[str, str]) -> None:
        self.graph = Graph()
        self.algebra = Algebra(self.graph)
        self.names, self.budget = Declarations(definitions, kinds, {}), Budget()
        self.families = Families(self.value, self.names, self.budget, self.algebra)
        self.calls = Calls(self.value, self.budget, definitions)
        self._methods: dict[type, Callable[[Any, Scope], Value]] = {
            syntax.Name: self._name,
            syntax.Index: self._index,
            syntax.Call: self._call,
            syntax.Sum: self._sum,
            syntax.Product: self._product,
            syntax.Power: self._power,
            syntax.Comparison: self._comparison,
            syntax.Logic: self._logic,
            syntax.Not: self._not,
            syntax.Conditional: self._conditional,
        }

    def value(self, node: Node, scope: Scope) -> Value:
        """The one number that a node stands for in each element."""
        if type(node) is syntax.Number:
            return node.value
        try:
            return self._methods.get(type(node), misuse.refuse_collection)(node, scope)
        except Fault as fault:
            raise node.error(fault.cause + scope.described(fault.member), fault.fix) from None

    def release(self) -> None:
        """Break the cycles through this object, so that its memory is freed with it at once."""
        vars(self).clear()

    def _name(self, node: syntax.Name, scope: Scope) -> Value:
        name = node.name
        if name in scope.names:
            return scope.names[name]
        if name in self.names.tables and not self.names.tables[name].shape:
            return self.names.tables[name].components
        if name in self.names.definitions and not self.names.definitions[name].arguments:
            return self.calls.value(self.names.definitions[name], [])
        # An undeclared E is more likely a forgotten parameter than Euler's number.
        spelling = name.lower() if len(name) > 1 else name
        if (
            spelling in CONSTANTS
            and name not in self.names.kinds
            and name not in self.names.definitions
        ):
            return CONSTANTS[spelling]
        raise misuse.of_name(node, scope, self.names)

    def _index(self, node: syntax.Index, scope: Scope) -> Value:
        table = self.names.tables.get(node.name)
        if table is None or node.name in scope.names or len(node.indices) != len(table.shape):
            raise misuse.of_name(node, scope, self.names)
        flat: int | Integers = 0
        for operand, size in zip(node.indices, table.shape, strict=True):
            index = self.families.whole(operand, scope, "an index")
            low, high = (index, index) if isinstance(index, int) else (index.min(), index.max())
            if low < 1 or high > size:
                element = first((index < 1) | (index > size))
                raise operand.error(
                    f"the index {at(index, element):.0f} is outside {quoted(node.name)}"
                    + scope.described(element),
                    f"Indices start at 1, and this one goes up to {size}.",
                )
            flat = flat * size + index - 1
        return elementwise.take(table.components, flat)

    def _call(self, node: syntax.Call, scope: Scope) -> Value:
        definition = None if node.name in scope.names else self.names.definitions.get(node.name)
        if definition is not None and len(definition.arguments) == len(node.arguments):
            return self.calls.value(definition, [self.value(a, scope) for a in node.arguments])
        name = self.names.builtin(node, scope)
        if name in REDUCTIONS:
            return self.families.reduced(name, node, scope)
        if name is None or ARITIES.get(name) != len(node.arguments):
            raise misuse.of_name(node, scope, self.names)
        if name == "linspace":
            return misuse.refuse_collection(node, scope)
        operands = [self.value(argument, scope) for argument in node.arguments]
        if name == "abs":
            self.graph.place_next_nodes(node)
        return self.algebra.apply(name, *operands)

    def _sum(self, node: syntax.Sum, scope: Scope) -> Value:
        terms = []
        for term, sign in zip(node.terms, node.signs, strict=True):
            value = self.value(term, scope)
            terms.append(value if sign > 0 else self.algebra.negate(value))
        return self.algebra.add(terms)

    def _product(self, node: syntax.Product, scope: Scope) -> Value:
        result = self.value(node.operands[0], scope)
        for position, operator in enumerate(node.operators, 1):
            factor = self.value(node.operands[position], scope)
            if operator == "*":
                result = self.algebra.multiply(result, factor)
            elif operator == "/":
                result = self.algebra.divide(result, factor)
            else:
                name = "remainder" if operator == "%" else "quotient"
                result = self.algebra.apply(name, result, factor)
        return result

    def _power(self, node: syntax.Power, scope: Scope) -> Value:
        return self.algebra.power(self.value(node.base, scope), self.value(node.exponent, scope))

    def _comparison(self, node: syntax.Comparison, scope: Scope) -> Value:
        sides = [self.value(operand, scope) for operand in node.operands]
        if any(isinstance(side, Term) for side in sides):
            self.graph.place_next_nodes(node)
        result = self.algebra.compare(node.operators[0], sides[0], sides[1])
        for position, operator in enumerate(node.operators[1:], 1):
            holds = self.algebra.compare(operator, sides[position], sides[position + 1])
            result = self.algebra.multiply(result, holds)
        return result

    def _not(self, node: syntax.Not, scope: Scope) -> Value:
        operand = self.value(node.operand, scope)
        self.graph.place_next_nodes(node)
        return self.algebra.compare("==", operand, 0.0)

    def _logic(self, node: syntax.Logic, scope: Scope) -> Value:
        result = self.value(node.operands[0], scope)
        for operand in node.operands[1:]:
            if node.operators[0] == "and":
                result = self._chosen(node, result, operand, 0.0, scope)
            else:
                result = self._chosen(node, result, 1.0, operand, scope)
        return result

    def _conditional(self, node: syntax.Conditional, scope: Scope) -> Value:
        condition = self.value(node.condition, scope)
        return self._chosen(node.condition, condition, node.then, node.otherwise, scope)

    def _chosen(
        self,
        place: Node,
        condition: Value,
        then: Node | float,
        otherwise: Node | float,
        scope: Scope,
    ) -> Value:
        """Under a constant condition, a branch is looked at only in the elements that take it."""
        if isinstance(condition, float):
            return self._branch(then if condition else otherwise, scope)
        self.budget.spend_in_call(_CHOICE_COST)
        weights, nodes = elementwise.columns(condition, scope.size)
        depends = nodes != elementwise.ONE
        cases = np.where(depends, 2, weights != 0)
        parts = []
        for case in range(3):
            chosen = np.flatnonzero(cases == case)
            if not len(chosen):
                continue
            inner = scope if len(chosen) == scope.size else scope.narrowed(chosen)
            if case < 2:
                value = self._branch(then if case else otherwise, inner)
            else:
                a, b = self._branch(then, inner), self._branch(otherwise, inner)
                self.graph.place_next_nodes(place)
                value = self.algebra.select(elementwise.take(condition, chosen), a, b)
            if inner is scope:
                return value
            parts.append((chosen, value))
        return elementwise.merged(scope.size, parts)

    def _branch(self, branch: Node | float, scope: Scope) -> Value:
        return branch if isinstance(branch, float) else self.value(branch, scope)
