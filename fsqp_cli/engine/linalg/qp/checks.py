"""Checking a QP's answer against the KKT conditions."""

import math

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.linalg.norms import largest, norm, row_norms
from fsqp_cli.engine.linalg.qp.program import QP, Solution

#: The relative error that an answer may have. Empirical.
_ACCURACY = 1e-9
#: An error in d this small is lost when d is added to an x of ordinary size. Empirical.
LOST = 1e-14


def is_plainly_optimal(qp: QP, solution: Solution, lower: Vector, upper: Vector) -> bool:
    """A stricter `is_optimal` in a third of the time. The limits are the bounds' and the rows'."""
    d, bounds, multipliers, _ = solution
    residual, values, duals = qp.H.dot(d) + qp.q + bounds, d.tolist(), bounds.tolist()
    n, error = len(values), _ACCURACY * max(map(abs, values)) + LOST
    if len(multipliers):
        residual += multipliers.dot(qp.rows)
        values += qp.rows.dot(d).tolist()
        duals += multipliers.tolist()
    lows, highs = lower.tolist(), upper.tolist()
    for i, value in enumerate(values):
        if duals[i] or not lows[i] <= value <= highs[i]:
            allowed = error if i < n else error * math.hypot(*qp.rows[i - n].tolist())
            if not (abs(value - highs[i]) <= allowed or abs(value - lows[i]) <= allowed):
                return False
    return math.hypot(*residual.tolist()) <= 100 * _ACCURACY * math.hypot(*qp.q.tolist())


def is_optimal(qp: QP, solution: Solution, accuracy: float = _ACCURACY) -> bool:
    """Whether the KKT conditions hold, given that the multipliers have the right signs."""
    d, bounds, multipliers, _ = solution
    curvature, error = qp.H.dot(d), accuracy * largest(d) + LOST
    residual = curvature + qp.q + bounds
    # How far d is outside its nearer bound, or off it if it has a multiplier. A NaN fails.
    excess = np.maximum(d - qp.upper, qp.lower - d)
    np.abs(excess, out=excess, where=bounds != 0)
    if not excess.item(excess.argmax()) <= error:
        return False
    if len(multipliers):
        excess, is_active = qp.rows.dot(d) - qp.limits, multipliers != 0
        is_active[len(excess) - qp.equalities :] = True
        np.abs(excess, out=excess, where=is_active)
        if np.count_nonzero(excess > error * row_norms(qp.rows)):
            return False
        residual += multipliers.dot(qp.rows)
    allowed = 100 * accuracy * norm(qp.q)
    if (length := norm(residual)) <= allowed:
        return True
    allowed += 100 * accuracy * norm(curvature)
    # Large multipliers that cancel leave rounding errors of their own size.
    terms = np.abs(multipliers) @ np.abs(qp.rows) + np.abs(qp.H) @ np.abs(d)
    return length <= allowed or bool(np.all(np.abs(residual) <= allowed + LOST * terms))
