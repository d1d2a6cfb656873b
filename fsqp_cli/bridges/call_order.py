"""Noticing a constraint that reads what another function left behind.

SLSQP calls the objective first, so code written for it often runs its analysis there. Here the
constraints come first, and such a constraint answers for some earlier point.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fsqp_cli.bridges.linear_rows import around_start
from fsqp_cli.bridges.user_functions import Memory
from fsqp_cli.bridges.user_input import discredited
from fsqp_cli.core.events import Iterate
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import Result

_ADVICE = (
    "Unlike SLSQP, fsqp calls the constraints before fun at the same point, so none may read "
    "what another function left behind. Have each one call an analysis that caches its last x."
)
#: Two values agree within this part of their size, or within the least difference. Empirical:
#: an analysis that starts from its last solution repeats itself no better.
_RELATIVE, _LEAST_DIFFERENCE = 1e-4, 1e-9
#: A difference is noise unless it is this many times the scatter of further calls.
_ABOVE_SCATTER = 100
#: How far those calls go away between them, relative to the size of x.
_DETOURS = 1e-2, -1e-3, 1e-4, -1e-5


@contextmanager
def first_call() -> Iterator[None]:
    """What a constraint looks for in vain at its first call may be the objective's to leave."""
    try:
        yield
    except (LookupError, NameError, AttributeError, TypeError) as error:
        error.add_note(_ADVICE)
        raise


class RepeatCheck:
    """Calls the constraints again after the first step, and at the answer.

    By then the objective has been called at or near the point, which changes what they read.
    """

    def __init__(self, problem: Problem, memory: Memory) -> None:
        self._problem, self._memory = problem, memory
        inequalities, equalities = problem.inequalities.count, problem.equalities.count
        #: Where the nonlinear constraints stand among all.
        self._rows = np.r_[:inequalities, inequalities + len(problem.b) + np.arange(equalities)]
        self._first_sizes = np.zeros(len(self._rows))
        #: What was found, in words.
        self.fault = ""

    def watch(self, iterate: Iterate) -> None:
        if iterate.phase == 2 and iterate.iteration == 1:
            self._first_sizes = np.abs(iterate.values.constraints[self._rows])
        elif iterate.phase == 2 and iterate.iteration == 2:
            self._compare(iterate)

    def reviewed(self, result: Result, final: Iterate) -> Result:
        if not self.fault:
            self._compare(final)
        if self.fault:
            return discredited(result, f"{self.fault}\n{_ADVICE}")
        if not result.feasible and result.status in ("infeasible", "stalled"):
            return replace(result, message=result.message + self._hint(final))
        return result

    def _compare(self, iterate: Iterate) -> None:
        x, before = iterate.x, iterate.values.constraints[self._rows]
        if not np.isfinite(before).any():
            return
        with self._memory.set_aside():
            now = np.r_[self._problem.inequalities.values(x), self._problem.equalities.values(x)]
        sizes = np.fmax(self._first_sizes, np.abs(before))
        differences = np.abs(now - before)
        excess = differences / np.maximum(_RELATIVE * sizes, _LEAST_DIFFERENCE)
        if not (excess > 1).any():
            return
        k = int(np.nanargmax(excess))
        repeats = [now[k]]
        for length in _DETOURS:
            self._value(k, self._beside(x, length))
            repeats.append(self._value(k, x))
        if differences[k] > _ABOVE_SCATTER * np.ptp(repeats):
            self.fault = (
                f"{self._name(k)} gave two values at the same point, which differ by "
                f"{differences[k]:.3g}. So the point returned is not known to be feasible."
            )

    def _hint(self, final: Iterate) -> str:
        """Where the objective is never called at a second point, what it leaves never changes."""
        violations = final.values.constraints[self._rows]
        equalities = violations[self._problem.inequalities.count :]
        equalities[:] = np.abs(equalities)
        if not (violations > 0).any():
            return ""
        k = int(np.nanargmax(violations))
        if self._value(k, self._beside(final.x, _DETOURS[0])) != self._value(k, final.x):
            return ""
        return f"\n{self._name(k)} does not change with x. {_ADVICE}"

    def _beside(self, x: Vector, length: float) -> Vector:
        """Each variable moves by another amount, lest the changes cancel."""
        lower, upper = self._problem.lower, self._problem.upper
        steps = around_start(x, lower, upper).steps * np.linspace(1, 0.5, len(x))
        return np.clip(x + length * steps, lower, upper)

    def _value(self, k: int, x: Vector) -> float:
        """Of one row, for which no other function is called."""
        block = self._problem.inequalities
        if k >= block.count:
            block, k = self._problem.equalities, k - block.count
        with self._memory.set_aside():
            return block.values(x, np.array([k])).item()

    def _name(self, k: int) -> str:
        return self._problem.labels.constraints[int(self._rows[k])]
