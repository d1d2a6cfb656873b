"""Gradients stacked as the rows of one matrix, without copying them when they are many."""

from collections.abc import Sequence

import numpy as np

from fsqp_cli.core.problem import Matrix, Rows, Vector
from fsqp_cli.engine.linalg.norms import row_norms

#: Up to this many entries, a copy is cheaper than the bookkeeping that avoids it. Empirical.
_WORTH_COPYING = 20_000


class Stack:
    """The rows `sign * block + shift` of several blocks, one below the other."""

    def __init__(self, parts: Sequence[tuple["Gradients", float, Vector | None]]) -> None:
        self.parts = parts
        self.shape: tuple[int, int] = sum(len(part[0]) for part in parts), parts[0][0].shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __matmul__(self, d: Vector) -> Vector:
        products: dict[int, Vector] = {}
        for block, _, _ in self.parts:
            if id(block) not in products:
                products[id(block)] = block @ d
        return np.concatenate(
            [
                sign * products[id(block)] + (0 if shift is None else shift @ d)
                for block, sign, shift in self.parts
            ]
        )

    def __getitem__(self, rows: Rows) -> Matrix:
        chosen, first = np.empty((len(rows), self.shape[1])), 0
        for block, sign, shift in self.parts:
            inside = (first <= rows) & (rows < first + len(block))
            chosen[inside] = sign * block[rows[inside] - first] + (0 if shift is None else shift)
            first += len(block)
        return chosen


Gradients = Matrix | Stack


def stack(*parts: tuple[Gradients, float, Vector | None]) -> Gradients:
    """`sign * block + shift` for each part, as a matrix or as something that acts like one."""
    blocks = []
    for block, sign, shift in parts:
        if isinstance(block, Stack) or block.size > _WORTH_COPYING:
            return Stack(parts)
        signed = block if sign == 1 else sign * block
        blocks.append(signed if shift is None else signed + shift)
    return np.concatenate(blocks)


def distances(gradients: Gradients, point: Vector) -> Vector:
    """The Euclidean distance of each row from a point."""
    if isinstance(gradients, Stack):
        return np.concatenate(
            [
                distances(block, (point if shift is None else point - shift) / sign)
                for block, sign, shift in gradients.parts
            ]
        )
    if gradients.size <= _WORTH_COPYING:
        return row_norms(gradients - point)
    squares = np.einsum("ij,ij->i", gradients, gradients) - 2 * (gradients @ point) + point @ point
    return np.asarray(np.sqrt(np.maximum(squares, 0)))
