"""Families, and the ranges, lists and grids that they run over."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Vector
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.constants import constant, first, whole
from fsqp_cli.graph.elementwise import Term, Value, take
from fsqp_cli.graph.indexing import Integers, distinct, owners_of, runs, starts_of
from fsqp_cli.readers.yaml.expansion import arrays, misuse
from fsqp_cli.readers.yaml.expansion.array_algebra import ArrayAlgebra
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand
from fsqp_cli.readers.yaml.expansion.axes import Axis
from fsqp_cli.readers.yaml.expansion.budget import BATCH, TooWide
from fsqp_cli.readers.yaml.expansion.scope import Declarations, Expand, Scope
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.syntax import Node

_BATCH_SYMBOLS = 10_000_000
UPWARDS = "A range such as 3..1 is empty, since it counts upwards. Check the ends and any filter."


class Spread(NamedTuple):
    """A family's `for` clauses carried out: a scope with an element for each member."""

    scope: Scope
    #: How many members each outer element has.
    counts: Integers
    #: The first of the marks that name the members, if they were asked for.
    first_mark: int | None
    #: The sets that the clauses run over, if that is all they do.
    sets: tuple[Axis, ...]


class Families:
    def __init__(self, expand: Expand, names: Declarations, array_algebra: ArrayAlgebra) -> None:
        self.expand, self.names, self.array_algebra = expand, names, array_algebra
        self.budget, self.algebra = array_algebra.budget, array_algebra.algebra

    def number(self, node: Node, scope: Scope) -> Value:
        """What a node stands for, where only one number will do."""
        value = self.expand(node, scope.wanting(False))
        if isinstance(value, Array):
            raise misuse.of_array(node, value)
        return value

    def whole(self, node: Node, scope: Scope, what: str) -> int | Integers:
        value = self.number(node, scope)
        try:
            return whole(self.algebra.pinned(value), what)
        except Fault as fault:
            raise node.error(fault.cause + scope.described(fault.member), fault.fix) from None

    def passing(self, condition: Node, scope: Scope, what: str) -> Integers:
        """The elements in which a constant condition holds."""
        value = self.algebra.decided(self.number(condition, scope))
        with condition.blamed():
            return np.flatnonzero(elementwise.filled(constant(value, what), scope.size))

    def in_batches(self, node: Node, scope: Scope) -> Operand:
        """The body of a family."""
        length = min(BATCH, _BATCH_SYMBOLS // (node.stop - node.start) + 1)
        batches = scope.size // length + 1 if scope.size > length else 1
        if not scope.size:
            return 0.0
        return self.batched(lambda part: self.expand(node, part), scope, batches)

    def batched(self, work: Callable[[Scope], Operand], scope: Scope, batches: int = 1) -> Operand:
        """Work on a few elements at a time, if need be, so that temporary arrays stay small."""
        budget = self.budget
        if batches == 1:
            saved = budget.can_batch, budget.members
            budget.can_batch = scope.size > 1
            try:
                return work(scope)
            except TooWide as wide:
                budget.members = saved[1]
                batches = min(scope.size, math.ceil(1.1 * wide.total / BATCH))
            finally:
                budget.can_batch = saved[0]
        parts = []
        for batch in np.array_split(np.arange(scope.size), batches):
            parts.append((batch, self.batched(work, scope.narrowed(batch))))
        return arrays.merged(scope.size, parts)

    def range(self, node: syntax.Range, scope: Scope) -> Array:
        low = self.whole(node.first, scope, "the end of a range")
        high = self.whole(node.last, scope, "the end of a range")
        counts = self.budget.admit(np.atleast_1d(np.maximum(high - low + 1, 0)))
        return Array(runs(low, counts).astype(float), counts[:, None], (None,))

    def listed(self, node: syntax.List, scope: Scope) -> Array:
        labels = [entry.text for entry in node.entries if isinstance(entry, syntax.Quoted)]
        if labels and len(labels) == len(node.entries):
            if len(set(labels)) < len(labels):
                raise Fault("a label is repeated in this list")
            return Array.set_of(Axis.of(labels))
        entries = [self.expand(entry, scope.wanting(False)) for entry in node.entries]
        # As in Python, `[2*i for i in 1..n]` is a vector, not a matrix of one row.
        is_nested = len(entries) == 1 and not isinstance(node.entries[0], syntax.List)
        lone = entries[0] if is_nested else None
        if isinstance(lone, Array) and lone.ndim > arrays.is_complex(lone):
            return lone
        return self.array_algebra.stacked(entries)

    def linspace(self, node: syntax.Call, scope: Scope) -> Array:
        ends, numbers = [], []
        for end in node.arguments[:2]:
            ends.append(self.number(end, scope))
            with end.blamed():
                numbers.append(constant(self.algebra.present(ends[-1]), "a linspace"))
        a, b = numbers
        count = self.whole(node.arguments[2], scope, "the count of a linspace")
        if np.any(count < 0):
            raise Fault("the count of a linspace cannot be negative", member=first(count < 0))
        low, high, counts = np.broadcast_arrays(np.atleast_1d(a), b, count)
        self.budget.admit(counts)
        if not np.isfinite(high - low).all():
            raise Fault("the ends of a linspace must be finite")
        return Array(self._spaced(ends[0], ends[1], counts), counts[:, None], (None,))

    def _spaced(self, low: Value, high: Value, counts: Integers) -> Value:
        algebra, owners = self.algebra, owners_of(counts)
        if not len(owners):
            return np.zeros(0)
        step = algebra.divide(algebra.subtract(high, low), np.maximum(counts - 1.0, 1))
        rises = algebra.multiply(runs(0, counts).astype(float), take(step, owners))
        values, several = algebra.add([rises, take(low, owners)]), np.flatnonzero(counts > 1)
        parts = [(slice(None), values), (counts.cumsum()[several] - 1, take(high, several))]
        return elementwise.merged(len(owners), parts)

    def family(self, node: syntax.Family, outer: Scope) -> Array:
        """Its members along the first axis, or along an axis for each set."""
        if node.interval:
            fix = "It can follow an objective or a constraint, or stand inside max or min."
            raise node.interval.error("a whole interval cannot be used here", fix)
        scope, counts, _, sets = self.spread(node, outer.seen_by(set(node.words())), marked=False)
        members = self.gathered(counts, self.in_batches(node.body, scope))
        if not sets:
            return members
        lengths = np.tile([axis.length for axis in sets], (len(counts), 1))
        extents = np.hstack([lengths, members.extents[:, 1:]])
        return Array(members.entries, extents, (*sets, *members.axes[1:]), texts=members.texts)

    def gathered(self, counts: Integers, body: Operand) -> Array:
        """The members of each element's family, along a new first axis."""
        if not isinstance(body, Array):
            return Array(body, counts[:, None], (None,))
        if body.copies == 1:
            self.budget.admit(counts * body.size)
        body = arrays.repeated(body, int(counts.sum()))
        shapes = body.extents[np.minimum(starts_of(counts), body.copies - 1)]
        if (shapes.repeat(counts, axis=0) != body.extents).any():
            raise Fault("the rows of this matrix have different lengths")
        extents = np.hstack([counts[:, None], shapes])
        return Array(body.entries, extents, (None, *body.axes), texts=body.texts)

    def spread(self, family: syntax.Family, outer: Scope, *, marked: bool) -> Spread:
        scope, owners = Scope(outer.size, dict(outer.names)), np.arange(outer.size)
        columns: list[Integers] = []
        spellings, sets = [], []
        for clause in family.clauses:
            if not scope.size:
                break
            if clause.index is None:
                kept = self.passing(clause.operand, scope, "a filter")
            else:
                members = self._set(clause.operand, scope)
                kept = owners_of(members.sizes)
            scope, owners = scope.narrowed(kept), owners[kept]
            columns = [column[kept] for column in columns]
            if clause.index is not None:
                entries, texts = members.entries, members.texts
                scope.names[clause.index] = (
                    entries if texts is None else Array.label(entries, texts)
                )
                sets += [members.axis(0)] if members.is_set else []
                if marked:
                    column, spelling = _names_of(members, self.algebra)
                    columns.append(column)
                    spellings.append(spelling)
        self.budget.spend(0, scope.size * (family.stop - family.start))
        first_mark = None
        if columns and scope.size:
            marks, grid = self.algebra.graph.marks, _grid(family, scope)
            first_mark = marks.add_indices(np.stack(columns, axis=1), grid, spellings)
        counts = np.bincount(owners, minlength=outer.size)
        return Spread(scope, counts, first_mark, tuple(sets) * (len(sets) == len(family.clauses)))

    def _set(self, node: Node, scope: Scope) -> Array:
        members = self.expand(node, scope)
        if arrays.is_complex(members) or not isinstance(members, Array) or not members.ndim:
            fix = "Write a range such as 1..n, linspace(a, b, count), a set, a vector or a list."
            if arrays.is_complex(members):
                fix = "Loop over its indices, as in 'for k in 1..len(v)'."
            raise node.error(f"expected a set here, but this is {arrays.described(members)}", fix)
        if members.copies < scope.size or isinstance(node, syntax.Name):
            with node.blamed():
                self.budget.admit(np.broadcast_to(members.sizes, scope.size))
        return arrays.repeated(members, scope.size)


def _names_of(members: Array, algebra: Algebra) -> tuple[Integers, tuple[str, ...] | None]:
    """Labels and distinct integers name their members, and any others go by position."""
    counts = members.sizes
    values = members.entries
    if not algebra.varies(values):
        values = algebra.present(values, _if_whole)
    if members.is_set and members.axis(0).labels:
        return runs(0, counts), members.axis(0).labels
    if isinstance(values, np.ndarray) and ((values % 1 == 0) & (abs(values) < 2**53)).all():
        owners = owners_of(counts)
        rising = (values[1:] > values[:-1]) | (owners[1:] > owners[:-1])
        if rising.all() or len(distinct(owners, values)[0]) == len(values):
            return values.astype(np.int64), members.texts
    return runs(1, counts), None


def _if_whole(values: Vector) -> Vector:
    return np.full(len(values), 0.5) if (values % 1).any() else values


def _grid(family: syntax.Family, scope: Scope) -> Vector | None:
    """The values of a family's index, if it has just one."""
    values = [scope.names[clause.index] for clause in family.clauses if clause.index]
    if len(values) > 1 or isinstance(values[0], Term | Array):
        return None
    return elementwise.filled(values[0], scope.size)
