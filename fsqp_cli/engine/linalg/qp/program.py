"""The statement of a QP, and its answer."""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.linalg.stacks import Gradients

NO_TERMS: Vector = np.zeros(0)


class QP(NamedTuple):
    """Minimise ½ d·H d + q·d + max_i (offsets_i + term_gradients_i·d), for a positive definite H,

    subject to lower <= d <= upper and rows·d <= limits, where the last rows are equalities.
    A limit of inf switches a row off, as an offset of -inf does a term.
    """

    H: Matrix
    q: Vector
    lower: Vector
    upper: Vector
    rows: Matrix
    limits: Vector
    equalities: int = 0
    offsets: Vector = NO_TERMS
    term_gradients: Gradients | None = None
    #: Whether a solution is known to exist, so that "infeasible" can only be a numerical fault.
    solvable: bool = True


class Solution(NamedTuple):
    """The minimiser d, and multipliers with H d + q + bounds + rows·λ + term_gradients·ζ = 0."""

    d: Vector
    bounds: Vector
    rows: Vector
    terms: Vector = NO_TERMS
