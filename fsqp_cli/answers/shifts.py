"""How a parameter shifts the optimality conditions, with the solution held where it is.

Parameters are folded into constants as a file is read, and can enter anywhere: a bound, a grid, a
table or another parameter. So the file is read again with the parameter a little above and below.
That also shows whether there is a derivative, since the two sides disagree at a kink or a jump.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fsqp_cli.answers.optimum import Absent, Optimum
from fsqp_cli.answers.rows import SmoothRows, rows_of
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import Mask, Problem, Rows, Vector

#: The first step, as a share of the parameter. It balances rounding against truncation.
_STEP = 1e-5
#: The rounding in a condition, as a share of its terms.
_NOISE = 16 * MACHINE_EPSILON
#: A central difference is out by about the square of its bend over its rise.
_STRAIGHT = 3e-4
_SHRINK, _MOST_SHRINKS, _MOST_GROWTHS = 30, 3, 3
#: A rise below this share of the terms has lost too many digits to rounding.
_FAINT = 1e-8
#: A change of this share alters nothing but the form in which a problem is compiled.
_HAIR = 1e-14

_RESHAPES = "it sets a size, an index or a condition, so the problem changes its form with it"


class _Uneven(Absent):
    """The problem beside the parameter's value does not run on from the problem at it."""


class Shift(NamedTuple):
    """Derivatives with respect to the parameter."""

    #: Of the Lagrangian, which is that of the optimal cost.
    cost: float
    gradient: Vector
    rows: Vector
    #: A slope below this share of its quantity is lost in rounding.
    resolution: float


class _Difference(NamedTuple):
    """Each slope is a share of its terms. The pairs are for the cost and the rest."""

    step: float
    slopes: Vector
    rises: Vector
    bends: Vector
    is_straight: Mask


def shift(optimum: Optimum, varied: Callable[[float], Problem], value: float) -> Shift:
    try:
        return _shift(optimum, varied, value, optimum.rows, np.arange(len(optimum.values)))
    except _Uneven:
        # A factor of exactly 0 can make a row linear, or free a kink, and so reorder the rows.
        twin = rows_of(_read(varied, value + (_HAIR * abs(value) or _HAIR**2)), optimum.peaks)
        if (order := _order(twin, optimum)) is None:
            raise
        return _shift(optimum, varied, value, twin, order)


def _order(twin: SmoothRows, optimum: Optimum) -> Rows | None:
    """Where the optimum's rows are among the twin's, going by their values and slopes."""
    if (twin.n, len(twin.is_equality)) != (optimum.rows.n, len(optimum.values)):
        return None
    probe = optimum.sizes * np.random.default_rng(0).standard_normal(twin.n)
    values, J = twin.at(optimum.z)
    ours, theirs = optimum.values + optimum.J @ probe, values + J @ probe
    order = np.empty(len(ours), np.intp)
    order[np.lexsort((ours, optimum.rows.is_equality))] = np.lexsort((theirs, twin.is_equality))
    return (
        order if (abs(theirs[order] - ours) <= _FAINT * optimum.row_sizes + _HAIR).all() else None
    )


def _shift(
    optimum: Optimum,
    varied: Callable[[float], Problem],
    value: float,
    like: SmoothRows,
    order: Rows,
) -> Shift:
    weights, n = optimum.weights, optimum.rows.n
    used, counted = np.flatnonzero(weights), optimum.active | optimum.idle
    sizes = np.concatenate(([abs(weights) @ optimum.row_sizes], optimum.forces, optimum.row_sizes))
    sizes[sizes == 0] = 1

    def change(step: float) -> Vector:
        rows = rows_of(_read(varied, value + step), optimum.peaks)
        if (rows.n, rows.counts) != (n, like.counts):
            raise _Uneven(_RESHAPES)
        values, J = (part[order] for part in rows.at(optimum.z))
        rises = values - optimum.values
        gradient = (J[used] - optimum.J[used]).T @ weights[used]
        found = np.concatenate(([weights[used] @ rises[used]], gradient, rises * counted))
        if not np.isfinite(found).all():
            raise Absent("a function is undefined on one side of its value")
        return np.asarray(found / sizes)

    def difference(step: float) -> _Difference:
        step = (value + step) - value
        up, down = change(step), change(-step)
        rises = np.where(abs(up - down) > _NOISE, (up - down) / 2, 0.0)
        largest, bends = _pair(rises), np.maximum(_pair(up + down) - _NOISE, 0)
        # At a minimum, a cost may only bend, so it is also set against the rise in its gradient.
        work = abs(rises * sizes)[1 : n + 1] @ optimum.sizes / sizes[0]
        is_straight = bends <= _STRAIGHT * (largest + np.array([work, 0]))
        return _Difference(step, rises / step, largest, bends, is_straight)

    found = difference(_STEP * (abs(value) or 1))
    found = _grown(found, difference) if found.is_straight.all() else _shrunk(found, difference)
    slopes = found.slopes * sizes
    return Shift(float(slopes[0]), slopes[1 : n + 1], slopes[n + 1 :], _NOISE / found.step)


def _pair(changes: Vector) -> Vector:
    return np.array([abs(changes[0]), abs(changes[1:]).max()])


def _read(varied: Callable[[float], Problem], value: float) -> Problem:
    try:
        return varied(value)
    except InputError as error:
        cause = str(error).partition("\n")[0]
        if "whole number" in cause:
            raise Absent("it sets a size or an index") from None
        raise Absent(f"the problem fails on one side of its value: {cause}") from None


def _shrunk(found: _Difference, difference: Callable[[float], _Difference]) -> _Difference:
    """A smooth bend falls as the square of the step, that of a kink as the step, a jump's never."""
    for _ in range(_MOST_SHRINKS):
        closer = difference(found.step / _SHRINK)
        is_smooth = (found.is_straight | (closer.bends <= 3 * found.bends / _SHRINK**2)).all()
        if is_smooth and (closer.is_straight | (closer.rises == 0)).all():
            return closer
        found = closer
    if not is_smooth:
        raise _Uneven("the problem has a kink or a jump at its value, as from a condition or floor")
    return found


def _grown(found: _Difference, difference: Callable[[float], _Difference]) -> _Difference:
    """A longer step for a parameter that is far smaller than the terms that it joins."""
    for _ in range(_MOST_GROWTHS):
        faint = found.rises[(found.rises > 0) & (found.rises < _FAINT)]
        if not len(faint) and (found.rises.all() or found.step >= _STEP / 2):
            break
        try:
            wider = difference(found.step * 10 * _FAINT / faint.min() if len(faint) else _STEP)
        except Absent:
            break
        agrees = abs(wider.slopes - found.slopes).max() <= 2 * _NOISE / found.step
        if not (wider.is_straight.all() and agrees):
            break
        found = wider
    return found
