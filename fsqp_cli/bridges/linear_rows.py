"""Linear constraints that come as functions: their coefficients, and whether those hold."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.bridges.user_functions import UserFunction
from fsqp_cli.bridges.user_input import discredited
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Iterate, Listener
from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.core.result import Result

#: The error in a row that is only rounding, relative to the size of its terms.
_ROUNDING = 1e-12


class Stencil(NamedTuple):
    """Where the rows are read: at `base` and, without gradients, a step along each variable."""

    base: Vector
    steps: Vector


def nearest_zero(lower: Vector, upper: Vector) -> Stencil:
    """Where rounding is least. A unit step leaves the bounds only if it fits neither way."""
    base = np.clip(0.0, lower, upper)
    return Stencil(base, np.where((base + 1 > upper) & (base - 1 >= lower), -1.0, 1.0))


def around_start(start: Vector, lower: Vector, upper: Vector) -> Stencil:
    """For a routine that runs its whole model at any x, and so may fail at 0 or on a bound."""
    base = np.clip(start, lower, upper)
    length = np.maximum(1, np.abs(base))
    up, down = np.minimum(length, (upper - base) / 2), np.minimum(length, (base - lower) / 2)
    return Stencil(base, np.where((up > down) | ((up == down) & (base >= 0)), up, -down))


def read_rows(rows: list[UserFunction], stencil: Stencil) -> tuple[Matrix, Vector]:
    """A and b such that the rows are `A x - b`. All are read at one point before the next."""
    base = stencil.base
    values = np.array([row.values(base)[0] for row in rows])
    A = np.zeros((len(rows), len(base)))
    for k, row in enumerate(rows):
        if row.has_gradients:
            A[k] = row.gradients(base)[0]
    differenced = [k for k, row in enumerate(rows) if not row.has_gradients]
    for i, target in enumerate(base + stencil.steps):
        if differenced and target != base[i]:
            beside = base.copy()
            beside[i] = target
            for k in differenced:
                A[k, i] = (rows[k].values(beside)[0] - values[k]) / (target - base[i])
    for row, coefficients, value in zip(rows, A, values, strict=True):
        if not (np.isfinite(coefficients).all() and np.isfinite(value)):
            raise InputError(f"{row.name} is counted as linear, but is not finite everywhere")
    return A, A @ base - values


class LinearCheck(Listener):
    """Calls the rows at the answer, and refuses it if one that matters is not as it was read."""

    def __init__(
        self, problem: Problem, rows: list[UserFunction], stencil: Stencil, tolerance: float
    ) -> None:
        self._A = np.concatenate((problem.A, problem.E))
        self._b = np.concatenate((problem.b, problem.e))
        self._is_inequality = np.arange(len(rows)) < len(problem.b)
        self._rows, self._stencil, self._tolerance = rows, stencil, tolerance
        #: What each row gave at the answer, by name.
        self.values: dict[str, float] = {}
        self.has_lost_digits = False

    def reviewed(self, result: Result, final: Iterate) -> Result:
        x, A, b = result.x, self._A, self._b
        for row in self._rows:
            with row.memory.set_aside():
                self.values[row.name] = row.values(x).item()
        values = np.array([*self.values.values()])
        binds = np.abs([result.multipliers["constraints"][name] for name in self.values]) > 0
        assumed, terms = A @ x - b, np.abs(A) @ np.maximum(np.abs(x), 1) + np.abs(b)
        is_slack = self._is_inequality & ~binds & (values <= 0)
        errors = np.where(is_slack, 0, np.abs(values - assumed))
        allowed = self._tolerance * terms + self._lost_in_reading(x)
        if len(wrong := np.flatnonzero(~(errors <= allowed))):
            k = wrong[0]
            return discredited(
                result,
                f"{self._rows[k].name} is counted as linear, but is {values[k]:.6g} "
                f"where its slopes give {assumed[k]:.6g}; "
                "check nineqn, neqn, the order of the constraints, and gradcn",
            )
        self.has_lost_digits = bool((errors > _ROUNDING * terms).any())
        return result

    def _lost_in_reading(self, x: Vector) -> Vector:
        """The rounding of a difference, which grows with each step's length from the base."""
        base, steps = self._stencil
        lengths = np.abs((x - base)[steps != 0] / steps[steps != 0]).sum()
        lost: Vector = MACHINE_EPSILON * lengths * np.abs(self._A @ base - self._b)
        return lost
