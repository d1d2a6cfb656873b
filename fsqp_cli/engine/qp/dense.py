"""A QP with no maximum in it: the fast solver first, and a careful one if that falls short."""

from __future__ import annotations

from functools import lru_cache

import daqp
import numpy as np
from numpy.typing import NDArray

from fsqp_cli.engine.qp.careful import is_optimal, solve_carefully
from fsqp_cli.engine.qp.program import QP, Solution

_EQUALITY = 5  # DAQP's code for a row that is always active.
_INFEASIBLE = -1


def solve_dense(qp: QP, guess: Solution | None = None) -> Solution | None:
    """The solution, or None. The active set of `guess` is a warm start."""
    n, m = len(qp.q), len(qp.limits)
    upper = np.concatenate((qp.upper, qp.limits))
    lower = np.empty(n + m)
    lower[:n] = qp.lower
    lower[n:] = -np.inf
    if qp.equalities:
        lower[-qp.equalities :] = qp.limits[-qp.equalities :]
    d, _, flag, info = daqp.solve(
        qp.H,
        qp.q,
        qp.rows,
        upper,
        lower,
        _kinds(n + m, qp.equalities).copy(),
        dual_start=None if guess is None else np.concatenate((guess.bounds, guess.rows)),
        # Steps of 1e-10 must still be accurate.
        primal_tol=1e-14,
        zero_tol=1e-30,
        eps_prox=0,
        eq_reduction=-1,
        iter_limit=10 * (n + m) + 100,
    )
    if flag <= 0:
        if guess is not None:
            return solve_dense(qp)
        return None if flag == _INFEASIBLE and not qp.solvable else solve_carefully(qp, None)
    solution = Solution(d, info["lam"][:n], info["lam"][n:])
    return solution if is_optimal(qp, solution) else solve_carefully(qp, solution)


@lru_cache(maxsize=64)
def _kinds(count: int, equalities: int) -> NDArray[np.intc]:
    kinds = np.zeros(count, dtype=np.intc)
    kinds[count - equalities :] = _EQUALITY
    return kinds
