"""A driver for OpenMDAO models."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from fsqp_cli.bridges.scipy_method import minimize
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Matrix, Vector

try:
    from openmdao.core.analysis_error import AnalysisError
    from openmdao.core.driver import Driver, RecordingDebugging
except ImportError as error:
    raise ImportError("FsqpDriver needs OpenMDAO: pip install 'fsqp-cli[openmdao]'") from error

__all__ = ["FsqpDriver"]

#: Older models write this for no limit.
_INFINITE = 1e30


class FsqpDriver(Driver):  # type: ignore[misc]
    """Optimises a model through feasible designs, with its own total derivatives.

    `opt_settings` takes the options of `fsqp_cli.minimize`, whose result is left in `fsqp_result`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for kind in ("inequality", "equality", "two_sided", "linear"):
            self.supports[f"{kind}_constraints"] = True
        self.supports["optimization"] = self.supports["simultaneous_derivatives"] = True
        for lacking in ("multiple_objectives", "integer_design_vars", "distributed_design_vars"):
            self.supports[lacking] = False
        self.opt_settings: dict[str, Any] = {}
        self.fsqp_result: OptimizeResult | None = None

    def _declare_options(self) -> None:
        self.options.declare("maxiter", 1000, types=int, lower=1, desc="The most iterations.")
        self.options.declare("tol", 1e-8, lower=0.0, desc="The tolerance.")
        self.options.declare("disp", True, types=bool, desc="Whether to print how the run ended.")

    def _get_name(self) -> str:
        return "Fsqp"

    def run(self) -> bool:
        """True if it fails. The model is left at the answer, or at the best feasible design."""
        self.result.reset()
        self.iter_count, self._total_jac, self._total_jac_linear = 0, None, None
        self._check_for_missing_objective()
        self._check_for_invalid_desvar_values()
        if not self._designvars:
            raise InputError("the model has no design variables")
        given, lower, upper = (
            self._joined(self.get_design_var_values()),
            *self._limits("design_var"),
        )
        start, model = np.clip(given, lower, upper), _Model(self)
        if len(model.values(start)) > 1 and len(model.objective(start)) != 1:
            raise InputError("FsqpDriver takes one objective, which is one number")
        # One run gives every function, so keeping the objective's calls inside would spare none.
        options = {"strict": False, "maxiter": self.options["maxiter"], "tol": self.options["tol"]}
        self.fsqp_result = result = minimize(
            model.objective,
            start,
            jac=lambda x: model.totals(x)[0],
            bounds=Bounds(lower, upper),
            constraints=self._constraints(model, start),
            **(options | self.opt_settings),
        )
        model.move_to(result.x)
        self.fail = not result.success
        if self.options["disp"]:
            print(result.message)
        return self.fail

    def get_exit_status(self) -> str:
        return "SUCCESS" if self.fsqp_result and self.fsqp_result.success else "FAIL"

    def _constraints(self, model: "_Model", start: Vector) -> list[Any]:
        """In the order that they were added to the model."""
        constraints, first, (lower, upper) = [], 1, self._limits("constraint")
        for meta in self._cons.values():
            rows = slice(first, first := first + meta["size"])
            low, high = (side[rows.start - 1 : rows.stop - 1] for side in (lower, upper))
            if meta["linear"]:
                A = model.totals(start)[rows]
                constant = model.values(start)[rows] - A @ start
                constraints.append(LinearConstraint(A, low - constant, high - constant))
            else:
                values, slopes = (_some(of, rows) for of in (model.values, model.totals))
                constraints.append(NonlinearConstraint(values, low, high, slopes))
        return constraints

    def _limits(self, kind: str) -> tuple[Vector, Vector]:
        """Those of all design variables or of all constraints, scaled as their values are."""
        scaled, sides = self._autoscaler.get_bounds_scaling(kind), [np.zeros((2, 0))]
        for name, meta in (self._designvars if kind == "design_var" else self._cons).items():
            limits = scaled[name]
            pair = (limits.lower, limits.upper) if limits.equals is None else [limits.equals] * 2
            side = np.empty((2, meta["size"]))
            for row, given, absent in zip(side, pair, (-np.inf, np.inf), strict=True):
                row[:] = absent if given is None else np.ravel(given)
                row[np.abs(row) >= _INFINITE] = absent
            sides.append(side)
        lower, upper = np.concatenate(sides, axis=1)
        return lower, upper

    @staticmethod
    def _joined(named: dict[str, Any]) -> Vector:
        return np.concatenate([np.zeros(0), *map(np.ravel, named.values())])


class _Model:
    """The objective and then the constraints, from one run of the model at each point."""

    def __init__(self, driver: FsqpDriver) -> None:
        self.driver, self.responses = driver, [*driver._objs, *driver._cons]
        self._values: dict[bytes, Vector] = {}
        #: Where the model stands, and where its derivatives were last taken.
        self._point = self._linearised = b""

    def move_to(self, x: Vector) -> None:
        if (point := x.tobytes()) == self._point:
            return
        driver, self._point, factor = self.driver, point, 1.0
        driver._vectors["design_var"].set_data(x, driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
        with RecordingDebugging(driver._get_name(), driver.iter_count, driver):
            driver.iter_count += 1
            try:
                driver._run_solve_nonlinear()
            except AnalysisError:
                factor = np.nan  # The model is undefined here, so the step is shortened.
        values = driver.get_objective_values(), driver.get_constraint_values()
        self._values[point] = factor * np.concatenate([*map(driver._joined, values)])

    def values(self, x: Vector) -> Vector:
        if x.tobytes() not in self._values:
            self.move_to(x)
        return self._values[x.tobytes()]

    def objective(self, x: Vector) -> Vector:
        return self.values(x)[: sum(meta["size"] for meta in self.driver._objs.values())]

    def totals(self, x: Vector) -> Matrix:
        if x.tobytes() != self._linearised:
            self.move_to(x)
            self._totals: Matrix = np.full((len(self.values(x)), len(x)), np.nan)
            self._linearised, names = x.tobytes(), list(self.driver._designvars)
            if np.isfinite(self.values(x)).all():
                with suppress(AnalysisError):
                    self._totals[:] = self.driver._compute_totals(self.responses, names, "array")
        return self._totals


def _some(function: Callable[[Vector], Any], rows: slice) -> Callable[[Vector], Any]:
    return lambda x: function(x)[rows]
