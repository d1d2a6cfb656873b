"""Iterates that go to infinity, with an objective that does too or one that levels off."""

from math import sqrt

import numpy as np

from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.engine.linalg.norms import largest

# These are empirical.
#: A variable that has grown this many times since the start is far out.
_FAR = 1e3
#: The same, where only its size shows that it diverges.
_VERY_FAR = 1e6
#: A variable that a step raises by this fraction has not settled.
_STILL_GROWING = 0.1
#: An objective this many times below its first magnitude is unbounded, if x is very far out.
_ABSURD_DEPTH = 1e20
#: The same wherever x is.
_ENDLESS_DEPTH = 1e100
#: A logarithm falls too slowly ever to be absurdly low, but x then grows this many times.
_ENDLESS_GROWTH = 1e50


def _growth(x: Vector, origin: Vector) -> Vector:
    growth: Vector = np.abs(x) / np.maximum(np.abs(origin), 1)
    return growth


def is_half_way(x: Vector) -> bool:
    """To endless growth, in powers of ten."""
    return largest(x) > sqrt(_ENDLESS_GROWTH)


def is_absurdly_low(
    problem: Problem, F: float, first: float, x: Vector, origin: Vector, has_kept_falling: bool
) -> bool:
    depth = -F / max(1, abs(first))
    if not (depth > _ABSURD_DEPTH or (has_kept_falling and largest(x) > _ENDLESS_GROWTH)):
        return False
    is_open = np.where(x > 0, problem.upper, -problem.lower) == np.inf
    growth = _growth(x, origin).max(initial=0, where=is_open)
    is_endless = depth > _ENDLESS_DEPTH or growth > _ENDLESS_GROWTH
    return bool(is_endless or (depth > _ABSURD_DEPTH and growth > _VERY_FAR))


def diverging(x: Vector, origin: Vector, steps: list[Vector], known: list[int]) -> list[int]:
    """The variables that are far out, if known to diverge or raised by one of these steps."""
    if largest(x) <= _FAR:
        return []
    is_growing = np.zeros(len(x), bool)
    is_growing[known] = True
    for step in steps:
        is_growing |= step / x > _STILL_GROWING
    return np.flatnonzero(is_growing & (_growth(x, origin) > _FAR)).tolist()


def farthest(x: Vector, origin: Vector, is_unbounded: bool) -> list[int]:
    """The variables to blame, by their size alone, for a run that has failed."""
    growth = _growth(x, origin)
    least = min(_VERY_FAR, growth.max()) if is_unbounded else _VERY_FAR
    return np.flatnonzero(growth >= max(least, growth.max() / _VERY_FAR)).tolist()


def endless(x: Vector, origin: Vector, d: Vector) -> list[int]:
    """The variables of a solution that are very far out, and that the next step would multiply."""
    if largest(x) <= _VERY_FAR:
        return []
    return np.flatnonzero((_growth(x, origin) > _VERY_FAR) & (d / x > _STILL_GROWING)).tolist()
