"""Short steps that stay feasible in a corner, where those along the axes do not."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.polytope import Polytope
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.norms import norm, row_norms

# These are empirical.
#: How far inside a curved constraint a step tries to aim, as fractions of its length.
_INWARD = (1e-2, 0.2, 1e-4, 0)
#: The step is the projection of this multiple of the direction onto the feasible steps.
_TARGET_LENGTH = 100
#: The least cosine between a useful step and the direction.
_LEAST_COSINE = 1e-4


def points_along(
    polytope: Polytope, x: Vector, g: Vector, J: Matrix, direction: Vector, lengths: Vector
) -> Iterator[Vector]:
    """Points within these lengths of x that go far along the direction, one way or the other.

    They should meet the linear inequalities, and those with the values g and the Jacobian J.
    """
    linear = slice(polytope.inequalities)
    rows = np.concatenate((J, polytope.rows[linear])) * lengths
    slack = np.concatenate((-g, polytope.room(x)[linear]))
    lower = np.maximum((polytope.lower - x) / lengths, -1)
    upper = np.minimum((polytope.upper - x) / lengths, 1)
    # A constraint that the bounds keep at its limit must not stop the step going inside the others.
    depth = row_norms(rows * np.where(rows > 0, lower, upper)) * (np.arange(len(rows)) < len(g))
    for inward, way in product(_INWARD, (direction, -direction)):
        limits = slack - inward * depth
        found = qp.solve(
            qp.QP(np.eye(len(x)), -_TARGET_LENGTH * way, lower, upper, rows, limits, solvable=False)
        )
        if found is not None and found.d @ way > _LEAST_COSINE * max(norm(found.d), 1):
            # Along a boundary, rounding decides which points are feasible.
            for fraction in (1.0,) if inward else (*np.linspace(1, 0.5, 8), 0.1, 0.01):
                yield polytope.clip(x + fraction * lengths * found.d)
