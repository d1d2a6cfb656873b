"""A QP whose objective holds a maximum of affine terms.

Where one term, the leader, is the largest, the maximum is that term, and the others become
rows. That QP is strictly convex and needs no extra variable. Its answer is the true one if the
leader's multiplier, which is 1 less those of the other terms, is not negative.
"""

import numpy as np

from fsqp_cli.core.problem import Matrix
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.linalg.qp.clock import check_clock
from fsqp_cli.engine.linalg.qp.dense import solve_dense
from fsqp_cli.engine.linalg.qp.program import QP, Solution
from fsqp_cli.engine.thresholds import CANCELLED

# These are empirical.
#: The number of leaders that are tried before the epigraph form.
_LEADERS = 3
#: A leader is right if its multiplier is above this.
_NEGATIVE = -1e-10
#: A term whose gradient and offset are this close to the leader's differs only by rounding.
_TWIN_GRADIENTS = 1e-11
_TWIN_OFFSETS = 1e-14


def solve_maximum(qp: QP, guess: Solution | None = None) -> Solution | None:
    if qp.term_gradients is None:
        return solve_dense(qp, guess)
    gradients = np.asarray(qp.term_gradients)
    leader = int((qp.offsets if guess is None else guess.terms).argmax())
    if qp.offsets[leader] == -np.inf:
        leader = int(qp.offsets.argmax())
    if solution := _following_leaders(qp._replace(solvable=False), gradients, leader, guess):
        return solution
    rough = _by_epigraph(qp, gradients, passes=1)
    if rough is None and not qp.solvable:
        return None
    leader = int((qp.offsets if rough is None else rough.terms).argmax())
    # Leaders can go round in a circle when the terms that tie are linearly dependent.
    return _following_leaders(qp, gradients, leader, rough) or _by_epigraph(
        qp, gradients, passes=50
    )


def _following_leaders(
    qp: QP, gradients: Matrix, leader: int, guess: Solution | None
) -> Solution | None:
    for _ in range(_LEADERS):
        check_clock()
        guess = _with_leader(qp, gradients, leader, guess)
        if guess is None:
            break
        if guess.terms[leader] >= _NEGATIVE:
            guess.terms[leader] = max(guess.terms[leader], 0)
            return guess
        leader = int(guess.terms.argmax())
    return None


def _with_leader(qp: QP, gradients: Matrix, leader: int, guess: Solution | None) -> Solution | None:
    count = len(gradients)
    rows = np.concatenate((gradients - gradients[leader], qp.rows))
    limits = np.concatenate((qp.offsets[leader] - qp.offsets, qp.limits))
    # The leader's twins would give rows of pure rounding error, which point anywhere.
    twins = row_norms(rows[:count]) <= _TWIN_GRADIENTS * norm(gradients[leader])
    limits[:count][twins & (limits[:count] >= -_TWIN_OFFSETS * abs(qp.offsets[leader]))] = np.inf
    if guess is not None:
        multipliers = np.concatenate((guess.terms, guess.rows))
        guess = guess._replace(rows=np.where(limits < np.inf, multipliers, 0))
    q = qp.q + gradients[leader]
    plain = QP(qp.H, q, qp.lower, qp.upper, rows, limits, qp.equalities, solvable=qp.solvable)
    solution = solve_dense(plain, guess)
    if solution is None:
        return None
    terms = solution.rows[:count]
    terms[leader] = 1 - terms.sum()
    return Solution(solution.d, solution.bounds, solution.rows[count:], terms)


def _by_epigraph(qp: QP, gradients: Matrix, passes: int) -> Solution | None:
    """The epigraph form, made strictly convex by a proximal term on the added variable."""
    n, count = len(qp.q), len(gradients)
    top = qp.offsets.argmax()
    unit = 10 * np.sqrt((gradients[top] ** 2 + qp.q**2) @ (1 / qp.H.diagonal())) or 1.0
    H = np.eye(n + 1)
    H[:n, :n] = qp.H
    rows = np.zeros((count + len(qp.rows), n + 1))
    rows[:count, :n], rows[:count, n], rows[count:, :n] = gradients, -unit, qp.rows
    limits = np.concatenate((qp.offsets[top] - qp.offsets, qp.limits))
    lower, upper = np.append(qp.lower, -np.inf), np.append(qp.upper, np.inf)
    level = 0.0
    for _ in range(passes):
        check_clock()
        q = np.append(qp.q, unit - level)
        program = QP(H, q, lower, upper, rows, limits, qp.equalities, solvable=qp.solvable)
        solution = solve_dense(program)
        if solution is None:
            return None
        d, bounds, multipliers, _ = solution
        change, level = abs(d[n] - level), d[n]
        if change <= CANCELLED * unit:
            break
    return Solution(d[:n], bounds[:n], multipliers[count:], multipliers[:count])
