"""When a cycle of SQP iterations should end, and what it has achieved."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.engine.evaluation.equalities import hold_to_rounding
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.method import Pause, Progress
from fsqp_cli.engine.methods.sqp.solver import SqpSolver
from fsqp_cli.engine.methods.state import Direction
from fsqp_cli.engine.thresholds import LEAST_DECREASE, WEAK


class Patience(NamedTuple):
    """A cycle is slow after `iterations + per_variable * n` steps.

    It is also slow after `short_steps` step lengths in a row below `short`.
    """

    iterations: int
    per_variable: int
    short: float
    short_steps: int


# These are empirical.
_WITH_PUBLISHED = Patience(iterations=20, per_variable=0, short=0.5, short_steps=1)
_WITH_CORRECTIONS = Patience(iterations=20, per_variable=2, short=0.1, short_steps=5)
#: With an exact Hessian at hand, the published method gets this many steps to become fast.
_GRACE = 4
#: It is fast while each d0 is below this fraction of the last, as near a regular minimum.
_FAST = 1 / 3
#: An objective that tends to 0 counts as no longer falling below this fraction of its first value.
_VANISHED = 1e-17
#: With noise, a predicted decrease below this fraction of it ends the cycle.
_UNSEEN = 0.1
#: A step this short shows a failing line search.
TINY_STEP = 1e-3


class PauseTests:
    """The tests that end one cycle, and the counts that they keep."""

    def __init__(self, solver: SqpSolver, may_check_by_values: bool) -> None:
        self.solver, self.state, self.before = solver, solver.state, solver.state.here.point
        self.may_check_by_values = may_check_by_values
        self.patience = _WITH_PUBLISHED if solver.is_published else _WITH_CORRECTIONS
        #: The latest d0, which is from the iterate before the last if the last QP failed.
        self.d0: Direction | None = None
        self.count = self.short_steps = self.lost_steps = 0

    def at(self, d0: Direction) -> Pause | None:
        solver, state, model, patience = self.solver, self.state, self.state.model, self.patience
        last, count, self.d0, self.count = self.d0, self.count, d0, self.count + 1
        self.lost_steps = self.lost_steps + 1 if self._is_lost_in_rounding(d0) else 0
        if state.is_feasible:
            if solver.may_be_settled and self._is_repeated(d0):
                return Pause.SETTLED
            # A restart is made in order to move, so its first d0 is taken however short it is.
            if (count or solver.may_be_settled) and (self.lost_steps or self._is_short(d0)):
                return Pause.SETTLED
            if model.differences.needed and self._is_not_worth_calls(d0):
                return Pause.SETTLED
        if self.lost_steps > 2 or (count and state.step is None):
            return Pause.STUCK
        self.short_steps = self.short_steps + 1 if self._is_cut_short() else 0
        must_be_fast = solver.is_published and model.has_some_hessian and count >= _GRACE
        if (
            (must_be_fast and last and d0.norm > _FAST * last.norm)
            or count >= patience.iterations + patience.per_variable * model.n
            or self.short_steps >= patience.short_steps
        ):
            return Pause.SLOW if d0.norm > 10 * model.options.eps else Pause.STUCK
        return None

    @property
    def noise(self) -> float:
        """How far noise may move the Lagrangian, in the model's units."""
        model = self.state.model
        return model.noise_in(self.d0.constraints if self.d0 else np.zeros(model.nc))

    def progress(self) -> Progress:
        solver, state, unit = self.solver, self.state, self.state.model.units.f
        before, merit = state.merit(self.before), state.merit(state.here.point)
        floor = _VANISHED * min(abs(solver.run.highest), 1) / unit + self.noise
        has_advanced = before - merit > LEAST_DECREASE * abs(merit) + floor or (
            state.unseen_decrease * unit > LEAST_DECREASE * solver.magnitude
        )
        is_last_resort = not solver.is_published
        return Progress(
            (before - state.here.F) * unit,
            has_advanced,
            is_idle=is_last_resort and not has_advanced,
            is_crawling=is_last_resort and state.step is not None and state.step.t < TINY_STEP,
            misses_equalities=is_last_resort and self._misses_equalities(),
        )

    def _is_lost_in_rounding(self, d0: Direction) -> bool:
        decrease, solver, state = -d0.slope / MACHINE_EPSILON, self.solver, self.state
        if decrease > abs(state.here.F):
            return False
        # If F is mostly a constant, gradients still show a decrease that its rounding hides.
        magnitude = solver.magnitude
        is_lost = decrease * state.model.units.f * abs(solver.F) <= magnitude * magnitude
        return is_lost and (decrease <= 0 or solver.F != 0)

    def _is_repeated(self, d0: Direction) -> bool:
        """Whether a solve from its own answer finds little more to gain than the last one did."""
        solver, decrease = self.solver, -d0.slope * self.state.model.units.f
        return solver.tolerances.is_repeat and decrease <= WEAK * (solver.magnitude + solver.span)

    def _is_short(self, d0: Direction) -> bool:
        """Whether d0 is within eps, in the user's units too, or within its gradients' error."""
        model, differences = self.state.model, self.state.model.differences
        if d0.norm <= model.options.eps and norm(d0.d * model.units.x) <= model.options.eps:
            return True
        is_rough = differences.needed and not differences.is_central
        return is_rough and bool(np.all(abs(d0.d) <= abs(differences.steps(self.state.here.x))))

    def _is_not_worth_calls(self, d0: Direction) -> bool:
        """Whether d0 predicts too little for another estimated gradient, or for the noise."""
        state = self.state
        if state.model.differences.is_noisy:
            # A step along equalities leaves them, so one that cannot lower F is not even tried.
            may_end = state.step is not None or state.model.ne > 0
            return may_end and -d0.slope <= _UNSEEN * self.noise
        may_end = self.may_check_by_values and state.step is not None
        return may_end and -d0.slope <= self.solver.worthless_decrease

    def _is_cut_short(self) -> bool:
        state = self.state
        if state.step is None or state.step.t >= self.patience.short:
            return False
        # A step that multiplies x was cut short only by the limit on its length.
        size, previous = (max(1, np.abs(at.x).max()) for at in (state.here, state.previous))
        return self.solver.is_published or size <= 3 * previous

    def _misses_equalities(self) -> bool:
        solver, state, before = self.solver, self.state, self.before.c
        if state.is_feasible or hold_to_rounding(*solver.equalities(), solver.x):
            return False
        return not state.model.snecv(state.here.c) < state.model.snecv(before) / 2
