"""When a cycle of interior iterations should end."""

import numpy as np

from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.method import Pause
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.optimality import complementarity, kkt_error
from fsqp_cli.engine.termination.tolerances import Accuracy, Tolerances

# These are empirical.
#: The iteration is stuck after this many steps that lower none of μ, θ and φ.
_IDLE_STEPS = 20
#: To count, μ, θ or the complementarity must fall to this fraction of its least,
_LOWER = 0.8
#: and φ by this fraction.
_LOWER_PHI = 1e-7
#: The loose tolerance is accepted after this many steps within it that get no closer.
_LOOSE_STEPS = 5
#: A variable whose step is this many times its size may have much further to go.
_OUTGROWING = 10
#: The KKT error is not computed until the complementarity is within this factor of its tolerance.
_NEAR = 100
#: An objective that is down to this fraction of its first value is scaled anew.
_FALLEN = 1e-8
#: So is one whose derivatives are down to this, where the shift would swamp them.
_FAINT = 1e-4
#: Away from the constraints, this many steps in a row below `_SHORT` call for the elastic mode.
_SHORT_STEPS = 10
_SHORT = 0.1
#: So do multipliers of this size for each row, which are degenerate, if they need a shift.
_DEGENERATE = 1e4
#: A problem with fewer rows counts as having this many.
_FEW_ROWS = 100
#: So do multipliers of this size in any case.
_UNBOUNDED = 1e12


class Stagnation:
    """It watches for steps that get nowhere. One that makes progress is never cut off."""

    def __init__(self, iteration: Iteration) -> None:
        self.iteration, self.idle, self.setbacks = iteration, 0, iteration.schedule.setbacks
        self.mu = self.theta = self.phi = np.inf

    def is_stuck(self) -> bool:
        iteration, mu, self.idle = self.iteration, self.iteration.barrier.mu, self.idle + 1
        if mu < _LOWER * self.mu or iteration.schedule.setbacks > self.setbacks:
            self.mu, self.setbacks, self.theta, self.phi = (
                mu,
                iteration.schedule.setbacks,
                np.inf,
                np.inf,
            )
        if iteration.theta < _LOWER * self.theta:
            self.theta, self.idle = iteration.theta, 0
        if iteration.phi + _LOWER_PHI * abs(iteration.phi) < self.phi:
            self.phi, self.idle = iteration.phi, 0
        return self.idle > _IDLE_STEPS


class CyclePauses:
    """It watches one cycle, whose barrier was scaled where the objective was `first`."""

    def __init__(self, iteration: Iteration, tolerances: Tolerances, first: float) -> None:
        self.iteration, self.tolerances, self.first = iteration, tolerances, first
        self.stagnation, self.short_steps = Stagnation(iteration), 0
        #: The latest iterate's accuracy.
        self.accuracy: Accuracy | None = None
        self.loose_steps, self.least_gap = 0, np.inf

    def at(self, F: float, is_feasible: bool) -> Pause | None:
        iteration, tolerances, self.accuracy = self.iteration, self.tolerances, None
        if is_feasible:
            if max(abs(F), 1) < _FALLEN * self.first and not iteration.kkt.is_convex:
                return Pause.SLOW
            value, gap = tolerances.magnitude(F), complementarity(iteration.barrier)
            if gap <= _NEAR * tolerances.negligible(F, value):
                self.accuracy = tolerances.accuracy(F, kkt_error(iteration, value), may_loosen=True)
            if self.accuracy and self._is_out_of_scale():
                return Pause.SLOW
            if self.accuracy == Accuracy.STRICT and self._is_informed():
                return Pause.SETTLED
            if self.accuracy:
                self.loose_steps += gap >= _LOWER * self.least_gap
                self.least_gap = min(gap, self.least_gap)
                if self.loose_steps > _LOOSE_STEPS:
                    return Pause.STUCK
        elif self._needs_elastic_mode():
            return Pause.STUCK
        return Pause.STUCK if self.stagnation.is_stuck() else None

    def _is_informed(self) -> bool:
        """Whether the KKT error can be believed. It needs multipliers, and the variables' sizes."""
        iteration, barrier = self.iteration, self.iteration.barrier
        if not (iteration.t or iteration.has_multipliers) and barrier.program.is_curved.any():
            return False
        is_outgrowing = largest(iteration.step.x / barrier.sizes) > _OUTGROWING
        return not is_outgrowing or self.loose_steps >= _LOOSE_STEPS

    def _is_out_of_scale(self) -> bool:
        kkt, barrier = self.iteration.kkt, self.iteration.barrier
        if kkt.is_convex or not self.iteration.t or barrier.program.objective_scale >= 1 / _FAINT:
            return False
        terms = np.abs(barrier.derivatives.gradient) + kkt.magnitudes(barrier.sizes, barrier.y)
        return 0 < largest(terms * barrier.sizes) < _FAINT

    def _needs_elastic_mode(self) -> bool:
        iteration, barrier = self.iteration, self.iteration.barrier
        program = barrier.program
        if barrier.is_elastic or program.has_linear_rows_only:
            return False
        self.short_steps = self.short_steps + 1 if (iteration.t or 1) < _SHORT else 0
        most = _DEGENERATE * max(program.m, _FEW_ROWS) if iteration.kkt.shift else _UNBOUNDED
        return self.short_steps > _SHORT_STEPS or largest(barrier.y * program.is_curved) > most
