"""The user's functions as a block of rows for the engine."""

from collections.abc import Iterator, Sequence
from itertools import tee
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.bridges.user_functions import UserFunction
from fsqp_cli.bridges.user_hessians import as_array
from fsqp_cli.core.problem import Functions, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.sparse import (
    NO_NONZEROS,
    Nonzeros,
    Product,
    SparseHessian,
    joined_nonzeros,
    nonzeros_of,
    summed,
)


class Part(NamedTuple):
    """The rows `signs * (function(x)[components] - limits)`."""

    function: UserFunction
    components: Rows
    signs: Vector
    limits: Vector

    def values(self, x: Vector) -> Vector:
        return self.signs * (self.function.values(x)[self.components] - self.limits)

    def gradients(self, x: Vector) -> Matrix:
        if not self.function.has_gradients:
            return np.zeros((len(self.components), len(x)))
        return self.signs[:, None] * self.function.gradients(x)[self.components]

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        given, components = self.function.gradients_as_given(x), self.components
        is_whole = np.array_equal(components, np.arange(given.shape[0]))
        rows, columns, values = nonzeros_of(given if is_whole else given[components])
        return Nonzeros(rows, columns, self.signs[rows] * values)

    def hessian(self, x: Vector, weights: Vector) -> Nonzeros | Matrix | Product:
        function = self.function
        if function.hessian is None or not weights.any():
            return NO_NONZEROS
        weights = summed(self.components, self.signs * weights, function.size or 1)
        if function.size != 1:
            return function.hessian(x, weights)
        # An objective's Hessian takes no weight.
        return function.hessian(x, np.ones(1), weights.item())


def whole(function: UserFunction) -> Part:
    """All of a function's values, as they are."""
    assert function.size is not None
    return Part(function, np.arange(function.size), np.ones(function.size), np.zeros(function.size))


def block_of(parts: Sequence[Part], row_by_row: bool = False) -> Functions:
    return UserBlock(parts, row_by_row) if parts else NoFunctions()


class UserBlock(Functions):
    """The rows of each part in turn. A function is called only if one of its rows is wanted."""

    def __init__(self, parts: Sequence[Part], row_by_row: bool) -> None:
        self.parts, self.row_by_row = parts, row_by_row
        sizes = [len(part.components) for part in parts]
        self.count = sum(sizes)
        self._owners = np.repeat(np.arange(len(parts)), sizes)
        self._edges = np.cumsum([0, *sizes])
        supplied = np.repeat([part.function.has_gradients for part in parts], sizes)
        self.without_gradient = np.flatnonzero(~supplied).tolist()
        self.gradients_by_hand = bool(supplied.any())
        lacking = np.repeat([part.function.hessian is None for part in parts], sizes)
        self.without_hessian = np.flatnonzero(lacking).tolist()

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        rows = np.arange(self.count) if rows is None else rows
        values = np.empty(self.count)
        for owner in dict.fromkeys(self._owners[rows].tolist()):
            values[self._edges[owner] : self._edges[owner + 1]] = self.parts[owner].values(x)
        return values[rows]

    def prepare(self, points: Iterator[Vector]) -> None:
        parallel = [part.function for part in self.parts if part.function.workers]
        for function, copy in zip(parallel, tee(points, len(parallel)), strict=True):
            function.prepare(copy)

    def gradients(self, x: Vector) -> Matrix:
        return np.concatenate([part.gradients(x) for part in self.parts])

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        parts = [part.sparse_gradients(x) for part in self.parts]
        return joined_nonzeros(parts, np.diff(self._edges).tolist())

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        listed, others = self._hessians(x, weights)
        H = sum((as_array(other, len(x)) for other in others), listed.dense(len(x), len(x)))
        return (H + H.T) / 2

    def sparse_hessian(self, x: Vector, weights: Vector) -> SparseHessian:
        listed, others = self.split_hessian(x, weights)
        parts = [listed.upper, *(nonzeros_of(np.triu(as_array(M, len(x)))) for M in others)]
        return SparseHessian(joined_nonzeros(parts, [0] * len(parts)))

    def split_hessian(self, x: Vector, weights: Vector) -> tuple[SparseHessian, list[Any]]:
        (rows, columns, values), others = self._hessians(x, weights)
        upper = rows <= columns
        return SparseHessian(Nonzeros(rows[upper], columns[upper], values[upper])), others

    def _hessians(self, x: Vector, weights: Vector) -> tuple[Nonzeros, list[Any]]:
        """The sum of those that are lists of entries, and the others."""
        shares = zip(self.parts, np.split(weights, self._edges[1:-1]), strict=True)
        parts = [part.hessian(x, share) for part, share in shares]
        listed = [part for part in parts if isinstance(part, Nonzeros)] or [NO_NONZEROS]
        others = [part for part in parts if not isinstance(part, Nonzeros)]
        return joined_nonzeros(listed, [0] * len(listed)), others
