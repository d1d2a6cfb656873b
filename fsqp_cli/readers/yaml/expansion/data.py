"""The values of sets and parameters, and of anything else that is written like them."""

import math
from collections.abc import Sequence

import numpy as np

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.core.problem import Vector
from fsqp_cli.graph.building.constants import constant
from fsqp_cli.graph.elementwise import Term, as_term, interleaved
from fsqp_cli.readers import limits
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.tables.shelf import Block, Shelf
from fsqp_cli.readers.yaml.expansion.arrays import (
    Array,
    Operand,
    described,
    entries_of,
    is_complex,
    numeric,
    picked,
    rearranged,
)
from fsqp_cli.readers.yaml.expansion.axes import Axis, Pairing
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.scope import TOP
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.constants import Constant, Labelled, Listed, Members

_SETS = "Write a range such as 0..n, or the name of a set."
#: Longer columns are measurements, whose labels are not worth the time to compare.
_MOST_COMPARED = 10_000


class Data:
    def __init__(self, expander: Expander, shelf: Shelf) -> None:
        self.expander, self.names, self.shelf = expander, expander.names, shelf
        self._orders: dict[frozenset[str | float], Axis] = {}
        #: Whether a value may be more than a constant, as it is with tolerances.
        self.may_vary = False
        #: The labels that stand beside each column that was read without them.
        self._keyless: dict[Request, list[str]] = {}

    def ordered(self, value: Operand) -> Operand:
        """Labels are put in the order in which they first came, which is a set's if it has them.

        Arrays with the same labels then agree even where they meet one that has none.
        """
        if isinstance(value, Array) and value.is_set:
            if value.axis(0).labels:
                self._orders.setdefault(value.axis(0).label_set, value.axis(0))
        elif isinstance(value, Array):
            for k, axis in enumerate(value.axes):
                if axis and axis.labels and axis.origin is None:
                    known = self._orders.setdefault(axis.label_set, axis)
                    if axis.pairing(known) is Pairing.BY_LABEL:
                        value = value.ordered_like(k, known)
        return value

    def define(self, name: str, value: Operand) -> None:
        if isinstance(value, Array) and np.isnan(as_term(value.entries).weight).any():
            self.names.with_gaps.add(name)
        self.names.values[name] = value

    def array_from(self, block: Block, request: Request) -> Array:
        if 1 < len(block.numbers) <= _MOST_COMPARED and request not in self._keyless:
            self._keyless[request] = self.shelf.unused_labels(request)
        return _as_array(block, is_keyed=request.key is not None)

    def compare_keyless_columns(self) -> None:
        """Warn of a column that goes by position, although its rows are in another order."""
        arrays = [value for value in self.names.values.values() if isinstance(value, Array)]
        axes = [axis for array in arrays for axis in array.axes if axis and axis.labels]
        for request, labels in self._keyless.items():
            if not labels or len(set(labels)) < len(labels):
                continue
            own = Axis.of(labels)
            alike = (
                a for a in axes if a.length == own.length and own.pairing(a) is Pairing.BY_LABEL
            )
            if any(own.order_like(axis) is not None for axis in alike):
                cause = f"{quoted(request.file)} has its labels in another order than elsewhere, "
                cause += "but this column is read without them"
                self.names.warn(request.place, cause, "Name the column of labels with 'key'.")
            axes.append(own)

    def numbers(self, written: Constant) -> Vector:
        """A number, a vector or a matrix, for NumPy."""
        value = self.expander.array_algebra.pinned(self.value(written))
        with written.place.blamed():
            return numeric(value).constants() if isinstance(value, Array) else np.array(value)

    def value(self, written: Constant, null: float | None = None) -> Operand:
        """`null` is what a missing value stands for, if one may be missing."""
        place, content = written
        with place.blamed():
            if isinstance(content, Listed):
                entries = content.entries
                if len(entries) == 1 and isinstance(
                    entries[0].content, syntax.Family | syntax.Range
                ):
                    return self.value(entries[0])  # As in Python, this is no matrix of one row.
                return self._stacked(entries, None, null)
            if isinstance(content, Labelled):
                return self._stacked(content.entries, Axis.of(content.labels), null)
            if isinstance(content, Members):
                return Array.set_of(Axis.of(content.labels))
            if isinstance(content, Request):
                return self.array_from(self.shelf.block(content), content)
            if isinstance(content, syntax.Node):
                return self._evaluated(content)
        if content is not None:
            return content
        if null is None:
            raise place.error("a value is missing", "Give a number, a list or an expression.")
        return null

    def axis(self, written: Constant) -> Axis:
        """The members of a set, or the indices of a variable."""
        if isinstance(written.content, Request):
            return Axis.of(self.shelf.labels(written.content)[1])
        members = self.expander.array_algebra.pinned(self.value(written))
        if not isinstance(members, Array) or members.ndim != 1:
            raise written.place.error(f"expected a set, but this is {described(members)}", _SETS)
        if members.is_set:
            return members.axis(0)
        numbers = members.constants()
        if members.texts is not None:
            labels = [members.texts[int(code)] for code in numbers]
        elif len(numbers) and numbers[0] % 1 == 0 and (np.diff(numbers) == 1).all():
            return Axis(len(numbers), int(numbers[0]))
        else:
            with written.place.blamed():
                limits.LABELS.check(len(numbers))
            labels = [f"{number + 0.0:.14g}" for number in numbers.tolist()]
        if len(set(labels)) < len(labels):
            raise written.place.error("a member of this set is repeated", _SETS)
        return Axis.of(labels)

    def _evaluated(self, node: syntax.Node) -> Operand:
        if isinstance(node, syntax.Comparison):
            raise node.error("expected a value, but this is a comparison")
        value = picked(self.expander.value(node, TOP), 0)
        if is_complex(value):
            fix = "Put it under 'definitions', with real parameters for its parts."
            raise node.error(f"a real value is needed here, but this is {described(value)}", fix)
        if self.may_vary:
            return value
        with node.blamed():
            entries = entries_of(value)
            constant(self.expander.algebra.present(entries), "this")
        return value

    def _stacked(self, entries: list[Constant], axis: Axis | None, null: float | None) -> Array:
        values = [
            e.content if isinstance(e.content, float) else self.value(e, null) for e in entries
        ]
        rows = [numeric(value) for value in values if isinstance(value, Array)]
        if not rows:
            if Term in map(type, values):
                return Array.shaped(interleaved(values, 1), [len(values)], (axis,))  # type: ignore[arg-type]
            return Array.shaped(np.array(values, float), [len(values)], (axis,))
        model = values[0]
        for value, entry in zip(values, entries, strict=True):
            if _outline(value) != _outline(model):
                raise entry.place.error(
                    f"this entry is {described(value)}, but the first is {described(model)}",
                    "The rows of a matrix must have the same length.",
                )
        axes = [_union([row.axes[k] for row in rows]) for k in range(rows[0].ndim)]
        shape = [a.length if a else n for a, n in zip(axes, rows[0].shape(), strict=True)]
        limits.FAMILY.check(len(rows) * math.prod(shape))
        self.expander.budget.spend(len(rows) * math.prod(shape), 0)
        numbers = rearranged(
            lambda *each: np.ravel([placed(row, axes, shape, math.nan) for row in each]), *rows
        )
        return Array.shaped(numbers, [len(rows), *shape], (axis, *axes))


def _as_array(block: Block, *, is_keyed: bool) -> Array:
    rows = Axis.of(block.rows) if block.rows and is_keyed else _found_axis(block.rows)
    if rows and rows.only_counts and rows.first == 0 and block.numbers.ndim == 1:
        rows = None  # A column counts from 1, though pandas numbers its rows from 0.
    axes = (rows, _found_axis(block.columns))[: block.numbers.ndim]
    return Array.shaped(block.numbers.ravel(), block.numbers.shape, axes)


def _found_axis(labels: list[str] | None) -> Axis | None:
    """Labels that nobody asked for. They can be counted too, unless one looks like a count."""
    if not labels or "" in labels or len(set(labels)) < len(labels):
        return None
    axis = Axis.of(labels)
    if axis.labels is None and axis.first in (0, 1):
        return Axis(axis.length, axis.first)
    is_countable = axis.numbers is None or bool(axis.numbers.min() > axis.length)
    is_countable |= axis.numbers is not None and bool((axis.numbers % 1).all())
    return Axis(len(labels), labels=tuple(labels), is_countable=is_countable, is_listed=True)


def _outline(value: Operand) -> list[int | None]:
    """The shape, but for the lengths along labels, some of which a row may leave out."""
    if not isinstance(value, Array):
        return []
    return [None if axis else n for axis, n in zip(value.axes, value.shape(), strict=True)]


def _union(axes: Sequence[Axis | None]) -> Axis | None:
    first = next(filter(None, axes), Axis(0))
    others = (text for axis in axes if axis for text in axis.texts if first.position(text) < 0)
    labels = dict.fromkeys((*first.texts, *others))
    return Axis.of(list(labels)) if labels else None


def placed(array: Array, axes: Sequence[Axis | None], shape: Sequence[int], gap: float) -> Vector:
    """The entries at their labels on other axes, with `gap` at the labels that they lack."""
    places = []
    for k, (own, axis) in enumerate(zip(array.axes, axes, strict=True)):
        if own is None or axis is None or own is axis:
            places.append(np.arange(array.shape()[k]))
            continue
        places.append(np.array([axis.position(text) for text in own.texts], np.intp))
        if (places[-1] < 0).any():
            stray = own.texts[int(places[-1].argmin())]
            raise Fault(f"there is no index {quoted(stray)} here", axis.described())
        if len(np.unique(places[-1])) < own.length:
            raise Fault("two of these labels differ only in case or spaces", axis.described())
    numbers = np.full(shape, gap)
    numbers[np.ix_(*places)] = array.constants()
    return numbers
