"""Whether bounds and linear rows really exclude each other, settled by a linear program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Problem, Rows, Vector


class Conflict(NamedTuple):
    #: A point within the bounds where the sum of the scaled violations is least.
    x: Vector
    #: The rows of (A, E) and the bounds, by variable, that cannot all hold. Empty if they can.
    rows: Rows
    bounds: Rows


def linear_conflict(problem: Problem) -> Conflict | None:
    """Minimise the sum of the violations. The rows with multipliers then prove any conflict."""
    from scipy import sparse
    from scipy.optimize import linprog

    rows = np.concatenate((problem.A, problem.E, -problem.E))
    limits = np.concatenate((problem.b, problem.e, -problem.e))
    sizes = np.abs(rows).max(axis=1)
    sizes[sizes == 0] = 1
    n, m = problem.n, len(rows)
    answer = linprog(
        np.concatenate((np.zeros(n), np.ones(m))),
        sparse.hstack((sparse.coo_array(rows / sizes[:, None]), -sparse.eye_array(m))),
        limits / sizes,
        bounds=[*zip(problem.lower, problem.upper, strict=True), *[(0, None)] * m],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not answer.success:
        return None
    x, weights = np.clip(answer.x[:n], problem.lower, problem.upper), -answer.ineqlin.marginals
    if answer.fun <= 1e-12 * (weights @ (np.abs(rows) @ np.abs(x) / sizes)):
        return Conflict(x, np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
    # An equality's two sides may carry equal weights, which cancel.
    count = len(problem.b) + len(problem.e)
    weights[len(problem.b) : count] -= weights[count:]
    pressed = np.abs(answer.lower.marginals + answer.upper.marginals)[:n] > 1e-12
    return Conflict(x, np.flatnonzero(np.abs(weights[:count]) > 1e-9), np.flatnonzero(pressed))
