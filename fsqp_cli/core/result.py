"""How a run ended, and what it found."""

import math
import os
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from fsqp_cli.core.answers import Fit, Sensitivity
from fsqp_cli.core.problem import Labels, Problem, Vector, nested
from fsqp_cli.core.warm_start import WarmStart

RESULT_FORMAT = 1


class Inform(IntEnum):
    """Why a run ended. The codes up to 9 are those of the FFSQP guide."""

    SOLVED = 0
    LINEAR_INFEASIBLE = 1
    NO_FEASIBLE_POINT = 2
    ITERATION_LIMIT = 3
    NO_STEP = 4
    D0_FAILED = 5
    D1_FAILED = 6
    BAD_INPUT = 7
    NO_CHANGE = 8
    PENALTY_LIMIT = 9
    UNBOUNDED = 10
    TIME_LIMIT = 11
    INTERRUPTED = 12
    UNDEFINED = 13
    EQUALITIES_UNMET = 14
    CALL_LIMIT = 15

    @property
    def status(self) -> str:
        return _STATUS.get(self, "stalled")


_STATUS = {
    Inform.SOLVED: "solved",
    Inform.LINEAR_INFEASIBLE: "infeasible",
    Inform.NO_FEASIBLE_POINT: "infeasible",
    Inform.EQUALITIES_UNMET: "infeasible",
    Inform.ITERATION_LIMIT: "iteration-limit",
    Inform.UNBOUNDED: "unbounded",
    Inform.TIME_LIMIT: "time-limit",
    Inform.CALL_LIMIT: "call-limit",
    Inform.INTERRUPTED: "interrupted",
    Inform.UNDEFINED: "undefined",
}


class RowValues(NamedTuple):
    """One number for each objective and each constraint, in the order of `Labels`."""

    objectives: Vector
    constraints: Vector


class NamedMultipliers(TypedDict):
    bounds: list[float]
    constraints: dict[str, float]
    objectives: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer. Its attributes are the keys of `fsqp solve --json`."""

    problem: str
    inform: int
    status: str
    message: str
    feasible: bool
    violation: float
    objective: float | None
    x: Vector
    definitions: dict[str, Any]
    iterations: int
    phase1_iterations: int
    ncallf: int
    ncallg: int
    d0norm: float
    ktnorm: float
    snecv: float
    seconds: float
    load_seconds: float
    # A million rows are named only if somebody asks.
    _labels: Labels = field(repr=False)
    _values: RowValues = field(repr=False)
    _multipliers: RowValues = field(repr=False)
    _bound_multipliers: Vector = field(repr=False)
    #: For each row over a whole interval, the values of its index at which it is worst.
    worst_points: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    #: The distinct calls of supplied functions, if the problem has any.
    calls: int | None = None
    #: The iteration that gave the verdict: "sqp" or "interior".
    algorithm: str = "sqp"
    #: Which `tolerance` a solution met, "strict" or "loose", and whether it was checked to
    #: `second_order`. A result from a release that did not say has None.
    verified: dict[str, Any] | None = None
    #: If they were asked for, the derivatives that exist, by parameter.
    sensitivities: dict[str, Sensitivity] | None = None
    #: Why a parameter is not among them, or has no `x`.
    no_sensitivity: dict[str, str] = field(default_factory=dict)
    fit: Fit | None = None
    #: Why there is no fit, although one was asked for.
    no_fit: str = ""
    #: What was doubtful in the input or in the run. Printing adds `warning:` to each.
    warnings: tuple[str, ...] = ()
    #: For differential equations, the clock, and each state and control at those times.
    trajectory: dict[str, Any] | None = None
    _warm: WarmStart | None = field(default=None, repr=False)

    #: What was solved, if that was from Python. A pickle leaves it behind.
    _problem: Problem | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problem": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release lacks some fields. Those with a plain default are on the class."""
        made = {f.name: f.default_factory for f in fields(self) if callable(f.default_factory)}
        vars(self).update({name: make() for name, make in made.items()} | state)

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.10g}"
        x = np.array2string(self.x, 10_000, separator=", ", threshold=10)
        return f"<Result {self.problem!r}: {self.status}{objective}, x = {x}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(_notebook().summary(self))

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The solution as a Matplotlib figure, which is also saved if there is a path."""
        return _notebook().plot(self, None if path is None else Path(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """As `--output`: a table if the name ends in .csv or .md, and otherwise JSON."""
        _notebook().save(self, Path(path))

    @cached_property
    def variables(self) -> dict[str, Any]:
        """x by declared name, as numbers, lists, or dicts by index or label."""
        variables, offset = {}, 0
        for name, shape in self._labels.variables.items():
            size = math.prod(shape)
            variables[name] = nested(self.x[offset : offset + size], self._labels.indices_of(name))
            offset += size
        return variables

    @cached_property
    def objectives(self) -> dict[str, float]:
        return dict(zip(self._labels.objectives, self._values.objectives.tolist(), strict=True))

    @cached_property
    def constraints(self) -> dict[str, float]:
        return dict(zip(self._labels.constraints, self._values.constraints.tolist(), strict=True))

    @cached_property
    def multipliers(self) -> NamedMultipliers:
        objectives, constraints = self._multipliers
        return {
            "bounds": self._bound_multipliers.tolist(),
            "constraints": dict(zip(self._labels.constraints, constraints.tolist(), strict=True)),
            "objectives": dict(zip(self._labels.objectives, objectives.tolist(), strict=True)),
        }

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what is not finite."""
        data = {key: finite_or_none(getattr(self, key)) for key in _JSON_KEYS}
        data |= {} if self.calls is None else {"calls": self.calls}
        data |= {"trajectory": finite_or_none(self.trajectory)} if self.trajectory else {}
        data |= {"warm_start": finite_or_none(self._warm.memory)} if self._warm else {}
        if self.sensitivities is not None:
            data["sensitivities"] = finite_or_none(self.sensitivities)
            data["no_sensitivity"] = self.no_sensitivity
        if self.fit or self.no_fit:
            data["fit"] = finite_or_none(self.fit)
            data |= {"no_fit": self.no_fit} if self.no_fit else {}
        return {"format": RESULT_FORMAT, **data}


def _notebook() -> Any:
    """Showing a result is the work of a higher layer, which is loaded only when it is asked for."""
    return import_module("fsqp_cli.bridges.notebook")


_JSON_KEYS = (
    *("problem", "inform", "status", "message", "feasible", "violation", "objective", "x"),
    *("variables", "objectives", "constraints", "definitions", "multipliers", "iterations"),
    *("phase1_iterations", "ncallf", "ncallg", "d0norm", "ktnorm", "snecv", "seconds"),
    *("load_seconds", "worst_points", "algorithm", "warnings", "verified"),
)


def finite_or_none(data: Any) -> Any:
    """Nested data as plain Python that strict JSON can hold."""
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None
    if isinstance(data, dict):
        return {str(key): finite_or_none(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [finite_or_none(value) for value in data]
    return finite_or_none(data.tolist()) if hasattr(data, "tolist") else data
