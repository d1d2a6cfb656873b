"""Checking the values that are given to a loaded problem's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import did_you_mean, listing, printable, quoted
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.problem_file import Given


def given_named(name: object, givens: Mapping[str, Given]) -> Vector:
    """The numbers of a parameter or a column, as they were loaded."""
    given = givens.get(name) if isinstance(name, str) else None
    if given is None:
        names = [key for key, each in givens.items() if each.numbers is not None]
        fix = f"It has {listing(names)}." if names else "It has none."
        cause = f"the problem has no parameter or column {quoted(str(name))}"
        raise InputError(f"{printable(cause)}\n{did_you_mean(str(name), names) or fix}")
    if given.numbers is None:
        raise InputError(f"{quoted(given.name)} is a set, or is not all numbers")
    return given.numbers


def numbers_for(given: Given, loaded: Vector, value: Any) -> Vector | None:
    """None for text, and for a mapping with other labels, which only reading again can take."""
    if isinstance(value, str):
        return None
    if hasattr(value, "keys") and loaded.ndim:
        found = _by_label(value, given, loaded.shape)
        if found is None and isinstance(value, Mapping):
            return None
        value = value if found is None else found
    try:
        array = np.asarray(value)
        numbers = None if array.dtype.kind in "cSUmM" else array.astype(float)
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is not None and numbers.ndim != loaded.ndim:
        raise InputError(misshapen(given.name, loaded, numbers))
    if numbers is None or (np.isnan(numbers).any() and not _has_same_gaps(numbers, loaded)):
        cause = f"the parameter {quoted(given.name)} must be {_described(loaded)}"
        raise InputError(f"{cause}, real and not NaN")
    return numbers


def misshapen(name: str, loaded: Vector, numbers: Vector) -> str:
    return f"the parameter {quoted(name)} is {_described(loaded)}, not {_described(numbers)}"


def _described(numbers: Vector) -> str:
    shape = " by ".join(map(str, numbers.shape))
    kind = "matrix" if numbers.ndim == 2 else "table"
    return ("one number", f"a vector of {shape}", f"a {shape} {kind}")[min(numbers.ndim, 2)]


def _has_same_gaps(numbers: Vector, loaded: Vector) -> bool:
    return numbers.shape == loaded.shape and bool(np.isnan(loaded[np.isnan(numbers)]).all())


def _by_label(value: Any, given: Given, shape: tuple[int, ...], axis: int = 0) -> Any:
    """Nested lists, if the keys are just the labels."""
    if axis == len(shape) or not hasattr(value, "keys"):
        return value
    labels = given.indices[axis] or range(1, shape[axis] + 1)
    entries = {str(key): value[key] for key in value.keys()}  # noqa: SIM118
    if entries.keys() != set(map(str, labels)):
        return None
    rows = [_by_label(entries[str(label)], given, shape, axis + 1) for label in labels]
    return None if any(row is None for row in rows) else rows
