"""How a routine with several results stands in a graph whose nodes each have one value.

Its *hub* has an edge for each entry of its matrices that can be nonzero, and for each *slot*, to
which it writes a result. An *output* reads a slot, and follows the hub. The shape and the pattern
are constant edges of the hub, so a pass that copies edges needs to know nothing of routines.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import EIG, OUTPUT, SLOT, SOLVE, SUM
from fsqp_cli.graph.stages import Stage


class Pattern(NamedTuple):
    """The entries of a square matrix, and of `beside` more columns, row by row."""

    size: int
    beside: int
    rows: Integers
    columns: Integers

    def dense(self, entries: Matrix) -> Matrix:
        """One matrix for each row of entries."""
        matrices = np.zeros((len(entries), self.size, self.size + self.beside))
        matrices[:, self.rows, self.columns] = entries
        return matrices


class Batch(NamedTuple):
    """Hubs with one pattern. Each has a row of weighted inputs, and a row of slots."""

    code: int
    pattern: Pattern
    weights: Matrix
    inputs: Integers
    slots: Integers


def result_count(code: int, size: int, beside: int) -> int:
    return size * beside if code == SOLVE else size if code == EIG else 1


def add_routine(graph: Graph, code: int, weights: Vector, nodes: Integers) -> Integers:
    """The outputs for each of a stack of matrices. Any further columns are the second argument."""
    copies, size, width = weights.shape
    is_entry = ((weights != 0) | (nodes != ONE)).any(axis=0) | np.eye(size, width, dtype=bool)
    weights, nodes = weights[:, is_entry], nodes[:, is_entry]
    results = result_count(code, size, width - size)
    # Through this sum the slots come to depend on whatever the hub does.
    every = graph.add_rows(SUM, nodes, weights).repeat(results)
    slots = graph.add_rows(SLOT, every, np.ones(len(every))).reshape(copies, -1)
    header = np.tile([size, width - size, *np.flatnonzero(is_entry)], (copies, 1))
    operands = np.hstack([np.full(header.shape, ONE), nodes, slots])
    factors = np.hstack([header, weights, np.ones(slots.shape)])
    hubs = graph.add_rows(code, operands, factors)
    pairs = np.stack([slots.ravel(), hubs.repeat(results)], axis=1)
    return graph.add_rows(OUTPUT, pairs, np.ones(pairs.shape)).reshape(copies, -1)


def batches(stage: Stage) -> Iterator[Batch]:
    """A stage of hubs, sorted by pattern."""
    code, _, operands, weights = stage
    while len(weights):
        size, beside = map(int, weights[0, :2])
        count = (weights.shape[1] - 2 - result_count(code, size, beside)) // 2
        header, inputs = slice(2 + count), slice(2 + count, 2 + 2 * count)
        alike = (weights[:, header] == weights[0, header]).all(axis=1)
        places = np.divmod(weights[0, header][2:].astype(np.intp), size + beside)
        own = operands[alike]
        pattern = Pattern(size, beside, *places)
        yield Batch(code, pattern, weights[alike][:, inputs], own[:, inputs], own[:, inputs.stop :])
        operands, weights = operands[~alike], weights[~alike]
