"""Numbers that come from the user's code, checked and copied."""

import reprlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform, Result


def read_array(given: Any, what: str) -> NDArray[np.float64]:
    """A fresh dense array of floats. What is complex is undefined, and so NaN."""
    try:
        array = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        if array.dtype.kind == "c":
            return np.where(array.imag == 0, array.real, np.nan).astype(float)
        # NumPy would read None as NaN, and "1" as 1.
        if array.dtype.kind in "biuf" or not any(map(_is_not_a_number, array.flat)):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be numeric, not {reprlib.repr(given)}")


def read_matrix(given: Any, what: str) -> Any:
    """As `read_array`, but one of SciPy's sparse matrices stays sparse."""
    if not hasattr(given, "tocsr"):
        return read_array(given, what)
    from scipy.sparse import csr_array

    matrix = csr_array(given.reshape((1, -1)) if given.ndim == 1 else given, copy=True)
    matrix.data = read_array(matrix.data, what)
    return matrix


def _is_not_a_number(entry: object) -> bool:
    return entry is None or isinstance(entry, str | bytes)


def read_vector(given: Any, what: str, length: int | None = None) -> Vector:
    """A row, a column or a single number, as a flat vector."""
    array = read_array(given, what)
    if array.size and array.squeeze().ndim > 1:
        raise InputError(f"{what} must be a vector, not an array of shape {array.shape}")
    if length is not None and array.size != length:
        raise InputError(f"{what} must have {numbers(length)}, not {array.size}")
    return array.ravel()


def check_limits(lower: Vector, upper: Vector, names: list[str]) -> None:
    """Refuse limits that leave no room, before any function is called between them."""
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not sound.all():
        i = int(sound.argmin())
        raise InputError(f"no value of {names[i]} lies between {lower[i]} and {upper[i]}")


def check_start(start: Vector, names: list[str]) -> None:
    if not len(start):
        raise InputError("x0 is empty, so there are no variables")
    if not np.isfinite(start).all():
        i = int(np.isfinite(start).argmin())
        raise InputError(f"x0 must be finite, but has {names[i]} = {start[i]}")


def discredited(result: Result, cause: str) -> Result:
    """The result of a run whose functions proved not to be what it took them for."""
    inform, unknown = Inform.BAD_INPUT, replace(result, feasible=False, violation=np.nan)
    return replace(unknown, inform=int(inform), status=inform.status, message=cause)


def numbers(count: int) -> str:
    return "1 number" if count == 1 else f"{count} numbers"
