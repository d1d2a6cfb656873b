"""Whether nonlinear equalities hold relative to their own terms, however tiny their units."""

from collections.abc import Callable

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Problem, Vector

#: The share of its terms by which an equality may miss. A triple root allows no less.
RELATIVE = 1e-7
#: A variable this far below its start may be on its way to 0. The second factor takes it there,
#: but for a speck that keeps a logarithm defined.
_SHRUNK, _SPECK = 1e-3, 1e-100
#: A row that falls to this share has vanished, and one that moves by the second is disturbed.
_VANISHED, _DISTURBED = 1e-20, 1e-2


def terms_of(J: Matrix, x: Vector) -> Vector:
    """The size of the terms that make up each row, as its slopes show them."""
    return np.asarray(abs(J) @ np.abs(x))


def missed(h: Vector, J: Matrix, x: Vector) -> Mask:
    return np.abs(h) > RELATIVE * terms_of(J, x)


def hold_relatively(
    problem: Problem, start: Vector, x: Vector, h: Vector, J: Matrix, at: Callable[[Vector], Vector]
) -> bool:
    """A row whose terms all vanish at the answer, as in x y = 0, is never small beside them.

    It is excused if it vanishes with the shrunken variables, or they are lost in its rounding, and
    no other equality needs those variables as they are. `at` evaluates the rows.
    """
    failing = missed(h, J, x)
    if not np.count_nonzero(failing):
        return True
    shrunk = (np.abs(x) <= _SHRUNK * start) & (x != 0)
    terms, own = terms_of(J, x), shrunk & (failing @ abs(J) > 0)
    for chosen in (own, shrunk)[: own.any() * (1 + (own != shrunk).any())]:
        y = np.clip(np.where(chosen, _SPECK * x, x), problem.lower, problem.upper)
        there = at(y)
        is_lost = (there == h) & (terms_of(J, x - y) > _DISTURBED * np.abs(h))
        is_excused = is_lost | (np.abs(there) <= _VANISHED * np.abs(h))
        rows = np.concatenate((there, problem.E @ y - problem.e))
        sizes = np.concatenate((terms, abs(problem.E) @ np.abs(x)))
        is_calm = np.abs(rows) <= _DISTURBED * sizes
        is_calm[: len(h)] = np.where(failing, is_excused, is_calm[: len(h)])
        if is_calm.all():
            return True
    return False
