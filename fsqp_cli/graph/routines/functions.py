"""Rows that hold the results z of routines, as functions of x alone.

In a copy of the graph each result is a further variable. The rows and the routines' inputs are
ordinary tapes of x and z there, and the chain rule through z(x) joins them.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Rows, Vector
from fsqp_cli.core.restatements import Softenable
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import EIG, OUTPUT, ROUTINES, SLOT
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.routines.factors import Shared
from fsqp_cli.graph.routines.matrices import Eigenvalues, Routine, routine
from fsqp_cli.graph.routines.nodes import Batch, batches
from fsqp_cli.graph.stages import below, stages

#: An eigenvalue below this share of the usual one says nothing of their scale.
_ZERO = 1e-9


def with_results_as_variables(graph: Graph, roots: Integers) -> tuple[Copy, list[Batch]]:
    """A copy of what the roots need, and its routines in order, as nodes of that copy."""
    found = stages(graph, below(graph, roots, np.array(graph.codes) != SLOT))
    every = [batch for stage in found if stage.code in ROUTINES for batch in batches(stage)]
    slots = np.concatenate([roots[:0], *(batch.slots.ravel() for batch in every)])
    opened = Copy(graph, len(slots))
    opened.nodes[slots] = graph.n + 1 + np.arange(len(slots))
    for stage in found:
        if stage.code == OUTPUT:
            opened.nodes[stage.nodes] = opened.nodes[stage.operands[:, 0]]
        elif stage.code not in ROUTINES:
            opened.stage(stage)
    nodes = opened.nodes
    every = [
        batch._replace(inputs=nodes[batch.inputs], slots=nodes[batch.slots]) for batch in every
    ]
    return opened, every


class _Point(NamedTuple):
    key: bytes
    #: x, and then z.
    both: Vector
    routines: list[Routine]


class ThroughRoutines(Softenable):
    is_compiled = True
    without_hessian = ()
    #: The last point, and the last tangents with their point. Each is replaced whole.
    _last: _Point | None = None
    _last_tangents: tuple[_Point, Matrix, list[Matrix]] | None = None

    def __init__(
        self,
        graph: Graph,
        weights: Vector,
        nodes: Integers,
        shared: Shared,
        compiled: Callable[[Graph, Vector, Integers], Functions],
    ) -> None:
        opened, self._batches = with_results_as_variables(graph, nodes)
        self.count, self._n, self._size, self._shared = len(nodes), graph.n, opened.graph.n, shared
        self._rows = compiled(opened.graph, weights, opened.nodes[nodes])
        self._inputs = [
            compiled(opened.graph, batch.weights.ravel(), batch.inputs.ravel())
            for batch in self._batches
        ]
        self.has_eigenvalues = any(batch.code == EIG for batch in self._batches)
        self._softness: Sequence[Matrix | None] = [None] * len(self._batches)

    def softened(self, x: Vector, share: float) -> "ThroughRoutines":
        other = copy(self)
        other.has_eigenvalues = False
        other._last = other._last_tangents = None
        other._softness = [
            share * _scales(each.values) if isinstance(each, Eigenvalues) else None
            for each in self._at(x).routines
        ]
        return other

    def _at(self, x: Vector) -> _Point:
        x, last = np.asarray(x, float), self._last
        if last is None or last.key != x.tobytes():
            both, found = np.append(x, np.full(self._size - self._n, np.nan)), []
            with np.errstate(all="ignore"):
                for batch, inputs, softness in zip(
                    self._batches, self._inputs, self._softness, strict=True
                ):
                    entries = inputs.values(both.copy()).reshape(batch.inputs.shape)
                    found.append(routine(batch, entries, self._shared, softness))
                    both[batch.slots - 1] = found[-1].results
            self._last = last = _Point(x.tobytes(), both, found)
        return last

    def _parts(self, point: _Point) -> Iterator[tuple[Batch, Functions, Routine]]:
        return zip(self._batches, self._inputs, point.routines, strict=True)

    def _tangents(self, point: _Point) -> tuple[Matrix, list[Matrix]]:
        """The derivatives by x of x and z, and of each routine's inputs."""
        last = self._last_tangents
        if last is None or last[0] is not point:
            Z, every = np.eye(self._size, self._n), []
            with np.errstate(all="ignore"):
                for batch, inputs, found in self._parts(point):
                    tangents = _times(inputs.sparse_gradients(point.both), inputs.count, Z)
                    every.append(tangents.reshape(*batch.inputs.shape, -1))
                    Z[batch.slots - 1] = found.changes(every[-1])
            self._last_tangents = last = point, Z, every
        return last[1:]

    def results(self, x: Vector) -> Vector:
        return self._at(x).both[self._n :]

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return self._rows.values(self._at(x).both, rows)

    def gradients(self, x: Vector) -> Matrix:
        point = self._at(x)
        return _times(self._rows.sparse_gradients(point.both), self.count, self._tangents(point)[0])

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        point = self._at(x)
        (Z, tangents), both = self._tangents(point), point.both
        W = self._rows.hessian(both, weights)
        slopes, half = _pulled(self._rows, both, weights), np.zeros((self._n, self._n))
        for (batch, inputs, found), own in reversed(
            [*zip(self._parts(point), tangents, strict=True)]
        ):
            if (of_results := slopes[batch.slots - 1]).any():
                half += found.curvature(of_results, own, Z[batch.slots - 1])
                of_inputs = found.slopes(of_results).ravel()
                W = W + inputs.hessian(both, of_inputs)
                slopes += _pulled(inputs, both, of_inputs)
        used = np.flatnonzero(W.any(axis=0))
        return np.asarray(Z[used].T @ W[np.ix_(used, used)] @ Z[used] + half + half.T)


def _scales(eigenvalues: Matrix) -> Matrix:
    """Of the lowest and the highest of each matrix."""
    ends, usual = abs(eigenvalues[:, [0, -1]]), abs(eigenvalues).mean(axis=1, keepdims=True)
    scales = np.where(ends > _ZERO * usual, ends, usual)
    return np.where(scales > 0, scales, 1.0)


def _times(J: Nonzeros, rows: int, Z: Matrix) -> Matrix:
    from scipy.sparse import csr_array

    return np.asarray(csr_array((J.values, J[:2]), shape=(rows, len(Z))) @ Z)


def _pulled(block: Functions, at: Vector, weights: Vector) -> Vector:
    """The gradient of its weighted rows."""
    rows, columns, values = block.sparse_gradients(at)
    terms = np.where(weights[rows] == 0, 0, weights[rows] * values)
    return summed(columns, terms, len(at))
