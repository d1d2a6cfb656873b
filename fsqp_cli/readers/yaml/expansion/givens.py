"""Giving each column of data, each set and each parameter its value, in an order that works."""

from collections.abc import Iterator, Mapping

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import quoted
from fsqp_cli.core.problem_file import Given
from fsqp_cli.graph.elementwise import Numbers
from fsqp_cli.readers.tables.names import name_from
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand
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
    changes: Mapping[str, Numbers],
) -> list[Given]:
    """A set may use parameters and the reverse, so each set is defined as soon as it can be.

    `changes` gives a parameter or a column other numbers, and leaves it its labels.
    """
    names, waiting = data.names, dict(outline.sets)
    origins: dict[str, str] = {}

    def changed(name: str, value: Operand) -> Operand:
        if name in changes and isinstance(value, Array):
            return Array.shaped(changes[name], value.shape(), value.axes)
        return changes.get(name, value)

    def define_sets(*, all_of_them: bool = False) -> None:
        for name, written in list(waiting.items()):
            words = written.content.words() if isinstance(written.content, syntax.Node) else ()
            lacking = (w in names.kinds or w in later for w in words if w not in names.values)
            if all_of_them or not any(lacking):
                data.define(name, Array.set_of(data.axis(waiting.pop(name))))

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
        data.define(
            name, changed(name, data.value(given) if isinstance(given, Constant) else given)
        )
        if isinstance(given, Constant) and isinstance(given.content, Request):
            origins[name], table = quoted(given.content.file), names.values[name]
            if given.content.column is None and isinstance(table, Array) and table.ndim == 1:
                names.lone_columns.add(name)
    define_sets(all_of_them=True)
    shown = [_shown(name, value, origins.get(name, "")) for name, value in names.values.items()]
    return shown + [
        Given(name, None, (), origins[name]) for name in names.faulty if name in origins
    ]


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


def _shown(name: str, value: Operand, origin: str) -> Given:
    if not isinstance(value, Array):
        return Given(name, np.array(value), (), origin)
    if value.is_set:
        return Given(name, None, (value.axis(0).keys,), origin)
    if value.texts is not None:
        return Given(
            name, None, ([value.texts[int(i)] for i in value.constants().ravel()],), origin
        )
    return Given(
        name, value.constants(), tuple(axis.keys if axis else None for axis in value.axes), origin
    )
