"""Giving each column of data, each set and each parameter its value, in an order that works."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import quoted
from fsqp_cli.core.problem import Free, Vector
from fsqp_cli.core.problem_file import Given
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.parametric_algebra import ParametricAlgebra
from fsqp_cli.readers.tables.names import name_from
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, described
from fsqp_cli.readers.yaml.expansion.axes import Axis
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.constants import Constant
from fsqp_cli.readers.yaml.parsing.outline import Outline
from fsqp_cli.readers.yaml.parsing.tokens import KEYWORDS, NAME


def define_givens(
    outline: Outline,
    overrides: Mapping[str, Constant | Operand],
    data: Data,
    changes: Mapping[str, Vector],
    free: Collection[str] = (),
) -> tuple[list[Given], dict[str, Free]]:
    """A set may use parameters and the reverse, so each set is defined as soon as it can be.

    `changes` gives a parameter or a column other numbers, and leaves it its labels. Those
    that are `free` become nodes of the graph.
    """
    names, waiting = data.names, dict(outline.sets)
    origins: dict[str, str] = {}

    algebra, freed = data.expander.algebra, {}

    def changed(name: str, value: Operand) -> Operand:
        value = data.ordered(value)
        if name in changes:
            value = _with_numbers(name, value, changes[name])
        if name not in free:
            return value
        assert isinstance(algebra, ParametricAlgebra)
        numbers = _shown(name, value, "", algebra).numbers
        assert numbers is not None
        if not isinstance(value, Array):
            freed[name] = Free(numbers, ())
            return algebra.parameter(value, None)
        freed[name] = Free(numbers, tuple(value.axis(k).keys for k in range(value.ndim)))
        if not value.size:
            return value
        return replace(value, entries=algebra.parameter(value.entries, value.size))

    def define_sets(*, all_of_them: bool = False) -> None:
        for name, written in list(waiting.items()):
            words = written.content.words() if isinstance(written.content, syntax.Node) else ()
            lacking = (w in names.kinds or w in later for w in words if w not in names.values)
            if all_of_them or not any(lacking):
                data.define(name, data.ordered(Array.set_of(data.axis(waiting.pop(name)))))

    columns = [column for request in outline.data for column in _columns(request, data)]
    later = {name for name, _, _ in columns}
    define_sets()
    for name, value, origin in columns:
        if name in names.kinds or name in names.definitions:
            continue
        if name in origins and not _are_same_set(names.values.get(name), value):
            cause = f"{quoted(name)} could be {origins[name]} or {origin}"
            value = outline.data[0].place.error(
                cause, "Declare it, with {csv: FILE, column: NAME}."
            )
            names.values.pop(name, None)
        if isinstance(value, InputError):
            names.faulty[name] = value
        elif name not in origins:
            data.define(name, changed(name, value))
        origins.setdefault(name, origin)
    for request in outline.data:
        for header, error in data.shelf.other_columns(request):
            if not names.has(name_from(header)):
                names.faulty[name_from(header)] = error
    for name, written in outline.parameters.items():
        define_sets()
        given = overrides.get(name, written)
        operand = data.value(given) if isinstance(given, Constant) else given
        data.define(name, changed(name, operand))
        if isinstance(given, Constant) and isinstance(given.content, Request):
            origins[name], table = quoted(given.content.file), names.values[name]
            if given.content.column is None and isinstance(table, Array) and table.ndim == 1:
                names.lone_columns.add(name)
    define_sets(all_of_them=True)
    shown = [_shown(k, value, origins.get(k, ""), algebra) for k, value in names.values.items()]
    shown += [Given(name, None, (), origins[name]) for name in names.faulty if name in origins]
    return shown, freed


def _with_numbers(name: str, value: Operand, numbers: Vector) -> Operand:
    """Another length is allowed along an axis without labels, since it may set a size."""
    if not isinstance(value, Array):
        return float(numbers)
    for axis, length in zip(value.axes, numbers.shape, strict=True):
        if axis and axis.length != length:
            cause = f"{quoted(name)} must be {described(value)}, with an entry for each label"
            raise InputError(f"{cause}\n{axis.described()}")
    return replace(Array.shaped(numbers.ravel(), numbers.shape, value.axes), is_row=value.is_row)


def _columns(request: Request, data: Data) -> Iterator[tuple[str, Array | InputError, str]]:
    """What an entry under `data` makes: each name, its value, and where that came from."""
    found: list[tuple[str, Array | InputError]] = []
    if request.key is not None:
        header, labels = data.shelf.labels(request)
        found.append((header, Array.set_of(Axis.of(labels))))
    for header, block in data.shelf.named_columns(request):
        if isinstance(block, InputError):
            found.append((header, block))
        else:
            found.append((header, data.array_from(block, request)))
    for header, value in found:
        name = name_from(header)
        if NAME.fullmatch(name) and name not in KEYWORDS:
            yield name, value, f"column {quoted(header)} of {quoted(request.file)}"


def _are_same_set(a: object, b: object) -> bool:
    if not (isinstance(a, Array) and isinstance(b, Array) and a.is_set and b.is_set):
        return False
    return a.axis(0).label_set == b.axis(0).label_set


def _shown(name: str, value: Operand, origin: str, algebra: Algebra) -> Given:
    if not isinstance(value, Array):
        return Given(name, np.array(algebra.present(value)), (), origin)
    value = replace(value, entries=algebra.present(value.entries))
    if value.is_set:
        return Given(name, None, (value.axis(0).keys,), origin)
    if value.texts is not None:
        labels = [value.texts[int(i)] for i in value.constants().ravel()]
        return Given(name, None, (labels,), origin)
    indices = tuple(axis.keys if axis else None for axis in value.axes)
    return Given(name, value.constants(), indices, origin)
