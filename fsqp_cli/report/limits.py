"""Which limits bind at a result, and what stands on each side of them."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.problem import Mask, Problem, Sides, Vector
from fsqp_cli.core.restatements import Intervals

#: Two sides that agree to this share have met.
_MET = 1e-8
#: So have any two that are this close, if the solver put a price on the gap.
_PRICED = 1e-5


class Constraints(NamedTuple):
    sides: Sides
    binds: Mask
    is_violated: Mask


def constraints_at(problem: Problem, x: Vector, values: Vector, prices: Vector) -> Constraints:
    assert problem.written is not None
    intervals, count = problem.restatement, problem.objectives.count
    with np.errstate(all="ignore"):
        worst = intervals.worst_points(x) if isinstance(intervals, Intervals) else []
        shares = {each.row - count: each.share for each in reversed(worst) if each.row >= count}
        x = intervals.results(x) if isinstance(intervals, Dynamics) else x
        sides = problem.written.sides(x, values, shares)
        sizes = np.nan_to_num(np.maximum(abs(sides.left), abs(sides.right)), nan=1.0)
    binds = _have_met(values, sizes, prices)
    is_violated = (problem.violations(values) > 0) & ~binds
    return Constraints(sides, binds | ((sides.relations == "==") & ~is_violated), is_violated)


def bounds_at(problem: Problem, x: Vector, prices: Vector) -> tuple[Mask, Mask]:
    """Which variables are at their lower bounds, and which at their upper."""
    return (
        _have_met(x - problem.lower, abs(x), np.minimum(prices, 0)),
        _have_met(x - problem.upper, abs(x), np.maximum(prices, 0)),
    )


def _have_met(gaps: Vector, sizes: Vector, prices: Vector) -> Mask:
    is_priced = abs(prices) > abs(gaps)
    return abs(gaps) <= np.where(is_priced, _PRICED * np.maximum(sizes, 1), _MET * sizes + 1e-14)
