"""Arithmetic on values: constants are folded, and the rest becomes nodes of the graph.

Sums keep the order and the brackets in which they were written, and nothing is multiplied out.
The only rewriting gathers the constant factors of a product.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.graph import curves, elementwise, limits
from fsqp_cli.graph.building.constants import constant, finite, first, folded
from fsqp_cli.graph.elementwise import ONE, Numbers, Term, Value, settled, take, width
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, owners_of, runs, starts_of
from fsqp_cli.graph.operations import CODES, LENGTH, MAX, ON_CONSTANTS, SUM, Kind

# Constant factors outside this range stay where they were written, lest their product overflow.
_SMALL, _LARGE = 1e-30, 1e30
# In families wider than this, x/c is computed as (1/c)*x, which needs no node of its own.
_WIDE = 100_000


class Algebra:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def add(self, values: Sequence[Value]) -> Value:
        terms: list[Value] = []
        for value in values:
            if len(terms) == 1 and not isinstance(terms[0], Term) and not isinstance(value, Term):
                terms[0] = folded("add", terms[0], value)
            elif not (isinstance(value, float) and value == 0):
                terms.append(value)
        if len(terms) < 2:
            return terms[0] if terms else 0.0
        if (size := width(*terms)) is not None:
            limits.OPERANDS.check(size * len(terms))
            for term in terms:
                finite(elementwise.as_term(term).weight)
            return self.total(np.full(size, len(terms)), elementwise.interleaved(terms, size))
        weights, nodes = zip(*[elementwise.as_term(term) for term in terms], strict=True)
        for weight in weights:
            finite(weight)
        return Term(1.0, self.graph.add(SUM, nodes, weights))

    def negate(self, value: Value) -> Value:
        return Term(-value.weight, value.node) if isinstance(value, Term) else 0.0 - value

    def subtract(self, a: Value, b: Value) -> Value:
        return self.add([a, self.negate(b)])

    def multiply(self, a: Value, b: Value) -> Value:
        if not isinstance(a, Term):
            if not isinstance(b, Term):
                return folded("multiply", a, b)
            a, b = b, a
        if (mask := constant_elements(a, b)) is not None:
            return by_cases(mask, self.multiply, self.multiply, a, b)
        a = self._moderate(a)
        if not isinstance(b, Term):
            return self._scaled(folded("multiply", a.weight, finite(b)), a.node)
        b = self._moderate(b)
        product = self._node("multiply", Term(1.0, a.node), Term(1.0, b.node))
        return Term(a.weight * b.weight, product)

    def divide(self, a: Value, b: Value) -> Value:
        if isinstance(a, Term) and not isinstance(b, Term):
            if not _all(b != 0):
                raise Fault("division by zero", member=first(b == 0))
            exact = abs(np.frexp(b)[0]) == 0.5
            if (width(a, b) or 1) > _WIDE or _all(exact):
                return self.multiply(a, folded("divide", 1.0, b))
        return self.apply("divide", a, b)

    def power(self, base: Value, exponent: Value) -> Value:
        if (mask := constant_elements(base, exponent)) is not None:
            return by_cases(mask, self.power, self.power, base, exponent)
        if not isinstance(base, Term) or isinstance(exponent, Term):
            return self.apply("power", base, exponent)
        if _all(exponent >= 2) and _all(gathered(self.graph.codes, np.array(base.node)) == LENGTH):
            edges = gathered(self.graph.starts, np.array(base.node))
            nodes = gathered(self.graph.operands, edges)
            squares = Term(1.0, nodes if nodes.ndim else int(nodes))
            factor = folded("power", base.weight, exponent)
            return self.multiply(self.power(squares, exponent / 2), factor)
        cases: tuple[tuple[Any, Callable[..., Value]], ...] = (
            (exponent == 2, lambda a, _: self.apply("square", a)),
            (exponent == 1, lambda a, _: a),
            (exponent == 0, lambda a, _: self.add([self.multiply(a, 0.0), 1.0])),
            ((exponent > 0) & (exponent % 1 == 0), partial(self.apply, "monomial")),
        )
        for case, function in cases:
            if _all(case):
                return function(base, exponent)
            if isinstance(case, np.ndarray) and case.any():
                return by_cases(case, function, self.power, base, exponent)
        return self.apply("power", base, exponent)

    def apply(self, name: str, *operands: Value) -> Value:
        """Any function in the tables of `operations`."""
        constants = [operand for operand in operands if not isinstance(operand, Term)]
        if len(constants) == len(operands):
            return folded(name, *constants)
        if name in ON_CONSTANTS:
            sign = {"quotient": "//", "remainder": "%"}.get(name, name)
            raise Fault(f"'{sign}' works only on constants, but this depends on a variable")
        if (mask := constant_elements(*operands)) is not None:
            again = partial(self.apply, name)
            return by_cases(mask, again, again, *operands)
        return Term(1.0, self._node(name, *operands))

    def compare(self, operator: str, a: Value, b: Value) -> Value:
        """1 where the comparison holds, and 0 where it does not."""
        if operator == "!=":
            return self.subtract(1.0, self.apply("equal", a, b))
        name = "equal" if operator == "==" else "less_equal" if "=" in operator else "less"
        return self.apply(name, b, a) if ">" in operator else self.apply(name, a, b)

    def select(self, condition: Value, then: Value, otherwise: Value) -> Value:
        """`then` where the condition is not 0. The branch not taken may be undefined."""
        if isinstance(condition, np.ndarray):
            return by_cases(condition != 0, lambda a, _: a, lambda _, b: b, then, otherwise)
        if isinstance(condition, float):
            return then if condition else otherwise
        false = self.apply("equal", condition, 0.0)
        true = self.subtract(1.0, false)
        return self.add([self.apply("gate", true, then), self.apply("gate", false, otherwise)])

    def length(self, squares: Value) -> Value:
        """The root of a sum of squares."""
        return self.apply("length", squares)

    def fitted(self, kind: str, xs: Value, ys: Value, size: int) -> Value:
        """The number of the curve through a table."""
        table = (elementwise.filled(constant(column, "a table"), size) for column in (xs, ys))
        self.graph.curves.append(curves.fitted(kind, *table))
        return self.graph.curves[-1].number

    # Here a parameter is a constant like any other, so only `ParametricAlgebra` has work to do.

    def varies(self, value: Value) -> bool:
        """Whether a variable enters it."""
        return isinstance(value, Term)

    def present(self, value: Value, aspect: Callable[[Vector], Any] | None = None) -> Value:
        """With the parameters' present values, of which only this aspect may be relied on."""
        return value

    def pinned(self, value: Value) -> Value:
        """With the parameters' present values, for use as a size or an index."""
        return value

    def decided(self, condition: Value) -> Value:
        """With 1 or 0 where the parameters decide it."""
        return condition

    def with_moving_table(
        self, kind: str, value: Value, x: Value, xs: Value, ys: Value, size: int
    ) -> Value:
        """A curve's value at x, with its slopes along the parameters in its table."""
        return value

    # Reductions take consecutive runs of elements, as long as `counts` says, to one each.

    def total(self, counts: Integers, value: Value) -> Value:
        if not isinstance(value, Term):
            addends = elementwise.filled(value, int(counts.sum()))
            sums = np.bincount(owners_of(counts), addends, len(counts)).astype(float)
            if not np.isfinite(sums).all() and (np.isnan(sums).any() or np.isfinite(addends).all()):
                raise Fault("this sum is too large", member=first(~np.isfinite(sums)))
            return sums
        if not counts.all():
            return elementwise.merged(
                len(counts), [(counts > 0, self.total(counts[counts > 0], value))]
            )
        return self._reduction(SUM, np.add, counts, value)

    def maximum(self, counts: Integers, value: Value, first_mark: int | None = None) -> Value:
        """If it is unpacked, its rows get consecutive marks, or else their positions."""
        if not counts.all():
            raise Fault("there is nothing to take the max or min of", member=first(counts == 0))
        if not isinstance(value, Term):
            candidates = elementwise.filled(value, int(counts.sum()))
            return np.maximum.reduceat(candidates, starts_of(counts))
        if first_mark is None:
            first_mark = self.graph.marks.add_indices(runs(1, counts)[:, None])
        self.graph.mark_next_edges(first_mark)
        return self._reduction(MAX, np.maximum, counts, value)

    def product(self, counts: Integers, value: Value) -> Value:
        while counts.max() > 1:  # Multiply neighbours in pairs, which halves each run.
            positions = runs(0, counts)
            left = np.flatnonzero(positions % 2 == 0)
            paired = (positions + 1 < counts.repeat(counts))[left]
            pairs = self.multiply(take(value, left[paired]), take(value, left[paired] + 1))
            value = elementwise.merged(
                len(left), [(paired, pairs), (~paired, take(value, left[~paired]))]
            )
            counts = (counts + 1) // 2
        return elementwise.merged(len(counts), [(counts == 0, 1.0), (counts > 0, value)])

    def _reduction(self, code: int, fold: np.ufunc, counts: Integers, term: Term) -> Value:
        weights, operands = elementwise.columns(term, int(counts.sum()))
        if not np.isfinite(weights).all():
            finite(np.maximum.reduceat(abs(weights), starts_of(counts)))
        nodes = self.graph.add_many(code, counts, operands, weights)
        if operands.all():
            return Term(1.0, nodes)
        starts = starts_of(counts)
        is_known = np.maximum.reduceat(operands, starts) == ONE
        if not is_known.any():
            return Term(1.0, nodes)
        return settled(np.where(is_known, fold.reduceat(weights, starts), 1.0), nodes * ~is_known)

    def _scaled(self, weight: Numbers, node: int | Integers) -> Value:
        if _all(weight != 0):
            return Term(weight, node)
        # 0*f is the constant 0 only if f is defined everywhere.
        vanishes = (weight == 0) & (gathered(self.graph.kinds, np.array(node)) <= Kind.POLYNOMIAL)
        kept = np.where(vanishes, ONE, node)
        return settled(weight, kept if kept.ndim else int(kept))

    def _moderate(self, term: Term) -> Term:
        size: Any = abs(term.weight)
        moderate = _all((size < _LARGE) & ((size > _SMALL) | (size == 0)))
        return term if moderate else Term(1.0, self._plain(term))

    def _plain(self, term: Term) -> int | Integers:
        """A node with the term's value."""
        if _all(term.weight == 1):
            return term.node
        return self.added(SUM, [term])

    def _node(self, name: str, *operands: Value) -> int | Integers:
        weight: Numbers = 1.0
        slot, nodes = None, []
        for position, operand in enumerate(operands):
            if isinstance(operand, Term):
                nodes.append(self._plain(operand))
            else:
                slot, weight = position, finite(operand)
        return self.added(CODES[name, slot], [Term(weight, node) for node in nodes])

    def added(self, code: int, edges: list[Term]) -> int | Integers:
        size = width(*edges)
        if size is None:
            weights, nodes = zip(*edges, strict=True)
            return self.graph.add(code, nodes, weights)
        together = elementwise.interleaved(edges, size) if len(edges) > 1 else edges[0]
        all_weights, operands = elementwise.columns(together, size * len(edges))
        return self.graph.add_many(code, np.full(size, len(edges)), operands, all_weights)


def _all(mask: Any) -> bool:
    return mask if isinstance(mask, bool) else bool(mask.all())


def constant_elements(*values: Value) -> Mask | None:
    """Where a value is constant, if one is so in only some of its elements."""
    for value in values:
        if isinstance(value, Term) and isinstance(value.node, np.ndarray) and not value.node.all():
            mask: Mask = value.node == ONE
            return mask
    return None


def by_cases(
    mask: Mask, inside: Callable[..., Value], outside: Callable[..., Value], *values: Value
) -> Value:
    parts = []
    for chosen, function in ((np.flatnonzero(mask), inside), (np.flatnonzero(~mask), outside)):
        try:
            parts.append((chosen, function(*[take(value, chosen) for value in values])))
        except Fault as fault:
            fault.member = int(chosen[fault.member])
            raise
    return elementwise.merged(len(mask), parts)
