"""Curves through the points of a table.

An operation's constant is one number, so each curve is kept here under a number of its own. The
next numbers stand for its derivatives, which is how the slope of a curve is another curve. A curve
lasts as long as some graph or tape holds it.
"""

import threading
from dataclasses import dataclass
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Vector

#: Each kind of curve, and the operation that computes it.
CURVES = {"spline": "spline", "pchip": "spline", "interp": "interp"}
#: Fitting a curve takes about as long as expanding this many members of a family.
FITTING_COST = 5000

_ORDERS = 4  # The curve itself, and three derivatives.
# Arithmetic that should end on a table's last point may pass it by this share of its size.
_ROUNDING = 4 * np.finfo(float).eps

#: A table is moved by this share of its spacing or its rise, to see how its curve follows.
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Curve:
    number: float
    pieces: Any


_by_table: WeakValueDictionary[tuple[str, bytes, bytes], Curve] = WeakValueDictionary()
_by_number: WeakValueDictionary[int, Curve] = WeakValueDictionary()
_numbers, _fitting = count(), threading.Lock()


def fitted(kind: str, xs: Vector, ys: Vector) -> Curve:
    """The curve through these points. The same points get the same one."""
    order = xs.argsort(kind="stable")
    xs, ys = xs[order], ys[order]
    if len(xs) < 2 or not (np.isfinite(xs).all() and np.isfinite(ys).all()):
        raise Fault(f"{kind} needs at least two points, all finite")
    if not (steps := np.diff(xs)).all():
        cause = f"the table of {kind} has two points at {xs[steps.argmin()]:.12g}"
        raise Fault(cause, f"Remove one. The order is {kind}(x, xs, ys).")
    with _fitting:
        key = kind, xs.tobytes(), ys.tobytes()
        if (found := _by_table.get(key)) is None:
            found = _by_table[key] = _numbered(_pieces(kind, xs, ys))
        return found


def by_entry(kind: str, table: Vector, entry: int) -> Curve:
    """The derivative of a curve by one entry of its table, which is the xs and then the ys.

    A spline and a broken line are linear in their ys, so for those the difference is exact.
    """
    from scipy.interpolate import PPoly

    size = len(table) // 2
    order, unit = table[:size].argsort(kind="stable"), np.arange(len(table)) == entry
    (xs, ys), (dx, dy) = (each.reshape(2, size)[:, order] for each in (table, unit))
    step = _NUDGE * np.diff(xs).min() if entry < size else np.ptp(ys) or 1.0
    step *= _NUDGE if kind == "pchip" and entry >= size else 1
    up, down = (_pieces(kind, xs + h * dx, ys + h * dy).c for h in (step, -step))
    coefficients = (up - down) / (2 * step)
    # A piece is a polynomial in the distance from its first point, which may be the one moved.
    coefficients[1:] -= _pieces(kind, xs, ys).derivative().c * dx[:-1]
    with _fitting:
        return _numbered(PPoly(coefficients, xs))


def _pieces(kind: str, xs: Vector, ys: Vector) -> Any:
    from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

    try:
        if kind == "interp":
            return PPoly(np.array([np.diff(ys) / np.diff(xs), ys[:-1]]), xs)
        return (CubicSpline if kind == "spline" else PchipInterpolator)(xs, ys)
    except (ValueError, np.linalg.LinAlgError):
        raise Fault(f"the table of {kind} is too steep for a curve") from None


def _numbered(pieces: Any) -> Curve:
    number = next(_numbers)
    found = _by_number[number] = Curve(float(_ORDERS * number), pieces)
    return found


def knots(number: float) -> Vector:
    found: Vector = _by_number[int(number) // _ORDERS].pieces.x
    return found


def ends(number: float) -> tuple[float, float]:
    xs = knots(number)
    return float(xs[0]), float(xs[-1])


def curve(x: Any, number: Any) -> Any:
    """The numbered curve at x, which is NaN outside its table."""
    if np.ndim(number):
        x, number = np.broadcast_arrays(x, number)
        values = np.empty(x.shape)
        for each in np.unique(number).tolist():
            values[number == each] = curve(x[number == each], each)
        return values
    low, high = ends(number)
    slack = _ROUNDING * max(-low, high)
    values = _by_number[int(number) // _ORDERS].pieces(x, int(number) % _ORDERS)
    values = np.where((x >= low - slack) & (x <= high + slack), values, np.nan)
    return values if values.ndim else float(values)
