"""The primal-dual interior iteration: Newton's steps on one barrier problem after another."""

from contextlib import suppress

import numpy as np

from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.methods.interior.barrier import Barrier, longest_step
from fsqp_cli.engine.methods.interior.inexact_kkt import kkt_system
from fsqp_cli.engine.methods.interior.kkt import NewtonStep
from fsqp_cli.engine.methods.interior.line_search import TAU_MIN, LineSearch
from fsqp_cli.engine.methods.interior.schedule import Schedule

# These are empirical.
#: A failed line search is repeated with these shifts, which turn the step towards steepest descent.
_RESCUES = (1e-4, 1.0, 1e4)
#: The largest fraction to the boundary for a step that no line search checks.
_TAU_MAX = 0.999
#: A predictor that is cut below this length says little, so its second-order term is scaled down.
_POOR_PREDICTOR = 0.1


class Iteration:
    """Call `prepare` for the step at the iterate, and `advance` to take it."""

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.kkt, self.schedule = barrier, kkt_system(barrier), Schedule(barrier)
        self.search = LineSearch(self.kkt)
        #: The length of the step that led to the iterate.
        self.t: float | None = None
        self.is_prepared = False
        #: Until a step or a warm start has given them, W lacks the rows' curvature.
        self.has_multipliers = False

    def prepare(self, least_mu: float) -> None:
        barrier, kkt = self.barrier, self.kkt
        kkt.linearise()
        is_adaptive = kkt.is_convex and len(barrier.gaps) > 0 and barrier.program.has_objective
        self.gradient = barrier.gradient()
        if not is_adaptive and self.schedule.go_on(self.gradient, least_mu, kkt.shift > 0):
            self.search.filter.pairs.clear()
            self.gradient = barrier.gradient()
        kkt.factorise()
        self._take_up(
            self._predictor_corrector(least_mu)
            if is_adaptive
            else kkt.step(self.gradient, barrier.targets)
        )
        self.theta, self.phi = barrier.measures(*barrier.primal)
        self.is_prepared = True

    def advance(self) -> None:
        """It raises Breakdown if no step can be taken."""
        self.is_prepared, slope = False, self.slope
        self.t = (self.kkt.is_convex and self._whole_step()) or self._searched_step()
        self.schedule.note_step(self.t, slope, self.theta, self.phi)

    def _take_up(self, step: NewtonStep) -> None:
        self.step, self.slope = step, self.kkt.slope(step)
        #: What the step leaves of the dual residual, through the inertia correction and rounding.
        self.unexplained = self.kkt.unexplained(step.x)

    def _searched_step(self) -> float:
        # Far from the constraints a failure is for the caller to mend, by the elastic mode.
        is_near = self.theta <= self.search.filter.small_theta or self.barrier.is_elastic
        for shift in _RESCUES if is_near else ():
            with suppress(Breakdown):
                return self.search.take(self.step, self.slope, self.theta, self.phi)
            self.search.filter.pairs.clear()
            self.kkt.factorise(max(shift, 10 * self.kkt.shift))
            self._take_up(self.kkt.step(self.gradient, self.barrier.targets))
        return self.search.take(self.step, self.slope, self.theta, self.phi)

    def _whole_step(self) -> float | None:
        """A convex QP is its own model, so needs no line search."""
        barrier, step = self.barrier, self.step
        tau = min(max(TAU_MIN, 1 - barrier.mu), _TAU_MAX)
        t = longest_step(barrier.gaps, step.gaps, tau)
        trial = next(self.search.trials(step, t, tau), None)
        return t if trial and self.search.move(trial, step, t, tau) else None

    def _predictor_corrector(self, least_mu: float) -> NewtonStep:
        """Mehrotra, SIAM Journal on Optimization 2, 1992."""
        barrier, kkt, gaps, duals = self.barrier, self.kkt, self.barrier.gaps, self.barrier.duals
        affine = kkt.step(self.gradient, np.zeros(len(gaps)), may_pivot=False)
        primal, dual = longest_step(gaps, affine.gaps, 1), longest_step(duals, affine.duals, 1)
        now, then = gaps.dot(duals), (gaps + primal * affine.gaps).dot(duals + dual * affine.duals)
        old_mu = barrier.mu
        barrier.aim_at(max(min(then / now, 1) ** 3 * now / len(gaps), least_mu))
        self.gradient += (barrier.mu - old_mu) * barrier.damping
        second_order = affine.gaps * affine.duals
        if min(primal, dual) < _POOR_PREDICTOR:
            second_order *= primal * dual
        return kkt.step(self.gradient, barrier.targets - second_order)
