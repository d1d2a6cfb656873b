"""Whether bounds and linear rows really exclude each other, settled by a linear program."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fsqp_cli.problem import Problem, Rows, Vector


class Conflict(NamedTuple):
    #: A point within the bounds where the worst of the scaled violations is least.
    x: Vector
    #: The rows of (A, E) and the bounds, by variable, that cannot all hold. Empty if they can.
    rows: Rows
    bounds: Rows


def linear_conflict(problem: Problem) -> Conflict | None:
    """Minimise the largest violation. The rows with multipliers then prove any conflict."""
    from scipy.optimize import linprog

    rows = np.concatenate((problem.A, problem.E, -problem.E))
    limits = np.concatenate((problem.b, problem.e, -problem.e))
    sizes = np.abs(rows).max(axis=1)
    sizes[sizes == 0] = 1
    answer = linprog(
        np.append(np.zeros(problem.n), 1),
        np.column_stack((rows / sizes[:, None], -np.ones(len(rows)))),
        limits / sizes,
        bounds=[*zip(problem.lower, problem.upper, strict=True), (0, None)],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if not answer.success:
        return None
    x, weights = np.clip(answer.x[:-1], problem.lower, problem.upper), -answer.ineqlin.marginals
    if answer.fun <= 1e-12 * (weights @ (np.abs(rows) @ np.abs(x) / sizes)):
        return Conflict(x, np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
    involved, count = np.flatnonzero(weights > 1e-9), len(problem.b) + len(problem.e)
    involved = np.unique(np.where(involved < count, involved, involved - len(problem.e)))
    pressed = np.abs(answer.lower.marginals + answer.upper.marginals)[:-1] > 1e-12
    return Conflict(x, involved, np.flatnonzero(pressed))
