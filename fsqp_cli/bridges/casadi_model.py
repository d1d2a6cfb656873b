"""A CasADi model as a Problem, with exact sparse derivatives and run-time parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from fsqp_cli.bridges.casadi_functions import Compiled, casadi, compiled
from fsqp_cli.bridges.scipy_problem import Constraint, assembled, component_names, limits
from fsqp_cli.bridges.user_blocks import block_of, whole
from fsqp_cli.bridges.user_functions import Memory
from fsqp_cli.bridges.user_input import check_limits, check_start, read_array, read_vector
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Given, Problem, Rows, Sides, Varied, Vector, Written

_ARGUMENTS = {"x0": 0.0, "p": 0.0, "lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}


def from_casadi(model: Any, names: Mapping[str, Any] | None = None, **arguments: Any) -> Problem:
    """The problem of an `Opti`, or of a dictionary for `nlpsol`, for `fsqp_cli.solve`.

    `arguments` are those of a call of CasADi's solver: `x0`, `p`, `lbx`, `ubx`, `lbg` and `ubg`. An
    `Opti` has its own. `names` gives names to parameters, by which `solve` can change them, and to
    other expressions, whose values are then in the result's `definitions`.
    """
    if unknown := [name for name in arguments if name not in _ARGUMENTS]:
        raise InputError(f"unknown argument {unknown[0]!r}; they are {', '.join(_ARGUMENTS)}")
    if isinstance(model, casadi.Opti):
        model, own = _of_opti(model, "p" in arguments)
        arguments = own | arguments
    elif not (isinstance(model, Mapping) and "x" in model and set(model) <= set("xfgp")):
        raise InputError("from_casadi takes an Opti, or a dict with x, and any of f, g and p")
    given = _ARGUMENTS | arguments
    functions = compiled(model, given.pop("lbg"), given.pop("ubg"), names or {})
    variables = component_names("x", functions.n)
    start, p = _spread(given["x0"], "x0", functions.n), _spread(given["p"], "p", functions.count)
    check_start(start, variables)
    lbx, ubx = (read_vector(given[side], side) for side in ("lbx", "ubx"))
    return _Model(functions, start, *limits(lbx, ubx, "lbx and ubx", variables), p).problem


def _of_opti(opti: Any, has_parameters: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    details = opti.advanced
    if any(details.get_meta(v).domain != casadi.OPTI_DOMAIN_REAL for v in casadi.symvar(opti.x)):
        raise InputError("the Opti has integer variables, which are not supported")
    own = {"x0": opti.value(opti.x, opti.initial()), "lbg": opti.lbg, "ubg": opti.ubg}
    if opti.np and not has_parameters:
        try:
            own["p"] = opti.value(opti.p)
        except RuntimeError:
            raise InputError("a parameter has no value; give it one by opti.set_value") from None
    return {"x": opti.x, "p": opti.p, "f": opti.f, "g": opti.g}, own


def _spread(given: Any, what: str, size: int) -> Vector:
    """One number serves for all. A matrix is read by columns, as CasADi does."""
    numbers = read_array(given, what).ravel(order="F")
    return np.full(size, numbers.item()) if len(numbers) == 1 else read_vector(numbers, what, size)


class _Model(Written):
    def __init__(
        self, functions: Compiled, start: Vector, lower: Vector, upper: Vector, p: Vector
    ) -> None:
        if np.isnan(p).any():
            raise InputError("a parameter is NaN")
        self.functions, self.start, self.lower, self.upper, self.p = (
            functions,
            start,
            lower,
            upper,
            p,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _Model, (self.functions, self.start, self.lower, self.upper, self.p)

    @cached_property
    def problem(self) -> Problem:
        functions, p, memory = self.functions, self.p, Memory()
        A, constant, low, high = functions.linear_parts(p)
        names = [f"g[{i}]" for i in range(len(low))]
        check_limits(low, high, names)
        rows, curved = functions.linear_rows, functions.curved_rows
        low[rows], high[rows] = low[rows] - constant, high[rows] - constant
        # An Opti states its bounds as rows. As bounds they hold exactly, and at every call.
        is_bound = np.diff(A.indptr) == 1
        lower, upper = self._bounds(A[is_bound], low[rows[is_bound]], high[rows[is_bound]])
        bodies = [(A[~is_bound], rows[~is_bound]), (functions.constraints.at(p, memory), curved)]
        read = [Constraint(body, low[k], high[k], [names[i] for i in k]) for body, k in bodies]
        problem = assembled("casadi", self.start, lower, upper, read)
        return replace(
            problem,
            objectives=block_of([whole(functions.objective.at(p, memory))]),
            labels=replace(problem.labels, variables={"x": (problem.n,)}, objectives=["f"]),
            definitions=self._definitions,
            written=self,
        )

    def _bounds(self, rows: Any, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        lower, upper, ends = self.lower.copy(), self.upper.copy(), np.array([low, high]) / rows.data
        np.maximum.at(lower, rows.indices, ends.min(axis=0))
        np.minimum.at(upper, rows.indices, ends.max(axis=0))
        check_limits(lower, upper, component_names("x", len(lower)))
        return lower, upper

    def _definitions(self, x: Vector) -> dict[str, Any]:
        values = self.functions.definitions.call({"x_": x, "p_": self.p})
        return {name: value.full().squeeze().tolist() for name, value in values.items()}

    @property
    def parameters(self) -> Mapping[str, float]:
        return {name: self.p[k].item() for name, k in self.functions.places.items() if len(k) == 1}

    @property
    def givens(self) -> Sequence[Given]:
        return [Given(name, self.p[k], (None,), "") for name, k in self.functions.places.items()]

    def bound(self, values: Mapping[str, object]) -> Problem:
        if not values:
            return self.problem
        self.check_names(values)
        p = self.p.copy()
        for name, value in values.items():
            places: Rows = self.functions.places[name]
            p[places] = _spread(value, f"parameter {name}", len(places))
        return _Model(self.functions, self.start, self.lower, self.upper, p).problem

    def check_names(self, names: Collection[str]) -> None:
        if unknown := [name for name in names if name not in self.functions.places]:
            known = ", ".join(self.functions.places) or "none"
            raise InputError(f"the model has no parameter {unknown[0]!r}; it has {known}")

    def varied(self, names: Collection[str]) -> Varied:
        raise InputError("that needs a problem file, and this is a CasADi model")

    def stand_in(self, *arguments: object) -> NoReturn:
        raise InputError("a CasADi model has no supplied functions")

    def squares(self) -> None:
        return None

    def observations(
        self, x: Vector, columns: Mapping[str, Vector], changes: Mapping[str, Vector]
    ) -> None:
        return None

    def sides(self, x: Vector, values: Vector, shares: Mapping[int, float]) -> Sides:
        problem = self.problem
        is_inequality = np.arange(len(values)) < problem.inequalities.count + len(problem.b)
        relations, families = np.where(is_inequality, "<=", "=="), np.zeros(len(values), np.intp)
        return Sides(values, relations, np.zeros(len(values)), families, ["g"])
