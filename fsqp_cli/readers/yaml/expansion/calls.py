"""Calls of definitions. Each distinct call is expanded once, and later ones share its node."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import Term, Value, take
from fsqp_cli.graph.indexing import distinct, run_bounds
from fsqp_cli.readers import limits
from fsqp_cli.readers.yaml.expansion import arrays
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, picked
from fsqp_cli.readers.yaml.expansion.budget import Budget
from fsqp_cli.readers.yaml.expansion.scope import Expand, Scope
from fsqp_cli.readers.yaml.parsing.syntax import Definition

# Beyond this, calls on whole families are forgotten, to save memory.
_REMEMBERED_ELEMENTS = 4_000_000
# The work of a call, and of one symbol on arrays, as a number of symbols on floats.
_CALL_COST, _ARRAY_COST = 5, 5


#: What is called, and its arguments.
Key = tuple[object, ...]


class _Callee(NamedTuple):
    """A definition, with what its arguments hold besides a number for each element."""

    definition: Definition
    #: For each argument: a whole array, the texts of a label, or None. Empty if all are None.
    extras: tuple[Array | tuple[str, ...] | None, ...] = ()

    def scope(self, size: int, arguments: list[Value]) -> Scope:
        operands: list[Operand] = list(arguments)
        for position, extra in enumerate(self.extras):
            if isinstance(extra, Array):
                operands[position] = extra
            elif extra is not None:
                operands[position] = Array.label(arguments[position], extra)
        return Scope(size, dict(zip(self.definition.arguments, operands, strict=True)))


class Calls:
    def __init__(
        self, expand: Expand, budget: Budget, definitions: Mapping[str, Definition]
    ) -> None:
        self.expand, self.budget = expand, budget
        self._recursive = _on_cycles(definitions)
        self._single: dict[Key, Operand] = {}
        self._wide: dict[Key, Operand] = {}
        self._remembered = self._open_elements = 0

    def forget(self) -> None:
        """The names that definitions use have been given other values."""
        self._single.clear()
        self._wide.clear()

    def value(self, definition: Definition, operands: list[Operand]) -> Operand:
        arguments: list[Value] = []
        extras: list[Array | tuple[str, ...] | None] = []
        for operand in operands:
            if not isinstance(operand, Array):
                arguments.append(operand)
                extras.append(None)
            elif operand.ndim:
                arguments.append(0.0)
                extras.append(operand)
            else:
                arguments.append(arrays.per_element(operand.entries, operand.copies))
                extras.append(operand.texts)
        callee = _Callee(definition, tuple(extras) if any(extras) else ())
        if size := arrays.width(*[extra for extra in extras if isinstance(extra, Array)]):
            return self._expanded(callee, size, arguments)
        return self._value(callee, arguments)

    def _value(self, callee: _Callee, arguments: list[Value]) -> Operand:
        if elementwise.width(*arguments) is None:
            key = (callee, *arguments)
            if key not in self._single:
                self._single[key] = picked(self._expanded(callee, 1, arguments), 0)
            return self._single[key]
        firsts, ranks = distinct(*[a for value in arguments for a in elementwise.arrays_in(value)])
        arguments = [take(argument, firsts) for argument in arguments]
        value = self._for_distinct(callee, arguments, len(firsts))
        if isinstance(value, Array) and value.copies > 1:
            self.budget.spend_on_arrays(value.sizes[ranks], 1)
        return picked(value, ranks)

    def _for_distinct(self, callee: _Callee, arguments: list[Value], size: int) -> Operand:
        definition = callee.definition
        if size == 1:
            return self._value(callee, [take(argument, 0) for argument in arguments])
        if definition.name in self._recursive:
            for position, name in enumerate(definition.arguments):
                if name in definition.steering and isinstance(arguments[position], np.ndarray):
                    return self._step_by_step(callee, arguments, position)
        key = (callee, *[_fingerprint(argument) for argument in arguments])
        if key in self._wide:
            return self._wide[key]
        self.budget.spend(0, size * len(definition.body.tokens.words))
        self.budget.spend_in_call(_ARRAY_COST * len(definition.body.tokens.words))
        value = self._expanded(callee, size, arguments)
        size = max(size, value.size) if isinstance(value, Array) else size
        self._remembered += size
        if self._remembered > _REMEMBERED_ELEMENTS:
            self._wide.clear()
            self._remembered = size
        self._wide[key] = value
        return value

    def _step_by_step(self, callee: _Callee, arguments: list[Value], position: int) -> Operand:
        """Take each value of a counter in turn: v(k) needs v(k-1), so cannot be done beside it."""
        counter = arguments[position]
        assert isinstance(counter, np.ndarray)
        order = counter.argsort(kind="stable")
        parts = []
        for start, stop in pairwise(run_bounds(counter[order])):
            group = order[start:stop]
            chosen = [take(a, group if len(group) > 1 else int(group[0])) for a in arguments]
            chosen[position] = float(counter[group[0]])
            self.budget.spend_in_call(_CALL_COST)
            parts.append((group, self._value(callee, chosen)))
        return arrays.merged(len(counter), parts)

    def _expanded(self, callee: _Callee, size: int, arguments: list[Value]) -> Operand:
        definition = callee.definition
        # Only constants decide what is expanded, so the same constants would lead here for ever.
        key = (callee, *[_constants_of(argument) for argument in arguments])
        if key in self.budget.open_calls:
            cause = "never ends: it calls itself with the same constant arguments"
            raise Fault(f"the definition {quoted(definition.name)} {cause}", limits.CALL_DEPTH.fix)
        held = size if definition.name in self._recursive else 0
        # An array that is passed on stays in memory for as long as the call is remembered.
        self.budget.spend(sum(e.size for e in callee.extras if isinstance(e, Array)), 0)
        self.budget.open_calls[key] = definition.name
        self._open_elements += held
        try:
            self.budget.check_calls(limits.CALL_DEPTH, len(self.budget.open_calls))
            self.budget.check_calls(limits.OPEN_CALLS, self._open_elements)
            self.budget.spend_in_call(_CALL_COST + len(definition.body.tokens.words))
            value = self.expand(definition.body, callee.scope(size, arguments))
            if isinstance(value, Array) and size == 1:
                self.budget.spend(value.size, 0)
            return value
        except RecursionError:
            raise self.budget.endless(limits.CALL_DEPTH) from None
        finally:
            del self.budget.open_calls[key]
            self._open_elements -= held


def _fingerprint(value: Value) -> Hashable:
    parts = value if isinstance(value, Term) else (value,)
    return tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in parts)


def _constants_of(value: Value) -> Hashable:
    if isinstance(value, Term) and (isinstance(value.node, int) or value.node.all()):
        return None
    return value if isinstance(value, float) else _fingerprint(value)


def _on_cycles(definitions: Mapping[str, Definition]) -> set[str]:
    """The definitions that may call themselves, with any that lie between two such."""
    mentions = [
        (name, word)
        for name, definition in definitions.items()
        for word in set(definition.body.tokens.words)
        if word in definitions
    ]
    return _reached_from_cycles(mentions) & _reached_from_cycles([(b, a) for a, b in mentions])


def _reached_from_cycles(edges: list[tuple[str, str]]) -> set[str]:
    """What is left after taking away, again and again, whatever nothing points to."""
    targets: dict[str, list[str]] = defaultdict(list)
    pointed_at: dict[str, int] = defaultdict(int)
    for source, target in edges:
        targets[source].append(target)
        pointed_at[target] += 1
    free = [name for name in targets if not pointed_at[name]]
    while free:
        for target in targets[free.pop()]:
            pointed_at[target] -= 1
            if not pointed_at[target]:
                free.append(target)
    return {name for name, count in pointed_at.items() if count}
