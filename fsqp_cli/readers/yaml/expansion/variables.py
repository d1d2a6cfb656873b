"""The declaration of a variable: its indices, its start and its bounds."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.core.problem import Vector, component_name
from fsqp_cli.graph.building.constants import first
from fsqp_cli.graph.elementwise import Term, columns, settled
from fsqp_cli.graph.formulation import Variable
from fsqp_cli.graph.limits import VARIABLES
from fsqp_cli.readers.yaml.expansion.arrays import Array, Axes, Operand, numeric, rearranged
from fsqp_cli.readers.yaml.expansion.data import Data, placed
from fsqp_cli.readers.yaml.parsing import outline, syntax
from fsqp_cli.readers.yaml.parsing.constants import Constant, Labelled, Listed

_DEFAULTS = {"start": 0.0, "lower": -math.inf, "upper": math.inf, "scale": math.nan}
_MOST_AXES = 6


def declare(name: str, declared: outline.Variable, data: Data) -> tuple[Variable, Axes]:
    written = declared.attributes
    given = {
        key: data.value(written[key], null) for key, null in _DEFAULTS.items() if key in written
    }
    origin, model = _model(written, given, data)
    shape, axes = model.shape(), model.axes
    with written.get(origin, declared).place.blamed():
        VARIABLES.check(math.prod(shape))
    vectors = {key: np.full(math.prod(shape), null) for key, null in _DEFAULTS.items()}
    varying: dict[str, Term] = {}
    for key, value in given.items():
        with written[key].place.blamed():
            is_partial = isinstance(written[key].content, Labelled)
            lay_out = partial(_laid_out, model=model, is_partial=is_partial)
            numbers = lay_out(_present(value, data)) if isinstance(value, Array) else value
        if numbers is None:
            assert isinstance(value, Array)
            raise written[key].place.error(
                f"{key} has {_extent(value.shape())}, but {quoted(name)} has {_extent(shape)}, "
                f"going by its {origin}",
                "Make the lengths agree, or give one number for all components.",
            )
        entries = rearranged(lay_out, value) if isinstance(value, Array) else value  # type: ignore[arg-type]
        weights, nodes = columns(entries, len(vectors[key]))
        entries = settled(np.where(np.isnan(weights), _DEFAULTS[key], weights), nodes)
        vectors[key][:] = data.expander.algebra.present(entries)
        varying |= {key: entries} if isinstance(entries, Term) else {}
    indices = tuple(model.axis(k).keys for k in range(model.ndim)) if any(axes) else None
    variable = Variable(declared.place, shape, **vectors, indices=indices, varying=varying)
    _check_values(name, variable, written)
    return variable, axes


def _present(value: Array, data: Data) -> Array:
    return replace(value, entries=data.expander.algebra.present(value.entries))


def _model(
    written: dict[str, Constant], given: dict[str, Operand], data: Data
) -> tuple[str, Array]:
    """Which key settles the shape, and an array of that shape with the variable's axes."""
    has = {key for key, value in written.items() if value.content is not None}
    if {"index", "size"} <= has:
        raise written["size"].place.error("the index already gives the size", "Remove one of them.")
    if "index" in has:
        content = written["index"].content
        sets = content.entries if isinstance(content, Listed) else [written["index"]]
        if not 1 <= len(sets) <= _MOST_AXES:
            raise written["index"].place.error(f"index must list from 1 to {_MOST_AXES} sets")
        for place, entry in sets if isinstance(content, Listed) else ():
            is_word = isinstance(entry, syntax.Name) and not data.names.has(entry.name)
            if is_word or isinstance(entry, float | syntax.Quoted):
                fix = "List labels under 'sets', and name the set here. Write a range as 0..n."
                raise place.error("this is no set, and an index lists a set for each axis", fix)
        axes = tuple(data.axis(each) for each in sets)
        return "index", Array.shaped(0.0, [axis.length for axis in axes], axes)
    if "size" in has:
        return "size", Array.shaped(0.0, _size(written["size"], data))
    for key, value in given.items():
        if isinstance(value, Array):
            axes_given = tuple(axis and axis.for_indexing() for axis in value.axes)
            return key, Array.shaped(0.0, value.shape(), axes_given)
    return "start", Array.shaped(0.0, ())


def _size(written: Constant, data: Data) -> list[int]:
    entries = written.content.entries if isinstance(written.content, Listed) else [written]
    if any(isinstance(value, Array) and value.is_set for value in map(data.value, entries)):
        raise written.place.error("size must be a number, not a set", "Write 'index' for 'size'.")
    size = data.numbers(written)
    whole = np.rint(size)
    if size.ndim > 1 or not 1 <= size.size <= 2 or not (abs(size - whole) < 1e-9).all():
        fix = "For a range, or for more than two indices, write 'index' for 'size'."
        raise written.place.error("size must be a whole number, or two as in [3, 4]", fix)
    if (whole < 1).any():
        raise written.place.error(f"size must be at least 1, not {whole.min():g}")
    with written.place.blamed():
        VARIABLES.check(float(whole.prod()))
    return [int(extent) for extent in whole.ravel()]


def _laid_out(value: Array, model: Array, is_partial: bool) -> Vector | None:
    """A number for each component, or None if the shapes differ. A mapping may leave some out."""
    shape = model.shape()
    if numeric(value).ndim != len(shape):
        is_flat = bool(shape) and value.shape() == (math.prod(shape),) and not any(value.axes)
        return value.constants() if is_flat else None
    value = value.turned_to(model.axes)
    if is_partial and any(model.axes):
        if any(not a and m != n for a, m, n in zip(value.axes, value.shape(), shape, strict=True)):
            return None
        axes = [model.axis(k) for k in range(model.ndim)]
        return placed(value, axes, shape, math.nan).ravel()
    if value.shape() != shape:
        return None
    value = value.in_order_of(model.axes)
    if not is_partial and any(value.axes) and np.isnan(value.constants()).any():
        raise Fault("this table leaves out some entries", "Add them.")
    return value.constants().ravel()


def _extent(shape: tuple[int, ...]) -> str:
    if not shape:
        return "one number"
    return f"{' by '.join(map(str, shape))} {'entry' if shape == (1,) else 'entries'}"


def _check_values(name: str, variable: Variable, written: dict[str, Constant]) -> None:
    _, shape, start, lower, upper, scale, indices, _ = variable
    checks = (
        ("start", ~np.isfinite(start), "the start of {} must be finite"),
        ("lower", lower == math.inf, "the lower bound of {} cannot be inf; for none, write -inf"),
        ("upper", upper == -math.inf, "the upper bound of {} cannot be -inf; for none, write inf"),
        ("lower", lower > upper, "the bounds of {} cross: lower {:.12g} is above upper {:.12g}"),
        ("scale", (scale <= 0) | np.isinf(scale), "the scale of {} must be finite and above 0"),
    )
    for key, wrong, cause in checks:
        if wrong.any():
            i = first(wrong)
            at = enumerate(np.unravel_index(i, shape) if shape else ())
            keys = [indices[k][int(p)] if indices else int(p) + 1 for k, p in at]
            fix = "Swap them, or make them equal to fix the variable." if "cross" in cause else ""
            component = quoted(component_name(name, keys))
            raise written[key].place.error(cause.format(component, lower[i], upper[i]), fix)
