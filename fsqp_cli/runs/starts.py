"""Many starts of one problem: where they lie, and what they found."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.report.rows import Row
from fsqp_cli.runs.verdicts import margin

#: Where a variable has no bound, starts go this many times its size from the given start.
_REACH = 3
#: A bound beyond this stands for none.
_FAR = 1e10
#: Two minimisers are one if each variable agrees to this fraction of its size.
_SAME_POINT = 1e-3


def starting_points(problem: Problem, count: int, seed: int) -> Matrix:
    """The problem's own start, then Sobol' points. A larger count only adds to them."""
    lower, upper = _box(problem)
    unit = qmc.Sobol(problem.n, rng=seed).random_base2((count - 1).bit_length())[: count - 1]
    return np.vstack((problem.start, lower + unit * (upper - lower)))


def _box(problem: Problem) -> tuple[Vector, Vector]:
    centre = np.clip(problem.start, problem.lower, problem.upper)
    size = np.maximum(np.abs(centre), 1)
    if problem.scale is not None:
        size = np.where(np.isnan(problem.scale), size, problem.scale)
    lower = np.where(centre - problem.lower < _FAR * size, problem.lower, centre - _REACH * size)
    upper = np.where(problem.upper - centre < _FAR * size, problem.upper, centre + _REACH * size)
    return lower, upper


def best_start(problem: Problem, rows: Sequence[Row]) -> int | None:
    """The best solved run, or else the best feasible one, or else the least infeasible."""

    def rank(i: int) -> tuple[bool, bool, float]:
        row = rows[i]
        if row["feasible"] or row["inform"] == 0:
            return row["inform"] not in (0, Inform.UNBOUNDED), False, _cost(problem, row)
        return True, True, np.inf if row["violation"] is None else row["violation"]

    return min((i for i, row in enumerate(rows) if "inform" in row), key=rank, default=None)


def distinct_minima(problem: Problem, rows: Sequence[Row]) -> list[Row]:
    """The points that the solved runs reached, best first, each with how many reached it."""
    lower, upper = _box(problem)
    minima: list[Row] = []
    solved = [row for row in rows if row.get("inform") == 0]
    for row in sorted(solved, key=lambda row: _cost(problem, row)):
        x, cost = np.array(row["x"]), _cost(problem, row)
        reach = _SAME_POINT * np.maximum(np.abs(x), np.minimum(upper - lower, 1))
        level = [known for known in minima if cost - _cost(problem, known) <= margin(cost)]
        if same := next((m for m in level if (np.abs(x - m["x"]) <= reach).all()), None):
            same["count"] += 1
        else:
            minima.append({"objective": row["objective"], "count": 1, "x": row["x"]})
    return minima


def _cost(problem: Problem, row: Row) -> float:
    return float(row["objective"] or 0) * (-1 if problem.maximize else 1)
