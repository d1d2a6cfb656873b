"""The line search that keeps the nonlinear equalities too.

Each trial point is pulled back onto them by chord steps with the iteration's own factors, as in
feasibility-perturbed SQP (Wright and Tenny, SIAM Journal on Optimization 14, 2004). Every point
compared is then feasible, so Armijo's test on the barrier function decides, with no filter.
"""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.anderson import Anderson
from fsqp_cli.engine.linalg.norms import largest, norm
from fsqp_cli.engine.methods.interior.feasibility import meets_equalities
from fsqp_cli.engine.methods.interior.kkt import KktSystem, NewtonStep
from fsqp_cli.engine.methods.interior.line_search import TAU_MIN, LineSearch, Trial
from fsqp_cli.engine.thresholds import ROUNDING

# These are empirical.
_ARMIJO = 1e-4
_MOST_CHORD_STEPS = 20
#: After a step that was cut, the next begins at most this many times as long.
_GROWTH = 3
#: The search gives up at this fraction of the longest step.
_SHORTEST = 1e-8
#: It also gives up after this many steps in a row below `_CRAWLING` of the longest.
_CRAWLING_STEPS = 8
_CRAWLING = 0.02
#: The relative residual of a chord step, whose matrix is out of date in any case.
_CHORD_ACCURACY = 1e-2


class FeasibleSearch(LineSearch):
    def __init__(self, kkt: KktSystem, options: Options) -> None:
        super().__init__(kkt)
        self.options = options
        #: How far the chord steps are trusted to converge, in the variables' sizes.
        self.radius, self.short_steps = np.inf, 0

    def take(self, step: NewtonStep, slope: float, theta: float, phi: float) -> float:
        barrier, x = self.barrier, np.abs(self.barrier.point.x)
        tau, length = max(TAU_MIN, 1 - barrier.mu), largest(step.x / (barrier.program.sizes + x))
        longest = self.longest(step, tau, length)
        t = first = min(longest, self.radius / length) if length else longest
        noise = 3 * ROUNDING * (abs(phi) + np.abs(barrier.derivatives.gradient).dot(x))
        # What the chord steps leave of the rows would hide the last decreases, unless it is priced.
        y, residuals = barrier.y + step.y, barrier.residuals(*barrier.primal)
        slope = min(slope - y.dot(residuals), 0)
        while t > _SHORTEST * longest and self.short_steps < _CRAWLING_STEPS:
            for trial in self.trials(step, t, tau):
                rise = barrier.measures(*trial[:3])[1] - phi
                rise += y.dot(barrier.residuals(*trial[:3]) - residuals)
                is_accepted = length < 3 * ROUNDING or rise - noise <= _ARMIJO * t * slope
                if is_accepted and self.move(trial, step, t, tau):
                    self.short_steps = self.short_steps + 1 if t < _CRAWLING * longest else 0
                    self.radius = max(_GROWTH * t * length, self.radius if t == first else 0)
                    return t
            t /= 2
        self.radius = np.inf
        raise Breakdown(Inform.NO_STEP)

    def trials(self, step: NewtonStep, t: float, tau: float) -> Iterator[Trial]:
        """The projection of x + t d, if the chord steps converge."""
        barrier, program, curved = self.barrier, self.barrier.program, self.barrier.curved
        n, m, rows = program.n, program.m, barrier.curved_rows
        # The step, the change in the multipliers, and the gaps that they plan.
        plan = np.concatenate((t * step.x, np.zeros(m), barrier.gaps + t * step.gaps))
        least, anderson, last = (1 - tau) / 2 * barrier.gaps, Anderson(), np.inf
        for _ in range(_MOST_CHORD_STEPS):
            dx, dy, planned = plan[:n], plan[n : n + m], plan[n + m :]
            if not (planned[: curved.start] >= least[: curved.start]).all():
                return
            point = program.point(np.clip(barrier.point.x + dx, program.lower, program.upper))
            gaps = barrier.gaps_at(point, planned, barrier.q)
            is_met = point.is_inside and point.is_defined
            is_met = is_met and meets_equalities(program, point, barrier.derivatives, self.options)
            if is_met and (gaps >= least).all():
                yield Trial(point, gaps, barrier.q, dy)
                return
            error = barrier.residuals(point, planned, barrier.q)
            if not all_finite(point.f):
                error[program.T] = 0
            # An inequality with room to spare needs no correction.
            weights = np.ones(m)
            weights[rows] = gaps[curved] < np.maximum(planned[curved] / 2, least[curved])
            size = norm(error * weights)
            if is_met and program.is_minimax:
                anderson, last = Anderson(), np.inf
            if not 0 < size < last:
                return
            more_x, more_y = self.kkt.solve(np.zeros(n), error, accuracy=_CHORD_ACCURACY)
            more = np.concatenate((more_x, more_y, self.kkt.gap_changes(more_x, more_y, error)))
            plan, last = anderson.mixed(plan + more, error), size
