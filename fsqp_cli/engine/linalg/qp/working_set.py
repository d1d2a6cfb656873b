"""A large QP, solved exactly through small ones on a working set.

Few of many rows and terms are ever active, and many variables stay at their bounds. So solve on
a guess of both, add what that answer violates, free variables with wrong-signed multipliers,
and repeat.
"""

import numpy as np

from fsqp_cli.core.problem import Mask, Rows, Vector
from fsqp_cli.engine.linalg.qp.clock import check_clock
from fsqp_cli.engine.linalg.qp.dense import solve_dense
from fsqp_cli.engine.linalg.qp.fixing import FixedVariables
from fsqp_cli.engine.linalg.qp.maximum import solve_maximum
from fsqp_cli.engine.linalg.qp.program import QP, Solution

# These are empirical.
#: Below this many matrix entries, NumPy's overhead outweighs anything that a guess could save.
_SMALL = 2500
#: A term above the largest by less than this fraction ties with it.
_TIE = 1e-14


def solve(qp: QP, guess: Solution | None = None) -> Solution | None:
    """The solution, or None if none was found. `guess` is that of a similar QP."""
    n = len(qp.q)
    if n * (n + len(qp.limits) + len(qp.offsets)) <= _SMALL:
        return solve_dense(qp) if qp.term_gradients is None else solve_maximum(qp)
    if guess is None:
        guess = _zeros(qp)
    rows = (guess.rows != 0) & (qp.limits < np.inf)
    rows[len(rows) - qp.equalities :] = True
    terms = (guess.terms != 0) & (qp.offsets > -np.inf)
    if len(terms):
        terms[qp.offsets.argmax()] = True
    fixed = FixedVariables(qp, guess)
    while True:
        check_clock()
        solution = _solve_part(qp, rows.nonzero()[0], terms.nonzero()[0], fixed, guess)
        if solution is None:
            if not fixed.start_again():
                return None
            continue
        guess, d = solution, solution.d
        changed = fixed.revise(solution)
        if not rows.all():
            changed |= _add_worst(rows, qp.rows @ d - qp.limits, n)
        if qp.term_gradients is not None:
            values = qp.offsets + qp.term_gradients @ d
            top = values[terms].max()
            changed |= _add_worst(terms, values - (top + _TIE * abs(top)), n)
        if not changed:
            return solution


def _zeros(qp: QP) -> Solution:
    return Solution(*(np.zeros(len(part)) for part in (qp.q, qp.q, qp.limits, qp.offsets)))


def _add_worst(chosen: Mask, excess: Vector, n: int) -> bool:
    """Choose more of the violated rows, and say whether there were any."""
    excess[chosen] = 0
    violated = (excess > 0).nonzero()[0]
    if len(violated) > 2 * n:
        # Neighbours in a family are nearly parallel, so the peak of each stretch stands for it.
        padded = np.concatenate(([0], excess, [0]))
        peaks = excess[violated]
        violated = violated[(peaks >= padded[violated]) & (peaks > padded[violated + 2])]
    if len(violated) > 2 * n:
        violated = violated[np.argpartition(excess[violated], -2 * n)[-2 * n :]]
    chosen[violated] = True
    return len(violated) > 0


def _solve_part(
    qp: QP, rows: Rows, terms: Rows, fixed: FixedVariables, guess: Solution
) -> Solution | None:
    """Solve on some rows and terms, with the fixed variables in their places."""
    normals, offsets = qp.rows[rows], qp.offsets[terms]
    gradients = None if qp.term_gradients is None else qp.term_gradients[terms]
    part = qp._replace(
        rows=normals, limits=qp.limits[rows], offsets=offsets, term_gradients=gradients
    )
    free, d = ~fixed.mask, np.where(fixed.mask, fixed.places, 0.0)
    is_partial = not free.all()
    if is_partial:
        part = QP(
            qp.H[np.ix_(free, free)],
            (qp.q + qp.H @ d)[free],
            qp.lower[free],
            qp.upper[free],
            normals.compress(free, axis=1),
            part.limits - normals @ d,
            qp.equalities,
            offsets if gradients is None else offsets + gradients @ d,
            None if gradients is None else gradients.compress(free, axis=1),
            solvable=False,
        )
    warm = Solution(d, guess.bounds[free], guess.rows[rows], guess.terms[terms])
    found = solve_maximum(part, warm)
    if found is None:
        return None
    d[free] = found.d
    solution = _zeros(qp)._replace(d=d)
    solution.rows[rows], solution.terms[terms] = found.rows, found.terms
    if is_partial:
        solution.bounds[:] = -(qp.H @ d + qp.q + found.rows @ normals)
        if gradients is not None:
            solution.bounds[:] -= found.terms @ gradients
    solution.bounds[free] = found.bounds
    return solution
