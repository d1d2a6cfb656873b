"""The search along Newton's step, with a filter, and corrections that keep it feasible."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.slopes import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier, longest_step
from fsqp_cli.engine.methods.interior.newton import Newton, Step
from fsqp_cli.engine.methods.interior.program import Point
from fsqp_cli.engine.thresholds import ROUNDING

#: A step may use at least this share of the way to the boundary.
LEAST_SHARE = 0.99
#: The filter's margins in θ and φ, the share of the slope that φ must gain, and the powers that say
#: when that is asked of it.
_THETA_MARGIN, _PHI_MARGIN, _SUFFICIENT, _THETA_POWER, _PHI_POWER = 1e-5, 1e-8, 1e-8, 1.1, 2.3
#: θ is small below the first multiple of its first value, and may never exceed the second.
_SMALL_THETA, _MOST_THETA = 1e-4, 1e4
#: So many corrections are tried at each length, while each leaves less than this share to do.
_CORRECTIONS, _CLOSING_IN = 4, 0.99
#: A correction aims further inside by this share of an error that is larger than the slack.
_MARGIN = 0.1
#: The search gives up at this share of the longest step, or of the least that could pass.
_SHORTEST, _HOPELESS = 1e-10, 0.05


class Trial(NamedTuple):
    point: Point
    gaps: Vector
    #: What its corrections add to the multipliers.
    dy: Vector


class Search:
    def __init__(self, barrier: Barrier, newton: Newton) -> None:
        self.barrier, self.newton = barrier, newton
        theta = max(1.0, barrier.measures(barrier.point, barrier.gaps)[0])
        self.small_theta, self.most_theta = _SMALL_THETA * theta, _MOST_THETA * theta
        self.filter: list[tuple[float, float]] = []

    def take(self, step: Step, slope: float, theta: float, phi: float) -> float:
        """Move the barrier's iterate along a step with this slope of φ, and give the length."""
        barrier, x = self.barrier, np.abs(self.barrier.point.x)
        share = max(LEAST_SHARE, 1 - barrier.mu)
        t = longest = longest_step(barrier.gaps, step.gaps, share)
        noise = 3 * ROUNDING * (abs(phi) + np.abs(barrier.slopes.gradient).dot(x))
        is_tiny, is_near = largest(step.x / (1 + x)) < 3 * ROUNDING, theta <= self.small_theta
        margins = (1 - _THETA_MARGIN) * theta, phi - _PHI_MARGIN * theta
        useful = min(_THETA_MARGIN, _PHI_MARGIN * theta / -slope) if slope < 0 else _THETA_MARGIN
        while t == longest or t > (_SHORTEST * longest if is_near else _HOPELESS * useful):
            must_descend = is_near and t * np.float64(-slope) ** _PHI_POWER > theta**_THETA_POWER
            for trial in self.trials(step, t, share):
                new_theta, new_phi = barrier.measures(trial.point, trial.gaps)
                if must_descend:
                    is_better = new_phi - noise <= phi + _SUFFICIENT * t * slope
                else:
                    is_better = new_theta < margins[0] or new_phi - noise <= margins[1]
                is_better = is_tiny or (is_better and self.passes(new_theta, new_phi - noise))
                if is_better and (slopes := barrier.program.slopes(trial.point.x)):
                    self.filter += [] if must_descend else [margins]
                    dual_step = longest_step(barrier.duals, step.duals, share) * step.duals
                    y = barrier.y + t * step.y + trial.dy
                    barrier.move_to(trial.point, slopes, trial.gaps, barrier.duals + dual_step, y)
                    return t
                # A feasible point is corrected only for the Maratos effect, at the first length.
                if t < longest or (new_theta < theta and not must_descend):
                    break
            t /= 2
        raise Breakdown(Inform.NO_STEP)

    def passes(self, theta: float, phi: float) -> bool:
        is_dominated = any(theta >= a and phi >= b for a, b in self.filter)
        return theta <= self.most_theta and phi < np.inf and not is_dominated

    def trials(self, step: Step, t: float, share: float) -> Iterator[Trial]:
        """The points that may be iterates, among x + t d and its corrections.

        At the end of a step the rows differ from their linearisations. Solving again with that
        error, by the same factors, makes up for it. That is why feasibility costs few iterations.
        """
        barrier, program = self.barrier, self.barrier.program
        before, least = (
            barrier.residuals(barrier.point, barrier.gaps),
            (1 - share) / 2 * barrier.gaps,
        )
        dx, planned, dy = t * step.x, barrier.gaps + t * step.gaps, np.zeros(program.m)
        planned_rows, last = before + t * (barrier.softness * (barrier.y + step.y) - before), np.inf
        for done in range(_CORRECTIONS + 1):
            x = np.minimum(np.maximum(barrier.point.x + dx, program.lower), program.upper)
            point, slacks = program.point(x), barrier.split(planned)[1]
            if barrier.is_feasible:
                slacks = -barrier.rows_at(point)[barrier.slacked]
            if (slacks >= barrier.split(least)[1]).all() and self._is_sound(point):
                yield Trial(point, barrier.gaps_at(x, slacks), dy)
            error = barrier.residuals(point, planned) - planned_rows - barrier.softness * dy
            if program.is_minimax and not all_finite(point.f):
                error[program.T] = 0
            size = float(np.abs(error).sum())
            if done == _CORRECTIONS or not 0 < size < _CLOSING_IN * last:
                return
            if barrier.is_feasible:
                aimed, missed = barrier.split(planned)[1], np.abs(error[barrier.slacked])
                margin = _MARGIN * missed * (missed > aimed)
                aimed += margin
                error[barrier.slacked] += margin
            more_x, more_y = self.newton.solve(np.zeros(len(dx)), error)
            dx, dy, last = dx + more_x, dy + more_y, size
            planned = planned + self.newton.gap_changes(more_x, more_y, error)
            checked = slice(len(barrier.bounded) if barrier.is_feasible else None)
            if not (planned[checked] >= least[checked]).all():
                return

    def _is_sound(self, point: Point) -> bool:
        if not (all_finite(point.rows) and all_finite(point.f)):
            return False
        # Objectives are known only where the promise is kept.
        is_checked = len(point.f) > 0 or not self.barrier.is_feasible
        return is_checked or self.barrier.program.is_feasible(point.x, point.rows)
