"""The blocks of functions that the engine calls."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.graph.evaluation.chain_rule import ChainRule
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes, NodeValues
from fsqp_cli.graph.evaluation.on_floats import FloatWriter, suits_floats
from fsqp_cli.graph.evaluation.tape import Tape, tape_for
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers

# The matrix of linear rows is found about this many entries at a time, to bound the memory.
_BATCH_ENTRIES = 250_000
_WIDE = 1000
_UNDEFINED = (ArithmeticError, ValueError)


class _Remembering(Functions):
    """Computes all its rows together, so that each is the same whichever are asked for."""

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

    def gradients(self, x: Vector) -> Matrix:
        return self.matrix


class _ArrayGradients:
    def __init__(self, tape: Tape) -> None:
        self._slopes, self._chain_rule = EdgeSlopes(tape), ChainRule(tape)

    def __call__(self, nodes: Sequence[float] | Vector) -> Matrix:
        with np.errstate(all="ignore"):
            slopes = self._slopes(np.asarray(nodes))
            if np.isfinite(slopes.sum()):
                return self._chain_rule.gradients(slopes)
            return self._chain_rule.gradients_without(self._slopes.unused(slopes), slopes)


class ArrayFunctions(_Remembering):
    def __init__(self, tape: Tape, part: Callable[[Rows], Tape] | None = None) -> None:
        self.count, self._rows = tape.m, tape.rows
        self._values, self._gradients = NodeValues(tape), _ArrayGradients(tape)
        # Compiling a part pays only if the whole is large, and has few stages for its size.
        self._part = part if tape.size > _WIDE * len(tape.stages) else None
        if self._part:
            # Until it has seen so large a block freed, glibc hands each large temporary back to
            # the system, and a fifth of the time goes on page faults. This touches no memory.
            np.empty(4_000_000)

    def narrowed(self, rows: Rows) -> Functions | None:
        is_few = 0 < 4 * len(rows) < self.count
        return ArrayFunctions(self._part(rows)) if self._part and is_few else None

    def _evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        nodes = self._values(x)
        return nodes[self._rows].copy(), nodes

    def gradients(self, x: Vector) -> Matrix:
        return self._gradients(self._at(x)[2])


class FloatFunctions(_Remembering):
    """Where Python raises, the arrays take over, since they give NaN in the right places."""

    def __init__(self, tape: Tape) -> None:
        self.count, self._rows, self._tape = tape.m, tape.rows, tape
        writer = FloatWriter(tape)
        self._values = writer.values()
        self._gradients = writer.gradients() or self._array_gradients

    @cached_property
    def _array_values(self) -> NodeValues:
        return NodeValues(self._tape)

    @cached_property
    def _array_gradients(self) -> _ArrayGradients:
        return _ArrayGradients(self._tape)

    def _evaluate(self, x: Vector) -> tuple[Vector, Sequence[float]]:
        try:
            nodes = self._values(x.tolist())
        except _UNDEFINED:
            nodes = self._array_values(x).tolist()
        return np.array(nodes[self._rows]), nodes

    def gradients(self, x: Vector) -> Matrix:
        nodes = self._at(x)[2]
        try:
            return self._gradients(nodes)
        except _UNDEFINED:
            return self._array_gradients(nodes)


class BlockBuilder:
    """Compiles rows, each a weight times a node, and notes which variables they use."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.used: Mask = np.zeros(graph.n, bool)

    def functions(self, weights: Vector, nodes: Integers) -> Functions:
        if not len(nodes):
            return NoFunctions()
        tape = self._tape(weights, nodes)
        if suits_floats(tape):
            return FloatFunctions(tape)
        graph = self.graph
        return ArrayFunctions(tape, lambda rows: tape_for(graph, weights[rows], nodes[rows]))

    def linear(self, weights: Vector, nodes: Integers) -> LinearFunctions:
        n = self.graph.n
        matrix, offsets = np.empty((len(nodes), n)), np.empty(len(nodes))
        step = max(_BATCH_ENTRIES // n, 1)
        for start in range(0, len(nodes), step):
            batch = slice(start, start + step)
            tape = self._tape(weights[batch], nodes[batch])
            block = ArrayFunctions(tape)
            offsets[batch], matrix[batch] = block.values(np.zeros(n)), block.gradients(np.zeros(n))
        return LinearFunctions(matrix, offsets)

    def _tape(self, weights: Vector, nodes: Integers) -> Tape:
        tape = tape_for(self.graph, weights, nodes)
        self.used |= np.bincount(tape.operands, minlength=tape.size)[1 : tape.n + 1] > 0
        return tape
