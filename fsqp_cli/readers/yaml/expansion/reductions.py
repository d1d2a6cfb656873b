"""The built-in functions that take whole arrays or families."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.graph import curves, elementwise
from fsqp_cli.graph.building.constants import first
from fsqp_cli.graph.building.lookups import worst
from fsqp_cli.graph.elementwise import Value, take
from fsqp_cli.graph.indexing import Integers, runs, starts_of
from fsqp_cli.readers import limits
from fsqp_cli.readers.yaml.expansion import arrays, misuse
from fsqp_cli.readers.yaml.expansion.arrays import (
    Array,
    Operand,
    described,
    is_complex,
    joined,
    numeric,
    parts_of,
    per_element,
)
from fsqp_cli.readers.yaml.expansion.complex_numbers import ComplexAlgebra, Pair
from fsqp_cli.readers.yaml.expansion.families import UPWARDS, Families
from fsqp_cli.readers.yaml.expansion.interpolation import interpolated
from fsqp_cli.readers.yaml.expansion.intervals import index_of, within_interval
from fsqp_cli.readers.yaml.expansion.scope import REDUCTIONS, Scope
from fsqp_cli.readers.yaml.parsing import syntax

ON_WHOLE_ARRAYS = frozenset((*REDUCTIONS, "norm", "diff", "dot", *curves.CURVES))
_EXTREMES = ("max", "min")


class Reductions:
    def __init__(self, families: Families) -> None:
        self.families, self.expand, self.names = families, families.expand, families.names
        self.algebra, self.array_algebra = families.algebra, families.array_algebra
        self.budget, self.complex = families.budget, ComplexAlgebra(families.array_algebra)

    def value(self, name: str, node: syntax.Call, outer: Scope) -> Operand:
        scope = outer.seen_by(set(node.words()))
        value = self.families.batched(lambda part: self._at_once(name, node, part), scope)
        return arrays.picked(value, 0) if scope.size == 1 else value

    def _at_once(self, name: str, node: syntax.Call, scope: Scope) -> Operand:
        self.budget.spend_in_call(100 + 3 * (node.stop - node.start))
        if name not in REDUCTIONS:
            operands = [self.expand(argument, scope.wanting(True)) for argument in node.arguments]
            if name in curves.CURVES:
                return interpolated(self.array_algebra, name, node, *operands)
            if any(map(is_complex, operands)):
                return self._of_complex(name, node, *operands)
            if name == "dot":
                return self.array_algebra.product(*operands)
            return self._norm(node, *operands) if name == "norm" else self._diff(*operands)
        if len(node.arguments) != 1:
            return self._of_several(name, node, scope)
        if isinstance(node.arguments[0], syntax.Family):
            return self._of_family(name, node, node.arguments[0], scope)
        operand = self.expand(node.arguments[0], scope.wanting(True))
        if is_complex(operand):
            return self._of_complex(name, node, operand)
        if name in _EXTREMES and self._is_spectrum(node.arguments[0], scope):
            assert isinstance(operand, Array)
            end = operand.shape()[0] - 1 if name == "max" else 0
            return per_element(operand.at(np.arange(operand.copies), [end]), operand.copies)
        if isinstance(operand, Array) and operand.ndim:
            return self._of_array(name, node, operand)
        if name in _EXTREMES:
            return self._pooled(name, node, [operand])
        raise _needs_array(name)

    def _is_spectrum(self, node: syntax.Node, scope: Scope) -> bool:
        """Eigenvalues come in order, so that their extremes need no maximum."""
        return isinstance(node, syntax.Call) and self.names.builtin(node, scope) == "eig"

    def _of_complex(
        self, name: str, node: syntax.Call, operand: Operand, *others: Operand
    ) -> Operand:
        real, imag = parts_of(operand)
        if name == "dot":
            return self.complex.product("@", operand, *others)
        if name == "norm":
            return self._norm(node, self.complex.apply("abs", operand), *others)
        if name == "diff":
            return joined(self._diff(real, *others), self._diff(imag, *others))
        if name in _EXTREMES and isinstance(operand, Array):
            numeric(operand)
        if not (isinstance(real, Array) and isinstance(imag, Array)):
            raise _needs_array(name)
        if name == "len":
            return self._of_array(name, node, real)
        parts = self._folded_parts(name, node, real.sizes, real.entries, imag.entries)
        return joined(*(per_element(part, real.copies) for part in parts))

    def _folded_parts(self, name: str, node: syntax.Call, counts: Integers, *parts: Value) -> Pair:
        if name == "prod":
            return self.complex.pairs.product(counts, Pair(*parts))
        return Pair(*(self._folded(name, node, counts, part) for part in parts))

    def _of_array(self, name: str, node: syntax.Call, array: Array) -> Value:
        if name == "len":
            return per_element(array.sizes.astype(float), array.copies)
        arrays.refuse_idle_prime(array)
        self.budget.spend_on_arrays(numeric(array).sizes, 1)
        is_named = name in _EXTREMES and (any(array.axes) or not _is_plain(node.arguments[0]))
        first_mark = array.marked(self.algebra.graph.marks) if is_named else None
        value = self._folded(name, node, array.sizes, array.entries, first_mark)
        return per_element(value, array.copies)

    def _of_family(
        self, name: str, node: syntax.Call, family: syntax.Family, outer: Scope
    ) -> Operand:
        if family.interval and name not in _EXTREMES:
            fix = "Only max and min can. For an integral, sum over linspace(a, b, count)."
            raise family.interval.error(f"{name} cannot run over a whole interval", fix)
        with family.blamed():
            scope, counts, first_mark, _ = self.families.spread(
                family, outer, marked=name in _EXTREMES
            )
        if not scope.size and not outer.names and not self.budget.open_calls:
            self.names.warn(family, "this family has no members", UPWARDS)
        scope = within_interval(family, scope, self.families)
        body = self.families.in_batches(family.body, scope)
        if is_complex(body) and name not in ("len", *_EXTREMES):
            return self._of_complex_family(name, node, counts, body)
        if isinstance(body, Array) and name != "len":
            if name in _EXTREMES:
                fix = f"For the worst of all their entries, write {name}({name}(...) for ...)."
                raise Fault(f"each member of this family is {described(numeric(body))}", fix)
            return self._along_first_axis(name, node, self.families.gathered(counts, numeric(body)))
        value = 0.0 if isinstance(body, Array) else body
        if family.interval and scope.size:
            signed = self.algebra.negate if name == "min" else lambda same: same
            self.algebra.graph.place_next_nodes(node)
            index = index_of(family.interval, scope)
            value = signed(worst(self.algebra, signed(value), index, family.interval.index))
            if not family.clauses:
                return value
        return self._folded(name, node, counts, value, first_mark)

    def _of_complex_family(
        self, name: str, node: syntax.Call, counts: Integers, body: Array
    ) -> Array:
        both = parts_of(self.families.gathered(counts, body))
        (real, lengths), (imag, _) = map(_first_axis_last, both)
        parts = self._folded_parts(name, node, lengths, real.entries, imag.entries)
        if body.ndim > 1:
            return joined(*(replace(real, entries=part) for part in parts))
        return joined(*(per_element(part, len(counts)) for part in parts))

    def _along_first_axis(self, name: str, node: syntax.Call, array: Array) -> Array:
        moved, counts = _first_axis_last(array)
        return replace(moved, entries=self._folded(name, node, counts, moved.entries))

    def _of_several(self, name: str, node: syntax.Call, scope: Scope) -> Operand:
        if name == "len" or (not node.arguments and name not in _EXTREMES):
            raise _needs_array(name)
        inner = scope if name in _EXTREMES else scope.wanting(False)
        operands = [self.expand(argument, inner) for argument in node.arguments]
        written = [a for a, o in zip(node.arguments, operands, strict=True) if isinstance(o, Array)]
        if name in _EXTREMES and written:
            if scope.wants_array or not all(map(_is_plain, written)):
                return self.array_algebra.mapped(partial(self._extreme, name, node), *operands)
            # Here it cannot be seen whether a number or an array will be wanted.
            is_apart = self.budget.open_calls or not self.algebra.graph.n
            if is_apart and any(isinstance(each, syntax.Name) for each in written):
                self.names.warn(node, *misuse.pooled(name))
        elif [type(argument) for argument in node.arguments[1:]] == [syntax.Number] and written:
            cause = f"the second argument of {name} is one more term, not an axis"
            if isinstance(operands[0], Array) and operands[0].ndim > 1:
                self.names.warn(node.arguments[1], cause, misuse.ALONG_AN_AXIS)
        return self._pooled(name, node, operands)

    def _extreme(self, name: str, node: syntax.Call, *values: Value) -> Value:
        size = elementwise.width(*values)
        if size == 0:
            return 0.0
        together = elementwise.interleaved(values, size or 1)
        value = self._folded(name, node, np.full(size or 1, len(values)), together)
        return value if size else take(value, 0)

    def _pooled(self, name: str, node: syntax.Call, operands: list[Operand]) -> Value:
        """Of all the entries of all the operands."""
        copies = arrays.width(*operands) or 1
        sizes = [
            np.broadcast_to(numeric(o).sizes if isinstance(o, Array) else 1, copies)
            for o in operands
        ]
        counts = self.budget.admit(np.sum([np.zeros(copies, np.intp), *sizes], axis=0))
        starts, parts = starts_of(counts), []
        for operand, size in zip(operands, sizes, strict=True):
            own = arrays.repeated(operand, copies) if isinstance(operand, Array) else operand
            parts.append((runs(starts, size), arrays.entries_of(own)))
            starts = starts + size
        together = elementwise.merged(int(counts.sum()), parts)
        return per_element(self._folded(name, node, counts, together), copies)

    def _folded(
        self, name: str, node: syntax.Call, counts: Integers, values: Value, mark: int | None = None
    ) -> Value:
        """Each run of values, as long as `counts` says, taken to one."""
        algebra = self.algebra
        if name == "len":
            return counts.astype(float)
        if name == "sum":
            return algebra.total(counts, values)
        if name == "prod":
            return algebra.product(counts, values)
        if name == "mean":
            if not counts.all():
                raise Fault("there is nothing to take the mean of", member=first(counts == 0))
            return algebra.divide(algebra.total(counts, values), counts.astype(float))
        algebra.graph.place_next_nodes(node)
        if name == "max":
            return algebra.maximum(counts, values, mark)
        return algebra.negate(algebra.maximum(counts, algebra.negate(values), mark))

    def _norm(self, node: syntax.Call, operand: Operand, order: Operand = 2.0) -> Value:
        algebra, mapped = self.algebra, self.array_algebra.mapped
        array = operand if isinstance(operand, Array) else self.array_algebra.stacked([operand])
        order = self.array_algebra.pinned(order)
        if not isinstance(order, float) or order < 1:
            fix = "Write norm(v), norm(v, 1) or norm(v, inf). For several numbers, norm([a, b])."
            raise Fault("the order of a norm must be one constant, of at least 1", fix)
        is_induced = array.ndim > 1 and len(node.arguments) > 1
        if is_induced and (array.ndim > 2 or order not in (1, math.inf)):
            fix = "norm(A) is the root of the sum of squares. The orders 1 and inf work too."
            raise Fault(f"{described(array)} has no norm of order {order:g} here", fix)
        algebra.graph.place_next_nodes(node)
        # An even power needs no absolute value, and is smooth without it.
        sizes = array if order % 2 == 0 else mapped(partial(algebra.apply, "abs"), array)
        assert isinstance(sizes, Array)
        if is_induced:
            turned = sizes if order == 1 else sizes.transposed((1, 0))
            return self._of_array("max", node, self._along_first_axis("sum", node, turned))
        if order in (1, math.inf):
            return self._of_array("sum" if order == 1 else "max", node, sizes)
        powers = mapped(algebra.power, sizes, order)
        assert isinstance(powers, Array)
        total = self._of_array("sum", node, powers)
        return algebra.length(total) if order == 2 else algebra.power(total, 1 / order)

    def _diff(self, operand: Operand, order: Operand = 1.0) -> Array:
        if not isinstance(operand, Array):
            fix = "It gives the differences of neighbours. For a derivative, write its formula."
            raise Fault("diff needs a vector", fix)
        order = self.array_algebra.pinned(order)
        if not isinstance(order, float) or order < 0 or order % 1:
            raise Fault("the order of diff must be one whole number, such as 2")
        limits.NESTING.check(order)
        for _ in range(int(order)):
            operand = self.array_algebra.differences(numeric(operand))
        return operand


def _first_axis_last(array: Operand) -> tuple[Array, Integers]:
    """The array without that axis, holding a run for each of its entries, and their lengths."""
    assert isinstance(array, Array)
    moved = array.transposed((*range(1, array.ndim), 0))
    extents = moved.extents[:, :-1]
    counts = moved.extents[:, -1].repeat(extents.prod(axis=1))
    return Array(moved.entries, extents, moved.axes[:-1]), counts


def _is_plain(node: syntax.Node) -> bool:
    """Whether an array is just named or listed. Such arguments of max and min are pooled."""
    if isinstance(node, syntax.Call):
        return node.name.lower() == "linspace"
    return isinstance(node, syntax.Name | syntax.Family | syntax.Range | syntax.List)


def _needs_array(name: str) -> Fault:
    fix = f"Put the 'for' inside the brackets: {name}(x[i] for i in 1..n)."
    return Fault(f"{name} needs a family or a vector", fix)
