"""A run in SciPy's terms: its callbacks, its result and its interruptions."""

import inspect
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from fsqp_cli.bridges.user_functions import UserFunction
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Iterate, Listener, StopRun
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform, Result

#: SLSQP's status where one fits. Any other is 100 more than `inform`.
_STATUS: dict[int, int] = {
    Inform.SOLVED: 0,
    Inform.LINEAR_INFEASIBLE: 4,
    Inform.NO_FEASIBLE_POINT: 4,
    Inform.EQUALITIES_UNMET: 4,
    Inform.NO_STEP: 8,
    Inform.NO_CHANGE: 8,
    Inform.ITERATION_LIMIT: 9,
}
_STOPPED = {"status": 99, "message": "`callback` raised `StopIteration`."}


class Reporter(Listener):
    def __init__(
        self,
        objective: UserFunction,
        slsqp_rows: dict[str, float],
        callback: Callable[..., object] | None,
        several: bool = False,
    ) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function, not {callback!r}")
        self.objective, self.slsqp_rows, self.several = objective, slsqp_rows, several
        self.callback, self.wants_result = callback, _wants_result(callback)
        self.stopped = False
        self.gradient: Vector | None = None

    def iterate(self, iterate: Iterate) -> None:
        # Callbacks expect an objective, and often call it themselves, so phase 1 is not shown.
        if self.callback is None or iterate.phase == 1:
            return
        x = iterate.x.copy()
        try:
            if self.wants_result:
                so_far = OptimizeResult(
                    x=x, fun=iterate.objective, nit=iterate.iteration, maxcv=iterate.violation
                )
                self.callback(intermediate_result=so_far)
            else:
                self.callback(x)
        except StopIteration:
            self.stopped = True
            raise StopRun from None

    def finished(self, result: Result, final: Iterate) -> None:
        self.gradient = final.objective_gradient

    def report(self, solve: Callable[[], Result]) -> OptimizeResult:
        try:
            result = solve()
        except Exception as error:
            if isinstance(so_far := getattr(error, "fsqp_result", None), Result):
                error.fsqp_result = self._converted(so_far)  # type: ignore[attr-defined]
            raise
        if result.inform == Inform.INTERRUPTED and not self.stopped:
            # A driver such as basinhopping would take a returned result, and ignore Ctrl-C.
            interrupt = KeyboardInterrupt()
            interrupt.fsqp_result = self._converted(result)  # type: ignore[attr-defined]
            raise interrupt
        return self._converted(result)

    def _converted(self, result: Result) -> OptimizeResult:
        multipliers = result.multipliers
        by_row = multipliers["constraints"]
        converted = OptimizeResult(
            x=result.x,
            fun=math.nan if result.objective is None else result.objective,
            jac=np.full(len(result.x), np.nan) if self.gradient is None else self.gradient,
            success=result.inform == Inform.SOLVED,
            status=_STATUS.get(result.inform, 100 + result.inform),
            message=result.message,
            nit=result.iterations,
            nfev=self.objective.value_calls,
            njev=self.objective.gradient_calls,
            nhev=self.objective.hessian.calls if self.objective.hessian else 0,
            multipliers=np.array([s * by_row[row] + 0.0 for row, s in self.slsqp_rows.items()]),
            inform=result.inform,
            feasible=result.feasible,
            maxcv=result.violation,
        )
        if self.several:
            converted.objectives = np.array([*result.objectives.values()])
            converted.weights = np.array([*multipliers["objectives"].values()])
        if self.stopped:
            converted.update(_STOPPED)
        return converted


def _wants_result(callback: Callable[..., object] | None) -> bool:
    """SciPy's rule: a callback asks for a whole result by the name of its only parameter."""
    try:
        parameters = {} if callback is None else inspect.signature(callback).parameters
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
    return set(parameters) == {"intermediate_result"}
