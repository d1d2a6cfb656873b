"""Blocks of functions made from other blocks."""

from collections.abc import Iterator
from itertools import tee

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Rows, Vector
from fsqp_cli.core.sparse import summed


class Joined(Functions):
    """The rows of one block, then those of another."""

    def __init__(self, first: Functions, second: Functions) -> None:
        self.first, self.second = first, second
        self.count = first.count + second.count
        self.row_by_row = first.row_by_row or second.row_by_row
        self.gradients_by_hand = first.gradients_by_hand or second.gradients_by_hand
        self.is_simulated = first.is_simulated or second.is_simulated
        later = (first.count + row for row in second.without_gradient)
        self.without_gradient = (*first.without_gradient, *later)
        missing = first.rows_without_hessian(), first.count + second.rows_without_hessian()
        self.without_hessian = np.concatenate(missing).tolist()

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        if rows is None:
            return np.concatenate((self.first.values(x), self.second.values(x)))
        values, early = np.empty(len(rows)), rows < self.first.count
        if early.any():
            values[early] = self.first.values(x, rows[early])
        if not early.all():
            values[~early] = self.second.values(x, rows[~early] - self.first.count)
        return values

    def unknown_rise(self, x: Vector, y: Vector, rows: Rows) -> Vector:
        split = self.first.count
        parts = (self.first, rows[rows < split]), (self.second, rows[rows >= split] - split)
        return np.concatenate([block.unknown_rise(x, y, own) for block, own in parts if len(own)])

    def prepare(self, points: Iterator[Vector]) -> None:
        for block, copy in zip((self.first, self.second), tee(points), strict=True):
            block.prepare(copy)

    def gradients(self, x: Vector) -> Matrix:
        return np.concatenate((known_gradients(self.first, x), known_gradients(self.second, x)))

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        split = self.first.count
        return summed_hessians(x, (self.first, weights[:split]), (self.second, weights[split:]))


class Chosen(Functions):
    """Some of the rows of a block."""

    def __init__(self, block: Functions, rows: Rows) -> None:
        self.block, self.rows, self.count = block, rows, len(rows)
        self.row_by_row, self.gradients_by_hand = block.row_by_row, block.gradients_by_hand
        self.without_gradient = np.flatnonzero(np.isin(rows, block.without_gradient)).tolist()
        self.is_simulated = block.is_simulated and bool(self.without_gradient)
        self.without_hessian = np.flatnonzero(np.isin(rows, block.rows_without_hessian())).tolist()

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return self.block.values(x, self.rows if rows is None else self.rows[rows])

    def unknown_rise(self, x: Vector, y: Vector, rows: Rows) -> Vector:
        return self.block.unknown_rise(x, y, self.rows[rows])

    def prepare(self, points: Iterator[Vector]) -> None:
        if self.without_gradient:
            self.block.prepare(points)

    def gradients(self, x: Vector) -> Matrix:
        return self.block.gradients(x)[self.rows]

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        return self.block.hessian(x, summed(self.rows, weights, self.block.count))


def summed_hessians(x: Vector, *parts: tuple[Functions, Vector]) -> Matrix:
    """The Hessian of several blocks' weighted rows, without asking any that adds nothing."""
    total = None
    for block, weights in parts:
        if not block.linear and np.count_nonzero(weights):
            part = block.hessian(x, weights)
            total = part if total is None else total + part
    return np.zeros((len(x), len(x))) if total is None else total


def joined(first: Functions, second: Functions) -> Functions:
    if first.count and second.count:
        return Joined(first, second)
    return second if second.count else first


def known_gradients(block: Functions, x: Vector) -> Matrix:
    """The block's gradients, without asking a block that has none."""
    if len(block.without_gradient) == block.count and not block.is_simulated:
        return np.zeros((block.count, len(x)))
    return block.gradients(x)
