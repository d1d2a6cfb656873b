"""The interior iteration: Newton's steps on one barrier problem after another."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.newton import Newton, Step
from fsqp_cli.engine.methods.interior.search import Search
from fsqp_cli.engine.thresholds import CANCELLED

#: A barrier problem is solved once its error is so many times μ, or a step gains this share of μ.
_SOLVED, _SETTLED = 100, 0.01
#: A failed search is repeated with shifts of these sizes, which turn the step downhill.
_RESCUES = (1e-4, 1.0, 1e4)


class Progress(NamedTuple):
    """What is known at an iterate."""

    step: Step
    #: The length of the step that led here.
    t: float | None
    #: The largest entry in the gradient of the scaled Lagrangian.
    dual_error: float
    #: What the step promises φ, either way.
    gain: float


class Interior:
    """`go_on` changes the barrier problem once it is solved, and says whether it has."""

    def __init__(self, barrier: Barrier, go_on: Callable[[], bool]) -> None:
        self.barrier, self.go_on, self.newton = barrier, go_on, Newton(barrier)
        self.search = Search(barrier, self.newton)

    def iterates(
        self, stop: Callable[[Step, float], bool] = lambda *_: False
    ) -> Iterator[Progress]:
        """Yield Newton's step at each iterate. `stop` sees each step taken, before more work."""
        barrier, newton, t, is_settled = self.barrier, self.newton, None, False
        while True:
            gradient, dual_error = self._change_problem(is_settled)
            newton.linearise()
            newton.factorise()
            step = newton.step(gradient, barrier.aims)
            slope = newton.slope(step)
            yield Progress(step, t, dual_error, abs(slope))
            theta, phi = barrier.measures(barrier.point, barrier.gaps)
            # Rounding can keep the gradient from ever being as small as μ.
            is_settled = max(abs(slope), theta) <= _SETTLED * barrier.mu + CANCELLED * abs(phi)
            t = self._advance(gradient, step, slope, theta, phi)
            if stop(step, t):
                return

    def _change_problem(self, is_settled: bool) -> tuple[Vector, float]:
        """Go on to the first barrier problem that the iterate does not solve."""
        barrier, gradient = self.barrier, self.barrier.gradient()
        dual_error, error = barrier.errors(gradient)
        while (is_settled or error <= _SOLVED * barrier.mu) and self.go_on():
            self.search.filter.clear()
            is_settled, gradient = False, barrier.gradient()
            if not barrier.weight:
                break
            error = barrier.errors(gradient)[1]
        return gradient, dual_error

    def _advance(self, gradient: Vector, step: Step, slope: float, *measures: float) -> float:
        """Far from the equalities a failure is for the caller to mend, by regaining them."""
        for shift in _RESCUES if measures[0] <= self.search.small_theta else ():
            with suppress(Breakdown):
                return self.search.take(step, slope, *measures)
            self.search.filter.clear()
            self.newton.factorise(max(shift, 10 * self.newton.shift))
            step = self.newton.step(gradient, self.barrier.aims)
            slope = self.newton.slope(step)
        return self.search.take(step, slope, *measures)
