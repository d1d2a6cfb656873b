"""Complex numbers, as pairs of real values. The graph never sees one.

A complex operand is an array with one more axis, COMPLEX. So it passes through lists, families and
calls of definitions like any other array, and is refused wherever real numbers are needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Term, Value, take
from fsqp_cli.graph.indexing import Integers, starts_of
from fsqp_cli.readers.yaml.expansion.array_algebra import ArrayAlgebra
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, joined, parts_of

#: Whole powers up to this one are products, which are exact and defined at 0.
_MOST_MULTIPLIED = 64


class Pair(NamedTuple):
    real: Value
    imag: Value


class PairAlgebra:
    """The arithmetic of one complex value for each element."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra

    def _times(self, a: Value, b: Value) -> Value:
        """A part that is plainly 0 adds no nodes."""
        return 0.0 if _is_zero(a) or _is_zero(b) else self.algebra.multiply(a, b)

    def negate(self, z: Pair) -> Pair:
        return Pair(*map(self.algebra.negate, z))

    def add(self, *terms: Pair) -> Pair:
        return Pair(*(self.algebra.add(parts) for parts in zip(*terms, strict=True)))

    def multiply(self, z: Pair, w: Pair) -> Pair:
        real = self.algebra.subtract(self._times(z.real, w.real), self._times(z.imag, w.imag))
        imag = self.algebra.add([self._times(z.real, w.imag), self._times(z.imag, w.real)])
        return Pair(real, imag)

    def divide(self, z: Pair, w: Pair) -> Pair:
        if _is_zero(w.imag):
            top, bottom = z, w.real
        elif _is_zero(w.real):
            top, bottom = Pair(z.imag, self.algebra.negate(z.real)), w.imag
        else:
            top, bottom = self.multiply(z, self.conj(w)), self._square(w)
        real, imag = (self.algebra.divide(part, bottom) for part in top)
        return Pair(real, imag)

    def power(self, z: Pair, w: Pair) -> Pair:
        exponent = self.algebra.present(w.real, _wholes)
        if not _is_zero(w.imag) or isinstance(exponent, Term):
            return self.exp(self.multiply(w, self.log(z)))
        if len(each := np.unique(_wholes(exponent))) > 1:
            owns = [np.flatnonzero(_wholes(exponent) == whole) for whole in each]
            parts = [(own, self.power(_taken(z, own), _taken(w, own))) for own in owns]
            return _merged(np.size(exponent), parts)
        if each[0] % 1:
            return self.exp(self.multiply(w, self.log(z)))
        result, count = Pair(1.0, 0.0), int(abs(each[0]))
        while count:
            result = self.multiply(result, z) if count % 2 else result
            z, count = self.multiply(z, z) if count > 1 else z, count // 2
        return self.divide(Pair(1.0, 0.0), result) if each[0] < 0 else result

    def product(self, counts: Integers, z: Pair) -> Pair:
        """Of each run of elements."""
        firsts, found = starts_of(counts), Pair(np.ones(len(counts)), np.zeros(len(counts)))
        for position in range(counts.max(initial=0)):
            own = np.flatnonzero(counts > position)
            longer = self.multiply(_taken(found, own), _taken(z, firsts[own] + position))
            found = _merged(len(counts), [(slice(None), found), (own, longer)])
        return found

    def _square(self, z: Pair) -> Value:
        return self.algebra.add([self.algebra.power(part, 2.0) for part in z])

    def _polar(self, length: Value, angle: Value) -> Pair:
        real, imag = (self._times(length, self.algebra.apply(f, angle)) for f in ("cos", "sin"))
        return Pair(real, imag)

    def real(self, z: Pair) -> Value:
        return z.real

    def imag(self, z: Pair) -> Value:
        return z.imag

    def abs(self, z: Pair) -> Value:
        return self.algebra.length(self._square(z))

    def angle(self, z: Pair) -> Value:
        return self.algebra.apply("atan2", z.imag, z.real)

    def conj(self, z: Pair) -> Pair:
        return Pair(z.real, self.algebra.negate(z.imag))

    def exp(self, z: Pair) -> Pair:
        return self._polar(self.algebra.apply("exp", z.real), z.imag)

    def log(self, z: Pair) -> Pair:
        return Pair(self._times(self.algebra.apply("log", self._square(z)), 0.5), self.angle(z))

    def log10(self, z: Pair) -> Pair:
        return self.divide(self.log(z), Pair(float(np.log(10)), 0.0))

    def sqrt(self, z: Pair) -> Pair:
        return self._polar(self.algebra.apply("sqrt", self.abs(z)), self._times(self.angle(z), 0.5))

    def _mixed(self, z: Pair, of_real: tuple[str, str], of_imag: tuple[str, str]) -> Pair:
        apply, pairs = self.algebra.apply, zip(of_real, of_imag, strict=True)
        return Pair(*(self._times(apply(a, z.real), apply(b, z.imag)) for a, b in pairs))

    def sinh(self, z: Pair) -> Pair:
        return self._mixed(z, ("sinh", "cosh"), ("cos", "sin"))

    def cosh(self, z: Pair) -> Pair:
        return self._mixed(z, ("cosh", "sinh"), ("cos", "sin"))

    def sin(self, z: Pair) -> Pair:
        return self._mixed(z, ("sin", "cos"), ("cosh", "sinh"))

    def cos(self, z: Pair) -> Pair:
        return self.conj(self._mixed(z, ("cos", "sin"), ("cosh", "sinh")))

    def tan(self, z: Pair) -> Pair:
        return self.divide(self.sin(z), self.cos(z))

    def tanh(self, z: Pair) -> Pair:
        return self.divide(self.sinh(z), self.cosh(z))


#: The functions of one argument that take a complex one.
ON_COMPLEX = (
    *("real", "imag", "abs", "angle", "conj", "exp", "log", "log10", "sqrt"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
)


class ComplexAlgebra:
    """The same on operands, any of which may be real."""

    def __init__(self, array_algebra: ArrayAlgebra) -> None:
        self.array_algebra, self.pairs = array_algebra, PairAlgebra(array_algebra.algebra)

    def mapped(self, function: Callable[..., Pair | Value], *operands: Operand) -> Operand:
        """A function of pairs, applied entry by entry."""
        split = [part for operand in operands for part in parts_of(operand)]
        found: list[Pair | Value] = []

        def once(*values: Value) -> Value:
            found.append(function(*map(Pair, values[::2], values[1::2])))
            return found[0].real if isinstance(found[0], Pair) else found[0]

        real = self.array_algebra.mapped(once, *split)
        if not isinstance(pair := found[0], Pair):
            return real
        imag = replace(real, entries=pair.imag) if isinstance(real, Array) else pair.imag
        return joined(real, imag)

    def apply(self, name: str, operand: Operand) -> Operand:
        return self.mapped(getattr(self.pairs, name), operand)

    def total(self, signs: Sequence[float], terms: Sequence[Operand]) -> Operand:
        def added(*pairs: Pair) -> Pair:
            signed = zip(pairs, signs, strict=True)
            return self.pairs.add(*(z if sign > 0 else self.pairs.negate(z) for z, sign in signed))

        return self.mapped(added, *terms)

    def product(self, operator: str, a: Operand, b: Operand) -> Operand:
        if operator in ("%", "//"):
            raise Fault(f"'{operator}' needs real numbers", "Take abs(...) or real(...) first.")
        (p, q), (r, s) = parts_of(a), parts_of(b)
        if operator in ("/", ".*") or (operator == "*" and not (type(p) is type(r) is Array)):
            return self.mapped(self.pairs.divide if operator == "/" else self.pairs.multiply, a, b)
        times = self.array_algebra.times if operator == "*" else self.array_algebra.product
        q, s = _shaped_like(q, p), _shaped_like(s, r)
        combined, algebra = self.array_algebra.mapped, self.array_algebra.algebra
        real = combined(algebra.subtract, times(p, r), times(q, s))
        return joined(real, combined(lambda *both: algebra.add(both), times(p, s), times(q, r)))


def _shaped_like(part: Operand, model: Operand) -> Operand:
    if isinstance(model, Array) and not isinstance(part, Array):
        return replace(model, entries=0.0)
    return part


def _is_zero(value: Value) -> bool:
    return not isinstance(value, Term) and not np.any(value)


def _taken(z: Pair, elements: Integers) -> Pair:
    return Pair(take(z.real, elements), take(z.imag, elements))


def _merged(size: int, parts: Sequence[tuple[Integers | slice, Pair]]) -> Pair:
    real = elementwise.merged(size, [(elements, z.real) for elements, z in parts])
    imag = elementwise.merged(size, [(elements, z.imag) for elements, z in parts])
    return Pair(real, imag)


def _wholes(exponents: Value) -> np.ndarray:
    """Those that are multiplied out, with a half for any other."""
    exponents = np.asarray(exponents)
    return np.where((exponents % 1 == 0) & (abs(exponents) <= _MOST_MULTIPLIED), exponents, 0.5)
