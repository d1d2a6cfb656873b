"""Trial solves from other points, to go on from any that gets lower than the iterate."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from itertools import islice, takewhile

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.method import Method, Pause
from fsqp_cli.engine.recovery.base import Recovery
from fsqp_cli.engine.recovery.starts import fresh_starts, perturbations
from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.thresholds import ROUNDING, STAND_IN

# These are empirical.
_MOST_SHAKES = 5
#: A trial gets this many iterations to come below the iterate.
_ITERATIONS = 20
#: Degenerate equalities are slow to be met, so a trial that is lower may take this many.
_MOST_ITERATIONS = 100
#: The trials of a run may cost this many iterations of a small problem.
_BUDGET = 600
#: The fraction of the objective that must be gained, so that the same minimum does not count.
_CLEARLY_LOWER = 1e-7
#: A scaled step this short shows that a trial has reached its own minimum.
_SETTLED = 1e-6


class _Multistart(Recovery):
    tries, work = 0, 0.0

    def moved_lower(self, starts: Iterator[Vector], origin: str) -> bool:
        method, self.tries = self.method, self.tries + 1
        F, tolerances = method.F, method.tolerances
        ceiling = F - _CLEARLY_LOWER * max(tolerances.magnitude(F), STAND_IN * tolerances.span(F))
        ceiling -= ROUNDING * abs(F) + 2 * method.noise
        for x in takewhile(lambda _: self.work + _ITERATIONS * method.cost <= _BUDGET, starts):
            if self.run.is_wasteful:
                break
            trial = copy(method)
            if trial.move_to(x) and self._falls_below(trial, ceiling):
                self.run.announce("shake", f"found a lower point by descending from {origin}")
                method.adopt(trial)
                self.monitor.idle, self.monitor.diverging = 0, []
                return True
        return False

    def _falls_below(self, trial: Method, ceiling: float) -> bool:
        """Its steps are not iterates, since nobody records them."""
        with suppress(Breakdown):
            for count, (record, pause) in enumerate(islice(trial.iterates(), _MOST_ITERATIONS), 1):
                self.work += trial.cost
                is_lower = ceiling > record.F
                is_short = record.d is not None and norm(record.d / record.unit) <= _SETTLED
                if record.is_feasible and (is_lower or is_short or pause == Pause.SETTLED):
                    return is_lower
                if (count >= _ITERATIONS * trial.patience or self.run.is_wasteful) and not is_lower:
                    break
        return False


class StartNearby(_Multistart):
    """Perturbed restarts: one very near, and three about a third of the variables' sizes away."""

    def __call__(self, diagnosis: Diagnosis) -> bool:
        method = self.method
        if not method.is_feasible or self.tries >= _MOST_SHAKES:
            return False
        around = perturbations(method.region, method.x, method.sizes)
        return self.moved_lower(islice(around, 2, 6), "one nearby")


class StartElsewhere(_Multistart):
    """Once in a run, where it is not coming to any point that derivatives could vouch for."""

    def __call__(self, diagnosis: Diagnosis) -> bool:
        method, effort, found = self.method, self.run.effort, diagnosis.found
        is_astray = (found.local and diagnosis.cycle.diverging) or (
            diagnosis.accuracy and found.lacks_multipliers
        )
        if self.tries or not (is_astray and method.is_feasible):
            return False
        most = 2 * effort.ncallf  # No fresh start is begun once the calls have doubled.
        starts = fresh_starts(method.region, method.first_x)
        return self.moved_lower(takewhile(lambda _: effort.ncallf <= most, starts), "elsewhere")
