"""The built-in functions that take whole arrays or families."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.graph import curves, elementwise
from fsqp_cli.graph.building.constants import first
from fsqp_cli.graph.building.lookups import on_curve, worst
from fsqp_cli.graph.elementwise import Term, Value, take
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
)
from fsqp_cli.readers.yaml.expansion.complex_numbers import ComplexAlgebra, Pair
from fsqp_cli.readers.yaml.expansion.families import UPWARDS, Families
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
                return self._curve(name, node, *operands)
            if any(map(is_complex, operands)):
                return self._of_complex(name, node, *operands)
            if name == "dot":
                return self.array_algebra.product(*operands)
            return (self._norm if name == "norm" else self._diff)(node, *operands)
        if len(node.arguments) != 1:
            return self._of_several(name, node, scope)
        if isinstance(node.arguments[0], syntax.Family):
            return self._of_family(name, node, node.arguments[0], scope)
        operand = self.expand(node.arguments[0], scope.wanting(True))
        if is_complex(operand):
            return self._of_complex(name, node, operand)
        if name in _EXTREMES and self._is_spectrum(node.arguments[0], scope):
            assert isinstance(operand, Array)
            ends = operand.at(
                np.arange(operand.copies), [(operand.shape()[0] - 1) * (name == "max")]
            )
            return _per_element(ends, operand.copies)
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
            return joined(self._diff(node, real, *others), self._diff(node, imag, *others))
        if name in _EXTREMES and isinstance(operand, Array):
            numeric(operand)
        if not (isinstance(real, Array) and isinstance(imag, Array)):
            raise _needs_array(name)
        if name == "len":
            return self._of_array(name, node, real)
        parts = self._folded_parts(name, node, real.sizes, real.entries, imag.entries)
        return joined(*(_per_element(part, real.copies) for part in parts))

    def _folded_parts(self, name: str, node: syntax.Call, counts: Integers, *parts: Value) -> Pair:
        if name == "prod":
            return self.complex.pairs.product(counts, Pair(*parts))
        return Pair(*(self._folded(name, node, counts, part) for part in parts))

    def _of_array(self, name: str, node: syntax.Call, array: Array) -> Value:
        if name == "len":
            return _per_element(array.sizes.astype(float), array.copies)
        arrays.refuse_idle_prime(array)
        self.budget.spend_on_arrays(numeric(array).sizes, 1)
        is_named = name in _EXTREMES and (any(array.axes) or not _is_plain(node.arguments[0]))
        first_mark = array.marked(self.algebra.graph.marks) if is_named else None
        value = self._folded(name, node, array.sizes, array.entries, first_mark)
        return _per_element(value, array.copies)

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
            real, imag = (
                _first_axis_last(part) for part in parts_of(self.families.gathered(counts, body))
            )
            parts = self._folded_parts(name, node, real[1], real[0].entries, imag[0].entries)
            return joined(
                *(
                    replace(real[0], entries=p) if body.ndim > 1 else _per_element(p, len(counts))
                    for p in parts
                )
            )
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
            value = (
                arrays.repeated(operand, copies).entries if isinstance(operand, Array) else operand
            )
            parts.append((runs(starts, size), value))
            starts = starts + size
        together = elementwise.merged(int(counts.sum()), parts)
        return _per_element(self._folded(name, node, counts, together), copies)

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

    def _diff(self, node: syntax.Call, operand: Operand, order: Operand = 1.0) -> Array:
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

    def _curve(self, name: str, node: syntax.Call, x: Operand, xs: Operand, ys: Operand) -> Operand:
        if not (isinstance(xs, Array) and isinstance(ys, Array) and xs.ndim == ys.ndim == 1):
            raise Fault(f"{name} needs two vectors after its argument", f"Write {name}(x, xs, ys).")
        model, values = self.array_algebra.conformed([xs, ys])
        self.budget.spend(curves.FITTING_COST * model.copies + model.size, 0)
        algebra, tables = self.algebra, []
        for start, size in zip(starts_of(model.sizes).tolist(), model.sizes.tolist(), strict=True):
            knots, heights = (take(column, np.arange(start, start + size)) for column in values)
            tables.append((knots, heights, size))
        numbers = elementwise.interleaved([algebra.fitted(name, *table) for table in tables], 1)
        algebra.graph.place_next_nodes(node)

        def through(at: Value, number: Value, copy: Value) -> Value:
            value = on_curve(algebra, curves.CURVES[name], at, number)
            if not any(isinstance(column, Term) for column in values):
                return value
            if len(tables) == 1:
                return algebra.with_moving_table(name, value, at, *tables[0])
            owns = [np.flatnonzero(copy == k) for k in range(len(tables))]
            parts = [
                (own, algebra.with_moving_table(name, take(value, own), take(at, own), *table))
                for own, table in zip(owns, tables, strict=True)
            ]
            return elementwise.merged(sum(map(len, owns)), parts)

        each = (
            _per_element(v, model.copies) for v in (numbers, np.arange(len(tables), dtype=float))
        )
        return self.array_algebra.mapped(through, x, *each)


def _first_axis_last(array: Operand) -> tuple[Array, Integers]:
    """The array without that axis, holding a run for each of its entries, and their lengths."""
    assert isinstance(array, Array)
    moved = array.transposed((*range(1, array.ndim), 0))
    extents = moved.extents[:, :-1]
    counts = moved.extents[:, -1].repeat(extents.prod(axis=1))
    return Array(moved.entries, extents, moved.axes[:-1]), counts


def _per_element(value: Value, copies: int) -> Value:
    return value if copies > 1 else take(value, 0)


def _is_plain(node: syntax.Node) -> bool:
    """Whether an array is just named or listed. Such arguments of max and min are pooled."""
    if isinstance(node, syntax.Call):
        return node.name.lower() == "linspace"
    return isinstance(node, syntax.Name | syntax.Family | syntax.Range | syntax.List)


def _needs_array(name: str) -> Fault:
    fix = f"Put the 'for' inside the brackets: {name}(x[i] for i in 1..n)."
    return Fault(f"{name} needs a family or a vector", fix)
