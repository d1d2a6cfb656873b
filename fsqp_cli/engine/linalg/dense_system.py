"""A symmetric system whose leading block is a dense array, and so is never listed by entries."""

from collections.abc import Sequence

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import Nonzeros
from fsqp_cli.engine.linalg import ldl
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem


class DenseSystem(SymmetricSystem):
    #: Added to the leading rows and columns at the next `fill`.
    block: Matrix

    def __init__(self, signs: Vector, sizes: Vector) -> None:
        super().__init__(signs, sizes)
        self._whole, self._magnitudes, self._work = np.empty((3, self.size, self.size))
        self._factors = ldl.Dense(self._whole)

    def fill(self, parts: Sequence[Nonzeros]) -> None:
        whole, n = self._whole, len(self.block)
        whole[:n, :n], whole[n:], whole[:n, n:] = self.block, 0, 0
        for rows, columns, values in parts:
            np.add.at(whole, (rows, columns), values)
            np.add.at(whole, (columns, rows), values * (rows != columns))
        self._own_diagonal = whole.diagonal().copy()
        np.abs(whole, out=self._magnitudes)

    def _add_to_diagonal(self, diagonal: Vector) -> None:
        np.fill_diagonal(self._whole, self._own_diagonal + diagonal)
        np.fill_diagonal(self._magnitudes, np.abs(self._whole.diagonal()))

    def _equilibrated(self, regularisation: Vector) -> Vector:
        work = np.multiply(self._whole, self.scale, out=self._work)
        work *= self.scale[:, None]
        np.fill_diagonal(work, work.diagonal() + regularisation)
        return work  # type: ignore[no-any-return]

    def magnitudes(self, v: Vector) -> Vector:
        np.fill_diagonal(self._magnitudes, np.abs(self._own_diagonal))
        return self._magnitudes @ v  # type: ignore[no-any-return]
