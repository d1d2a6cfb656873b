"""Families and the other collections: ranges, lists and vectors, and reductions over them."""

import math
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Vector
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.constants import constant, first, whole
from fsqp_cli.graph.elementwise import Term, Value
from fsqp_cli.graph.indexing import Integers, distinct, owners_of, runs, starts_of
from fsqp_cli.readers import limits
from fsqp_cli.readers.yaml.expansion.budget import Budget
from fsqp_cli.readers.yaml.expansion.scope import Declarations, Expand, Scope
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.syntax import Node

# A reduction inside a wide family is expanded for a few of the outer members at a time, so that
# the temporary arrays stay about this long.
_BATCH, _BATCH_SYMBOLS = 250_000, 10_000_000


class Members(NamedTuple):
    """A collection for each element of a scope, all end to end."""

    counts: Integers
    values: Value
    #: The first of the marks that name the members, if they were asked for.
    first_mark: int | None = None


class Spread(NamedTuple):
    """A family's `for` clauses carried out: a scope with an element for each member."""

    scope: Scope
    counts: Integers
    first_mark: int | None


class _TooWide(Exception):
    """Tells the innermost reduction to start again in batches."""

    def __init__(self, total: float) -> None:
        self.total = total


class Families:
    def __init__(
        self, expand: Expand, names: Declarations, budget: Budget, algebra: Algebra
    ) -> None:
        self.expand, self.names, self.budget, self.algebra = expand, names, budget, algebra
        self._can_batch = False

    def in_batches(self, node: Node, scope: Scope) -> Value:
        """Expand a few elements at a time, so that the temporary arrays stay small."""
        length = min(_BATCH, _BATCH_SYMBOLS // (node.stop - node.start) + 1)
        if scope.size <= length:
            return self.expand(node, scope) if scope.size else 0.0
        parts = []
        for batch in np.array_split(np.arange(scope.size), scope.size // length + 1):
            parts.append((batch, self.expand(node, scope.narrowed(batch))))
        return elementwise.merged(scope.size, parts)

    def whole(self, node: Node, scope: Scope, what: str) -> int | Integers:
        value = self.expand(node, scope)
        try:
            return whole(value, what)
        except Fault as fault:
            raise node.error(fault.cause + scope.described(fault.member), fault.fix) from None

    def reduced(self, name: str, node: syntax.Call, outer: Scope) -> Value:
        """`sum`, `prod`, `max`, `min` or `len`."""
        least = {"len": math.inf, "sum": 2, "prod": 2}.get(name, 1)
        if len(node.arguments) < least and not self._is_one_collection(node, outer):
            for argument in node.arguments:
                self.expand(argument, outer)  # An unknown name is the likelier fault.
            fix = f"Put the 'for' inside the brackets: {name}(x[i] for i in 1..n)."
            raise Fault(f"{name} needs a family or a vector", fix)
        scope = outer.seen_by(set(node.words()))
        saved = self._can_batch, self.budget.members
        self._can_batch = scope.size > 1
        try:
            value = self._reduced_at_once(name, node, scope)
            return elementwise.take(value, 0) if scope.size == 1 else value
        except _TooWide as wide:
            self.budget.members = saved[1]
            batches = min(scope.size, math.ceil(1.1 * wide.total / _BATCH))
        finally:
            self._can_batch = saved[0]
        parts = []
        for batch in np.array_split(np.arange(scope.size), batches):
            parts.append((batch, self.reduced(name, node, scope.narrowed(batch))))
        return elementwise.merged(scope.size, parts)

    def _is_one_collection(self, node: syntax.Call, scope: Scope) -> bool:
        return len(node.arguments) == 1 and self.is_collection(node.arguments[0], scope)

    def _reduced_at_once(self, name: str, node: syntax.Call, scope: Scope) -> Value:
        self.budget.spend_in_call(100 + 3 * (node.stop - node.start))
        if self._is_one_collection(node, scope):
            members = self.members(node.arguments[0], scope, marked=name in ("max", "min"))
        else:
            members = self._joined(node.arguments, scope)
        counts, values, first_mark = members
        if name == "len":
            return counts.astype(float)
        if name == "sum":
            return self.algebra.total(counts, values)
        if name == "prod":
            return self.algebra.product(counts, values)
        self.algebra.graph.place_next_nodes(node)
        if name == "max":
            return self.algebra.maximum(counts, values, first_mark)
        negate = self.algebra.negate
        return negate(self.algebra.maximum(counts, negate(values), first_mark))

    def is_collection(self, node: Node, scope: Scope) -> bool:
        if isinstance(node, syntax.Name):
            table = self.names.tables.get(node.name)
            return table is not None and bool(table.shape) and node.name not in scope.names
        if isinstance(node, syntax.Call):
            return self.names.builtin(node, scope) == "linspace" and len(node.arguments) == 3
        return isinstance(node, syntax.Family | syntax.Range | syntax.List)

    def members(self, node: Node, scope: Scope, *, marked: bool = False) -> Members:
        try:
            return self._members_of(node, scope, marked)
        except Fault as fault:
            raise node.error(fault.cause + scope.described(fault.member), fault.fix) from None

    def _members_of(self, node: Node, scope: Scope, marked: bool) -> Members:
        if isinstance(node, syntax.Family):
            inner, counts, first_mark = self.spread(node, scope, marked=marked)
            return Members(counts, self.in_batches(node.body, inner), first_mark)
        if isinstance(node, syntax.Range):
            low = self.whole(node.first, scope, "the end of a range")
            high = self.whole(node.last, scope, "the end of a range")
            counts = self._admitted(np.maximum(high - low + 1, 0), scope)
            return Members(counts, runs(low, counts).astype(float))
        if isinstance(node, syntax.List):
            if len(node.entries) == 1 and self.is_collection(node.entries[0], scope):
                return self.members(node.entries[0], scope, marked=marked)
            entries = [self.expand(entry, scope) for entry in node.entries]
            counts = self._admitted(len(entries), scope)
            return Members(counts, elementwise.interleaved(entries, scope.size))
        if not self.is_collection(node, scope):
            self.expand(node, scope)  # An unknown name is the likelier fault.
            fix = "Write a range such as 1..n, linspace(a, b, count), a vector or a list."
            raise Fault("expected a set here, but this is one number", fix)
        if isinstance(node, syntax.Call):
            return self._linspace(node, scope)
        assert isinstance(node, syntax.Name)
        shape, components = self.names.tables[node.name]
        counts = self._admitted(math.prod(shape), scope)
        return Members(counts, elementwise.take(components, runs(0, counts)))

    def _linspace(self, node: syntax.Call, scope: Scope) -> Members:
        a, b = [self.expand(end, scope) for end in node.arguments[:2]]
        count = self.whole(node.arguments[2], scope, "the count of a linspace")
        if np.any(count < 0):
            raise Fault("the count of a linspace cannot be negative", member=first(count < 0))
        counts = self._admitted(count, scope)
        low, high = (elementwise.filled(constant(end, "a linspace"), scope.size) for end in (a, b))
        if not np.isfinite(high - low).all():
            raise Fault("the ends of a linspace must be finite")
        step = (high - low) / np.maximum(counts - 1, 1)
        values = runs(0, counts) * step.repeat(counts) + low.repeat(counts)
        values[counts.cumsum()[counts > 1] - 1] = high[counts > 1]
        return Members(counts, values)

    def _joined(self, nodes: list[Node], scope: Scope) -> Members:
        """Several arguments, each a number or a collection, as one collection."""
        parts = []
        for node in nodes:
            if self.is_collection(node, scope):
                parts.append(self.members(node, scope))
            else:
                parts.append(Members(self._admitted(1, scope), self.expand(node, scope)))
        counts = np.sum([part.counts for part in parts], axis=0)
        starts, placed = starts_of(counts), []
        for part in parts:
            placed.append((runs(starts, part.counts), part.values))
            starts = starts + part.counts
        return Members(counts, elementwise.merged(int(counts.sum()), placed))

    def spread(self, family: syntax.Family, outer: Scope, *, marked: bool) -> Spread:
        scope, owners = outer, np.arange(outer.size)
        labels: list[Integers] = []
        for clause in family.clauses:
            if not scope.size:
                break
            if clause.index is None:
                kept = self.passing(clause.operand, scope, "a filter")
            else:
                members = self.members(clause.operand, scope)
                kept = owners_of(members.counts)
            scope, owners = scope.narrowed(kept), owners[kept]
            labels = [label[kept] for label in labels]
            if clause.index is not None:
                scope.names[clause.index] = members.values
                labels += [_labels(members)] if marked else []
        self.budget.spend(0, scope.size * (family.stop - family.start))
        first_mark = None
        if marked and scope.size:
            grid = _grid(family, scope)
            first_mark = self.algebra.graph.marks.add_indices(np.stack(labels, axis=1), grid)
        return Spread(scope, np.bincount(owners, minlength=outer.size), first_mark)

    def passing(self, condition: Node, scope: Scope, what: str) -> Integers:
        """The elements in which a constant condition holds."""
        value = self.expand(condition, scope)
        with condition.blamed():
            return np.flatnonzero(elementwise.filled(constant(value, what), scope.size))

    def _admitted(self, count: int | Integers, scope: Scope) -> Integers:
        """The count for each element, once it is known that there is room for so many."""
        counts = elementwise.filled(count, scope.size)
        total = float(counts.sum(dtype=float))
        if not self._can_batch:
            limits.FAMILY.check(total)
        self.budget.spend(total, 0)
        if self._can_batch and total > _BATCH:
            raise _TooWide(total)
        return counts


def _labels(members: Members) -> Integers:
    """A set of distinct integers names its members by value, and any other by position."""
    values = members.values
    if isinstance(values, np.ndarray) and ((values % 1 == 0) & (abs(values) < 2**53)).all():
        owners = owners_of(members.counts)
        rising = (values[1:] > values[:-1]) | (owners[1:] > owners[:-1])
        if rising.all() or len(distinct(owners, values)[0]) == len(values):
            return values.astype(np.int64)
    return runs(1, members.counts)


def _grid(family: syntax.Family, scope: Scope) -> Vector | None:
    """The values of a family's index, if it has just one."""
    values = [scope.names[clause.index] for clause in family.clauses if clause.index]
    if len(values) > 1 or isinstance(values[0], Term):
        return None
    return elementwise.filled(values[0], scope.size)
