"""The blocks of functions that the engine calls."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.sparse import Nonzeros, SparseHessian, as_dense, nonzeros_of, stored
from fsqp_cli.graph.evaluation.hessians import residual_tape
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes
from fsqp_cli.graph.evaluation.on_floats import suits_floats
from fsqp_cli.graph.evaluation.plans import Plans
from fsqp_cli.graph.evaluation.tape import Tape, tape_for
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OPERATIONS, OUTPUT
from fsqp_cli.graph.parametric import ParametricGraph, Stale
from fsqp_cli.graph.routines.factors import Shared
from fsqp_cli.graph.routines.functions import ThroughRoutines
from fsqp_cli.graph.stages import below

# The matrix of linear rows is found about this many entries at a time, to bound the memory.
_BATCH_ENTRIES = 250_000
# A larger one is kept sparse, unless it has so few columns or this share of nonzeros.
_NARROW, _DENSE = 100, 0.3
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


def _compiled(graph: Graph, weights: Vector, nodes: Integers) -> Functions:
    return BlockBuilder(graph).functions(weights, nodes)


class BlockBuilder:
    """Compiles rows, each a weight times a node, and notes which variables they use."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.used: Mask = np.zeros(graph.n, bool)
        self._shared = Shared()

    def functions(self, weights: Vector, nodes: Integers) -> Functions:
        if not len(nodes):
            return NoFunctions()
        if self.has_routines(nodes):
            self.note_variables(nodes)
            return self.through_routines(weights, nodes)
        return functions_of(self._tape(weights, nodes)).planned()

    def has_routines(self, nodes: Integers) -> bool:
        graph = self.graph
        if OUTPUT not in np.asarray(graph.codes):
            return False
        return OUTPUT in gathered(graph.codes, below(graph, nodes))

    def through_routines(self, weights: Vector, nodes: Integers) -> ThroughRoutines:
        return ThroughRoutines(self.graph, weights, nodes, self._shared, _compiled)

    def note_variables(self, nodes: Integers) -> None:
        """For rows that have no tape."""
        operands = gathered(self.graph.operands, self.graph.edges_of(below(self.graph, nodes))[1])
        sources = np.concatenate([operands, nodes])
        self.used[sources[(sources > 0) & (sources <= self.graph.n)] - 1] = True

    def reported(self, weights: Vector, nodes: Integers) -> Callable[[Vector], Vector]:
        """Values that are wanted only at the end of a run."""
        if self.has_routines(nodes):
            return self.through_routines(weights, nodes).values
        return RowValues(tape_for(self.graph, weights, nodes))

    def linear(self, weights: Vector, nodes: Integers) -> LinearFunctions:
        n = self.graph.n
        if n > _NARROW and len(nodes) * n > _BATCH_ENTRIES:
            return self._sparse_linear(weights, nodes)
        matrix, offsets = np.empty((len(nodes), n)), np.empty(len(nodes))
        step, block = max(_BATCH_ENTRIES // n, 1), None
        for start in range(0, len(nodes), step):
            batch = slice(start, start + step)
            tape = self._tape(weights[batch], nodes[batch])
            block = ArrayFunctions(tape)
            offsets[batch], matrix[batch] = block.values(np.zeros(n)), block.gradients(np.zeros(n))
        if len(nodes) > step and isinstance(self.graph, ParametricGraph):
            block = ArrayFunctions(self._tape(weights, nodes))
        return LinearFunctions(matrix, offsets, block if block and block.tape.refill else None)

    def _sparse_linear(self, weights: Vector, nodes: Integers) -> LinearFunctions:
        from scipy.sparse import csr_array

        block, origin = ArrayFunctions(self._tape(weights, nodes)), np.zeros(self.graph.n)
        rows, columns, values = block.sparse_gradients(origin)
        matrix = csr_array((values, (rows, columns)), shape=(len(nodes), self.graph.n))
        is_dense = len(values) > _DENSE * len(nodes) * self.graph.n
        matrix = as_dense(matrix) if is_dense else matrix
        return LinearFunctions(matrix, block.values(origin), block if block.tape.refill else None)

    def _tape(self, weights: Vector, nodes: Integers) -> Tape:
        tape = tape_for(self.graph, weights, nodes)
        self.used |= np.bincount(tape.operands, minlength=tape.size)[1 : tape.n + 1] > 0
        return tape
