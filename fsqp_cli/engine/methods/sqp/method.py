"""SQP on dense matrices, as a method for the driver."""

from collections.abc import Iterator, Sequence

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.evaluation.noise_estimation import with_noise_measured
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.method import Cycle, Measurement, Pause, Progress
from fsqp_cli.engine.methods.fsqp.classic import has_converged
from fsqp_cli.engine.methods.records import record_of
from fsqp_cli.engine.methods.sqp import optimality
from fsqp_cli.engine.methods.sqp.by_values import Check, check_by_values, take_last_step
from fsqp_cli.engine.methods.sqp.hessians import Newton
from fsqp_cli.engine.methods.sqp.pauses import TINY_STEP, PauseTests
from fsqp_cli.engine.methods.sqp.probes import lower_point
from fsqp_cli.engine.methods.sqp.restoration import restore
from fsqp_cli.engine.methods.sqp.solver import SqpSolver
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.recovery.starts import other_starts

# These are empirical.
#: After this many failed checks by values alone, the reduced Hessian is measured from gradients.
_CHECKS_BY_VALUES = 3
#: The most times that a run revises its estimate of the noise.
_MOST_NOISE_ESTIMATES = 12
#: Multiplies the central difference step where a constraint qualification fails.
_FINER = 0.03

_UNDER_WAY = Measurement(is_under_way=True)


class Sqp(SqpSolver):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.checks_by_values = _CHECKS_BY_VALUES * (run.options.verify == "auto")
        self.noise_estimates = 0
        #: Starts yet to be tried for meeting the equalities.
        self.elsewhere: Iterator[Vector] | None = None

    @property
    def noise(self) -> float:
        return self.pauses.noise * self.pauses.state.model.units.f

    def iterates(self) -> Iterator[tuple[Record, Pause | None]]:
        run, state = self.run, self.state
        self.pauses = pauses = PauseTests(self, self._may_check_by_values())
        try:
            for d0 in self.directions:
                yield (record := record_of(state, d0)), pauses.at(d0)
                state.show = run.show if run.latest is record else None
        except Breakdown as failure:
            if failure.inform != Inform.D0_FAILED:
                raise
            yield record_of(state, None), None
            raise

    def progress(self) -> Progress:
        return self.pauses.progress()

    def measure(self, cycle: Cycle) -> Measurement:
        """The cheaper measurements come first, and any that settles the matter is the last."""
        model, d0 = self.state.model, self.pauses.d0
        #: What the latest measurement leaves for the recoveries.
        self.measured: optimality.SecondOrder | None = None
        self.check, self.has_new_noise = Check(), False
        error = d0 and cycle.pause == Pause.SETTLED and optimality.error_at_strict_minimum(self, d0)
        if error and self.tolerances.accuracy(self.F, error):
            return Measurement([error], is_strict=True)
        if model.differences.needed and (found := self._without_gradients(cycle)):
            return found
        # The restart will use the exact Hessian, so there is no curvature to measure.
        is_early = cycle.pause == Pause.SLOW and self.is_published and model.has_hessian
        if d0 and not (cycle.progress.misses_equalities or is_early):
            self.measured = optimality.second_order(self, cycle, d0)
        return optimality.measurement(self, self.measured) if self.measured else Measurement()

    def _may_check_by_values(self) -> bool:
        model = self.state.model
        is_able = model.differences.needed and not (model.differences.is_noisy or model.tangents)
        return is_able and self.checks_by_values > 0

    def _without_gradients(self, cycle: Cycle) -> Measurement | None:
        """What can be said for fewer calls than the full measurement of curvature takes."""
        state, step, has_settled = self.state, self.state.step, cycle.pause == Pause.SETTLED
        if has_settled and self.pauses.d0 and self._may_check_by_values():
            self.check = check = check_by_values(self, self.pauses.d0)
            self.checks_by_values = 0 if check.H is None else self.checks_by_values - 1
            if check.H is not None:
                errors = [check.error] if check.error else []
                return Measurement(errors, is_strict=True, is_under_way=True)
        if (
            cycle.pause == Pause.SLOW
            and cycle.progress.has_advanced
            and step
            and step.t >= TINY_STEP
        ):
            self.check = Check(H=state.H if cycle.iterations > 1 else None)
            return _UNDER_WAY if self.is_published and self.run.options.verify == "auto" else None
        is_stuck = self.check.doubts_gradients or (not has_settled and cycle.idle == 1)
        if self.noise_estimates < _MOST_NOISE_ESTIMATES:
            sizes, span = self.sizes / state.model.units.x, self.span / state.model.units.f
            if there := with_noise_measured(state.model, state.here, sizes, span, is_stuck):
                state.move_to(there)
                self.has_new_noise = True
                return _UNDER_WAY
        return None

    def resume(self) -> bool:
        if not self.has_new_noise:
            self.run.announce("restart", "restarted in natural units")
            self.begin_at(self.state.here, self.check.H)
            return False
        self.run.announce("noise", "measured the noise, and chose difference steps to suit it")
        if not self.noise_estimates:
            self.forget_start()  # What the first gradient said of sizes may have been noise too.
        self.noise_estimates += 1
        self.begin_at(self.state.here)
        return True

    def refine_derivatives(self, cycle: Cycle, is_degenerate: bool) -> bool:
        """Towards a cusp a constraint's derivative falls below a central difference's error."""
        step, differences = self.state.step, self.state.model.differences
        if not differences.needed or differences.is_noisy or differences.noise.step_factor < 1:
            return False
        if self.measured is None or cycle.pause == Pause.SETTLED:
            return False
        is_crawling = cycle.pause == Pause.SLOW and step is not None and step.t < TINY_STEP
        if not (
            is_degenerate or (is_crawling and optimality.lacks_multipliers(self, self.measured))
        ):
            return False
        differences.noise.step_factor = _FINER
        self.state.relinearise()
        return True

    def restart(self, cycle: Cycle) -> bool:
        self.run.announce("restart", "restarted in natural units, with the curvature measured")
        self.relax_if_stuck(cycle)
        # The last try does without the measurement, which a kink or noise may have spoilt.
        is_last = cycle.idle >= 2
        H: Matrix | None = self.measured.curvature.H if self.measured and not is_last else None
        # Where Newton's steps have not got there, those of BFGS may.
        has_failed = isinstance(self.hessian, Newton) and (cycle.idle or cycle.pause == Pause.SLOW)
        self.begin_at(self.state.here, H, exact=not (is_last or has_failed))
        return True

    def take_lower(self, steps: Sequence[Vector], margin: float) -> bool:
        assert self.measured
        state, units = self.state, self.state.model.units
        scaled = (step / units.x for step in steps)
        lower = lower_point(state, self.measured, scaled, margin / units.f) if steps else None
        if lower:
            self.begin_at(lower)
        return lower is not None

    def restore(self) -> bool:
        self.elsewhere = self.elsewhere or other_starts(self.model.problem, self.first_x)
        return restore(self, self.elsewhere)

    def polish(self) -> bool:
        run, state, check = self.run, self.state, self.check
        if check.newton and check.H is not None:
            return take_last_step(self, check.newton, check.H) or check.is_close
        if self.measured and not (run.latest.duals and has_converged(state, self.measured.d0)):
            run.latest = record_of(state, self.measured.newton)  # It has the better multipliers.
        return True
