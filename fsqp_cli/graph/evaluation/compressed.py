"""Sparse derivatives of a long and narrow tape, in one compiled pass each way.

Level by level, such a tape takes hundreds of calls of NumPy on short arrays. But the chain rule is
a triangular system, whose matrix is the tape with the slopes for weights. Variables that no row of
the Jacobian or of the Hessian joins share a colour (Curtis, Powell and Reid, 1974), and so one
right-hand side.
"""

from functools import cache
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import Nonzeros, SparseHessian
from fsqp_cli.graph.evaluation.chain_rule import ChainRule
from fsqp_cli.graph.evaluation.hessians import Hessians
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.indexing import Integers

#: A stage of the other plans takes about as long as this many products here.
_PRODUCTS_PER_STAGE = 6000
_MOST_EDGES = 100_000


@cache
def _kernels() -> Any:
    """SciPy's products, if given one array as both input and output they solve by substitution.

    They are private, and its public triangular solver takes longer to start than these to finish.
    So they are tried here, and the other plans serve if they ever change.
    """
    try:
        from scipy.sparse import _sparsetools as kernels

        starts, indices, data = np.array([0, 0, 1, 2]), np.array([0, 1]), np.array([2.0, 3.0])
        a, b = np.eye(3, 2), np.eye(3, 2)
        kernels.csr_matvecs(3, 3, 2, starts, indices, data, a, a)
        kernels.csc_matvecs(3, 3, 2, np.array([0, 1, 2, 2]), indices + 1, data, b, b)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return kernels if a.tolist() == b.tolist() == [[1, 0], [2, 1], [6, 3]] else None


def suits_compression(tape: Tape) -> bool:
    most = min(_MOST_EDGES, _PRODUCTS_PER_STAGE * len(tape.stages) // 2)
    return len(tape.operands) <= most and _kernels() is not None


def compressed(tape: Tape, chain_rule: ChainRule, hessians: Hessians) -> "Compressed | None":
    """None unless it is the quicker way."""
    edges = len(tape.operands)
    most = _PRODUCTS_PER_STAGE * len(tape.stages) // edges
    none = np.zeros(0, np.intp)
    rows, columns = chain_rule.places if tape.m > 1 else (none, none)
    i, j = places = hessians.places(most * edges) or (none, none)
    rows, columns = np.concatenate([rows + tape.n, i, j]), np.concatenate([columns, j, i])
    colours = _coloured(rows, columns, tape.n, most) if len(rows) <= most * edges else None
    return None if colours is None else Compressed(tape, chain_rule, hessians, places, colours)


def _coloured(rows: Integers, columns: Integers, n: int, most: int) -> Integers | None:
    """Each column takes the first colour that none of its rows has yet."""
    order = columns.argsort(kind="stable")
    bounds = columns[order].searchsorted(np.arange(n + 1)).tolist()
    listed, taken, colours = rows[order].tolist(), [0] * (rows.max(initial=0) + 1), []
    for column in range(n):
        own, used = listed[bounds[column] : bounds[column + 1]], 0
        for row in own:
            used |= taken[row]
        bit = ~used & (used + 1)
        if bit.bit_length() > most:
            return None
        for row in own:
            taken[row] |= bit
        colours.append(bit.bit_length() - 1)
    return np.array(colours)


class Compressed:
    """Each method gives None where a number is not finite, since that would spread to others."""

    def __init__(
        self,
        tape: Tape,
        chain_rule: ChainRule,
        hessians: Hessians,
        places: tuple[Integers, Integers],
        colours: Integers,
    ) -> None:
        self._size, self._m, self._factors = tape.size, tape.m, hessians.factors
        self._width = width = int(colours.max()) + 1
        self._seeds = np.arange(1, tape.n + 1) * width + colours
        last = tape.size - 1
        self._forwards = tape.starts.astype(np.int32), tape.operands.astype(np.int32)
        # Backwards, the nodes are numbered from the last.
        starts, operands = self._forwards
        self._backwards = starts[-1] - starts[::-1], last - operands[::-1]
        self._jacobian, self._hessian = chain_rule.places, places
        rows, columns = self._jacobian
        self._cells = (rows + tape.rows.start) * width + colours[columns]
        self._cells = self._cells if tape.m > 1 else last - 1 - columns
        self._upper = (last - 1 - places[0]) * width + colours[places[1]]
        # A term pushes each of its operands along the other's gradient.
        left, right = hessians.factors.operands
        pushed, along = last - np.append(left, right), np.append(right, left)
        order = pushed.argsort(kind="stable")
        starts = pushed[order].searchsorted(np.arange(tape.size + 1))
        self._pushes = starts.astype(np.int32), along[order].astype(np.int32)
        self._terms = order % max(len(left), 1)
        #: The slopes at the last point, and every node's gradient there.
        self._last: tuple[Any, Any] = None, None

    def _tangents(self, slopes: Vector) -> Matrix:
        known, tangents = self._last
        if known is not slopes:
            size, tangents = self._size, np.zeros(self._size * self._width)
            tangents[self._seeds] = 1
            _kernels().csr_matvecs(
                size, size, self._width, *self._forwards, slopes, tangents, tangents
            )
            self._last = slopes, tangents
        found: Matrix = tangents
        return found

    def _back(self, reversed_slopes: Vector, seeds: Vector, width: int) -> Vector:
        size = self._size
        _kernels().csc_matvecs(size, size, width, *self._backwards, reversed_slopes, seeds, seeds)
        return seeds

    def _adjoints(self, reversed_slopes: Vector, weights: Vector | float) -> Vector:
        seeds = np.zeros(self._size)
        seeds[self._m - 1 :: -1] = weights
        return self._back(reversed_slopes, seeds, 1)

    def gradients(self, at: EdgeSlopes) -> Nonzeros | None:
        slopes = at.slopes
        every = self._tangents(slopes) if self._m > 1 else self._adjoints(slopes[::-1].copy(), 1.0)
        values = every[self._cells]
        return Nonzeros(*self._jacobian, values) if np.isfinite(values.sum()) else None

    def hessian(self, values: Vector, at: EdgeSlopes, weights: Vector) -> SparseHessian | None:
        if not len(self._upper):
            return None
        size, width, slopes = self._size, self._width, at.slopes[::-1].copy()
        factors = self._factors.of_adjoints(values, at, self._adjoints(slopes, weights)[::-1])
        pushes, tangents = np.zeros(size * width), self._tangents(at.slopes)
        _kernels().csr_matvecs(
            size, size, width, *self._pushes, factors[self._terms], tangents, pushes
        )
        upper = self._back(slopes, pushes, width)[self._upper]
        return SparseHessian(Nonzeros(*self._hessian, upper)) if np.isfinite(upper.sum()) else None
