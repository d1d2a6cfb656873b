"""The filter line search, with second-order corrections that keep the inequalities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import longest_step
from fsqp_cli.engine.methods.interior.kkt import KktSystem, NewtonStep
from fsqp_cli.engine.methods.interior.program import Evaluation
from fsqp_cli.engine.thresholds import ROUNDING

# Wächter and Biegler (2006), sections 2.3 and 2.4.
TAU_MIN = 0.99  # The least fraction to the boundary.
_GAMMA_THETA = 1e-5  # The required decrease in the constraint violation θ.
_GAMMA_PHI = 1e-8  # The required decrease in the barrier function φ.
_ETA_PHI = 1e-8  # The Armijo constant.
_S_THETA = 1.1  # The exponents of the switching condition.
_S_PHI = 2.3
_THETA_MIN = 1e-4  # θ is small below this multiple of its first value,
_THETA_MAX = 1e4  # and may never exceed this one.
_GAMMA_ALPHA = 0.05  # The search gives up at this fraction of the least step that could pass.
_P_MAX = 4  # The most second-order corrections.
_KAPPA_SOC = 0.99  # Each must leave less than this fraction of the error.

# These are empirical.
#: A correction aims further inside by this fraction of an error that is larger than the slack.
_MARGIN = 0.1
#: Where θ is small, the search gives up at this fraction of the longest step.
_SHORTEST = 1e-10
#: The longest cautious step, in the variables' sizes.
_CAUTIOUS_LENGTH = 0.1


class Filter:
    """The pairs (θ, φ) that a trial point must improve on, in one or the other."""

    def __init__(self, first_theta: float) -> None:
        self.small_theta = _THETA_MIN * max(1, first_theta)
        self.most_theta = _THETA_MAX * max(1, first_theta)
        self.pairs: list[tuple[float, float]] = []

    def admits(self, theta: float, phi: float) -> bool:
        is_dominated = any(theta >= a and phi >= b for a, b in self.pairs)
        return theta <= self.most_theta and phi < np.inf and not is_dominated

    def demands_descent(self, theta: float, slope: float, t: float) -> bool:
        """The switching condition, under which a step is judged by Armijo's test alone."""
        is_steep = t * np.float64(-slope) ** _S_PHI > theta**_S_THETA
        return bool(theta <= self.small_theta and is_steep)

    def accepts(
        self, old: tuple[float, float], new: tuple[float, float], slope: float, t: float
    ) -> bool:
        """If it does, and the step was not one of descent, the old pair joins the filter."""
        (theta, phi), (new_theta, new_phi) = old, new
        if not self.admits(*new):
            return False
        if self.demands_descent(theta, slope, t):
            return new_phi <= phi + _ETA_PHI * t * slope
        margins = (1 - _GAMMA_THETA) * theta, phi - _GAMMA_PHI * theta
        if is_better := new_theta < margins[0] or new_phi <= margins[1]:
            self.pairs.append(margins)
        return is_better

    def shortest(self, theta: float, slope: float, longest: float) -> float:
        if theta <= self.small_theta:
            return _SHORTEST * longest
        return _GAMMA_ALPHA * min(_GAMMA_THETA, _GAMMA_PHI * theta / -slope if slope < 0 else 1)


class Trial(NamedTuple):
    point: Evaluation
    gaps: Vector
    q: Vector
    #: What its corrections add to the multipliers.
    dy: Vector


class LineSearch:
    def __init__(self, kkt: KktSystem) -> None:
        self.barrier, self.kkt = kkt.barrier, kkt
        self.filter = Filter(self.barrier.measures(*self.barrier.primal)[0])
        #: Whether steps are kept short, lest they overshoot onto a plateau.
        self.is_cautious = False

    def take(self, step: NewtonStep, slope: float, theta: float, phi: float) -> float:
        """Move the barrier's iterate along a step with this slope of φ, and give the length."""
        barrier, x = self.barrier, np.abs(self.barrier.point.x)
        tau, length = max(TAU_MIN, 1 - barrier.mu), largest(step.x / (barrier.program.sizes + x))
        t = longest = self.longest(step, tau, length)
        noise = 3 * ROUNDING * (abs(phi) + np.abs(barrier.derivatives.gradient).dot(x))
        while t == longest or t > self.filter.shortest(theta, slope, longest):
            for trial in self.trials(step, t, tau):
                new_theta, new_phi = barrier.measures(*trial[:3])
                is_accepted = length < 3 * ROUNDING or self.filter.accepts(
                    (theta, phi), (new_theta, new_phi - noise), slope, t
                )
                if is_accepted and self.move(trial, step, t, tau):
                    return t
                # A feasible point is corrected only for the Maratos effect, at the first length.
                is_descent = self.filter.demands_descent(theta, slope, t)
                if t < longest or (new_theta < theta and not is_descent):
                    break
            t /= 2
        raise Breakdown(Inform.NO_STEP)

    def longest(self, step: NewtonStep, tau: float, length: float) -> float:
        t = longest_step(self.barrier.gaps, step.gaps, tau)
        return (
            _CAUTIOUS_LENGTH / length if self.is_cautious and t * length > _CAUTIOUS_LENGTH else t
        )

    def move(self, trial: Trial, step: NewtonStep, t: float, tau: float) -> bool:
        """False if the derivatives are not finite there."""
        barrier, dual_t = self.barrier, longest_step(self.barrier.duals, step.duals, tau)
        if not (derivatives := barrier.program.derivatives(trial.point.x)):
            return False
        y = barrier.y + (dual_t if self.kkt.is_convex else t) * step.y + trial.dy
        y[barrier.slacked] = (barrier.y + dual_t * step.y)[barrier.slacked]
        barrier.move_to(
            trial.point, derivatives, trial.gaps, barrier.duals + dual_t * step.duals, y
        )
        barrier.q = trial.q
        return True

    def trials(self, step: NewtonStep, t: float, tau: float) -> Iterator[Trial]:
        """The points that may be iterates, among x + t d and its corrections.

        At the end of a step the rows differ from their linearisations. Solving again with that
        error, by the same factors, makes up for it. That is why feasibility costs few iterations.
        """
        barrier, program, curved = self.barrier, self.barrier.program, self.barrier.curved
        dx, planned, q = t * step.x, barrier.gaps + t * step.gaps, barrier.q + t * step.q
        dy, least, last = np.zeros(program.m), (1 - tau) / 2 * barrier.gaps, np.inf
        is_guided = not (barrier.keeps_inside or program.is_strict)
        # A full step should end on the linear rows, and a correction removes what rounding leaves.
        may_be_inside = t == 1 and not (barrier.is_elastic or len(barrier.curved_rows))
        outside: Trial | None = None
        margin = 0 * planned[curved]
        for done in range(_P_MAX + 1):
            x = np.minimum(np.maximum(barrier.point.x + dx, program.lower), program.upper)
            point = program.point(x, is_guided)
            gaps = barrier.gaps_at(point, planned, q)
            if (gaps[curved] >= least[curved]).all() and point.is_defined:
                outside = Trial(point, gaps, q, dy)
                if point.is_inside or not (barrier.keeps_inside or may_be_inside):
                    yield outside
                    outside = None
            if point.is_inside:
                planned[curved] -= margin  # It has served, and costs objective.
            error = barrier.residuals(point, planned, q)
            error -= (1 - t) * barrier.residuals(*barrier.primal)
            if program.is_minimax and not all_finite(point.f):
                error[program.T] = 0
            size = float(np.abs(error).sum())
            if done == _P_MAX or not 0 < size < _KAPPA_SOC * last:
                break
            if barrier.keeps_inside:
                missed = np.abs(error[barrier.curved_rows])
                margin = _MARGIN * missed * (missed > planned[curved])
                planned[curved] += margin
                error[barrier.curved_rows] += margin
            more_x, more_y = self.kkt.solve(np.zeros(len(dx)), error)
            dx, dy, q, last = dx + more_x, dy + more_y, q + barrier.rho * more_y, size
            planned = planned + self.kkt.gap_changes(more_x, more_y, error)
            is_clear = planned >= least
            is_clear[curved] |= barrier.keeps_inside
            if not is_clear.all():
                break
        # The method can go on from a point that misses a linear row, though it is no iterate.
        if outside and not (barrier.keeps_inside and program.is_strict):
            yield outside
