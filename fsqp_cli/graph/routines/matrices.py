"""Linear solves, eigenvalues and determinants of a stack of matrices, with two derivatives.

`entries` has a row for each matrix, in the order of its pattern. `tangents` adds an axis for the
variables, along which those entries change. `weights` are the results' in a weighted sum.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import EIG, SOLVE
from fsqp_cli.graph.routines.factors import Shared
from fsqp_cli.graph.routines.nodes import Batch, Pattern

#: A symmetric matrix differs from its transpose by no more than this share of its entries.
_ASYMMETRY = 1e-10
#: Eigenvalues that differ by this share of the largest are tied.
_TIED = 1e-13
#: The curvature of an eigenvalue is left out if its weight is below this share of the largest.
_SLIGHT = 1e-10


class Routine(ABC):
    pattern: Pattern
    #: A row for each matrix. They are NaN where it is not defined.
    results: Matrix

    @abstractmethod
    def changes(self, tangents: Matrix) -> Matrix:
        """The results' tangents."""

    @abstractmethod
    def slopes(self, weights: Matrix) -> Matrix:
        """The weighted sum's slope along each entry."""

    @abstractmethod
    def curvature(self, weights: Matrix, tangents: Matrix, changes: Matrix) -> Matrix:
        """A matrix that, plus its transpose, is its Hessian if the entries were linear."""

    def _times(self, tangents: Matrix, vectors: Matrix, transposed: bool = False) -> Matrix:
        """The tangents as matrices, or their transposes, times some columns for each."""
        size, beside, rows, columns = self.pattern
        lines, others = (columns, rows) if transposed else (rows, columns)
        terms = tangents[:, :, None] * vectors[:, others, :, None]
        return _summed(lines, terms, size + beside * transposed)


class Solution(Routine):
    """K z = f, where f is the columns beside K. Its derivatives are by the same factors."""

    def __init__(self, pattern: Pattern, entries: Matrix, shared: Shared) -> None:
        self.pattern = size, beside, rows, columns = pattern
        is_own, rhs = columns < size, np.zeros((len(entries), size, beside))
        rhs[:, rows[~is_own], columns[~is_own] - size] = entries[:, ~is_own]
        self._factors = shared.factors(size, rows[is_own], columns[is_own], entries[:, is_own])
        self._z = self._factors.solve(rhs)
        self.results = self._z.reshape(len(entries), -1)

    @cached_property
    def _null(self) -> Matrix:
        """The columns that [K f] takes to 0."""
        count, _, beside = self._z.shape
        return np.concatenate([self._z, np.tile(-np.eye(beside), (count, 1, 1))], axis=1)

    def _adjoint(self, weights: Matrix) -> Matrix:
        return self._factors.solve(-weights.reshape(self._z.shape), transposed=True)

    def changes(self, tangents: Matrix) -> Matrix:
        rhs = -self._times(tangents, self._null).reshape(*self._z.shape[:2], -1)
        return self._factors.solve(rhs).reshape(*self.results.shape, -1)

    def slopes(self, weights: Matrix) -> Matrix:
        _, _, rows, columns = self.pattern
        return np.asarray((self._adjoint(weights)[:, rows] * self._null[:, columns]).sum(axis=2))

    def curvature(self, weights: Matrix, tangents: Matrix, changes: Matrix) -> Matrix:
        pulls = self._times(tangents, self._adjoint(weights), transposed=True)
        return _products(pulls[:, : self.pattern.size], changes)


class Eigenvalues(Routine):
    """Of K, or of K with the M beside it, rising.

    The lowest and the highest have kinks where they are repeated. With a `softness`, each gives
    way to a smooth bound beyond it, the logarithm of a sum of exponentials of all the eigenvalues.
    """

    def __init__(self, pattern: Pattern, entries: Matrix, softness: Matrix | None) -> None:
        self.pattern, self._softness = pattern, softness
        self.values, self._vectors = _decomposed(pattern.dense(entries))
        self.results = self.values.copy()
        #: For the lowest and the highest, the share that each eigenvalue has in it.
        self._shares: list[tuple[int, Vector, Matrix]] = []
        for end, sign in ((0, -1), (-1, 1)) if softness is not None and pattern.size > 1 else ():
            assert softness is not None
            width = sign * softness[:, [end]]
            terms = np.exp((self.values - self.values[:, [end]]) / width)
            self.results[:, [end]] += width * np.log(terms.sum(axis=1, keepdims=True))
            self._shares.append((end, width, terms / terms.sum(axis=1, keepdims=True)))

    @cached_property
    def _null(self) -> Matrix:
        """The column that [K M] takes to 0, for each eigenvalue."""
        V = self._vectors
        return np.concatenate([V, -V * self.values[:, None]], axis=1) if self.pattern.beside else V

    @cached_property
    def _own_slopes(self) -> Matrix:
        _, _, rows, columns = self.pattern
        return np.asarray((self._vectors[:, rows] * self._null[:, columns]).mT)

    def _own_weights(self, weights: Matrix) -> Matrix:
        own = weights.copy()
        own[:, [end for end, _, _ in self._shares]] = 0
        return np.asarray(own + sum(weights[:, [end]] * each for end, _, each in self._shares))

    def changes(self, tangents: Matrix) -> Matrix:
        own: Matrix = self._own_slopes @ tangents
        changes = own.copy()
        for end, _, shares in self._shares:
            changes[:, [end]] = shares[:, None] @ own
        return changes

    def slopes(self, weights: Matrix) -> Matrix:
        return np.asarray((self._own_weights(weights)[:, None] @ self._own_slopes)[:, 0])

    def curvature(self, weights: Matrix, tangents: Matrix, changes: Matrix) -> Matrix:
        V, values, own = self._vectors, self.values, self._own_weights(weights)
        half, bends = np.zeros((tangents.shape[2],) * 2), np.zeros(values.shape)
        for end, width, shares in self._shares:
            spread = self._own_slopes @ tangents - changes[:, [end]]
            bends += (bend := weights[:, [end]] * shares / width)
            half += _products(bend[:, :, None] * spread, spread) / 2
        for i in np.flatnonzero((abs(own) > _SLIGHT * abs(own).max()).any(axis=0)).tolist():
            # How a change couples this eigenvector to each other one.
            coupling = V.mT @ self._times(tangents, self._null[:, :, [i]])[:, :, 0]
            gaps = values[:, [i]] - values
            is_tied = abs(gaps) <= _TIED * abs(values).max(axis=1, keepdims=True)
            # Where the gap is 0, the two eigenvalues' terms together have this limit.
            factors = np.where(is_tied, bends / 2, own[:, [i]] / np.where(is_tied, 1, gaps))
            factors[:, i] = 0
            half += _products(factors[:, :, None] * coupling, coupling)
            if self.pattern.beside:
                of_mass = np.concatenate([0 * V[:, :, [i]], V[:, :, [i]]], axis=1)
                masses = V.mT @ self._times(tangents, of_mass)[:, :, 0]
                half -= _products((own[:, [i]] * is_tied)[:, :, None] * coupling, masses)
        return half


class Determinant(Routine):
    """Its derivatives are from singular values, so they hold where it is 0 too."""

    def __init__(self, pattern: Pattern, entries: Matrix) -> None:
        self.pattern, self._matrices = pattern, pattern.dense(entries)
        self.results = np.linalg.det(self._matrices)[:, None]

    @cached_property
    def _axes(self) -> tuple[Matrix, Matrix, Matrix]:
        """U, V, and the signed products of all singular values but two, or but one."""
        U, values, Vt = np.linalg.svd(np.nan_to_num(self._matrices))
        sign = np.linalg.det(U) * np.linalg.det(Vt) + 0 * self.results[:, 0]
        is_own = np.eye(self.pattern.size, dtype=bool)
        products = [np.where(is_own | row, 1, values[:, None]).prod(axis=2) for row in is_own]
        return U, Vt.mT, sign[:, None, None] * np.stack(products, axis=1)

    def slopes(self, weights: Matrix) -> Matrix:
        (U, V, products), (_, _, rows, columns) = self._axes, self.pattern
        cofactors = (U * np.diagonal(products, axis1=1, axis2=2)[:, None]) @ V.mT
        return np.asarray(weights * cofactors[:, rows, columns])

    def changes(self, tangents: Matrix) -> Matrix:
        return np.asarray(self.slopes(np.ones(self.results.shape))[:, None] @ tangents)

    def curvature(self, weights: Matrix, tangents: Matrix, changes: Matrix) -> Matrix:
        U, V, products = self._axes
        turned = np.einsum("bri,brjn->bijn", U, self._times(tangents, V), optimize=True)
        factors = weights[:, :, None] * products * (1 - np.eye(self.pattern.size)) / 2
        diagonal = np.einsum("biin->bin", turned)
        crossed = _products(factors[..., None] * turned, turned.swapaxes(1, 2))
        return _products(factors @ diagonal, diagonal) - crossed


def routine(
    batch: Batch, entries: Matrix, shared: Shared | None = None, softness: Matrix | None = None
) -> Routine:
    if batch.code == SOLVE:
        return Solution(batch.pattern, entries, shared or Shared())
    if batch.code == EIG:
        return Eigenvalues(batch.pattern, entries, softness)
    return Determinant(batch.pattern, entries)


def are_symmetric(matrices: Matrix) -> Mask:
    sizes = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    return np.asarray((abs(matrices - matrices.mT) <= _ASYMMETRY * sizes).all(axis=(1, 2)))


def _decomposed(matrices: Matrix) -> tuple[Matrix, Matrix]:
    """The eigenvectors are scaled to vᵀ M v = 1. M must be positive definite."""
    size = matrices.shape[1]
    K, M = matrices[:, :, :size], matrices[:, :, size:]
    is_sound, root = are_symmetric(K), None
    if M.size:
        is_sound &= are_symmetric(M)
        # Equilibrated, so that rotations and displacements may have their own units.
        scale = np.diagonal(M, axis1=1, axis2=2)[:, :, None] ** -0.5
        masses, axes = np.linalg.eigh(np.nan_to_num(M * scale * scale.mT))
        root = scale * axes / np.sqrt(masses)[:, None]
        K = root.mT @ K @ root
    is_sound &= np.isfinite(K).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(is_sound[:, None, None], K, 0))
    values[~is_sound] = np.nan
    return values, vectors if root is None else root @ vectors


def _summed(lines: Integers, terms: Matrix, count: int) -> Matrix:
    """The terms along the second axis, added up by line."""
    order = lines.argsort(kind="stable")
    used, starts = np.unique(lines[order], return_index=True)
    sums = np.zeros((len(terms), count, *terms.shape[2:]))
    sums[:, used] = np.add.reduceat(terms[:, order], starts, axis=1)
    return sums


def _products(left: Matrix, right: Matrix) -> Matrix:
    """The sum of outer products along the last axis."""
    n = left.shape[-1]
    return np.asarray(left.reshape(-1, n).T @ right.reshape(-1, n))
