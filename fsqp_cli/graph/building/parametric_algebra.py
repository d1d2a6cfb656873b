"""Arithmetic on values that may be fixed nodes, which stand where constants would."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.graph import curves, elementwise
from fsqp_cli.graph.building.algebra import Algebra, by_cases, constant_elements
from fsqp_cli.graph.building.constants import finite
from fsqp_cli.graph.elementwise import ONE, Term, Value, as_term, settled, take, width
from fsqp_cli.graph.graph import gathered
from fsqp_cli.graph.operations import FITS, LENGTH, ON_CONSTANTS, PRODUCT, SUM
from fsqp_cli.graph.parametric import ParametricGraph

#: Powers with these exponents are compiled as something simpler.
_SIMPLE = (0, 1, 2)


class ParametricAlgebra(Algebra):
    """A fixed value keeps a weight of 1 or -1, so that it is rounded just as a constant is."""

    graph: ParametricGraph

    def parameter(self, value: Value, size: int | None) -> Value:
        """The same value, with a parameter for each finite element.

        Where other parameters already enter it, the new one is a shift that is 0 for now.
        """
        weights, nodes = elementwise.columns(value, size or 1)
        is_finite, is_derived = np.isfinite(weights), nodes != ONE
        added = np.zeros(len(nodes), np.intp)
        added[is_finite] = self.graph.add_parameters(np.where(is_derived, 0, weights)[is_finite])
        found = settled(np.where(is_finite, 1.0, weights), added)
        if is_derived.any():
            found = self.add([found, settled(np.where(is_derived, weights, 0.0), nodes)])
        return take(found, 0) if size is None else found

    def varies(self, value: Value) -> bool:
        return isinstance(value, Term) and not self.graph.is_fixed(value.node).all()

    def present(self, value: Value, aspect: Callable[[Vector], Any] | None = None) -> Value:
        if not isinstance(value, Term) or not (is_fixed := self._is_fixed(value)).any():
            return value
        if aspect is not None:
            self.graph.relied_on(np.ravel(value.node)[np.ravel(is_fixed)], aspect)
        weights = value.weight * np.where(is_fixed, self.graph.value_of(value.node), 1.0)
        if not np.ndim(value.node):
            return weights if np.ndim(weights) else float(weights)
        return settled(weights, np.where(is_fixed, ONE, value.node))

    def pinned(self, value: Value) -> Value:
        if isinstance(value, Term):
            self.graph.pinned.append(np.ravel(value.node)[np.ravel(self._is_fixed(value))])
        return self.present(value, np.asarray)

    def decided(self, condition: Value) -> Value:
        if not isinstance(condition, Term) or not (is_fixed := self._is_fixed(condition)).any():
            return condition
        if is_fixed.all():
            return self.pinned(self.compare("!=", condition, 0.0))
        return by_cases(is_fixed, self.decided, self.decided, condition)

    def add(self, values: Sequence[Value]) -> Value:
        weights = [as_term(value).weight for value in values]
        if all(np.isfinite(each).all() for each in weights) or any(map(self.varies, values)):
            return super().add(values)
        # No finite parameter moves an infinite bound.
        is_infinite = ~np.isfinite(sum(weights))
        if is_infinite.all():
            return super().add([self.present(value) for value in values])
        return by_cases(is_infinite, self._added_up, self._added_up, *values)

    def _added_up(self, *values: Value) -> Value:
        return self.add(values)

    def multiply(self, a: Value, b: Value) -> Value:
        if (mask := constant_elements(a, b)) is not None or (mask := self._mixed(a, b)) is not None:
            return by_cases(mask, self.multiply, self.multiply, a, b)
        if self.varies(a) or self.varies(b) or not (isinstance(a, Term) or isinstance(b, Term)):
            return super().multiply(a, b)
        if isinstance(a, Term) and isinstance(b, Term):
            return Term(1.0, self.added(PRODUCT, [Term(1.0, self._plain(t)) for t in (a, b)]))
        term, factor = (a, b) if isinstance(a, Term) else (b, a)
        assert isinstance(term, Term) and not isinstance(factor, Term)
        return Term(1.0, self.added(SUM, [Term(term.weight * finite(factor), term.node)]))

    def divide(self, a: Value, b: Value) -> Value:
        if (mask := self._mixed(a, b)) is not None:
            return by_cases(mask, self.divide, self.divide, a, b)
        if isinstance(b, Term) and not self.varies(b):
            self.present(b, np.logical_not)  # Division by zero is an error.
            super().divide(1.0, self.present(b))
        return super().divide(a, b) if self.varies(a) else self.apply("divide", a, b)

    def power(self, base: Value, exponent: Value) -> Value:
        if (mask := self._mixed(base, exponent)) is not None:
            return by_cases(mask, self.power, self.power, base, exponent)
        if not self.varies(base):
            return self.apply("power", base, exponent)
        if isinstance(exponent, Term) and not self.varies(exponent) and not self.graph.for_slopes:
            numbers: Any = self.present(exponent, lambda v: np.isin(abs(v), _SIMPLE))
            is_length = LENGTH in gathered(self.graph.codes, np.ravel(as_term(base).node))
            if is_length or np.isin(abs(numbers), _SIMPLE).any():
                exponent = self.pinned(exponent)
        return super().power(base, exponent)

    def apply(self, name: str, *operands: Value) -> Value:
        has_terms = any(isinstance(operand, Term) for operand in operands)
        if name not in ON_CONSTANTS or not has_terms or any(map(self.varies, operands)):
            return super().apply(name, *operands)
        if (mask := constant_elements(*operands)) is not None:
            again = partial(self.apply, name)
            return by_cases(mask, again, again, *operands)
        return Term(1.0, self._node(name, *operands))

    def select(self, condition: Value, then: Value, otherwise: Value) -> Value:
        return super().select(self.decided(condition), then, otherwise)

    def fitted(self, kind: str, xs: Value, ys: Value, size: int) -> Value:
        if self.graph.for_slopes or self.varies(xs) or self.varies(ys):
            return super().fitted(kind, self.present(xs), self.present(ys), size)
        if not isinstance(xs, Term) and not isinstance(ys, Term):
            return super().fitted(kind, xs, ys, size)
        weights, nodes = _end_to_end(xs, ys, size)
        code = next(code for code, name in FITS.items() if name == kind)
        return Term(1.0, int(self.graph.add_many(code, np.array([2 * size]), nodes, weights)[0]))

    def with_moving_table(
        self, kind: str, value: Value, x: Value, xs: Value, ys: Value, size: int
    ) -> Value:
        if not self.graph.for_slopes:
            return value
        weights, nodes = _end_to_end(xs, ys, size)
        table, terms = weights * self.graph.value_of(nodes), [value]
        for entry in np.flatnonzero(nodes).tolist():
            slope = curves.by_entry(kind, table, entry)
            self.graph.curves.append(slope)
            shift = self.subtract(take(Term(weights, nodes), entry), float(table[entry]))
            terms.append(self.multiply(shift, self.apply(curves.CURVES[kind], x, slope.number)))
        return self.add(terms)

    def _is_fixed(self, term: Term) -> Mask:
        fixed: Mask = self.graph.is_fixed(term.node) & (np.asarray(term.node) != ONE)
        return fixed

    def _mixed(self, *values: Value) -> Mask | None:
        """Where a value is fixed, if one is so in only some of its elements."""
        for value in values:
            if isinstance(value, Term) and width(value) is not None:
                mask = self._is_fixed(value)
                if mask.any() and not mask.all():
                    return mask
        return None


def _end_to_end(xs: Value, ys: Value, size: int) -> tuple[Any, Any]:
    parts = elementwise.columns(xs, size), elementwise.columns(ys, size)
    weights, nodes = map(np.concatenate, zip(*parts, strict=True))
    return weights, nodes
