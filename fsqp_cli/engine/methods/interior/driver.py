"""A run of the interior iteration: iterate, and then regain the equalities, go lower or land."""

from contextlib import suppress

import numpy as np

from fsqp_cli.core.events import Detail
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.slopes import largest, norm
from fsqp_cli.engine.methods.fsqp.stopping import passes_on_change
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.landing import landings
from fsqp_cli.engine.methods.interior.loop import Interior, Progress
from fsqp_cli.engine.methods.interior.restoration import regain_equalities
from fsqp_cli.engine.methods.interior.saddle import leave_saddle
from fsqp_cli.engine.methods.interior.start import first_barrier, rescaled
from fsqp_cli.engine.methods.interior.visit import Visit, meets_equalities, visit_of
from fsqp_cli.engine.termination.monitor import is_absurdly_low
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_GAIN, NEARLY_MET, ROUNDING, STAND_IN, WEAK

#: A run that can get no closer, or has been this close so many times in a row, may be so many times
#: short of its tolerance.
_PATIENCE, _LENIENCE = 5, 30
#: The barrier's last μ is at most this share of eps, and its gaps cost this share of the tolerance.
_LAST_MU, _SPENT_ON_GAPS = 0.1, 0.3
#: So many steps in a row that change nothing are a failure.
_MOST_IDLE = 15
#: A step that is more than this share of the last is creeping.
_CREEPING = 0.1
#: A shift this large means that the multipliers have no limit, and so prove nothing.
_ENDLESS_SHIFT = 1e8
#: A landing that leaves this share of the gradient unbalanced took a free variable for a held one.
_LANDED = 1e-4
#: An objective that is down to this share of its first value is scaled anew.
_FALLEN = 1e-8


def solve_interior(run: Run, most: float) -> Inform:
    """It stalls after `most` iterations, which leaves the rest for another try."""
    barrier = first_barrier(run)
    run.is_retrying = False
    while True:
        with suppress(_OutOfScale):
            return _Descent(run, barrier, most).minimise()
        run.check_budget()
        run.note("restart", "restarted in units that suit the objective's fall")
        barrier = rescaled(barrier)


class _OutOfScale(Exception):
    """The objective has fallen so far that its first scale hides its slopes or curvature."""


class _Descent:
    def __init__(self, run: Run, barrier: Barrier, most: float) -> None:
        self.run, self.barrier, self.program, self.most = run, barrier, barrier.program, most
        self.interior = Interior(barrier, lambda: barrier.lower_mu(self._least_mu()))
        self.first_x, self.highest = barrier.point.x, self.program.largest(barrier.point)
        self.first, self.is_feasible = self.highest, False
        self.latest: Progress | None = None
        self.creep: Vector | None = None
        #: What the objective's slopes at the start promise over a step as long as x is large.
        sizes = np.maximum(np.abs(barrier.point.x), 1) * self.program.free
        self.promise = np.abs(barrier.slopes.gradient).dot(sizes) / self.program.objective_scale

    def minimise(self) -> Inform:
        while True:
            try:
                if not self._converge():
                    return Inform.SOLVED
            except Breakdown as failure:
                if not (self.latest and self._has_converged(self.latest, is_last_resort=True)):
                    self._regain(failure.inform)
                    continue
            if self._scale_hides_slope():
                raise _OutOfScale
            margin = _LENIENCE * self._tolerance() + ROUNDING * abs(
                self.program.objective(self.barrier.point)
            )
            if not leave_saddle(self.interior, self.creep, margin):
                self._land()
                return Inform.SOLVED
            self.run.check_budget()
            self.run.note("saddle", "left a point that is stationary but not a minimum")

    def _converge(self) -> bool:
        """Iterate to a stationary point. False if the run is to end with no more checks."""
        run, barrier, program = self.run, self.barrier, self.program
        self.latest, close, idle, last, last_length = None, 0, 0, None, np.inf
        for progress in self.interior.iterates():
            dx = progress.step.x
            self.creep, last_length = dx if norm(dx) > _CREEPING * last_length else None, norm(dx)
            self.is_feasible = meets_equalities(program, barrier.point, barrier.slopes, run.options)
            visit = visit_of(barrier, 2, self.is_feasible, dx, progress.t)
            self.latest, self.highest = progress, max(self.highest, visit.F)
            run.visit(visit)
            run.details(
                Detail("d0", dx[: len(visit.x)]),
                Detail("mu", barrier.mu),
                Detail("shift", self.interior.newton.shift),
            )
            if self.is_feasible and self._may_stop(visit, last):
                return False
            if self._is_unbounded(visit):
                raise Stop(Inform.UNBOUNDED)
            if self.is_feasible and max(abs(visit.F), 1) < _FALLEN * self.first:
                raise _OutOfScale
            close = close + 1 if self._has_converged(progress, is_last_resort=True) else 0
            if close > _PATIENCE or (close and self._has_converged(progress)):
                break
            idle = idle + 1 if last and self._has_stayed(last, visit) else 0
            if idle > _MOST_IDLE:
                raise Breakdown(Inform.NO_STEP)
            if run.iterations[2] >= self.most:
                raise Stop(Inform.NO_STEP)
            run.check_budget()
            last = visit
        return True

    def _has_stayed(self, last: Visit, visit: Visit) -> bool:
        moved = largest((visit.x - last.x) / np.maximum(np.abs(visit.x), 1))
        return moved <= LEAST_GAIN and abs(visit.F - last.F) <= LEAST_GAIN * abs(visit.F)

    def _may_stop(self, visit: Visit, last: Visit | None) -> bool:
        """Whether there is nothing to minimise, or a test that the user set says to stop."""
        run, options, problem = self.run, self.run.options, self.program.problem
        if not problem.objectives.count or (problem.objectives.linear and not self.promise):
            return True
        if last and not problem.equalities.count and passes_on_change(options, last.F, visit.F):
            return True
        wanted = options.gLgeps
        return wanted is not None and visit.as_iterate(problem, run.effort).ktnorm <= wanted

    def _tolerance(self) -> float:
        """The error in the scaled objective that is of no account."""
        F, eps = self.program.largest(self.barrier.point), self.run.options.eps
        span = max(self.highest - F, F - self.first)
        # A large constant must not make every gain look small, and a minimum of 0 gives no size.
        value = min(abs(F), max(span, self.promise) or np.inf)
        value += STAND_IN * min(span or self.promise, 1)
        return float(eps * value * self.program.objective_scale) or eps**2

    def _least_mu(self) -> float:
        for_each_gap = _SPENT_ON_GAPS * self._tolerance() / max(len(self.barrier.gaps), 1)
        return min(_LAST_MU * self.run.options.eps, for_each_gap)

    def _has_converged(self, progress: Progress, is_last_resort: bool = False) -> bool:
        """Whether neither the gaps nor Newton's step have anything left to give."""
        barrier, eps = self.barrier, self.run.options.eps
        tolerance = self._tolerance() * (_LENIENCE if is_last_resort else 1)
        if not (self.is_feasible and progress.gain <= tolerance):
            return False
        if self.interior.newton.shift > _ENDLESS_SHIFT:
            return False
        # What the gaps keep for the sake of rounding cannot be had.
        if barrier.gaps.dot(barrier.duals) - 2 * (barrier.aims - barrier.mu).sum() > tolerance:
            return False
        dx, sizes = progress.step.x, np.maximum(np.abs(barrier.point.x), 1)
        # The objective was scaled at the start, where it may have been far steeper.
        F = self.program.largest(barrier.point)
        error = progress.dual_error / min(self.program.objective_scale * max(abs(F), 1), 1)
        if not (is_last_resort or largest(dx / sizes) <= eps):
            return error <= eps
        # The curvature means little until the multipliers have settled, and a shift shortens the
        # step, and so could hide a slope.
        hidden = self.interior.newton.shift * largest(dx * sizes)
        return error <= WEAK or (is_last_resort and hidden <= tolerance)

    def _scale_hides_slope(self) -> bool:
        """Whether a slope, scaled for a steeper start, is too slight to move a huge variable."""
        barrier, program = self.barrier, self.program
        F = program.largest(barrier.point)
        if program.objective_scale >= 1 or self.first - F <= STAND_IN * abs(F):
            return False
        change = largest(barrier.unbalanced(barrier.gradient()) * barrier.point.x)
        return change > STAND_IN * max(abs(program.objective(barrier.point)), 1)

    def _is_unbounded(self, visit: Visit) -> bool:
        barrier, x = self.barrier, self.barrier.point.x
        depth, growth = (
            -visit.F / max(1, abs(self.first)),
            largest(x) / max(1, largest(self.first_x)),
        )
        if not is_absurdly_low(depth, growth):
            return False
        holds = np.abs(barrier.rows_at(barrier.point)) <= CANCELLED * barrier.slopes.terms(x)
        return bool(holds[self.program.h].all())

    def _regain(self, failure: Inform) -> None:
        run, barrier = self.run, self.barrier
        if self.is_feasible or not self.program.problem.equalities.count:
            raise Stop(failure)
        run.check_budget()
        run.note("restore", "reduced the violation of the equalities by least squares")
        if not regain_equalities(self.interior, run.require_detour):
            run.visit(Visit(self.program, 2, barrier.point))
            is_far = (
                np.abs(barrier.point.rows[self.program.h]).sum() > NEARLY_MET * run.options.epseqn
            )
            raise Stop(Inform.EQUALITIES_UNMET if is_far and not run.best_visit else failure)

    def _land(self) -> None:
        """End on the active set, if that is feasible, no worse, and still stationary."""
        run, barrier, program = self.run, self.barrier, self.program
        if run.is_spent:
            return
        F, missed = (
            program.largest(barrier.point),
            barrier.rows_at(barrier.point) * ~program.has_slack,
        )
        allowed = F + ROUNDING * abs(F) + np.abs(barrier.y * missed).sum() / program.objective_scale
        for point, y in landings(self.interior):
            slopes = program.slopes(point.x) if program.largest(point) <= allowed else None
            if slopes and meets_equalities(program, point, slopes, run.options):
                moved = norm(point.x - barrier.point.x)
                visit = Visit(program, 2, point, True, slopes, y, None, moved, 1.0)
                ktnorm = visit.as_iterate(program.problem, run.effort).ktnorm
                if ktnorm * program.objective_scale <= _LANDED * max(norm(slopes.gradient), 1):
                    run.visit(visit)
                    return
