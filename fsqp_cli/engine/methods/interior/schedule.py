"""The sequence of barrier problems: when μ changes, and in elastic mode ρ and ŷ too."""

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import FIRST_MU, Barrier
from fsqp_cli.engine.thresholds import CANCELLED

# The monotone update of μ: Wächter and Biegler (2006), eq. 7.
_KAPPA_MU = 0.2
_THETA_MU = 1.5

# The rest are empirical.
#: A barrier problem is solved once its error is this multiple of μ.
_KAPPA_EPSILON = 100
#: The same in elastic mode, where the multipliers are taken from the solution.
_ELASTIC_KAPPA_EPSILON = 10
#: Rounding can prevent that, so it is also solved once a step gains only this fraction of μ.
_SETTLED = 0.01
#: Below this, μ goes straight to its last value if it is within a factor of `_LAST_LEAP`.
_SMALL_MU = 1e-7
_LAST_LEAP = 100

#: A step is jammed if it is cut short although it predicts this many times the complementarity.
_JAMMED = 1000
#: A step that lowers the complementarity to this fraction is never jammed.
_CONVERGING = 0.75
#: After μ is raised, no step counts as jammed until one has reached this length.
_SHORT = 0.5
#: After this many jammed steps in a row μ is raised, and then held for as many iterations.
_JAMMED_STEPS = 3
#: It is raised to this fraction of the predicted decrease, shared among the gaps.
_RAISED = 0.1
_MOST_RAISES = 5

#: The multipliers are updated if the violation has fallen to this fraction.
_MET = 0.25
#: Then μ and ρ are multiplied by these.
_ELASTIC_MU_FACTOR = 0.1
_RHO_FACTOR = 0.3
#: Otherwise ρ alone is multiplied by this.
_RHO_CUT = 0.1
#: The violation is at a local minimum if this many cuts in a row each leave `_UNYIELDING` of it,
_STALLS = 3
_UNYIELDING = 0.99
#: and its penalty is this many times the scaled objective and the barrier.
_OVERWHELMING = 1e6
_LEAST_RHO = 1e-30


class Schedule:
    def __init__(self, barrier: Barrier) -> None:
        self.barrier = barrier
        #: How often the problem has been made harder, or μ has been raised.
        self.setbacks = 0
        #: The steps taken on this problem. It is negative while μ is held.
        self._age = 0
        self._is_settled, self._jammed, self._raises, self._decrease = False, 0, 0, 0.0
        self._violation, self._stalls, self._gap = np.inf, 0, 0.0
        self._is_centring = False

    def note_step(self, t: float, slope: float, theta: float, phi: float) -> None:
        barrier, self._age, self._decrease = self.barrier, self._age + 1, abs(slope)
        self._is_settled = max(abs(slope), theta) <= _SETTLED * barrier.mu + CANCELLED * abs(phi)
        last, self._gap = self._gap, barrier.gaps.dot(barrier.duals)
        is_short = t < 1 and self._gap > _CONVERGING * last
        is_jammed = is_short and abs(slope) > _JAMMED * barrier.mu * len(barrier.gaps) > 0
        is_jammed = is_jammed and barrier.mu * _JAMMED * _RAISED < FIRST_MU
        # Until the gaps have grown to a raised μ, the barrier's own slope would call for more.
        self._is_centring &= t < _SHORT
        self._jammed = self._jammed + 1 if is_jammed and not self._is_centring else 0

    def go_on(self, gradient: Vector, least_mu: float, is_nonconvex: bool) -> bool:
        """Go on to the first problem that the iterate does not solve. False if that is this one."""
        barrier, has_changed = self.barrier, False
        if self._jammed >= _JAMMED_STEPS and self._raises < _MOST_RAISES:
            # μ fell at what proved to be a saddle, and is too small to keep steps off the bounds.
            barrier.aim_at(min(_RAISED * self._decrease / len(barrier.gaps), FIRST_MU))
            self._jammed, self._raises, self._age = 0, self._raises + 1, -_JAMMED_STEPS
            self.setbacks, self._is_centring = self.setbacks + 1, True
            return True
        kappa = _ELASTIC_KAPPA_EPSILON if barrier.is_elastic else _KAPPA_EPSILON
        while self._age >= barrier.is_elastic and (barrier.is_elastic or barrier.mu > 2 * least_mu):
            if not (self._is_settled or barrier.error(gradient) <= kappa * barrier.mu):
                break
            if barrier.is_elastic:
                self._update_penalty(least_mu)
            else:
                barrier.aim_at(_lowered(barrier.mu, least_mu, is_nonconvex))
            self._is_settled, self._age, has_changed = False, 0, True
            if is_nonconvex:
                break
        return has_changed

    def _update_penalty(self, least_mu: float) -> None:
        """The method of multipliers. It raises Breakdown at a local minimum of the violation."""
        barrier, last, program = self.barrier, self._violation, self.barrier.program
        rows = barrier.rows_at(barrier.point) * (barrier.rho > 0)
        now = self._violation = largest(np.where(program.has_slack, np.maximum(rows, 0), rows))
        if now <= max(_MET * last, barrier.mu):
            barrier.estimates, self._stalls = barrier.y * (barrier.rho > 0), 0
            barrier.rho = barrier.rho * _RHO_FACTOR
            barrier.aim_at(max(_ELASTIC_MU_FACTOR * barrier.mu, min(least_mu, barrier.mu)))
            return
        self._stalls = self._stalls + 1 if now > _UNYIELDING * last else 0
        rest = max(barrier.mu * len(barrier.gaps), program.has_objective)
        if self._stalls >= _STALLS and largest(barrier.y) * now > _OVERWHELMING * rest:
            raise Breakdown(Inform.NO_FEASIBLE_POINT)
        if barrier.rho.max() < _LEAST_RHO:
            raise Breakdown(Inform.NO_STEP)
        barrier.rho, self.setbacks = barrier.rho * _RHO_CUT, self.setbacks + 1


def _lowered(mu: float, least: float, is_nonconvex: bool) -> float:
    """Where the Hessian is not convex, a small error may only mean a saddle, so μ falls slowly."""
    lower = _KAPPA_MU * mu
    if not is_nonconvex or lower < _SMALL_MU * _LAST_LEAP:
        lower = min(lower, mu**_THETA_MU)
    return least if lower <= min(_LAST_LEAP * least, _SMALL_MU) else max(lower, least)
