"""The blocks of functions that the engine calls."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.sparse import Nonzeros, SparseHessian, as_dense, nonzeros_of
from fsqp_cli.graph.evaluation.chain_rule import ChainRule
from fsqp_cli.graph.evaluation.hessians import Hessians, residual_tape
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes, FirstSlopes, NodeValues
from fsqp_cli.graph.evaluation.on_floats import FloatWriter, suits_floats
from fsqp_cli.graph.evaluation.tape import Tape, tape_for
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OPERATIONS

# The matrix of linear rows is found about this many entries at a time, to bound the memory.
_BATCH_ENTRIES = 250_000
# A larger one is kept sparse, unless it has so few columns or this share of nonzeros.
_NARROW, _DENSE = 100, 0.3
_WIDE = 1000
_UNDEFINED = (ArithmeticError, ValueError)


class _Remembering(Functions):
    """Computes all its rows together, so that each is the same whichever are asked for."""

    is_compiled = True
    #: The last x, the rows there, and the work that the gradients can reuse. It is replaced whole
    #: and never changed, which makes a block safe in threads.
    _last: tuple[bytes, Vector, Any] = (b"", np.zeros(0), None)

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

    def __init__(self, matrix: Matrix, offsets: Vector) -> None:
        self.count, self.matrix, self.offsets = len(offsets), matrix, offsets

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
    """A tape, run on arrays. Each of its plans is made when it is first needed."""

    without_hessian = ()
    #: The nodes' values at the last point that was differentiated, and the slopes there.
    _last_slopes: tuple[Any, Any, Any] = (None, None, None)

    def __init__(self, tape: Tape) -> None:
        self.count, self._rows, self._tape = tape.m, tape.rows, tape
        if tape.size > _WIDE * len(tape.stages):
            # Until it has seen so large a block freed, glibc hands each large temporary back to
            # the system, and a fifth of the time goes on page faults. This touches no memory.
            np.empty(4_000_000)

    def planned(self) -> Self:
        """Plan the gradients now, so that a graph beyond the limits is refused at loading."""
        _ = self._first_order
        return self

    @cached_property
    def quadratic(self) -> bool:
        return self._tape.is_quadratic()

    @cached_property
    def _node_values(self) -> NodeValues:
        return NodeValues(self._tape)

    @cached_property
    def _first_order(self) -> tuple[FirstSlopes, ChainRule]:
        return FirstSlopes(self._tape), ChainRule(self._tape)

    @cached_property
    def _hessians(self) -> Hessians:
        return Hessians(self._tape)

    def _evaluate(self, x: Vector) -> tuple[Vector, Any]:
        nodes = self._node_values(x)
        return nodes[self._rows].copy(), nodes

    def _slopes(self, x: Vector) -> tuple[Vector, EdgeSlopes]:
        nodes, last = self._at(x)[2], self._last_slopes
        if nodes is not last[0]:
            values = np.asarray(nodes)
            self._last_slopes = last = nodes, values, self._first_order[0](values)
        return last[1:]

    def gradients(self, x: Vector) -> Matrix:
        with np.errstate(all="ignore"):
            return self._first_order[1].gradients(self._slopes(x)[1])

    @cached_property
    def _residuals(self) -> Functions | None:
        tape = residual_tape(self._tape)
        is_curved = tape and any(OPERATIONS[stage.code].is_curved for stage in tape.stages)
        return functions_of(tape) if tape and is_curved else None

    def residuals(self) -> Functions | None:
        return self._residuals

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        return self._first_order[1].entries(self._slopes(x)[1])

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        return self._hessians.dense(*self._slopes(x), weights)

    def sparse_hessian(self, x: Vector, weights: Vector) -> SparseHessian:
        return self._hessians.sparse(*self._slopes(x), weights)


class FloatFunctions(ArrayFunctions):
    """Where Python raises, the arrays take over, since they give NaN in the right places."""

    def __init__(self, tape: Tape) -> None:
        super().__init__(tape)
        writer = FloatWriter(tape)
        self._values, self._gradients = writer.values(), writer.gradients()

    def planned(self) -> Self:
        return self if self._gradients else super().planned()

    @cached_property
    def _hessian(self) -> Callable[[Sequence[float], Vector], Matrix] | None:
        return FloatWriter(self._tape).hessian()

    def _evaluate(self, x: Vector) -> tuple[Vector, Sequence[float]]:
        try:
            nodes = self._values(x.tolist())
        except _UNDEFINED:
            nodes = self._node_values(x).tolist()
        return np.array(nodes[self._rows]), nodes

    def gradients(self, x: Vector) -> Matrix:
        try:
            return self._gradients(self._at(x)[2]) if self._gradients else super().gradients(x)
        except _UNDEFINED:
            return super().gradients(x)

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        try:
            found = self._hessian(self._at(x)[2], weights) if self._hessian else None
        except _UNDEFINED:
            found = None
        return super().hessian(x, weights) if found is None else found


def functions_of(tape: Tape) -> ArrayFunctions:
    return FloatFunctions(tape) if suits_floats(tape) else ArrayFunctions(tape)


class BlockBuilder:
    """Compiles rows, each a weight times a node, and notes which variables they use."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.used: Mask = np.zeros(graph.n, bool)

    def functions(self, weights: Vector, nodes: Integers) -> Functions:
        if not len(nodes):
            return NoFunctions()
        tape = self._tape(weights, nodes)
        return functions_of(tape).planned()

    def reported(self, weights: Vector, nodes: Integers) -> Callable[[Vector], Vector]:
        """Values that are wanted only at the end of a run."""
        tape = tape_for(self.graph, weights, nodes)
        return lambda x: NodeValues(tape)(x)[tape.rows]

    def linear(self, weights: Vector, nodes: Integers) -> LinearFunctions:
        n = self.graph.n
        if n > _NARROW and len(nodes) * n > _BATCH_ENTRIES:
            return self._sparse_linear(weights, nodes)
        matrix, offsets = np.empty((len(nodes), n)), np.empty(len(nodes))
        step = max(_BATCH_ENTRIES // n, 1)
        for start in range(0, len(nodes), step):
            batch = slice(start, start + step)
            tape = self._tape(weights[batch], nodes[batch])
            block = ArrayFunctions(tape)
            offsets[batch], matrix[batch] = block.values(np.zeros(n)), block.gradients(np.zeros(n))
        return LinearFunctions(matrix, offsets)

    def _sparse_linear(self, weights: Vector, nodes: Integers) -> LinearFunctions:
        from scipy.sparse import csr_array

        block, origin = ArrayFunctions(self._tape(weights, nodes)), np.zeros(self.graph.n)
        rows, columns, values = block.sparse_gradients(origin)
        matrix = csr_array((values, (rows, columns)), shape=(len(nodes), self.graph.n))
        is_dense = len(values) > _DENSE * len(nodes) * self.graph.n
        return LinearFunctions(as_dense(matrix) if is_dense else matrix, block.values(origin))

    def _tape(self, weights: Vector, nodes: Integers) -> Tape:
        tape = tape_for(self.graph, weights, nodes)
        self.used |= np.bincount(tape.operands, minlength=tape.size)[1 : tape.n + 1] > 0
        return tape
