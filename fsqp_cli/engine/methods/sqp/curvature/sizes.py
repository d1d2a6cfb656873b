"""How large the variables, the objective and the forces on a point are."""

import math

import numpy as np

from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.engine.evaluation.equalities import missed
from fsqp_cli.engine.evaluation.model import Linearisation, Model
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.thresholds import CANCELLED, DEGENERATE, WEAK

#: Constraints' forces beyond this many times the objective's only cancel each other.
MOST_HELD = 100
#: A variable's size does not fall further than this many times below its start.
_MOST_SHRINKING = 100


class Sizes:
    """Each variable's order of magnitude, in the user's units."""

    def __init__(self, problem: Problem, start: Linearisation) -> None:
        magnitude, width = np.abs(start.x), problem.upper - problem.lower
        self.width = np.where(width > 0, width, 1.0)
        # A start near 0 says nothing of size, but the distance over which functions change does.
        leading = leading_rows(start)
        slopes = np.abs(np.concatenate((start.slopes[leading], start.J, problem.A, problem.E)))
        values = np.concatenate((start.terms[leading], start.c, problem.b, problem.e))
        terms = (np.abs(values) + slopes.dot(magnitude))[:, None]
        reach = np.log(terms / slopes)
        #: The objectives' steepest slope along each variable, at the start.
        self.steepest: Vector = np.maximum.reduce(slopes[: len(leading)], initial=0)
        # A tiny distance is real only if the function's value is more than rounding error.
        telling = ((reach > math.log(CANCELLED)) | (terms > WEAK)) & np.isfinite(reach)
        total = np.add.reduce(np.minimum(reach, 0.0), where=telling)
        typical = np.exp(total / np.maximum(np.add.reduce(telling, dtype=float), 1.0))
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
        slopes = forces(state, d0)[0]
        sizes = np.where(slopes * x > WEAK * value, np.maximum(x, value / slopes), np.inf)
        self.least = np.minimum(self.least, sizes * state.model.units.x)

    def shrink_in_cusps(self, state: State, d0: Direction) -> None:
        """A bound that holds an enormous force forms a cusp, across which there is little room."""
        room = norm(forces(state, d0)[0]) / np.abs(d0.solution.bounds)
        if (is_cusp := (room > 0) & (room < 1 / DEGENERATE)).any():
            self.least = np.minimum(
                self.least, np.where(is_cusp, room, np.inf) * state.model.units.x
            )

    def shrink_to_equalities(self, model: Model, here: Linearisation) -> None:
        """Learn of variables far below their size from equalities that only seem to hold."""
        is_small = model.ne and model.snecv(here.c) <= model.options.epseqn
        if is_small and not model.meets_equalities(here.x, here.c, here.J):
            h, J = here.c[model.ni :], here.J[model.ni :]
            if (rows := missed(h, J, here.x)).any():
                reach = np.abs(h[rows, None] / J[rows]).min(axis=0)
                self.least = np.minimum(
                    self.least, np.maximum(np.abs(here.x), reach) * model.units.x
                )


def forces(state: State, d0: Direction) -> tuple[Vector, Vector]:
    """The slopes of the objectives and of the constraints, weighted and summed with no signs."""
    leading, binding = d0.objectives.nonzero()[0], d0.solution.rows.nonzero()[0]
    return (
        np.abs(d0.objectives[leading]).dot(np.abs(state.here.G.take(leading, 0))),
        np.abs(d0.solution.rows[binding]).dot(np.abs(state.rows.take(binding, 0))),
    )


def significant_value(state: State, d0: Direction) -> float:
    """|F|, or a millionth of the terms that make it up if they all but cancel."""
    pull, held = forces(state, d0)
    terms = (pull + np.minimum(held, MOST_HELD * pull.max())) @ np.abs(state.here.x)
    return max(abs(state.here.F), WEAK * float(terms))


def leading_rows(here: Linearisation, most: int = 20) -> Rows:
    """The largest terms, which stand for all when there are many."""
    if len(here.terms) <= most:
        return np.arange(len(here.terms))
    return np.argpartition(here.terms, -most)[-most:]
