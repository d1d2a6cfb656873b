"""Vectors, matrices and labels, for all elements of a scope at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np

from fsqp_cli.core.places import Fault, Place
from fsqp_cli.core.problem import Vector
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import Value, take
from fsqp_cli.graph.indexing import Integers, owners_of, runs, starts_of
from fsqp_cli.graph.names import Marks
from fsqp_cli.readers import limits
from fsqp_cli.readers.yaml.expansion.axes import Axis, Pairing

Axes = tuple[Axis | None, ...]
#: The last axis of a complex operand.
COMPLEX = Axis.of(["real", "imag"])
REAL_ONLY = "Take abs(...) or real(...) of it."
NO_DERIVATIVE = "A prime is no derivative. For the rate of x on a grid of step h, write diff(x)/h."


@dataclass(frozen=True, slots=True, eq=False)
class Array:
    """A copy for each element, or one that all share. Copies can differ in shape, as `x[1..i]`.

    A single label is an array with no axes.
    """

    #: Row by row, and copy after copy.
    entries: Value
    #: A row for each copy, with its length along each axis.
    extents: Integers
    #: None counts from 1.
    axes: Axes
    #: Whether this is a transposed vector.
    is_row: bool = False
    #: If it holds labels, each entry is a position among these.
    texts: tuple[str, ...] | None = None
    #: Whether its entries are the indices of its own axis.
    is_set: bool = False
    #: The prime that transposed a matrix, or a vector of variables, if no product has used it.
    prime: Place | None = None

    @classmethod
    def shaped(cls, entries: Value, shape: Sequence[int], axes: Axes = ()) -> Array:
        return cls(entries, np.array([shape], np.intp), axes or (None,) * len(shape))

    @classmethod
    def set_of(cls, axis: Axis) -> Array:
        texts = axis.labels if axis.numbers is None else None
        entries = np.arange(axis.length, dtype=float) if axis.numbers is None else axis.numbers
        return cls(entries, np.array([[axis.length]]), (axis,), texts=texts, is_set=True)

    @classmethod
    def label(cls, codes: Value, texts: tuple[str, ...]) -> Array:
        return cls(codes, np.zeros((elementwise.width(codes) or 1, 0), np.intp), (), texts=texts)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def copies(self) -> int:
        return len(self.extents)

    @property
    def sizes(self) -> Integers:
        sizes: Integers = self.extents.prod(axis=1)
        return sizes

    @property
    def size(self) -> int:
        return int(self.sizes.sum())

    def shape(self, copy: int = 0) -> tuple[int, ...]:
        return tuple(self.extents[min(copy, self.copies - 1)].tolist())

    def axis(self, k: int) -> Axis:
        return self.axes[k] or Axis(int(self.extents[:, k].max()))

    def lengths(self, k: int, copies: int) -> Integers:
        return np.broadcast_to(self.extents[:, k], copies)

    def constants(self) -> Vector:
        """The one copy of an array of constants, in its shape."""
        return elementwise.filled(self.entries, self.size).reshape(self.shape())

    def at(self, copies: Integers, positions: Sequence[int | Integers]) -> Value:
        """An entry of each of these copies, at these positions from 0."""
        own = copies if self.copies > 1 else 0
        flat = positions[0]
        for k in range(1, self.ndim):
            flat = flat * self.extents[own, k] + positions[k]
        if self.copies > 1:
            flat = flat + starts_of(self.sizes)[copies]
        return take(self.entries, elementwise.filled(flat, len(copies)))

    def transposed(self, order: Sequence[int]) -> Array:
        extents = self.extents[:, order]
        copies, positions = places(extents)
        entries = self.at(copies, [positions[order.index(k)] for k in range(self.ndim)])
        return Array(entries, extents, tuple(self.axes[k] for k in order))

    def ordered_like(self, k: int, axis: Axis | None) -> Array:
        """With the entries along axis k in the order of another axis with the same labels."""
        own = self.axes[k]
        if own is None or axis is None or (order := own.order_like(axis)) is None:
            return self
        copies, positions = places(self.extents)
        positions[k] = order[positions[k]]
        axes = (*self.axes[:k], axis, *self.axes[k + 1 :])
        return replace(self, entries=self.at(copies, positions), axes=axes, is_set=False)

    def turned_to(self, axes: Axes) -> Array:
        """Transposed, if it is a matrix whose labels show that it is the other way round."""
        if not self.ndim == len(axes) == 2 or self.prime:
            return self
        straight, crossed = (
            [a.pairing(b) if a else Pairing.BY_POSITION for a, b in zip(own, axes, strict=True)]
            for own in (self.axes, self.axes[::-1])
        )
        is_reversed = Pairing.BY_LABEL in crossed and min(crossed) > min(straight)
        return self.transposed((1, 0)) if is_reversed else self

    def in_order_of(self, axes: Axes) -> Array:
        array = self
        for k, axis in enumerate(axes):
            array = array.ordered_like(k, axis)
        return array

    def marked(self, marks: Marks) -> int:
        """Name each entry by its indices, and return the first of those marks."""
        axes = [self.axis(k) for k in range(self.ndim)]
        positions = places(self.extents)[1]
        columns = [p if a.labels else p + a.first for p, a in zip(positions, axes, strict=True)]
        numbers = axes[0].numbers if self.ndim == 1 else None
        grid = None if numbers is None else numbers[positions[0]]
        return marks.add_indices(np.stack(columns, axis=1), grid, [axis.labels for axis in axes])


#: What a formula stands for.
Operand = Value | Array


def places(extents: Integers) -> tuple[Integers, list[Integers]]:
    """For each entry of arrays of these shapes, its copy and its position along each axis."""
    sizes = extents.prod(axis=1)
    copies, positions = owners_of(sizes), [runs(0, sizes)]
    for k in range(extents.shape[1] - 1, 0, -1):
        positions[:1] = np.divmod(positions[0], extents[copies if len(extents) > 1 else 0, k])
    return copies, positions


def width(*operands: Operand) -> int | None:
    """The number of elements, or None if all elements are alike."""
    for operand in operands:
        if not isinstance(operand, Array):
            if (size := elementwise.width(operand)) is not None:
                return size
        elif operand.copies > 1:
            return operand.copies
    return None


def entries_of(operand: Operand) -> Value:
    return operand.entries if isinstance(operand, Array) else operand


def per_element(value: Value, copies: int) -> Value:
    """A value with one entry for each copy, or a lone number if all elements share one copy."""
    return value if copies > 1 else take(value, 0)


def picked(operand: Operand, elements: int | Integers) -> Operand:
    """What an operand is in these elements."""
    if not isinstance(operand, Array):
        return take(operand, elements)
    if operand.copies == 1:
        return operand
    chosen, sizes = np.atleast_1d(elements), operand.sizes
    limits.FAMILY.check(float(sizes[chosen].sum(dtype=float)))
    entries = take(operand.entries, runs(starts_of(sizes)[chosen], sizes[chosen]))
    return replace(operand, entries=entries, extents=operand.extents[chosen])


def repeated(array: Array, copies: int) -> Array:
    """With a copy of its own for each element."""
    if array.copies == copies:
        return array
    entries = take(array.entries, np.tile(np.arange(array.size), copies))
    return replace(array, entries=entries, extents=array.extents.repeat(copies, axis=0))


def merged(size: int, parts: Sequence[tuple[Integers, Operand]]) -> Operand:
    """One operand from several, each for some of the elements."""
    if any(is_complex(part) for _, part in parts):
        parts = [(elements, as_complex(part)) for elements, part in parts]
    arrays = [(elements, part) for elements, part in parts if isinstance(part, Array)]
    if not arrays:
        return elementwise.merged(size, parts)  # type: ignore[arg-type]
    model = arrays[0][1]
    if len(arrays) < len(parts) or any(array.ndim != model.ndim for _, array in arrays):
        raise Fault("this is an array in some cases, but has another shape in others")
    if any(array.texts != model.texts for _, array in arrays):
        raise Fault("a choice between labels is not possible", "Choose between the entries.")
    extents = np.zeros((size, model.ndim), np.intp)
    for elements, array in arrays:
        extents[elements] = array.extents
    sizes = extents.prod(axis=1)
    limits.FAMILY.check(float(sizes.sum(dtype=float)))
    starts = starts_of(sizes)
    is_even = (extents == extents[0]).all()
    axes = model.axes if is_even else tuple(a if a is COMPLEX else None for a in model.axes)
    entries = [
        (runs(starts[e], sizes[e]), repeated(array.in_order_of(axes), len(e)).entries)
        for e, array in arrays
    ]
    joined = elementwise.merged(int(sizes.sum()), entries)
    return Array(joined, extents, axes, model.is_row, model.texts, prime=model.prime)


def rearranged(move: Callable[..., Vector], *operands: Operand) -> Value:
    """The entries that a function gives, which only moves constants about and leaves NaN gaps.

    Where parameters are nodes, it moves the weights and then the nodes.
    """
    terms: list[Any] = [elementwise.as_term(entries_of(operand)) for operand in operands]
    if not any(np.any(term.node) for term in terms):
        return move(*operands)

    def moved(part: int) -> Vector:
        pairs = zip(operands, (1.0 * term[part] for term in terms), strict=True)
        return move(*(replace(o, entries=v) if isinstance(o, Array) else v for o, v in pairs))

    return elementwise.settled(moved(0), np.nan_to_num(moved(1)).astype(np.intp))


def described(operand: Operand, element: int = 0) -> str:
    """Such as `a vector of 3` or `a 2 by 3 matrix`."""
    if not isinstance(operand, Array):
        return "one number"
    if is_complex(operand):
        real = described(parts_of(operand)[0], element)
        return f"{real} with complex entries" if operand.ndim > 1 else "a complex number"
    if operand.texts is not None:
        return "a set of labels" if operand.ndim else "a label"
    shape = " by ".join(map(str, operand.shape(element)))
    if operand.ndim == 1:
        return f"a {'transposed ' * operand.is_row}vector of {shape}"
    return f"a {shape} {'matrix' if operand.ndim == 2 else 'table'}"


def refuse_idle_prime(array: Array) -> None:
    """Transposing a vector matters only to a product, so any other prime meant a derivative."""
    if array.prime and array.ndim == 1:
        raise array.prime.error("this prime transposes a vector to no effect", NO_DERIVATIVE)


def is_complex(operand: Operand) -> TypeGuard[Array]:
    return isinstance(operand, Array) and operand.axes[-1:] == (COMPLEX,)


def parts_of(operand: Operand) -> tuple[Operand, Operand]:
    """The real part and the imaginary one, which is the number 0 if the operand is real."""
    if not is_complex(operand):
        return operand, 0.0
    real, imag = (take(operand.entries, np.arange(k, operand.size, 2)) for k in (0, 1))
    if operand.ndim == 1:
        return per_element(real, operand.copies), per_element(imag, operand.copies)
    model = replace(operand, extents=operand.extents[:, :-1], axes=operand.axes[:-1])
    return replace(model, entries=real), replace(model, entries=imag)


def joined(real: Operand, imag: Operand) -> Array:
    """The complex operand with these parts. Only the second may be a number beside an array."""
    copies = width(real, imag) or 1
    if isinstance(real, Array):
        model = repeated(real, copies)
    else:
        model = Array(real, np.zeros((copies, 0), np.intp), ())
    second = repeated(imag, copies).entries if isinstance(imag, Array) else imag
    entries = elementwise.interleaved([model.entries, second], model.size)
    extents = np.column_stack([model.extents, np.full(copies, 2)])
    return Array(entries, extents, (*model.axes, COMPLEX), model.is_row)


def as_complex(operand: Operand) -> Array:
    if is_complex(operand):
        return operand
    return joined(numeric(operand) if isinstance(operand, Array) else operand, 0.0)


def numeric(array: Array) -> Array:
    if is_complex(array):
        raise Fault(f"a real value is needed here, but this is {described(array)}", REAL_ONLY)
    if array.texts is not None:
        fix = "Use a label as an index, as in cost[p], or compare it with == or !=."
        raise Fault(f"expected a number here, but this is {described(array)}", fix)
    return array
