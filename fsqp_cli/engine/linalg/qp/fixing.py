"""Which variables of a large QP are fixed, so that each solve has few free ones."""

import numpy as np

from fsqp_cli.engine.linalg.qp.program import QP, Solution

#: A solve costs the cube of its free variables, so they are freed this many at a time. Empirical.
_BATCH = 100


class FixedVariables:
    """At first those on a bound in the guess. Without a guess, they all wait at 0 for a turn."""

    def __init__(self, qp: QP, guess: Solution) -> None:
        self.qp, n = qp, len(qp.q)
        self.places = np.where(guess.bounds > 0, qp.upper, qp.lower)
        self.mask = (guess.bounds != 0) & np.isfinite(self.places)
        self.mask[0] &= not self.mask.all()
        self.waiting = np.zeros(n, dtype=bool)
        # Only freeing variables is sure to terminate, so rounds that fix more are limited.
        self.rounds = 4 * n // _BATCH if n > 3 * _BATCH else 0
        self.can_queue = self.rounds > 0
        if not self.mask.any():
            self.start_again()

    def start_again(self) -> bool:
        """Fix a different set, after a solve that failed. False if none was fixed."""
        was_any_fixed = bool(self.mask.any())
        self.waiting[:] = self.can_queue
        self.waiting[:_BATCH] = False
        self.mask, self.places = self.waiting.copy(), np.clip(0, self.qp.lower, self.qp.upper)
        self.rounds *= self.can_queue
        self.can_queue = False
        return was_any_fixed

    def revise(self, solution: Solution) -> bool:
        """Free the variables whose multipliers have the wrong sign. False if there are none."""
        qp, multipliers = self.qp, solution.bounds
        is_wrong = np.where(self.places == qp.upper, multipliers < 0, multipliers > 0) & (
            qp.lower < qp.upper
        )
        leaving = (self.mask & (is_wrong | self.waiting)).nonzero()[0]
        if not len(leaving):
            return False
        if self.rounds:
            self.rounds -= 1
            at_bound = ~self.mask & (multipliers != 0)
            self.places[at_bound] = np.where(multipliers > 0, qp.upper, qp.lower)[at_bound]
            self.mask |= at_bound
            if np.count_nonzero(~self.mask) < _BATCH:
                leaving = leaving[np.argsort(-np.abs(multipliers[leaving]))[:_BATCH]]
        self.mask[leaving] = self.waiting[leaving] = False
        multipliers[leaving] = 0  # The solution is the next warm start, in which they are free.
        return True
