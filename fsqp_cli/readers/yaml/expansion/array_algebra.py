"""Arithmetic on arrays: entry by entry, and the products of linear algebra."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.places import Fault, Place
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.constants import first
from fsqp_cli.graph.building.parametric_algebra import ParametricAlgebra
from fsqp_cli.graph.elementwise import ONE, Term, Value, take
from fsqp_cli.graph.indexing import owners_of, runs, starts_of
from fsqp_cli.readers.yaml.expansion.arrays import (
    Array,
    Operand,
    as_complex,
    described,
    is_complex,
    joined,
    numeric,
    parts_of,
    per_element,
    places,
    repeated,
    width,
)
from fsqp_cli.readers.yaml.expansion.axes import Axis
from fsqp_cli.readers.yaml.expansion.budget import BATCH, Budget

_SAME_SHAPE = "Arrays combine entry by entry, so they need one shape. A slice has both its ends."
# NumPy multiplies this many pairs of constants in the time that one symbol takes to expand.
_PRODUCTS_PER_SYMBOL = 20


class ArrayAlgebra:
    def __init__(self, algebra: Algebra, budget: Budget) -> None:
        self.algebra, self.budget = algebra, budget
        self.has_parameters = isinstance(algebra, ParametricAlgebra)

    def pinned(self, operand: Operand) -> Operand:
        """With the parameters' present values, for use as sizes or indices."""
        if not isinstance(operand, Array):
            return self.algebra.pinned(operand)
        entries = self.algebra.pinned(operand.entries)
        return operand if entries is operand.entries else replace(operand, entries=entries)

    def mapped(self, function: Callable[..., Value], *operands: Operand) -> Operand:
        """A function of numbers, applied entry by entry if some operands are arrays."""
        if Array not in map(type, operands):
            return function(*operands)
        model, values = self.conformed(operands)
        try:
            return replace(model, entries=function(*values))
        except Fault as fault:
            copies, positions = places(model.extents)
            entry = min(fault.member, len(copies) - 1)
            if entry >= 0:
                at = ", ".join(model.axis(k).texts[p[entry]] for k, p in enumerate(positions))
                fault.cause, fault.member = f"{fault.cause} at entry {at}", int(copies[entry])
            raise

    def conformed(self, operands: Sequence[Operand]) -> tuple[Array, list[Value]]:
        """The shape that the operands share, and what each is at every entry of it."""
        operands = _the_same_way_round(operands, self.algebra)
        arrays = [numeric(operand) for operand in operands if isinstance(operand, Array)]
        copies, model = width(*operands) or 1, arrays[0]
        for other in arrays[1:]:
            differs = other.ndim != model.ndim or (other.extents != model.extents).any(axis=1)
            if np.any(differs):
                raise _mismatch(model, other, first(differs), _SAME_SHAPE)
        extents = np.broadcast_to(model.extents, (copies, model.ndim))
        sizes = extents.prod(axis=1)
        self.budget.spend_on_arrays(sizes, len(operands))
        axes = tuple(_leading([array.axes[k] for array in arrays]) for k in range(model.ndim))
        values = []
        for operand in operands:
            if isinstance(operand, Array):
                values.append(repeated(operand.in_order_of(axes), copies).entries)
            else:
                values.append(take(operand, owners_of(sizes) if copies > 1 else 0))
        rows = [array.is_row for array in arrays]
        # Beside a row that came from elsewhere, a prime does have a use.
        is_used = any(array.is_row and not array.prime for array in arrays)
        prime = None if is_used else next(filter(None, (array.prime for array in arrays)), None)
        return Array(0.0, extents, axes, all(rows), prime=prime), values

    def times(self, a: Operand, b: Operand) -> Operand:
        """`*`, which is the product of a paper if it can be nothing else."""
        if not isinstance(a, Array) and not isinstance(b, Array):
            return self.algebra.multiply(a, b)
        if not isinstance(a, Array) or not isinstance(b, Array):
            return self.mapped(self.algebra.multiply, a, b)
        if numeric(a).ndim == numeric(b).ndim == 2:
            fix = "Write '@' for the matrix product, or '.*' to multiply entry by entry."
            raise Fault("'*' between two matrices has two readings", fix)
        if a.ndim == b.ndim and a.is_row == b.is_row:
            return self.mapped(self.algebra.multiply, a, b)
        # In x*A*x the first product has to be a row, as it is on paper.
        return self.product(replace(a, is_row=True) if b.ndim == 2 == a.ndim + 1 else a, b)

    def transposed(self, operand: Array, prime: Place | None) -> Array:
        if numeric(operand).ndim > 2:
            raise Fault(f"{described(operand)} has no transpose")
        if operand.ndim == 1:
            prime = prime if self.algebra.varies(operand.entries) and not operand.is_row else None
            return replace(operand, is_row=not operand.is_row, is_set=False, prime=prime)
        self.budget.spend_on_arrays(operand.sizes, 1)
        return replace(operand.transposed((1, 0)), prime=prime)

    def product(self, a: Operand, b: Operand) -> Operand:
        """`@`: the inner or matrix product, or the outer one if only `b` is transposed."""
        if not isinstance(a, Array) or not isinstance(b, Array):
            cause = f"a product of arrays cannot take {described(a)} and {described(b)}"
            raise Fault(cause, "To multiply by a number, write '*'.")
        if max(numeric(a).ndim, numeric(b).ndim) > 2 or (a.ndim == 2 and b.is_row):
            raise _mismatch(a, b, 0, "Write the product as a sum over a family.")
        is_outer = b.is_row and not a.is_row
        b = b.turned_to((a.axes[-1], None))
        a = a.turned_to((None, b.axes[0]))
        left = a if a.ndim == 2 else _as_matrix(a, along=int(not is_outer))
        right = b if b.ndim == 2 else _as_matrix(b, along=int(is_outer))
        if (differs := left.extents[:, 1] != right.extents[:, 0]).any():
            fix = "The rows of the first must be as long as the columns of the second."
            raise _mismatch(a, b, first(differs), fix if a.ndim + b.ndim > 2 else _SAME_SHAPE)
        whole = self._matrix_product(left, right.ordered_like(0, left.axes[1]))
        kept = [k for k, operand in enumerate((a, b)) if operand.ndim == 2 or is_outer]
        if not kept:
            return per_element(whole.entries, whole.copies)
        axes = tuple(whole.axes[k] for k in kept)
        return Array(whole.entries, whole.extents[:, kept], axes, a.is_row)

    def _matrix_product(self, a: Array, b: Array) -> Array:
        copies = max(a.copies, b.copies)
        extents = np.stack([a.lengths(0, copies), b.lengths(1, copies)], axis=1)
        inner, sizes = a.lengths(1, copies), extents.prod(axis=1)
        self.budget.spend_on_arrays(sizes, 1)
        axes, products = (a.axes[0], b.axes[1]), float(sizes.astype(float) @ inner)
        if copies == 1 and not isinstance(a.entries, Term) and not isinstance(b.entries, Term):
            self.budget.spend(0, products / _PRODUCTS_PER_SYMBOL)
            numbers = (a.constants() @ b.constants()).ravel()
            if not np.isfinite(numbers).all():
                raise Fault("this product is infinite, or too large")
            return Array(numbers, extents, axes)
        if copies == 1 and (entries := self._sparse_product(a, b, products)) is not None:
            return Array(entries, extents, axes)
        self.budget.spend(products, 0)
        owners, (rows, columns) = places(extents)
        parts = []
        for batch in np.array_split(np.arange(len(owners)), int(products // BATCH) + 1):
            counts = inner[owners[batch]]
            own, along = owners[batch].repeat(counts), runs(0, counts)
            left = a.at(own, [rows[batch].repeat(counts), along])
            right = b.at(own, [along, columns[batch].repeat(counts)])
            try:
                weights, nodes = elementwise.columns(self.algebra.multiply(left, right), len(own))
            except Fault as fault:
                fault.member = int(own[fault.member])
                raise
            # Zeros are left out, so that a sparse matrix gives a sparse graph.
            kept = (weights != 0) | (nodes != ONE)
            counts = np.bincount(owners_of(counts)[kept], minlength=len(counts))
            terms = elementwise.settled(weights[kept], nodes[kept])
            parts.append((batch, self.algebra.total(counts, terms)))
        return Array(elementwise.merged(len(owners), parts), extents, axes)

    def _sparse_product(self, a: Array, b: Array, products: float) -> Value | None:
        """From the entries that can be nonzero, unless those make most of the products."""
        (height, inner), width = a.shape(), b.shape()[1]
        left, right = (
            np.flatnonzero(np.logical_or(*elementwise.columns(m.entries, m.size))) for m in (a, b)
        )
        lengths = np.bincount(right // width, minlength=inner) if products else np.zeros(0, np.intp)
        counts = lengths[left % inner] if products else lengths
        if 2 * counts.sum() >= products:
            return None
        self.budget.spend(float(counts.sum()), 0)
        left, right = left.repeat(counts), right[runs(starts_of(lengths)[left % inner], counts)]
        cells = left // inner * width + right % width
        order = cells.argsort(kind="stable")
        terms = self.algebra.multiply(take(a.entries, left[order]), take(b.entries, right[order]))
        return self.algebra.total(np.bincount(cells, minlength=height * width), terms)

    def differences(self, array: Array) -> Array:
        """Along the last axis."""
        extents = array.extents.copy()
        extents[:, -1] = np.maximum(extents[:, -1] - 1, 0)
        self.budget.spend_on_arrays(extents.prod(axis=1), 2)
        copies, positions = places(extents)
        later = array.at(copies, [*positions[:-1], positions[-1] + 1])
        entries = self.algebra.subtract(later, array.at(copies, positions)) if len(copies) else 0.0
        last = array.axes[-1]
        axes = (*array.axes[:-1], last and last.part(0, max(last.length - 1, 0)))
        return Array(entries, extents, axes, array.is_row)

    def stacked(self, operands: Sequence[Operand]) -> Array:
        """Numbers, or arrays of one shape, along a new first axis."""
        if any(map(is_complex, operands)):
            real, imag = zip(*[parts_of(as_complex(each)) for each in operands], strict=True)
            return joined(self.stacked(real), self.stacked(imag))
        copies, count = width(*operands) or 1, len(operands)
        arrays = [operand for operand in operands if isinstance(operand, Array)]
        if not arrays:
            self.budget.admit(np.full(copies, count))
            entries = elementwise.interleaved(operands, copies)  # type: ignore[arg-type]
            return Array(entries, np.full((copies, 1), count), (None,))
        if len(arrays) < count:
            raise Fault("this list mixes numbers and arrays", "Give all its entries one shape.")
        model, values = self.conformed(operands)
        sizes = self.budget.admit(count * model.sizes) // count
        starts = count * starts_of(sizes)
        parts = [(runs(starts + i * sizes, sizes), value) for i, value in enumerate(values)]
        extents = np.insert(model.extents, 0, count, axis=1)
        return Array(elementwise.merged(count * model.size, parts), extents, (None, *model.axes))


def _the_same_way_round(operands: Sequence[Operand], algebra: Algebra) -> Sequence[Operand]:
    """Matrices turned to suit one of variables, if there is one, or else the first."""
    matrices = [each for each in operands if isinstance(each, Array) and each.ndim == 2]
    if len(matrices) < 2 or any(matrix.prime for matrix in matrices):
        return operands
    axes = max(matrices, key=lambda each: (any(each.axes), algebra.varies(each.entries))).axes
    return [each.turned_to(axes) if isinstance(each, Array) else each for each in operands]


def _leading(axes: Sequence[Axis | None]) -> Axis | None:
    """The first axis, unless several have labels, which must be paired with one another."""
    labelled = [axis for axis in axes if axis and axis.is_listed]
    return labelled[0] if len(labelled) > 1 else next(filter(None, axes), None)


def _as_matrix(vector: Array, along: int) -> Array:
    """A column, which lies along axis 0, or a row."""
    axes = (None, *vector.axes) if along else (*vector.axes, None)
    return Array(vector.entries, np.insert(vector.extents, 1 - along, 1, axis=1), axes)


def _mismatch(a: Array, b: Array, element: int, fix: str) -> Fault:
    cause = f"the shapes do not match: {described(a, element)} and {described(b, element)}"
    return Fault(cause, fix, element)
