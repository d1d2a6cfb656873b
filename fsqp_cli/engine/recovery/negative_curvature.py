"""Probing around a stationary point for a lower one, wherever derivatives do not rule that out."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.engine.linalg.norms import row_norms
from fsqp_cli.engine.method import LocalModel
from fsqp_cli.engine.recovery.base import Recovery
from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.termination.tolerances import MOST_LEFT
from fsqp_cli.engine.thresholds import CANCELLED, ROUNDING, STAND_IN, WEAK

# These are empirical. Lengths are in the variables' sizes.
_MOST_DIRECTIONS = 3
#: The shortest serves a variable that has stayed at 0, and is far smaller than its size says.
_FLAT_LENGTHS = (0.5, 0.03, 0.0005)
_DOWNWARD_LENGTHS = (0.5, 0.05, 0.005, 0.0005)
#: A cubic term shows at one of these, before higher ones hide it.
_INFLECTION_LENGTHS = (0.1, 0.003, 0.0001)
#: A point is lower if by this fraction of the objective, which rounding cannot explain.
_LOWER = 1e-10


class LeaveSaddle(Recovery):
    def __call__(self, diagnosis: Diagnosis) -> bool:
        method, local = self.method, diagnosis.found.local
        if local is None:
            return False
        F, inward = method.F, off_bounds(self.run.problem, method.x)
        span = method.tolerances.span(F)
        steps = list(_doubtful_steps(local, span, inward))
        if len(local.curvatures) and not local.is_superlinear:
            steps += _beyond_inflection(local)
        margin = _LOWER * max(local.value, WEAK * span) + ROUNDING * abs(F)
        # A fall that Newton's model predicts, and the tolerance allows, is no sign of a saddle.
        if diagnosis.accuracy:
            predicted = max(min(each.decrease for each in diagnosis.found.errors), 0)
            margin += min(2 * predicted, MOST_LEFT * span)
        if method.tolerances.is_repeat:
            margin += method.tolerances.negligible(F, 0)  # The last solve has probed here too.
        if not method.take_lower(steps, margin):
            return False
        self.run.announce("saddle", "left a point that is stationary but not a minimum")
        self.monitor.idle = 0
        return True


def off_bounds(problem: Problem, x: Vector) -> Vector:
    """For each variable, the sign of a step away from its nearer bound."""
    return np.where(problem.upper - x < x - problem.lower, -1.0, 1.0)


def _doubtful_steps(local: LocalModel, span: float, inward: Vector) -> Iterator[Vector]:
    """Steps along the directions of zero or negative curvature."""
    scale = max(span, local.value, local.variation) or np.abs(local.curvatures).max(initial=0) or 1
    # A run that has not moved has learnt nothing of the objective's scale.
    flat = local.resolution * local.curvatures.max(initial=scale) if span else np.inf
    curvatures = local.curvatures[local.curvatures <= flat]
    doubtful = local.directions[local.curvatures <= flat]
    # A trace of curvature is a sign of higher terms, so directions with none at all come last.
    for index in np.lexsort((-np.abs(curvatures), curvatures >= 0))[:_MOST_DIRECTIONS]:
        direction, fall = doubtful[index], -curvatures[index] / scale
        lengths = _DOWNWARD_LENGTHS if fall > local.resolution else _FLAT_LENGTHS
        # A variable that has stayed at 0 may be far larger than its size says, and look flat.
        for length in (0.1 / fall**0.5, *lengths) if CANCELLED < fall < STAND_IN else lengths:
            yield from (length * direction, -length * direction)
    if len(doubtful) > 1:
        for mixture in _mixtures(doubtful / local.sizes, inward):
            yield from (length * mixture * local.sizes for length in _FLAT_LENGTHS)


def _mixtures(directions: Matrix, inward: Vector) -> Iterator[Vector]:
    """Steps along all the directions at once, since a product such as x y z needs each to move."""
    basis = np.linalg.qr(directions.T)[0]
    mixed = basis @ (inward * np.random.default_rng(0).uniform(0.5, 1, len(inward)) @ basis)
    mixed /= np.abs(mixed).max() or 1
    yield from (mixed, -mixed)
    mixed = mixed.copy()
    mixed[np.abs(mixed).argmax()] *= -1
    yield mixed


def _beyond_inflection(local: LocalModel) -> Iterator[Vector]:
    """Steps further along the direction in which the iterates have been converging linearly."""
    axes = local.directions / local.sizes
    components = axes @ (local.newton / local.sizes) / row_norms(axes)
    slowest = int(np.abs(components).argmax())
    if components[slowest]:
        for length in _INFLECTION_LENGTHS:
            yield length * np.sign(components[slowest]) * local.directions[slowest]
