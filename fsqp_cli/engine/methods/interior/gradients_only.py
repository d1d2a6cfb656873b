"""The interior method where a Hessian is missing. It begins with projected steps if they suit."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.method import Pause
from fsqp_cli.engine.methods.interior.barrier import FIRST_MU
from fsqp_cli.engine.methods.interior.inexact_kkt import with_estimates
from fsqp_cli.engine.methods.interior.line_search import LineSearch
from fsqp_cli.engine.methods.interior.method import Interior
from fsqp_cli.engine.methods.interior.projected import ProjectedDescent, suits_projection
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_DECREASE

# These are empirical.
#: Projected steps end where the gradients leave this multiple of the tolerance to gain,
_STATIONARY = 50
#: and the step itself predicts this one.
_SETTLED = 0.01
#: They also end after this many in a row that gain only rounding,
_IDLE_STEPS = 20
#: or after this fraction of the iterations allowed, since Newton's steps are far fewer.
_OF_BUDGET = 0.8
#: Where they have not settled, the gaps' complementarity begins as this fraction of what is left.
_SPENT_ON_GAPS = 1e-3
#: A step belies the gradient if the objective's change is this fraction beyond what the slopes at
#: its ends allow.
_BELIED = 0.02
#: The run ends after more than this many such steps in a row.
_BELIED_STEPS = 8


class GradientsOnly(Interior):
    def iterates(self) -> Iterator[tuple[Record, Pause | None]]:
        barrier, kkt = self.barrier, self.iteration.kkt
        estimate = inexact.curvature.missing if (inexact := with_estimates(kkt)) else None
        is_fresh = kkt.system is None and barrier.point.is_inside and not barrier.is_elastic
        if estimate and is_fresh and suits_projection(barrier.program):
            first, descent = (
                (barrier.point, barrier.derivatives),
                ProjectedDescent(barrier, estimate),
            )
            yield from ((record, None) for record in self._projected_steps(descent))
            if not (self._takes_over_from(descent) or self.move_to(self.x)):
                barrier.point, barrier.derivatives = first
        yield from self._while_consistent(super().iterates()) if estimate else super().iterates()

    def _while_consistent(
        self, iterates: Iterator[tuple[Record, Pause | None]]
    ) -> Iterator[tuple[Record, Pause | None]]:
        """With a wrong gradient, ever shorter steps would gain a little until the run's end."""
        barrier, belied = self.barrier, 0
        point, gradient = barrier.point, barrier.derivatives.gradient
        for iterate in iterates:
            yield iterate
            s, value = barrier.point.x - point.x, barrier.program.objective(barrier.point)
            first, last = gradient.dot(s), barrier.derivatives.gradient.dot(s)
            error = abs(value - barrier.program.objective(point) - (first + last) / 2)
            allowed = abs(last - first) + _BELIED * abs(first) + LEAST_DECREASE * abs(value)
            if (belied := (belied + 1) * (error > allowed)) > _BELIED_STEPS:
                raise Stop(Inform.NO_STEP)
            point, gradient = barrier.point, barrier.derivatives.gradient

    def _projected_steps(self, descent: ProjectedDescent) -> Iterator[Record]:
        run, idle, least, self._is_feasible = self.run, 0, np.inf, True
        most = _OF_BUDGET * max(run.options.miter, Options.miter) - sum(run.iterations.values())
        for count, record in enumerate(descent.iterates()):
            yield record
            F, negligible = record.F, self._negligible()
            idle, least = (idle + 1) * (least - F < CANCELLED * abs(F)), min(least, F)
            is_settled = record.decrease <= _SETTLED * negligible
            if is_settled and descent.first_order_decrease() <= _STATIONARY * negligible:
                return
            if idle > _IDLE_STEPS or count >= most:
                return

    def _takes_over_from(self, descent: ProjectedDescent) -> bool:
        barrier, iteration = self.barrier, self.iteration
        left = descent.first_order_decrease() - _STATIONARY * self._negligible()
        mu = _SPENT_ON_GAPS * left * barrier.program.objective_scale / max(len(barrier.gaps), 1)
        if not descent.hand_over(max(min(mu, FIRST_MU), self._least_mu())):
            return False
        if left > 0 and (inexact := with_estimates(iteration.kkt)):
            inexact.is_newton = True
        iteration.has_multipliers, iteration.search = True, LineSearch(iteration.kkt)
        return True

    def _negligible(self) -> float:
        return self.tolerances.negligible(self.F, self.tolerances.magnitude(self.F))
