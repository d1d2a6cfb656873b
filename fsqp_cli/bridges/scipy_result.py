"""A run in SciPy's terms: its callbacks, its result and its interruptions."""

import inspect
import math
import time
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.optimize import OptimizeResult

from fsqp_cli.bridges.call_order import RepeatCheck
from fsqp_cli.bridges.scipy_problem import Constrained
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
_STOPPED = 99
#: What a callback may print of trust-constr's state, and this method does not have.
_NOT_OURS = "tr_radius", "constr_penalty", "barrier_parameter", "barrier_tolerance"


class Reporter(Listener):
    def __init__(
        self,
        objective: UserFunction,
        given: Constrained,
        callback: Callable[..., object] | None,
        several: bool = False,
    ) -> None:
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function, not {callback!r}")
        self.objective, self.given, self.several = objective, given, several
        self.callback, self.form = callback, _form(callback)
        self.repeats = RepeatCheck(given.problem, objective.memory)
        self.began = time.perf_counter()
        #: How the callback stopped the run, if it did.
        self.stop = ""
        self.gradient: Vector | None = None

    def iterate(self, iterate: Iterate) -> None:
        self.repeats.watch(iterate)
        if self.repeats.fault:
            raise StopRun
        # Callbacks expect an objective, and often call it themselves, so phase 1 is not shown.
        if self.callback is None or iterate.phase == 1:
            return
        try:
            if self.form == "x":
                self.callback(iterate.x.copy())
            elif self.form == "result":
                self.callback(intermediate_result=self._state(iterate))
            elif self.callback(iterate.x.copy(), self._state(iterate)):
                self.stop = "`callback` returned `True`."
        except StopIteration:
            self.stop = "`callback` raised `StopIteration`."
        if self.stop:
            raise StopRun

    def _state(self, iterate: Iterate) -> OptimizeResult:
        on_rows, on_bounds = iterate.multipliers.constraints, iterate.bound_multipliers
        return OptimizeResult(
            x=iterate.x.copy(),
            fun=iterate.objective,
            grad=iterate.objective_gradient.copy(),
            constr=self.given.bodies(iterate.x),
            v=self.given.body_multipliers(on_rows, on_bounds),
            optimality=iterate.ktnorm,
            execution_time=time.perf_counter() - self.began,
            **dict.fromkeys(("nit", "niter"), iterate.iteration),
            **dict.fromkeys(("maxcv", "constr_violation"), iterate.violation),
            **dict.fromkeys(_NOT_OURS, math.nan),
            **self._calls(),
            cg_niter=0,
            status=None,
        )

    def _calls(self) -> dict[str, int]:
        fun = self.objective
        hessians = fun.hessian.calls if fun.hessian else 0
        return {"nfev": fun.value_calls, "njev": fun.gradient_calls, "nhev": hessians}

    def reviewed(self, result: Result, final: Iterate) -> Result:
        is_ctrl_c = result.inform == Inform.INTERRUPTED and not (self.stop or self.repeats.fault)
        return result if is_ctrl_c else self.repeats.reviewed(result, final)

    def finished(self, result: Result, final: Iterate) -> None:
        self.gradient = final.objective_gradient

    def report(self, solve: Callable[[], Result]) -> OptimizeResult:
        try:
            result = solve()
        except BaseException as error:
            if isinstance(so_far := getattr(error, "fsqp_result", None), Result):
                error.fsqp_result = self._converted(so_far)  # type: ignore[attr-defined]
            raise
        if result.inform == Inform.INTERRUPTED and not self.stop:
            # A driver such as basinhopping would take a returned result, and ignore Ctrl-C.
            interrupt = KeyboardInterrupt()
            interrupt.fsqp_result = self._converted(result)  # type: ignore[attr-defined]
            raise interrupt
        return self._converted(result)

    def _converted(self, result: Result) -> OptimizeResult:
        multipliers = result.multipliers
        by_row, slsqp_rows = multipliers["constraints"], self.given.slsqp_rows
        converted = OptimizeResult(
            x=result.x,
            fun=math.nan if result.objective is None else result.objective,
            jac=np.full(len(result.x), np.nan) if self.gradient is None else self.gradient,
            success=result.inform == Inform.SOLVED,
            status=_STATUS.get(result.inform, 100 + result.inform),
            message=result.message,
            nit=result.iterations,
            **self._calls(),
            multipliers=np.array([s * by_row[row] + 0.0 for row, s in slsqp_rows.items()]),
            inform=result.inform,
            feasible=result.feasible,
            maxcv=result.violation,
        )
        if self.several:
            converted.objectives = np.array([*result.objectives.values()])
            converted.weights = np.array([*multipliers["objectives"].values()])
        if self.stop and result.inform == Inform.INTERRUPTED:
            converted.update(status=_STOPPED, message=self.stop)
        return converted


def _form(callback: Callable[..., object] | None) -> Literal["x", "result", "x and state"]:
    """SciPy's rule asks for a result by name. Only trust-constr's form needs two arguments."""
    try:
        signature = inspect.Signature() if callback is None else inspect.signature(callback)
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return "x"
    if set(signature.parameters) == {"intermediate_result"}:
        return "result"
    try:
        signature.bind("x")
    except TypeError:
        return "x and state"
    return "x"
