"""Units in which variables, objectives and constraints are all of ordinary size.

Every factor is a power of two, so a point is feasible in these units exactly if it is in the
user's.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Problem, Rows, Vector
from fsqp_cli.core.sparse import Nonzeros
from fsqp_cli.engine.algebra.slopes import row_norms
from fsqp_cli.engine.curvature.sizes import leading_rows
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, Units
from fsqp_cli.engine.thresholds import STAND_IN, TINY


class Scaled(Functions):
    """A block as a function of x / x_unit, with each row divided by its unit."""

    def __init__(self, block: Functions, x_unit: Vector, units: Vector) -> None:
        self.block, self.x_unit, self.factors = block, x_unit, 1 / units
        self.count, self.row_by_row, self.linear = block.count, block.row_by_row, block.linear
        self.without_gradient, self.without_hessian = block.without_gradient, block.without_hessian
        self.gradients_by_hand, self.is_simulated = block.gradients_by_hand, block.is_simulated
        self._column = self.factors[:, None]
        self._constant: Matrix | None = None

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        factors = self.factors if rows is None else self.factors[rows]
        return self.block.values(x * self.x_unit, rows) * factors

    def unknown_rise(self, x: Vector, y: Vector, rows: Rows) -> Vector:
        return self.block.unknown_rise(x * self.x_unit, y * self.x_unit, rows) * self.factors[rows]

    def prepare(self, points: Iterator[Vector]) -> None:
        self.block.prepare(x * self.x_unit for x in points)

    def gradients(self, x: Vector) -> Matrix:
        if self._constant is not None:
            return self._constant
        gradients = self.block.gradients(x * self.x_unit) * self.x_unit
        gradients *= self._column
        self._constant = gradients if self.linear else None
        return gradients

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        return self.block.hessian(x * self.x_unit, weights * self.factors) * self._areas

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        rows, columns, values = self.block.sparse_gradients(x * self.x_unit)
        return Nonzeros(rows, columns, values * self.factors[rows] * self.x_unit[columns])

    def residuals(self) -> Functions | None:
        block = self.block.residuals()
        return block and Scaled(block, self.x_unit, np.full(block.count, self.factors[0] ** -0.5))

    @cached_property
    def _areas(self) -> Matrix:
        return self.x_unit * self.x_unit[:, None]


def power_of_two(sizes: Vector) -> Vector:
    """The nearest powers of two, with 1 for a size that is 0 or absurd."""
    sane = (sizes > TINY**0.5) & (sizes < TINY**-0.5)
    return np.exp2(np.rint(np.log2(np.where(sane, sizes, 1.0))))


def natural_units(model: Model, here: Linearisation, sizes: Vector) -> Units:
    """Units in which x has these sizes and each gradient has length 1, at a point of a model."""
    x_unit = power_of_two(sizes)
    ratio = x_unit / model.units.x
    objective = row_norms(here.slopes[leading_rows(here)] * ratio).max(initial=0, keepdims=True)
    constraints = np.maximum(row_norms(here.J * ratio), STAND_IN * np.abs(here.c))
    units = power_of_two(np.concatenate((objective * model.units.f, constraints * model.units.c)))
    return Units(x_unit, float(units[0]), units[1:])


def in_units(problem: Problem, units: Units) -> Problem:
    split, objectives = problem.inequalities.count, np.full(problem.objectives.count, units.f)

    def scaled(block: Functions, row_units: Vector) -> Functions:
        return Scaled(block, units.x, row_units) if block.count else block

    return replace(
        problem,
        lower=problem.lower / units.x,
        upper=problem.upper / units.x,
        objectives=scaled(problem.objectives, objectives * units.rows),
        inequalities=scaled(problem.inequalities, units.c[:split]),
        equalities=scaled(problem.equalities, units.c[split:]),
        A=problem.A * units.x,
        E=problem.E * units.x,
    )


def converted(here: Linearisation, old: Units, model: Model) -> Linearisation:
    """A point of a model in other units, as a point of this one. Nothing is evaluated."""
    new = model.units
    x, c = new.x / old.x, old.c / new.c
    f = np.full(len(here.f), old.f / new.f) * (old.rows / new.rows)
    point = Point(here.x / x, here.f * f, here.c * c)
    if model.objectives.linear and not model.differences.needed and model.nf:
        G = model.objectives.gradients(point.x)  # One shared matrix, which may be very large.
    else:
        G = here.G * x * f[:, None]
    return model.linearisation(point, G, here.J * x * c[:, None])
