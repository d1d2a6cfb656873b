"""Blocks of functions made from other blocks."""

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Rows, Vector


class Joined(Functions):
    """The rows of one block, then those of another."""

    def __init__(self, first: Functions, second: Functions) -> None:
        self.first, self.second = first, second
        self.count = first.count + second.count
        self.row_by_row = first.row_by_row or second.row_by_row
        self.gradients_by_hand = first.gradients_by_hand or second.gradients_by_hand
        later = (first.count + row for row in second.without_gradient)
        self.without_gradient = (*first.without_gradient, *later)

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        if rows is None:
            return np.concatenate((self.first.values(x), self.second.values(x)))
        values, early = np.empty(len(rows)), rows < self.first.count
        if early.any():
            values[early] = self.first.values(x, rows[early])
        if not early.all():
            values[~early] = self.second.values(x, rows[~early] - self.first.count)
        return values

    def gradients(self, x: Vector) -> Matrix:
        return np.concatenate([known_gradients(block, x) for block in (self.first, self.second)])


class Chosen(Functions):
    """Some of the rows of a block."""

    def __init__(self, block: Functions, rows: Rows) -> None:
        self.block, self.rows, self.count = block, rows, len(rows)
        self.row_by_row, self.gradients_by_hand = block.row_by_row, block.gradients_by_hand
        self.without_gradient = np.flatnonzero(np.isin(rows, block.without_gradient)).tolist()

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return self.block.values(x, self.rows if rows is None else self.rows[rows])

    def gradients(self, x: Vector) -> Matrix:
        return self.block.gradients(x)[self.rows]


def joined(first: Functions, second: Functions) -> Functions:
    if first.count and second.count:
        return Joined(first, second)
    return second if second.count else first


def known_gradients(block: Functions, x: Vector) -> Matrix:
    """The block's gradients, without asking a block that has none."""
    if len(block.without_gradient) == block.count:
        return np.zeros((block.count, len(x)))
    return block.gradients(x)
