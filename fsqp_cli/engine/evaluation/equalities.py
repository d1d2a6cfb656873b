"""Whether nonlinear equalities hold: to epseqn in all, and each in its own units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Mask, Matrix, Problem, Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.thresholds import CANCELLED, ROUNDING, WEAK

# These are empirical. tests/engine/test_curvature.py depends on them.
#: The fraction of its terms by which an equality may miss. A triple root allows no less.
RELATIVE = 1e-7
#: A variable below this fraction of its start may be converging to 0.
_SHRUNK = 1e-3
#: To test that, it is multiplied by this. Exactly 0 would make log(x) undefined.
_SPECK = 1e-100
#: A row that then falls to this fraction has vanished.
_VANISHED = 1e-20
#: A row that then moves by this fraction of its terms needs the variable as it is.
_DISTURBED = 1e-2


def terms_of(J: Matrix | Nonzeros, x: Vector, rows: int = 0) -> Vector:
    """The size of the terms that make up each row, as its slopes show them."""
    if isinstance(J, Nonzeros):
        return summed(J.rows, np.abs(J.values * x[J.columns]), rows)
    return np.asarray(abs(J) @ np.abs(x))


def missed(h: Vector, J: Matrix, x: Vector) -> Mask:
    return np.abs(h) > RELATIVE * terms_of(J, x)


def hold_to_rounding(h: Vector, J: Nonzeros, x: Vector) -> bool:
    """Whether each equality is within the rounding error of its terms."""
    return bool(np.all(np.abs(h) <= CANCELLED * terms_of(J, x, len(h))))


def is_within_epseqn(misses: Vector, terms: Vector | float, options: Options) -> bool:
    """Whether the sum of the misses is, beyond their rounding unless the user gave epseqn."""
    if not (options.is_epseqn_given or options.classic):
        misses = np.maximum(misses - ROUNDING * terms, 0)
    return bool(misses.sum() <= options.epseqn)


def may_hold(misses: Vector, options: Options) -> bool:
    """The part of the test that needs only each |h|, in the user's units."""
    total = float(misses.sum())
    is_final = options.is_epseqn_given or options.classic
    return total <= options.epseqn or (not is_final and misses.max() <= WEAK)


def equalities_hold(
    problem: Problem,
    options: Options,
    x: Vector,
    h: Vector,
    J: Matrix | Nonzeros,
    x_unit: Vector | float,
    h_unit: Vector | float,
    at: Callable[[Vector], Vector],
    error: Vector | float = 0.0,
) -> bool:
    """For rows that `may_hold`. J is dense or sparse, and `at` evaluates the rows.

    `error` is how far each row may be out for the way in which x was computed.
    """
    if options.is_epseqn_given or options.classic:
        return True
    terms, misses = terms_of(J, x, len(h)), np.abs(h)
    if not is_within_epseqn(misses * h_unit, terms * h_unit, options):
        return False
    failing = misses > RELATIVE * terms + error
    if not np.count_nonzero(failing):
        return True
    if isinstance(J, Nonzeros):
        from scipy.sparse import csr_array

        J = csr_array((J.values, (J.rows, J.columns)), (len(h), len(x)))
    start = np.where(problem.start == 0, 1, np.abs(problem.start)) / x_unit
    shrunk = (np.abs(x) <= _SHRUNK * start) & (x != 0)
    return _are_vanishing(problem, failing, shrunk, x, h, J, at)


def _are_vanishing(
    problem: Problem,
    failing: Mask,
    shrunk: Mask,
    x: Vector,
    h: Vector,
    J: Any,
    at: Callable[[Vector], Vector],
) -> bool:
    """A row whose terms all vanish at the answer, as in x y = 0, is never small beside them.

    It is excused if it vanishes with the shrunken variables, or they are lost in its rounding, and
    no other constraint needs those variables as they are.
    """
    terms, own = terms_of(J, x), shrunk & (failing @ abs(J) > 0)
    for chosen in (own, shrunk)[: own.any() * (1 + (own != shrunk).any())]:
        y = np.clip(np.where(chosen, _SPECK * x, x), problem.lower, problem.upper)
        there = at(y)
        is_lost = (there == h) & (terms_of(J, x - y) > _DISTURBED * np.abs(h))
        is_excused = is_lost | (np.abs(there) <= _VANISHED * np.abs(h))
        excess = np.maximum(problem.A @ y - problem.b, 0)
        rows = np.concatenate((there, problem.E @ y - problem.e, excess))
        sizes = np.concatenate((terms, terms_of(problem.E, x), terms_of(problem.A, x)))
        is_calm = np.abs(rows) <= _DISTURBED * sizes
        is_calm[: len(h)] = np.where(failing, is_excused, is_calm[: len(h)])
        if is_calm.all():
            return True
    return False
