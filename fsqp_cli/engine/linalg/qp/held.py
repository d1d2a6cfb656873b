"""Which variables of a large QP are held in place, so that each solve has few free ones."""

import numpy as np

from fsqp_cli.engine.linalg.qp.program import QP, Solution

#: A solve costs the cube of its free variables, so a great many are let go in batches.
_BATCH = 100


class Held:
    """At first those on a bound in the guess. Without a guess, they all wait at 0 for a turn."""

    def __init__(self, qp: QP, guess: Solution) -> None:
        self.qp, n = qp, len(qp.q)
        self.places = np.where(guess.bounds > 0, qp.upper, qp.lower)
        self.mask = (guess.bounds != 0) & np.isfinite(self.places)
        self.mask[0] &= not self.mask.all()
        self.waiting = np.zeros(n, dtype=bool)
        # Only letting go is sure to end, so the rounds that may hold more variables are counted.
        self.rounds = 4 * n // _BATCH if n > 3 * _BATCH else 0
        self.can_queue = self.rounds > 0
        if not self.mask.any():
            self.start_again()

    def start_again(self) -> bool:
        """Hold them otherwise, after a solve that failed. False if none was held."""
        was_holding = bool(self.mask.any())
        self.waiting[:] = self.can_queue
        self.waiting[:_BATCH] = False
        self.mask, self.places = self.waiting.copy(), np.clip(0, self.qp.lower, self.qp.upper)
        self.rounds *= self.can_queue
        self.can_queue = False
        return was_holding

    def revise(self, solution: Solution) -> bool:
        """Let go of variables that pull away from their places. False if none does."""
        qp, force = self.qp, solution.bounds
        pulls = np.where(self.places == qp.upper, force < 0, force > 0) & (qp.lower < qp.upper)
        leaving = (self.mask & (pulls | self.waiting)).nonzero()[0]
        if not len(leaving):
            return False
        if self.rounds:
            self.rounds -= 1
            landed = ~self.mask & (force != 0)
            self.places[landed] = np.where(force > 0, qp.upper, qp.lower)[landed]
            self.mask |= landed
            if np.count_nonzero(~self.mask) < _BATCH:
                leaving = leaving[np.argsort(-np.abs(force[leaving]))[:_BATCH]]
        self.mask[leaving] = self.waiting[leaving] = False
        force[leaving] = 0  # The solution is the next warm start, in which they are free.
        return True
