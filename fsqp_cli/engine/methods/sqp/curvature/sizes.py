"""Typical magnitudes of the variables, the objective and the terms of ∇L, for scaling."""

import math

import numpy as np

from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.engine.evaluation.model import Linearisation
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import CANCELLED, DEGENERATE, WEAK

# These are empirical.
#: Constraint terms of ∇L beyond this multiple of the objective's can only cancel each other.
MOST_CONSTRAINT_TERMS = 100
#: A variable's size is at least its start divided by this.
_MOST_SHRINKING = 100


class TypicalSizes:
    """Each variable's order of magnitude, in the user's units."""

    def __init__(self, problem: Problem, start: Linearisation) -> None:
        magnitude, width = np.abs(start.x), problem.upper - problem.lower
        self.width = np.where(width > 0, width, 1.0)
        # A start near 0 says nothing of size, but the distance over which functions change does.
        leading = leading_rows(start)
        gradients = np.abs(
            np.concatenate((start.term_gradients[leading], start.J, problem.A, problem.E))
        )
        values = np.concatenate((start.terms[leading], start.c, problem.b, problem.e))
        terms = (np.abs(values) + gradients.dot(magnitude))[:, None]
        distance = np.log(terms / gradients)
        #: The objectives' largest absolute derivative in each variable, at the start.
        self.steepest: Vector = np.maximum.reduce(gradients[: len(leading)], initial=0)
        # A tiny distance is real only if the function's value is more than rounding error.
        is_informative = ((distance > math.log(CANCELLED)) | (terms > WEAK)) & np.isfinite(distance)
        total = np.add.reduce(np.minimum(distance, 0.0), where=is_informative)
        typical = np.exp(total / np.maximum(np.add.reduce(is_informative, dtype=float), 1.0))
        self.least = np.maximum(
            np.maximum(typical, np.minimum(magnitude, 1)), magnitude / _MOST_SHRINKING
        )
        if problem.scale is not None:
            self.least = np.where(problem.scale > 0, problem.scale, self.least)

    def at(self, x: Vector) -> Vector:
        sizes: Vector = np.minimum(np.maximum(np.abs(x), self.least), self.width)
        return sizes

    def shrink(self, state: State, d0: Direction) -> None:
        """Learn of any variable that matters to the objective although far below its size."""
        x, value = np.abs(state.here.x), significant_value(state, d0)
        gradients = gradient_terms(state, d0)[0]
        sizes = np.where(gradients * x > WEAK * value, np.maximum(x, value / gradients), np.inf)
        self.least = np.minimum(self.least, sizes * state.model.units.x)

    def shrink_in_cusps(self, state: State, d0: Direction) -> None:
        """A bound with an enormous multiplier forms a cusp, across which there is little room."""
        room = norm(gradient_terms(state, d0)[0]) / np.abs(d0.solution.bounds)
        if (is_cusp := (room > 0) & (room < 1 / DEGENERATE)).any():
            self.least = np.minimum(
                self.least, np.where(is_cusp, room, np.inf) * state.model.units.x
            )


def gradient_terms(state: State, d0: Direction) -> tuple[Vector, Vector]:
    """Σ |multiplier × gradient| in each variable: for the objectives, and for the rows."""
    leading, active = d0.objectives.nonzero()[0], d0.solution.rows.nonzero()[0]
    return (
        np.abs(d0.objectives[leading]).dot(np.abs(state.here.G.take(leading, 0))),
        np.abs(d0.solution.rows[active]).dot(np.abs(state.rows.take(active, 0))),
    )


def significant_value(state: State, d0: Direction) -> float:
    """|F|, or a millionth of the terms that make it up if they all but cancel."""
    of_objectives, of_rows = gradient_terms(state, d0)
    terms = (
        of_objectives + np.minimum(of_rows, MOST_CONSTRAINT_TERMS * of_objectives.max())
    ) @ np.abs(state.here.x)
    return max(abs(state.here.F), WEAK * float(terms))


def leading_rows(here: Linearisation, most: int = 20) -> Rows:
    """The largest terms, which stand for all when there are many."""
    if len(here.terms) <= most:
        return np.arange(len(here.terms))
    return np.argpartition(here.terms, -most)[-most:]
