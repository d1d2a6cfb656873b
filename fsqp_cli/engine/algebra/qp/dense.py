"""A QP with no maximum in it: the fast solver first, and a careful one if that falls short."""

from functools import lru_cache

import daqp
import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.algebra.qp.careful import is_optimal, is_plainly_optimal, solve_carefully
from fsqp_cli.engine.algebra.qp.program import QP, Solution

_EQUALITY = 5  # DAQP's code for a row that is always active.
_INFEASIBLE = -1
#: Up to this many entries, plain Python checks an answer faster than NumPy.
_SMALL = 150


def solve_dense(qp: QP, guess: Solution | None = None) -> Solution | None:
    """The solution, or None. The active set of `guess` is a warm start."""
    limits = _limits(qp)
    solution, flag = _daqp(qp, *limits, guess, regularise=False)
    is_small = len(qp.q) * len(limits[0]) <= _SMALL
    if flag > 0 and (
        (is_small and is_plainly_optimal(qp, solution, *limits)) or is_optimal(qp, solution)
    ):
        return solution
    if flag == _INFEASIBLE and not qp.solvable:
        return None
    # DAQP takes a Hessian with very unequal diagonal entries for a singular one.
    unit = qp.H.diagonal() ** -0.5
    H, lower, upper = qp.H * unit * unit[:, None], qp.lower / unit, qp.upper / unit
    balanced = QP(H, qp.q * unit, lower, upper, qp.rows * unit, qp.limits, qp.equalities)
    (d, bounds, rows, _), flag = _daqp(balanced, *_limits(balanced), None, regularise=True)
    solution = Solution(d * unit, bounds / unit, rows)
    if flag > 0 and is_optimal(qp, solution):
        return solution
    if flag == _INFEASIBLE and not qp.solvable:
        return None
    return solve_carefully(qp, solution if flag > 0 else None)


def _limits(qp: QP) -> tuple[Vector, Vector]:
    m = len(qp.limits)
    if not m:
        return qp.lower, qp.upper
    floors = _constants(len(qp.q), m, qp.equalities)[1], qp.limits[m - qp.equalities :]
    return np.concatenate((qp.lower, *floors)), np.concatenate((qp.upper, qp.limits))


def _daqp(
    qp: QP, lower: Vector, upper: Vector, guess: Solution | None, regularise: bool
) -> tuple[Solution, int]:
    n, m = len(qp.q), len(qp.limits)
    d, _, flag, info = daqp.solve(
        qp.H,
        qp.q,
        qp.rows,
        upper,
        lower,
        _constants(n, m, qp.equalities)[0].copy(),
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
    return Solution(d, multipliers[:n], multipliers[n:]), flag


@lru_cache(maxsize=64)
def _constants(n: int, m: int, equalities: int) -> tuple[NDArray[np.intc], Vector]:
    """The kind of each bound and row, and the inequalities' lower limits."""
    kinds = np.zeros(n + m, dtype=np.intc)
    kinds[n + m - equalities :] = _EQUALITY
    return kinds, np.full(m - equalities, -np.inf)
