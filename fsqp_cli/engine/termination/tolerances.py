"""The objective's scale, and the test of first-order optimality that is relative to it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from fsqp_cli.engine.history import Run

# These are empirical. tests/engine/test_far_starts.py and test_noise.py depend on them.
#: The span is at most this multiple of |F|. Beside a greater fall, every saddle would look level.
_MOST_SPAN = 1e4
#: The loose level takes eps as at least this, since a line search can get no closer in noise.
_LOOSE_EPS = 3e-7
#: Multiplies the loose level's floor, which serves an objective whose minimum is 0.
_LOOSE_FLOOR = 100
#: Even the loose level may not leave this fraction of the objective to gain.
MOST_LEFT = 1e-4
#: The predicted decrease may be this multiple of eps, relative to the objective.
_LONG_STEP_DECREASE = 0.01
#: The same once the step is as short as `_SHORT_STEP` eps, so that x is known too.
_SHORT_STEP_DECREASE = 10
_SHORT_STEP = 10
#: Noisy gradients can predict this multiple of the noise where there is nothing to gain.
NOISY_DECREASE = 10
#: An objective that is below this fraction of its span counts as 0 for complementarity.
_NEAR_ZERO = 1e-3
#: The dual residual may be this multiple of the tolerance on complementarity.
_STATIONARITY = 100
#: A warm start whose objective is within this fraction of the last is of the same problem.
_SAME = 1e-9


class Accuracy(Enum):
    """The level of tolerance that a point meets. The values are public."""

    STRICT = "strict"
    LOOSE = "loose"


class KktError(NamedTuple):
    """How far a point is from the KKT conditions. Each residual is a change in the objective."""

    #: The objective's magnitude here, less any large constant.
    value: float
    #: What Newton's step predicts, beyond rounding.
    decrease: float
    #: The largest component of that step, relative to its variable's size.
    step: float
    #: Σ multiplier × slack, over the bounds and inequalities.
    complementarity: float = 0.0
    #: Σ |multiplier × residual|, over the nonlinear equalities.
    infeasibility: float = 0.0
    #: Σ |∇L| × size, for the part of ∇L that a regularised step leaves. An exact one leaves none.
    stationarity: float = 0.0
    #: How far errors in the functions and their gradients may move these.
    noise: float = 0.0
    #: The largest second derivative, over a step of the variables' sizes.
    stiffest: float = 0.0


class Tolerances:
    def __init__(self, run: Run, first: float, estimate: float) -> None:
        """`estimate` is the change in the objective that its first gradient predicts."""
        self.run, self.eps, self.first, self.estimate = run, run.options.eps, first, estimate
        # A run from its own answer has no fall to measure. Any other must measure its own, since
        # a span that is too large would loosen the test.
        warm, self.least_span, self.is_repeat = run.warm, 0.0, False
        if warm and (last := warm.number("objective")) is not None:
            span, before = abs(warm.number("span") or 0), abs(warm.number("estimate") or 0)
            if abs(first - last) <= _SAME * abs(last):
                self.least_span, self.estimate = span, max(estimate, before)
                self.is_repeat = warm.memory.get("status") == "solved"

    def memory(self, F: float) -> dict[str, float]:
        return {"objective": F, "span": self.span(F), "estimate": self.estimate}

    def span(self, F: float) -> float:
        """How far the objective has come to reach F."""
        return min(
            max(self.run.highest - F, F - self.first, self.least_span), _MOST_SPAN * max(abs(F), 1)
        )

    def magnitude(self, F: float) -> float:
        """|F|, less any large constant, which must not make every decrease look small."""
        return min(abs(F), max(self.span(F), self.estimate) or np.inf)

    def negligible(self, F: float, value: float) -> float:
        """eps of an objective with this magnitude, even if its minimum is 0."""
        return self.eps * (value + _NEAR_ZERO * min(self.span(F) or self.estimate, 1) or self.eps)

    def accuracy(self, F: float, error: KktError, may_loosen: bool = False) -> Accuracy | None:
        if self._is_met(F, error, is_loose=False):
            return Accuracy.STRICT
        return Accuracy.LOOSE if may_loosen and self._is_met(F, error, is_loose=True) else None

    def _is_met(self, F: float, error: KktError, is_loose: bool) -> bool:
        eps, value, noise = max(self.eps, _LOOSE_EPS * is_loose), error.value, error.noise
        floor = (_LOOSE_FLOOR if is_loose else 1) * eps * min(self.span(F), 1)
        most = MOST_LEFT * value + floor + NOISY_DECREASE * noise
        gap = self.negligible(F, value)
        unmet = most if is_loose else _SHORT_STEP_DECREASE * (eps * value + floor) + noise
        if not (
            error.complementarity <= gap * eps / self.eps
            and error.stationarity <= _STATIONARITY * gap
            and error.infeasibility <= unmet
        ):
            return False
        decrease = error.decrease - noise * (NOISY_DECREASE if is_loose else 1)
        is_short = error.step <= _SHORT_STEP * eps
        allowed = eps * (
            (_SHORT_STEP_DECREASE if is_short else _LONG_STEP_DECREASE) * value + floor
        )
        # Nothing is won by solving a barrier problem more closely than it fits the true one.
        if decrease <= max(allowed, error.complementarity):
            return True
        return is_loose and decrease <= most and (is_short or decrease <= eps**2 * error.stiffest)
