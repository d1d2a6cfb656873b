"""Compiling rows of a graph into the blocks of functions that suit them."""

from collections.abc import Callable

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, NoFunctions, Vector
from fsqp_cli.core.sparse import as_dense
from fsqp_cli.graph.evaluation.blocks import (
    ArrayFunctions,
    LinearFunctions,
    RowValues,
    functions_of,
)
from fsqp_cli.graph.evaluation.tape import Tape, tape_for
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OUTPUT
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.graph.routines.factors import Shared
from fsqp_cli.graph.routines.functions import ThroughRoutines
from fsqp_cli.graph.stages import below, variables_below

# The matrix of linear rows is found about this many entries at a time, to bound the memory.
_BATCH_ENTRIES = 250_000
# A larger one is kept sparse, unless it has so few columns or this share of nonzeros.
_NARROW, _DENSE = 100, 0.3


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
        self.used[variables_below(self.graph, nodes) - 1] = True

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
