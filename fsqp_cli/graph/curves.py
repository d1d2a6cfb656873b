"""Curves through the points of a table.

An operation's constant is one number, so each curve is kept here under a number of its own. The
next numbers stand for its derivatives, which is how the slope of a curve is another curve.
"""

import threading
from typing import Any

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

_numbers: dict[tuple[str, bytes, bytes], int] = {}
_pieces: list[Any] = []
_fitting = threading.Lock()


def fitted(kind: str, xs: Vector, ys: Vector) -> float:
    """The number of the curve through these points. The same points get the same number."""
    from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

    order = xs.argsort(kind="stable")
    xs, ys = xs[order], ys[order]
    if len(xs) < 2 or not (np.isfinite(xs).all() and np.isfinite(ys).all()):
        raise Fault(f"{kind} needs at least two points, all finite")
    if not (steps := np.diff(xs)).all():
        cause = f"the table of {kind} has two points at {xs[steps.argmin()]:.12g}"
        raise Fault(cause, f"Remove one. The order is {kind}(x, xs, ys).")
    with _fitting:
        key = kind, xs.tobytes(), ys.tobytes()
        if key not in _numbers:
            try:
                if kind == "interp":
                    pieces = PPoly(np.array([np.diff(ys) / steps, ys[:-1]]), xs)
                else:
                    pieces = (CubicSpline if kind == "spline" else PchipInterpolator)(xs, ys)
            except (ValueError, np.linalg.LinAlgError):
                raise Fault(f"the table of {kind} is too steep for a curve") from None
            _numbers[key] = _ORDERS * len(_pieces)
            _pieces.append(pieces)
        return float(_numbers[key])


def ends(number: float) -> tuple[float, float]:
    knots = _pieces[int(number) // _ORDERS].x
    return float(knots[0]), float(knots[-1])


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
    values = _pieces[int(number) // _ORDERS](x, int(number) % _ORDERS)
    values = np.where((x >= low - slack) & (x <= high + slack), values, np.nan)
    return values if values.ndim else float(values)
