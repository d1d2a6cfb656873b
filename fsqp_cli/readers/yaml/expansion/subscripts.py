"""Entries and slices of arrays."""

from dataclasses import replace

import numpy as np

from fsqp_cli.core.places import Fault, did_you_mean, quoted
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.constants import at, constant, first, whole
from fsqp_cli.graph.elementwise import Term, take
from fsqp_cli.graph.indexing import Integers, starts_of
from fsqp_cli.readers.yaml.expansion.arrays import (
    Array,
    Operand,
    described,
    entries_of,
    per_element,
    places,
    repeated,
    width,
)
from fsqp_cli.readers.yaml.expansion.axes import Axis
from fsqp_cli.readers.yaml.expansion.budget import Budget
from fsqp_cli.readers.yaml.expansion.scope import Scope
from fsqp_cli.readers.yaml.parsing import syntax

_FROM_ONE = Axis(0)


def subscripted(
    array: Array,
    node: syntax.Index,
    indices: list[Operand | None],
    scope: Scope,
    budget: Budget,
    *,
    is_table: bool = False,
) -> Operand:
    """Each index is a number, a label, a vector of either, or None for all of its axis."""
    if (flat := _plain_position(array, indices)) is not None:
        return take(array.entries, flat)
    copies = width(array, *[index for index in indices if index is not None]) or 1
    found: list[int | Integers | Array | None] = []
    for k, (index, place) in enumerate(zip(indices, node.indices, strict=True)):
        try:
            found.append(None if index is None else _positions(array, k, index, node))
        except Fault as fault:
            if is_table and _is_other_way_round(array, indices):
                turned = replace(array.transposed((1, 0)), prime=node)
                return subscripted(turned, node, indices, scope, budget)
            raise place.error(fault.cause + scope.described(fault.member), fault.fix) from None
    kept = [k for k, positions in enumerate(found) if isinstance(positions, Array | None)]
    if not kept:
        entries = array.at(np.arange(copies), found)  # type: ignore[arg-type]
        entries = per_element(entries, copies)
        return entries if array.texts is None else Array.label(entries, array.texts)
    lengths, axes = [], []
    for k in kept:
        vector = found[k]
        is_listed = isinstance(vector, Array)
        lengths.append(
            vector.lengths(0, copies) if isinstance(vector, Array) else array.lengths(k, copies)
        )
        axes.append(_axis_of_slice(array, k, vector) if is_listed else array.axes[k])  # type: ignore[arg-type]
    extents = np.stack(lengths, axis=1)
    budget.admit(extents.prod(axis=1))
    owners, along = places(extents)
    source: list[int | Integers] = []
    for k, positions in enumerate(found):
        if positions is None:
            source.append(along[kept.index(k)])
        elif isinstance(positions, Array):
            starts = starts_of(positions.sizes)[owners] if positions.copies > 1 else 0
            source.append(np.asarray(positions.entries)[starts + along[kept.index(k)]])
        else:
            source.append(positions if isinstance(positions, int) else positions[owners])
    return Array(array.at(owners, source), extents, tuple(axes), texts=array.texts)


def _is_other_way_round(array: Array, indices: list[Operand | None]) -> bool:
    """Whether a table of numbers has its labels where the other index is, and only there."""
    if array.ndim != 2 or array.prime:
        return False
    if all(array.axes) and not array.axis(0).label_set.isdisjoint(array.axis(1).label_set):
        return False
    are_labels = []
    for index, axis in zip(indices, array.axes[::-1], strict=True):
        values = index.entries if isinstance(index, Array) else index
        if axis is None or values is None or isinstance(values, Term):
            continue
        keys = np.unique(values).tolist()
        if isinstance(index, Array) and index.texts:
            return any(axis.position(index.texts[int(key)]) >= 0 for key in keys)
        are_labels.append(axis.is_listed and axis.label_set.issuperset(keys))
    # One number alone may be a count that has gone too far.
    return are_labels == [True, True]


def _plain_position(array: Array, indices: list[Operand | None]) -> int | None:
    """Of the entry at single numbers. Recursions and written-out models have very many."""
    if len(array.extents) > 1 or array.texts:
        return None
    flat = 0
    for k, index in enumerate(indices):
        axis, length = array.axes[k] or _FROM_ONE, array.extents.item(k)
        if type(index) is not float or index % 1 or axis.labels or axis.origin is not None:
            return None
        if not 0 <= (position := int(index) - axis.first) < length:
            return None
        flat = flat * length + position
    return flat


def without_gaps(operand: Operand, name: str) -> Operand:
    """A table by label may leave out entries, as long as nothing uses them."""
    entries = elementwise.as_term(entries_of(operand)).weight
    if not np.isnan(entries).any():
        return operand
    gap = first(np.isnan(entries))
    if not isinstance(operand, Array):
        raise Fault(f"{quoted(name)} has no value here", "Add it, or skip it with 'if'.", gap)
    copies, positions = places(operand.extents)
    keys = ", ".join(quoted(operand.axis(k).texts[p[gap]]) for k, p in enumerate(positions))
    raise Fault(f"{quoted(name)} has no value for {keys}", "Add it.", int(copies[gap]))


def _positions(array: Array, k: int, index: Operand, node: syntax.Index) -> int | Integers | Array:
    """Where an index points, from 0. For a vector of indices, a vector of positions."""
    if not isinstance(index, Array):
        return _located(array, k, index, None, None, node)
    if index.ndim > 1:
        raise Fault(f"an index cannot be {described(index)}")
    if not index.ndim:
        codes = per_element(index.entries, index.copies)
        return _located(array, k, codes, index.texts, None, node)
    index = repeated(index, max(index.copies, array.copies))
    owners = places(index.extents)[0]
    entries = elementwise.filled(constant(index.entries, "an index"), len(owners))
    try:
        positions = _located(array, k, entries, index.texts, owners, node)
    except Fault as fault:
        fault.member = int(owners[fault.member])
        raise
    return replace(index, entries=positions)  # type: ignore[arg-type]


def _located(
    array: Array,
    k: int,
    index: elementwise.Value,
    texts: tuple[str, ...] | None,
    owners: Integers | None,
    node: syntax.Index,
) -> int | Integers:
    axis, numbers, name = array.axis(k).for_indexing(), constant(index, "an index"), node.name
    if texts is None and axis.labels is None:
        positions = whole(numbers, "an index") - axis.first
    elif isinstance(written := node.indices[k], syntax.Quoted) and written.text not in axis.texts:
        positions = -1  # A label in quotes is spelt exactly, here as in a comparison.
    else:
        keys, ranks = np.unique(numbers, return_inverse=True)
        found = [axis.position(texts[int(key)] if texts else key) for key in keys.tolist()]
        positions = np.array(found, np.intp)[ranks] if np.ndim(numbers) else found[0]
    lengths = array.extents[0 if array.copies == 1 else ... if owners is None else owners, k]
    if (outside := (positions < 0) | (positions >= lengths)).any():
        element = first(outside)
        number, known = at(numbers, element), axis.described()
        if texts is None:
            raise Fault(f"the index {number:.15g} is outside {quoted(name)}", known, element)
        label = texts[int(number)]
        if axis.labels is None:
            known = "Its entries are numbered. Give them labels with 'index', or with a mapping."
        fix = f"{did_you_mean(label, axis.labels or ())} {known}".strip()
        raise Fault(f"{quoted(name)} has no label {quoted(label)}", fix, element)
    return positions


def _axis_of_slice(array: Array, k: int, vector: Array) -> Axis | None:
    if vector.is_set:
        return vector.axes[0]
    positions = np.asarray(vector.entries)
    if vector.copies > 1 or not len(positions) or (np.diff(positions) != 1).any():
        return None
    return array.axis(k).for_indexing().part(int(positions[0]), len(positions))
