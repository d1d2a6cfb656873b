"""Whether bounds and linear rows really exclude each other, settled by a linear program."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.engine.thresholds import CANCELLED

#: The tightest tolerance that HiGHS takes, and the least multiplier that stands clear of it.
_TOLERANCE, _LEAST_WEIGHT = 1e-10, 1e-9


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

    rows = sparse.vstack([sparse.csr_array(M) for M in (problem.A, problem.E, -problem.E)], "csr")
    limits = np.concatenate((problem.b, problem.e, -problem.e))
    sizes = abs(rows).max(axis=1).toarray().ravel()
    sizes[sizes == 0] = 1
    n, m = problem.n, len(limits)
    answer = linprog(
        np.concatenate((np.zeros(n), np.ones(m))),
        sparse.hstack((sparse.diags_array(1 / sizes) @ rows, -sparse.eye_array(m))),
        limits / sizes,
        bounds=[*zip(problem.lower, problem.upper, strict=True), *[(0, None)] * m],
        options={f"{side}_feasibility_tolerance": _TOLERANCE for side in ("primal", "dual")},
    )
    if not answer.success:
        return None
    x, weights = np.clip(answer.x[:n], problem.lower, problem.upper), -answer.ineqlin.marginals
    if answer.fun <= CANCELLED * (weights @ (abs(rows) @ np.abs(x) / sizes)):
        return Conflict(x, np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
    # An equality's two sides may carry equal weights, which cancel.
    count = len(problem.b) + len(problem.e)
    weights[len(problem.b) : count] -= weights[count:]
    pressed = np.abs(answer.lower.marginals + answer.upper.marginals)[:n] > CANCELLED
    return Conflict(
        x, np.flatnonzero(np.abs(weights[:count]) > _LEAST_WEIGHT), np.flatnonzero(pressed)
    )
