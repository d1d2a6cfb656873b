"""Scaling, to units in which variables, objectives and constraints are all of ordinary size.

Every factor is a power of two, so a point is feasible in these units exactly if it is in the
user's.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Problem, Rows, Vector, changed
from fsqp_cli.core.sparse import Nonzeros, SparseHessian
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, Units
from fsqp_cli.engine.linalg.norms import norm, row_norms
from fsqp_cli.engine.methods.sqp.curvature.sizes import leading_rows
from fsqp_cli.engine.thresholds import STAND_IN

#: The largest power of two in a scale factor, whose square must not overflow.
_MOST_DOUBLINGS = 498


class Scaled(Functions):
    """A block as a function of x / x_unit, with each row divided by its unit."""

    def __init__(self, block: Functions, x_unit: Vector, units: Vector) -> None:
        self.block, self.x_unit, self.factors = block, x_unit, 1 / units
        self.count, self.row_by_row, self.linear = block.count, block.row_by_row, block.linear
        self.without_gradient, self.without_hessian = block.without_gradient, block.without_hessian
        self.gradients_by_hand, self.is_simulated = block.gradients_by_hand, block.is_simulated
        self.is_compiled = block.is_compiled
        self._constant: Matrix | None = None

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        factors = self.factors if rows is None else self.factors[rows]
        return self.block.values(x * self.x_unit, rows) * factors

    def unknown_rise(self, x: Vector, y: Vector, rows: Rows) -> Vector:
        return self.block.unknown_rise(x * self.x_unit, y * self.x_unit, rows) * self.factors[rows]

    def prepare(self, points: Iterator[Vector]) -> None:
        self.block.prepare(x * self.x_unit for x in points)

    def gradients(self, x: Vector) -> Matrix:
        if not self.linear:
            return self.block.gradients(x * self.x_unit) * self._ratios
        if self._constant is None:  # It may be very large, so no other of its size is made.
            self._constant = self.block.gradients(x * self.x_unit) * self.x_unit
            self._constant *= self.factors[:, None]
        return self._constant

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        return self.block.hessian(x * self.x_unit, weights * self.factors) * self._areas

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        rows, columns, values = self.block.sparse_gradients(x * self.x_unit)
        return Nonzeros(rows, columns, values * self.factors[rows] * self.x_unit[columns])

    def sparse_hessian(self, x: Vector, weights: Vector) -> SparseHessian:
        upper, sums, count = self.block.sparse_hessian(x * self.x_unit, weights * self.factors)
        unit = np.append(self.x_unit, np.ones(count))
        upper = upper._replace(values=upper.values * unit[upper.rows] * unit[upper.columns])
        return SparseHessian(upper, sums._replace(values=sums.values * unit[sums.columns]), count)

    @property
    def quadratic(self) -> bool:
        return self.block.quadratic

    def residuals(self) -> Functions | None:
        block = self.block.residuals()
        return block and Scaled(block, self.x_unit, np.full(block.count, self.factors[0] ** -0.5))

    @cached_property
    def _ratios(self) -> Matrix:
        return self.factors[:, None] * self.x_unit

    @cached_property
    def _areas(self) -> Matrix:
        return self.x_unit * self.x_unit[:, None]


def power_of_two(sizes: Vector) -> Vector:
    """The nearest powers of two, with 1 for a size that is 0 or absurd."""
    powers = np.rint(np.log2(sizes))
    if not norm(powers) <= _MOST_DOUBLINGS:
        powers[~(np.abs(powers) <= _MOST_DOUBLINGS)] = 0
    return np.exp2(powers)


def natural_scaling(model: Model, here: Linearisation, sizes: Vector) -> Units:
    """Units in which x has these sizes and each gradient has length 1, at a point of a model."""
    x_unit = power_of_two(sizes)
    ratio = x_unit / model.units.x
    lengths = row_norms(here.term_gradients[leading_rows(here)] * ratio).tolist()
    sizes = np.array([max(lengths, default=0.0) * model.units.f])
    if model.nc:
        constraints = np.maximum(row_norms(here.J * ratio), STAND_IN * np.abs(here.c))
        sizes = np.concatenate((sizes, constraints * model.units.c))
    units = power_of_two(sizes)
    return Units(x_unit, units.item(0), units[1:])


def in_units(problem: Problem, units: Units) -> Problem:
    split, objectives = (
        problem.inequalities.count,
        np.full(problem.objectives.count, units.f * units.rows),
    )

    def scaled(block: Functions, row_units: Vector) -> Functions:
        return Scaled(block, units.x, row_units) if block.count else block

    return changed(
        problem,
        lower=problem.lower / units.x,
        upper=problem.upper / units.x,
        objectives=scaled(problem.objectives, objectives),
        inequalities=scaled(problem.inequalities, units.c[:split]),
        equalities=scaled(problem.equalities, units.c[split:]),
        A=problem.A * units.x,
        E=problem.E * units.x,
    )


def converted(here: Linearisation, old: Units, model: Model) -> Linearisation:
    """A point of a model in other units, as a point of this one. Nothing is evaluated."""
    new = model.units
    x, c, f = new.x / old.x, old.c / new.c, old.f / new.f * old.rows / new.rows
    point = Point(here.x / x, here.f * f, here.c * c)
    if model.objectives.linear and not model.differences.needed and model.nf:
        G = model.objectives.gradients(point.x)  # One shared matrix, which may be very large.
    else:
        G = here.G * (x * np.asarray(f)[..., None])
    return model.linearisation(point, G, here.J * x * c[:, None])
