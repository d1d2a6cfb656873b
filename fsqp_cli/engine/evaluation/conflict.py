"""Whether bounds and linear rows really exclude each other, settled by a checked certificate."""

from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.problem import NO_ROWS, Problem, Rows, Vector
from fsqp_cli.core.sparse import summed
from fsqp_cli.engine.evaluation.linear_rows import TO_ROUNDING, LinearRows, is_zero

#: The tightest tolerance that HiGHS takes.
_TOLERANCE = 1e-10
#: The least multiplier that stands clear of it.
_LEAST_MULTIPLIER = 1e-9
#: A column of the certificate has cancelled if this fraction of its terms is left. Empirical.
_CANCELLED = 1e-10
_EQUILIBRATIONS = 4


class Conflict(NamedTuple):
    #: A point within the bounds where the sum of the scaled violations is least.
    x: Vector
    #: The rows of (A, E) and the bounds, by variable, that are proved unable to hold together.
    rows: Rows = NO_ROWS
    bounds: Rows = NO_ROWS

    @property
    def is_proved(self) -> bool:
        return len(self.rows) > 0


def linear_conflict(problem: Problem) -> Conflict | None:
    """Minimise the sum of the violations. Its multipliers are the certificate of any conflict."""
    from scipy import sparse
    from scipy.optimize import linprog

    linear, n = LinearRows(problem), problem.n
    matrix, m = sparse.csr_array(linear.matrix), len(linear.rhs)
    # HiGHS drops small coefficients, and its tolerances are absolute.
    of_rows, of_columns = _equilibration(abs(matrix))
    scaled = sparse.diags_array(of_rows) @ matrix @ sparse.diags_array(of_columns)
    both = np.r_[:m, linear.inequalities : m]
    signs = np.repeat([1.0, -1.0], [m, len(both) - m])
    lower = np.append(problem.lower / of_columns, np.zeros(len(both)))
    upper = np.append(problem.upper / of_columns, np.full(len(both), np.inf))
    answer = linprog(
        np.append(np.zeros(n), np.ones(len(both))),
        sparse.hstack((sparse.diags_array(signs) @ scaled[both], -sparse.eye_array(len(both)))),
        signs * (of_rows * linear.rhs)[both],
        bounds=np.column_stack((lower, upper)),
        options={f"{side}_feasibility_tolerance": _TOLERANCE for side in ("primal", "dual")},
    )
    if not answer.success:
        return None
    x = np.clip(answer.x[:n] * of_columns, problem.lower, problem.upper)
    y = summed(both, signs * np.maximum(-answer.ineqlin.marginals, 0), m)
    y = np.where(np.abs(y) > _LEAST_MULTIPLIER, y * of_rows, 0)
    bounds = _bounds_in_proof(problem, linear, y)
    return Conflict(x) if bounds is None else Conflict(x, np.flatnonzero(y), bounds)


def _bounds_in_proof(problem: Problem, linear: LinearRows, y: Vector) -> Rows | None:
    """Farkas's test: the rows' weighted sum must fail all over the box. None if it need not."""
    slopes, terms = y @ linear.matrix, np.abs(y) @ linear.magnitudes
    used = np.flatnonzero(np.abs(slopes) > _CANCELLED * terms)
    ends = np.where(slopes > 0, problem.lower, problem.upper)[used]
    rounding = TO_ROUNDING * (terms[used].dot(np.abs(ends)) + np.abs(y * linear.rhs).sum())
    rounding += np.abs(y * linear.rhs)[is_zero(linear.rhs)].sum()
    return used if slopes[used].dot(ends) - y.dot(linear.rhs) > rounding else None


def _equilibration(magnitudes: Any) -> tuple[Vector, Vector]:
    """Factors for the rows and the columns that bring the sum of each towards 1."""
    of_rows, of_columns = (np.ones(size) for size in magnitudes.shape)
    for _ in range(_EQUILIBRATIONS):
        sums = of_rows @ magnitudes
        of_columns = np.sqrt(of_columns / np.where(sums > 0, sums, 1))
        sums = magnitudes @ of_columns
        of_rows = 1 / np.where(sums > 0, sums, 1)
    return of_rows, of_columns
