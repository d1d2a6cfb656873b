"""Units in which variables, objectives and constraints are all of ordinary size.

Every factor is a power of two, so a point is feasible in these units exactly if it is in the
user's.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Problem, Rows, Vector
from fsqp_cli.engine.algebra.slopes import row_norms
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, Units
from fsqp_cli.engine.iterations.state import Direction, State


class Scaled(Functions):
    """A block as a function of x / x_unit, with each row divided by its unit."""

    def __init__(self, block: Functions, x_unit: Vector, units: Vector) -> None:
        self.block, self.x_unit, self.factors = block, x_unit, 1 / units
        self.count, self.row_by_row, self.linear = block.count, block.row_by_row, block.linear
        self.without_gradient = block.without_gradient
        self._constant: Matrix | None = None

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        factors = self.factors if rows is None else self.factors[rows]
        return self.block.values(x * self.x_unit, rows) * factors

    def gradients(self, x: Vector) -> Matrix:
        if self._constant is not None:
            return self._constant
        gradients = self.block.gradients(x * self.x_unit) * self.x_unit
        gradients *= self.factors[:, None]
        self._constant = gradients if self.linear else None
        return gradients

    def narrowed(self, rows: Rows) -> Functions | None:
        part = self.block.narrowed(rows)
        return part and Scaled(part, self.x_unit, 1 / self.factors[rows])


class Sizes:
    """Each variable's order of magnitude, in the user's units."""

    def __init__(self, problem: Problem, start: Linearisation) -> None:
        magnitude, width = np.abs(start.x), problem.upper - problem.lower
        self.width = np.where(width > 0, width, 1.0)
        # A start near 0 says nothing of size, but the distance over which functions change does.
        leading = leading_rows(start)
        slopes = np.abs(np.concatenate((start.slopes[leading], start.J, problem.A, problem.E)))
        values = np.concatenate((start.terms[leading], start.c, problem.b, problem.e))
        terms = (np.abs(values) + slopes @ magnitude)[:, None]
        reach = terms / slopes
        #: The objectives' steepest slope along each variable, at the start.
        self.steepest: Vector = slopes[: len(leading)].max(axis=0, initial=0)
        # A tiny distance is real only if the function's value is more than rounding error.
        telling = ((reach > 1e-12) | (terms > 1e-6)) & (reach > 0) & (reach < np.inf)
        logarithms = np.log(np.minimum(reach, 1), where=telling, out=np.zeros(slopes.shape))
        typical = np.exp(logarithms.sum(axis=0) / np.maximum(telling.sum(axis=0), 1))
        self.least = np.maximum(np.maximum(typical, np.minimum(magnitude, 1)), magnitude / 100)
        if problem.scale is not None:
            self.least = np.where(problem.scale > 0, problem.scale, self.least)

    def at(self, x: Vector) -> Vector:
        return np.asarray(np.minimum(np.maximum(np.abs(x), self.least), self.width))

    def shrink(self, state: State, d0: Direction) -> None:
        """Learn of any variable that matters to the objective although far below its size."""
        x, value = np.abs(state.here.x), significant_value(state, d0)
        slopes = forces(state, d0)[0]
        sizes = np.where(slopes * x > 1e-6 * value, np.maximum(x, value / slopes), np.inf)
        self.least = np.minimum(self.least, sizes * state.model.units.x)


def forces(state: State, d0: Direction) -> tuple[Vector, Vector]:
    """The slopes of the objectives and of the constraints, weighted and summed with no signs."""
    leading, binding = d0.objectives.nonzero()[0], d0.solution.rows.nonzero()[0]
    return (
        np.abs(d0.objectives[leading]) @ np.abs(state.here.G[leading]),
        np.abs(d0.solution.rows[binding]) @ np.abs(state.rows[binding]),
    )


def significant_value(state: State, d0: Direction) -> float:
    """|F|, or a millionth of the terms that make it up if they all but cancel."""
    pull, held = forces(state, d0)
    terms = (pull + np.minimum(held, 100 * pull.max())) @ np.abs(state.here.x)
    return max(abs(state.here.F), 1e-6 * float(terms))


def power_of_two(sizes: Vector) -> Vector:
    """The nearest powers of two, with 1 for a size that is 0 or absurd."""
    sane = (sizes > 1e-150) & (sizes < 1e150)
    return np.exp2(np.rint(np.log2(np.where(sane, sizes, 1.0))))


def leading_rows(here: Linearisation, most: int = 20) -> Rows:
    """The largest terms, which stand for all when there are many."""
    if len(here.terms) <= most:
        return np.arange(len(here.terms))
    return np.argpartition(here.terms, -most)[-most:]


def natural_units(model: Model, here: Linearisation, sizes: Vector) -> Units:
    """Units in which x has these sizes and each gradient has length 1, at a point of a model."""
    x_unit = power_of_two(sizes)
    ratio = x_unit / model.units.x
    objective = row_norms(here.slopes[leading_rows(here)] * ratio).max(initial=0, keepdims=True)
    constraints = np.maximum(row_norms(here.J * ratio), 1e-3 * np.abs(here.c))
    units = power_of_two(np.concatenate((objective * model.units.f, constraints * model.units.c)))
    return Units(x_unit, float(units[0]), units[1:])


def in_units(problem: Problem, units: Units) -> Problem:
    split, objectives = problem.inequalities.count, np.full(problem.objectives.count, units.f)
    return replace(
        problem,
        lower=problem.lower / units.x,
        upper=problem.upper / units.x,
        objectives=Scaled(problem.objectives, units.x, objectives * units.rows),
        inequalities=Scaled(problem.inequalities, units.x, units.c[:split]),
        equalities=Scaled(problem.equalities, units.x, units.c[split:]),
        A=problem.A * units.x,
        E=problem.E * units.x,
    )


def converted(here: Linearisation, old: Units, model: Model) -> Linearisation:
    """A point of a model in other units, as a point of this one. Nothing is evaluated."""
    new = model.units
    x, c = new.x / old.x, old.c / new.c
    f = np.broadcast_to(old.f * old.rows / (new.f * new.rows), here.f.shape)
    point = Point(here.x / x, here.f * f, here.c * c)
    if model.objectives.linear and not model.differences.needed and model.nf:
        G = model.objectives.gradients(point.x)  # One shared matrix, which may be very large.
    else:
        G = here.G * x * f[:, None]
    return model.linearisation(point, G, here.J * x * c[:, None])
