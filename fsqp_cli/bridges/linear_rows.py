"""The coefficients of linear constraints that come as functions."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.bridges.user_functions import UserFunction
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Matrix, Vector


class Stencil(NamedTuple):
    """Where the rows are read: at `base` and, without gradients, a step along each variable."""

    base: Vector
    steps: Vector


def nearest_zero(lower: Vector, upper: Vector) -> Stencil:
    """Where rounding is least. A unit step leaves the bounds only if it fits neither way."""
    base = np.clip(0.0, lower, upper)
    return Stencil(base, np.where((base + 1 > upper) & (base - 1 >= lower), -1.0, 1.0))


def around_start(start: Vector, lower: Vector, upper: Vector) -> Stencil:
    """For a routine that runs its whole model at any x, and so may fail at 0 or on a bound."""
    base = np.clip(start, lower, upper)
    length = np.maximum(1, np.abs(base))
    up, down = np.minimum(length, (upper - base) / 2), np.minimum(length, (base - lower) / 2)
    return Stencil(base, np.where((up > down) | ((up == down) & (base >= 0)), up, -down))


def read_rows(rows: list[UserFunction], stencil: Stencil) -> tuple[Matrix, Vector]:
    """A and b such that the rows are `A x - b`. All are read at one point before the next."""
    base = stencil.base
    values = np.array([row.values(base)[0] for row in rows])
    A = np.zeros((len(rows), len(base)))
    for k, row in enumerate(rows):
        if row.has_gradients:
            A[k] = row.gradients(base)[0]
    differenced = [k for k, row in enumerate(rows) if not row.has_gradients]
    for i, target in enumerate(base + stencil.steps):
        if differenced and target != base[i]:
            beside = base.copy()
            beside[i] = target
            for k in differenced:
                A[k, i] = (rows[k].values(beside)[0] - values[k]) / (target - base[i])
    for row, coefficients, value in zip(rows, A, values, strict=True):
        if not (np.isfinite(coefficients).all() and np.isfinite(value)):
            raise InputError(f"{row.name} is counted as linear, but is not finite everywhere")
    return A, A @ base - values
