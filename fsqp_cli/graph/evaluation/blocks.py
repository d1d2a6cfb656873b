"""The blocks of functions that the engine calls."""

from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Rows, Vector
from fsqp_cli.core.sparse import Nonzeros, SparseHessian, as_dense, nonzeros_of, stored
from fsqp_cli.graph.evaluation.hessians import residual_tape
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes
from fsqp_cli.graph.evaluation.on_floats import suits_floats
from fsqp_cli.graph.evaluation.plans import Plans
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.operations import OPERATIONS
from fsqp_cli.graph.parametric import Stale

_UNDEFINED = (ArithmeticError, ValueError)
_NOTHING: tuple[bytes, Vector, Any] = (b"", np.zeros(0), None)

Compiled = TypeVar("Compiled")


class _Remembering(Functions):
    """Computes all its rows together, so that each is the same whichever are asked for."""

    is_compiled = True
    #: The last x, the rows there, and the work that the gradients can reuse. It is replaced whole
    #: and never changed, which makes a block safe in threads.
    _last: tuple[bytes, Vector, Any] = _NOTHING

    @abstractmethod
    def _evaluate(self, x: Vector) -> tuple[Vector, Any]: ...

    def _at(self, x: Vector) -> tuple[bytes, Vector, Any]:
        x = np.asarray(x, float)
        key, last = x.tobytes(), self._last
        if key != last[0]:
            self._last = last = (key, *self._evaluate(x))
        return last

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        values = self._at(x)[1]
        return values if rows is None else values[rows]


class LinearFunctions(_Remembering):
    linear = True

    def __init__(
        self, matrix: Matrix, offsets: Vector, origin: "ArrayFunctions | None" = None
    ) -> None:
        self.count, self.matrix, self.offsets = len(offsets), matrix, offsets
        #: The same rows as a tape, if parameters enter them.
        self._origin = origin

    def bound(self, parameters: Vector) -> "LinearFunctions":
        if self._origin is None or (block := self._origin.bound(parameters)) is self._origin:
            return self
        origin, before = np.zeros(block.tape.n), self._origin.tape.weights
        edges = self._origin.plans.coefficients
        other = copy(self)
        if len(edges) and (block.tape.weights[edges] != before[edges]).any():
            other = LinearFunctions(self._refilled(block, origin), self.offsets)
        other.offsets, other._origin, other._last = block.values(origin), block, _NOTHING
        if not (np.isfinite(other.offsets).all() and np.isfinite(stored(other.matrix)).all()):
            raise Stale
        return other

    def _refilled(self, block: "ArrayFunctions", origin: Vector) -> Matrix:
        if isinstance(self.matrix, np.ndarray):
            return block.gradients(origin)
        rows, columns, values = block.sparse_gradients(origin)
        return type(self.matrix)((values, (rows, columns)), shape=self.matrix.shape)

    def _evaluate(self, x: Vector) -> tuple[Vector, None]:
        # The copy has the usual alignment, which BLAS needs to give the same bits.
        return self.matrix @ x.copy() + self.offsets, None

    @cached_property
    def _dense(self) -> Matrix:
        return as_dense(self.matrix)

    @cached_property
    def _nonzeros(self) -> Nonzeros:
        return nonzeros_of(self.matrix)

    def gradients(self, x: Vector) -> Matrix:
        return self._dense

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        return self._nonzeros


class ArrayFunctions(_Remembering):
    """A tape, run on arrays."""

    without_hessian = ()
    #: The nodes' values at the last point that was differentiated, and the slopes there.
    _last_slopes: tuple[Any, Any, Any] = (None, None, None)
    #: If the rows are quadratic, the last weights, and the Hessian for those.
    _constant_hessian: tuple[bytes, SparseHessian | None] = (b"", None)

    def __init__(self, tape: Tape, plans: Plans | None = None) -> None:
        self.count, self._rows, self.tape = tape.m, tape.rows, tape
        self.plans = plans or Plans(tape)

    def bound(self, parameters: Vector) -> Self:
        tape = self.tape.bound(parameters)
        return self if tape is self.tape else type(self)(tape, self.plans)

    def planned(self) -> Self:
        """Plan the gradients now, so that a graph beyond the limits is refused at loading."""
        _ = self.plans.first_slopes, self.plans.chain_rule
        return self

    @property
    def quadratic(self) -> bool:
        return self.plans.is_quadratic

    def _evaluate(self, x: Vector) -> tuple[Vector, Any]:
        nodes = self.plans.node_values(x, self.tape.weights)
        return nodes[self._rows].copy(), nodes

    def _slopes(self, x: Vector) -> tuple[Vector, EdgeSlopes]:
        nodes, last = self._at(x)[2], self._last_slopes
        if nodes is not last[0]:
            values = np.asarray(nodes)
            slopes = self.plans.first_slopes(values, self.tape.weights)
            self._last_slopes = last = nodes, values, slopes
        return last[1:]

    def gradients(self, x: Vector) -> Matrix:
        with np.errstate(all="ignore"):
            return self.plans.chain_rule.gradients(self._slopes(x)[1])

    @cached_property
    def _residuals(self) -> Functions | None:
        tape = residual_tape(self.tape)
        if not (tape and any(OPERATIONS[stage.code].is_curved for stage in tape.stages)):
            return None
        return functions_of(tape, self.plans.of_residuals(tape))

    def residuals(self) -> Functions | None:
        return self._residuals

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        at, quick = self._slopes(x)[1], self.plans.compressed
        found = quick.gradients(at) if quick and at.unused is None else None
        return found or self.plans.chain_rule.entries(at)

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        return self.plans.hessians.dense(*self._slopes(x), weights)

    def sparse_hessian(self, x: Vector, weights: Vector) -> SparseHessian:
        key, found = self._constant_hessian
        if found is not None and key == weights.tobytes():
            return found
        (values, at), quick = self._slopes(x), self.plans.compressed
        found = quick.hessian(values, at, weights) if quick and at.unused is None else None
        found = found or self.plans.hessians.sparse(values, at, weights)
        if self.quadratic and at.unused is None:
            self._constant_hessian = weights.tobytes(), found
        return found


class FloatFunctions(ArrayFunctions):
    """Where Python raises, the arrays take over, since they give NaN in the right places."""

    def __init__(self, tape: Tape, plans: Plans | None = None) -> None:
        super().__init__(tape, plans)
        self._values, self._gradients = self.plans.on_floats
        self._varying = tape.weights[tape.varying].tolist()

    def planned(self) -> Self:
        return self if self._gradients else super().planned()

    def _evaluate(self, x: Vector) -> tuple[Vector, Sequence[float]]:
        try:
            nodes = self._values(x.tolist(), self._varying)
        except _UNDEFINED:
            nodes = self.plans.node_values(x, self.tape.weights).tolist()
        return np.array(nodes[self._rows]), nodes

    def gradients(self, x: Vector) -> Matrix:
        try:
            if self._gradients:
                return self._gradients(self._at(x)[2], self._varying)
        except _UNDEFINED:
            pass
        return super().gradients(x)

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        try:
            if on_floats := self.plans.hessian_on_floats:
                return on_floats(self._at(x)[2], weights, self._varying)
        except _UNDEFINED:
            pass
        return super().hessian(x, weights)


def functions_of(tape: Tape, plans: Plans | None = None) -> ArrayFunctions:
    return (FloatFunctions if suits_floats(tape) else ArrayFunctions)(tape, plans)


class RowValues:
    """Values that are wanted only now and then, and never differentiated."""

    def __init__(self, tape: Tape, plans: Plans | None = None) -> None:
        self._tape, self._plans = tape, plans or Plans(tape)

    def __call__(self, x: Vector) -> Vector:
        return self._plans.node_values(x, self._tape.weights)[self._tape.rows]

    def bound(self, parameters: Vector) -> "RowValues":
        return RowValues(self._tape.bound(parameters), self._plans)


def rebound(compiled: Compiled, parameters: Vector) -> Compiled:
    """What a `BlockBuilder` made, for other values of the parameters."""
    if isinstance(compiled, ArrayFunctions | LinearFunctions | RowValues):
        return compiled.bound(parameters)  # type: ignore[return-value]
    return compiled
