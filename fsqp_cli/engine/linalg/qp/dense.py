"""A QP with no maximum in it: DAQP first, then DAQP rescaled, and then the orthogonal fallback."""

from functools import lru_cache

import daqp
import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.linalg.qp.checks import is_optimal, is_plainly_optimal
from fsqp_cli.engine.linalg.qp.clock import check_clock
from fsqp_cli.engine.linalg.qp.orthogonal import solve_orthogonally
from fsqp_cli.engine.linalg.qp.program import QP, Solution

_EQUALITY = 5  # DAQP's code for a row that is always active.
_INFEASIBLE = -1  # DAQP's exit flag.
#: Up to this many entries, plain Python checks an answer faster than NumPy. Empirical.
_SMALL = 600


def solve_dense(qp: QP, guess: Solution | None = None) -> Solution | None:
    """The solution, or None. The active set of `guess` is a warm start."""
    solution, flag, lower, upper = _daqp(qp, guess, regularise=False)
    is_small = len(qp.q) * len(lower) <= _SMALL
    if flag > 0 and (
        (is_small and is_plainly_optimal(qp, solution, lower, upper)) or is_optimal(qp, solution)
    ):
        return solution
    if flag == _INFEASIBLE and not qp.solvable:
        return None
    check_clock()
    # DAQP takes a Hessian with very unequal diagonal entries for a singular one.
    unit = qp.H.diagonal() ** -0.5
    H, lower, upper = qp.H * unit * unit[:, None], qp.lower / unit, qp.upper / unit
    balanced = QP(H, qp.q * unit, lower, upper, qp.rows * unit, qp.limits, qp.equalities)
    (d, bounds, rows, _), flag, _, _ = _daqp(balanced, None, regularise=True)
    solution = Solution(d * unit, bounds / unit, rows)
    if flag > 0 and is_optimal(qp, solution):
        return solution
    if flag == _INFEASIBLE and not qp.solvable:
        return None
    return solve_orthogonally(qp, solution if flag > 0 else None)


def _daqp(qp: QP, guess: Solution | None, regularise: bool) -> tuple[Solution, int, Vector, Vector]:
    """Its answer and its flag, and the limits of the bounds and the rows together."""
    H, q, lower, upper, rows, limits, equalities, _, _, _ = qp
    n, m = len(q), len(limits)
    kinds, floors = _constants(n, m, equalities)
    if m:
        parts = (lower, floors, limits[m - equalities :]) if equalities else (lower, floors)
        lower, upper = np.concatenate(parts), np.concatenate((upper, limits))
    d, _, flag, info = daqp.solve(
        H,
        q,
        rows,
        upper,
        lower,
        kinds.copy(),
        dual_start=None if guess is None else np.concatenate((guess.bounds, guess.rows)),
        # Steps of 1e-10 must still be accurate.
        primal_tol=1e-14,
        zero_tol=1e-18,
        sing_tol=1e-14,
        eps_prox=-1e-6 if regularise else 0,
        eq_reduction=-1,
        fval_bound=np.inf,  # By default, a QP whose value passes 1e30 is called infeasible.
        iter_limit=10 * (n + m) + 100,
    )
    multipliers = info["lam"]
    return Solution(d, multipliers[:n], multipliers[n:]), flag, lower, upper


@lru_cache(maxsize=64)
def _constants(n: int, m: int, equalities: int) -> tuple[NDArray[np.intc], Vector]:
    """The kind of each bound and row, and the inequalities' lower limits."""
    kinds = np.zeros(n + m, dtype=np.intc)
    kinds[n + m - equalities :] = _EQUALITY
    return kinds, np.full(m - equalities, -np.inf)
