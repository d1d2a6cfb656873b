"""The state of an interior run, and its iterates as the driver sees them."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from fsqp_cli.core.events import Detail
from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.linalg.norms import largest, norm
from fsqp_cli.engine.method import Method, Pause, Progress
from fsqp_cli.engine.methods.interior.barrier import FIRST_MU, Barrier
from fsqp_cli.engine.methods.interior.feasibility import is_nearly_inside, meets_equalities
from fsqp_cli.engine.methods.interior.feasible_search import FeasibleSearch
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.optimality import complementarity
from fsqp_cli.engine.methods.interior.pauses import CyclePauses
from fsqp_cli.engine.methods.interior.phase_one import is_well_inside
from fsqp_cli.engine.methods.interior.probes import extrapolate, follow_negative_curvature
from fsqp_cli.engine.methods.interior.program import Program
from fsqp_cli.engine.methods.interior.records import record_of
from fsqp_cli.engine.methods.interior.starting import barrier_at
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.termination.tolerances import Tolerances
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_DECREASE

# These are empirical.
#: The last μ is at most this fraction of eps.
_LAST_MU = 0.1
#: It also leaves a complementarity of this fraction of the tolerance.
_SPENT_ON_GAPS = 0.3
#: Where rows leave no interior they miss by their slacks, so μ may fall by this further factor.
_WHILE_OUTSIDE = 1e-3
#: A full step that leaves this fraction of its predicted decrease has been too short.
_TOO_SHORT = 0.8
#: The elastic mode begins with μ as large as the violation, and at least this.
_ELASTIC_MU = 1e-3
#: Its ρ is at least this multiple of μ,
_ELASTIC_RHO = 1e-3
#: and gives no row a multiplier above this,
_ELASTIC_MULTIPLIER = 1e5
#: nor any gap a dual above this.
_ELASTIC_DUAL = 1e3


class InteriorSolver(Method):
    iteration: Iteration
    pause: Pause | None
    #: Whether phase 2 has begun, so that its first point is known.
    has_begun = False

    @property
    def barrier(self) -> Barrier:
        return self.iteration.barrier

    @property
    def x(self) -> Vector:
        return self.barrier.point.x[: self.run.problem.n]

    @property
    def F(self) -> float:
        return self.barrier.program.largest(self.barrier.point)

    @property
    def is_feasible(self) -> bool:
        return self._is_feasible

    @property
    def is_convex(self) -> bool:
        return self.iteration.kkt.is_convex

    @property
    def sizes(self) -> Vector:
        return self.barrier.sizes[: self.run.problem.n]

    def begin(self, program: Program, x: Vector, is_guided: bool = False) -> bool:
        """Set up a first barrier problem at x, unless something is undefined there."""
        if not (barrier := barrier_at(program, x, self.run.options.epseqn, is_guided)):
            return False
        self.iteration, self.closest = Iteration(barrier), barrier
        self.scaled_for = self.F
        if not self.has_begun:
            (rows, columns, values), n = barrier.derivatives.J, len(x)
            slopes, is_term = np.abs(barrier.derivatives.gradient), rows < program.T.stop
            np.maximum.at(slopes, columns[is_term], np.abs(values[is_term]))
            self.first_x, self.first_sizes = self.x, program.sizes[:n]
            self.first_slopes = (slopes * program.free)[:n] / program.objective_scale
            self.tolerances = Tolerances(self.run, self.F, float(self.first_slopes.dot(self.sizes)))
            is_linear = program.problem.objectives.linear
            self.has_constant_objective = is_linear and not self.first_slopes.any()
        return True

    def soften(self) -> bool:
        """Go into elastic mode, from the cycle's least violation. False if it has been tried."""
        barrier, program = copy(self.closest), self.barrier.program
        rows = np.arange(program.m) >= program.T.stop
        if barrier.keeps_inside:
            rows[: program.h.start] = rows[program.E] = False
        if program.definition:
            rows[program.definition.row] = False
        if barrier.is_elastic or program.has_linear_rows_only or not rows.any():
            return False
        violation = largest(barrier.violations())
        barrier.aim_at(min(max(barrier.mu, violation, _ELASTIC_MU), FIRST_MU))
        duals = np.minimum(barrier.mu / barrier.gaps, _ELASTIC_DUAL)
        barrier.move_to(barrier.point, barrier.derivatives, barrier.gaps, duals, barrier.y * ~rows)
        barrier.make_elastic(rows, max(_ELASTIC_RHO * barrier.mu, violation / _ELASTIC_MULTIPLIER))
        self.iteration, self.closest = Iteration(barrier), barrier
        return True

    def iterates(self) -> Iterator[tuple[Record, Pause | None]]:
        """A point that is not inside the inequalities is one of phase 1."""
        run, iteration, barrier = self.run, self.iteration, self.barrier
        self.pauses, self.pause = CyclePauses(iteration, self.tolerances, self.scaled_for), None
        self.best_before, self.last_length, self._is_feasible = run.best, np.inf, False
        least_theta, last_decrease, count, next_extrapolation = np.inf, np.inf, 0, 0
        while True:
            self._keep_inside_once_there()
            if self.keeps_equalities and not isinstance(iteration.search, FeasibleSearch):
                self._keep_equalities_once_met()
            if not iteration.is_prepared:
                iteration.prepare(self._least_mu())
            if iteration.theta <= max(least_theta, iteration.search.filter.small_theta):
                self.closest, least_theta = copy(barrier), iteration.theta
            yield (record := self._judged()), self.pause
            if run.show and run.latest is record:
                run.show(Detail("d0", iteration.step.x[: len(record.x)]))
                run.show(Detail("mu", barrier.mu))
                run.show(Detail("shift", iteration.kkt.shift))
            is_too_short = iteration.t == 1 and abs(iteration.slope) > _TOO_SHORT * last_decrease
            self.last_length, last_decrease = norm(iteration.step.x), abs(iteration.slope)
            count += 1
            if is_too_short and record.is_feasible and count >= next_extrapolation:
                gap = complementarity(barrier) * barrier.program.objective_scale
                margin = max(last_decrease, gap, CANCELLED * abs(iteration.phi))
                if extrapolate(iteration, margin) or follow_negative_curvature(iteration, margin):
                    continue
                next_extrapolation = 2 * count
            iteration.advance()

    def _keep_inside_once_there(self) -> None:
        barrier, iteration = self.barrier, self.iteration
        if not barrier.keeps_inside and is_well_inside(barrier, slice(len(barrier.curved_rows))):
            barrier.keep_inside()
            iteration.search.filter.pairs.clear()
            iteration.is_prepared &= barrier.program.has_linear_rows_only

    def _keep_equalities_once_met(self) -> None:
        barrier, iteration, options = self.barrier, self.iteration, self.run.options
        is_ready = barrier.keeps_inside and not barrier.is_elastic
        if is_ready and meets_equalities(
            barrier.program, barrier.point, barrier.derivatives, options
        ):
            barrier.program.keeping, search = options, FeasibleSearch(iteration.kkt, options)
            search.is_cautious, iteration.search = iteration.search.is_cautious, search

    def _judged(self) -> Record:
        barrier, options, is_inside = self.barrier, self.run.options, self.barrier.point.is_inside
        self._is_feasible = (is_inside or is_nearly_inside(barrier, options)) and meets_equalities(
            barrier.program, barrier.point, barrier.derivatives, options
        )
        self.pause = self.pauses.at(self.F, self._is_feasible)
        # An inequality may be held to a tolerance only where the method can do no better.
        phase = 2 if is_inside or (self._is_feasible and self.pause) else 1
        record = record_of(self.iteration, phase, self._is_feasible)
        self.best_before = self.best_before or (record if record.is_feasible else None)
        return record

    def _least_mu(self) -> float:
        barrier, tolerances, F = self.barrier, self.tolerances, self.F
        allowed = (
            tolerances.negligible(F, tolerances.magnitude(F)) * barrier.program.objective_scale
        )
        least = min(_LAST_MU * tolerances.eps, _SPENT_ON_GAPS * allowed / max(len(barrier.gaps), 1))
        return least if barrier.point.is_inside else least * _WHILE_OUTSIDE

    def progress(self) -> Progress:
        best, before = self.run.best, self.best_before
        decrease = before.F - best.F if best and before else 0.0
        has_advanced = decrease > LEAST_DECREASE * self.tolerances.magnitude(self.F)
        has_failed = self.pause not in (Pause.SETTLED, Pause.SLOW)
        return Progress(
            self.scaled_for - self.F,
            has_advanced,
            is_idle=has_failed and (self.pauses.accuracy is not None or not has_advanced),
            is_crawling=has_failed,
            misses_equalities=not self._is_feasible and self.run.problem.equalities.count > 0,
        )
