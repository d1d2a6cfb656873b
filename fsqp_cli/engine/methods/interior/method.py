"""The primal-dual interior method on sparse matrices, as a method for the driver."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import Nonzeros
from fsqp_cli.engine.evaluation.model import Breakdown, Stop
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.method import Cycle, Measurement, Pause
from fsqp_cli.engine.methods.interior import probes
from fsqp_cli.engine.methods.interior.entry import Entry
from fsqp_cli.engine.methods.interior.feasibility import equality_jacobian
from fsqp_cli.engine.methods.interior.optimality import complementarity, kkt_error
from fsqp_cli.engine.methods.interior.polish import polished_record
from fsqp_cli.engine.methods.interior.restoration import MOST_RESTORATIONS, restored_point
from fsqp_cli.engine.methods.interior.starting import pushed_inside
from fsqp_cli.engine.methods.interior.warm import memory_of
from fsqp_cli.engine.record import Record

# These are empirical.
#: A step below this fraction of the last shows more than linear convergence.
_SUPERLINEAR = 0.1
#: This many starts are tried for meeting the equalities.
_MOST_FRESH_STARTS = 4
#: An answer is beside the iterate if their objectives differ by this multiple of the tolerance.
_BESIDE = 100


class Interior(Entry):
    patience = 2
    restorations = fresh_starts = 0
    #: Whether the latest measurement found the least curvature.
    has_curvature = False

    def measure(self, cycle: Cycle) -> Measurement:
        self.failures.add(cycle.failure)
        if cycle.progress.misses_equalities or cycle.pause == Pause.SLOW:
            return Measurement()
        iteration, value = self.iteration, self.tolerances.magnitude(self.F)
        try:
            if not iteration.is_prepared:
                iteration.kkt.shift = 0
                iteration.prepare(self.barrier.mu)
        except Breakdown:
            return Measurement()
        error = kkt_error(iteration, value)
        is_superlinear = norm(iteration.step.x) <= _SUPERLINEAR * self.last_length
        local = probes.local_model(iteration, value, is_superlinear)
        self.has_curvature = len(local.curvatures) > 0
        # A start with no slope at all has told nothing of the objective's scale.
        is_degenerate = not self.is_convex and (
            not self.tolerances.estimate or local.curvatures.min(initial=0) < 0
        )
        return Measurement([error], local, is_degenerate=is_degenerate)

    def equalities(self) -> tuple[Vector, Nonzeros]:
        barrier, program = self.barrier, self.barrier.program
        return barrier.point.rows[program.h], equality_jacobian(program, barrier.derivatives)

    def rise_to(self, x: Vector) -> float | None:
        barrier, program, h = self.barrier, self.barrier.program, self.barrier.program.h
        there = program.point(np.append(x, [0.0] * program.is_minimax))
        if not (there.is_inside and there.is_defined):
            return None
        penalties = (2 * np.abs(barrier.y[h]) + 1) * program.row_scale[h] / program.objective_scale
        violations = np.abs(there.rows[h]) - np.abs(barrier.point.rows[h])
        return program.largest(there) - self.F + float(penalties.dot(violations))

    def take_lower(self, steps: Sequence[Vector], margin: float) -> bool:
        iteration, tolerances, F = self.iteration, self.tolerances, self.F
        scale = self.barrier.program.objective_scale
        # The barrier itself keeps that much from the objective.
        margin = (margin + 2 * complementarity(self.barrier)) * scale
        negligible = tolerances.negligible(F, tolerances.magnitude(F)) * scale
        may_be_flat = len(steps) > 0 or not self.has_curvature
        if may_be_flat and probes.extrapolate(iteration, margin + negligible):
            return True
        return any(probes.probe(iteration, step, margin) for step in steps)

    def restart(self, cycle: Cycle) -> bool:
        if cycle.idle > 1:
            return False
        self.run.announce("restart", "restarted in units that suit the iterate")
        self.relax_if_stuck(cycle)
        if cycle.pause == Pause.SLOW:
            # A variable that has come to 0 has not thereby become small.
            program = self.barrier.program
            sizes = np.maximum(np.abs(self.x), np.minimum(program.sizes[: len(self.x)], 1))
            return self.begin(self.program_near(sizes, program.presolve), self.x)
        return self.move_to(self.x)

    def restore(self) -> bool:
        """By least squares, by the elastic mode, guided from the start, and from other starts."""
        run = self.run
        if self._restore_by_least_squares() or self.soften():
            return True
        self.fresh_starts += 1
        if self.fresh_starts == 1 and not run.options.strict:
            # Phase 1 was blind to the equalities, and may have led where they cannot be met.
            program = self.program_near(run.origin)
            if self.begin(program, pushed_inside(program, run.origin), is_guided=True):
                return True
        may_try = self.fresh_starts <= _MOST_FRESH_STARTS and not (run.best or self.is_dear)
        if may_try and any(map(self.move_to, self.elsewhere)):
            return True
        if Inform.NO_FEASIBLE_POINT not in self.failures:
            raise Stop(Inform.NO_STEP)  # No local minimum of the violation has been seen.
        return False

    def _restore_by_least_squares(self) -> bool:
        """Near the equalities it is degeneracy that stops the iteration, and this cannot help."""
        iteration, barrier = self.iteration, self.barrier
        is_far = iteration.theta > iteration.search.filter.small_theta
        if barrier.is_elastic or not is_far or self.restorations >= MOST_RESTORATIONS:
            return False
        self.restorations += 1
        try:
            x = restored_point(self.run, barrier.program, barrier.point.x, barrier.mu)
        except Breakdown as failure:
            self.failures.add(failure.inform)
            return False
        return self.begin(self.program_near(self.first_x, barrier.program.presolve), x)

    def memory(self, answer: Record) -> dict[str, Any]:
        if not hasattr(self, "tolerances"):
            return {}
        tolerances, F = self.tolerances, self.F
        is_beside = abs(answer.F - F) <= _BESIDE * tolerances.negligible(F, tolerances.magnitude(F))
        # A variable that has come to 0 has not thereby become small.
        sizes = np.maximum(
            self.barrier.program.sizes[: len(self.x)], np.minimum(self.first_sizes, 1)
        )
        return (
            tolerances.memory(F) | memory_of(self.barrier, answer.x, is_beside) | {"sizes": sizes}
        )

    def spares(self) -> dict[str, Any]:
        """Those of a large problem would cost every result much memory, and save little."""
        return (
            {} if self.is_dear else {"presolve": self.presolve, "kkt": self.iteration.kkt.spare()}
        )

    def polish(self) -> bool:
        if not self.run.is_spent and (
            record := polished_record(self.iteration.kkt, self.run.options)
        ):
            self.run.record(record)
        return True
