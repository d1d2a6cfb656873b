"""Every operation on the variables, stored in columns so that millions are cheap."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.places import Place
from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.graph import limits
from fsqp_cli.graph.curves import Curve
from fsqp_cli.graph.indexing import Integers, run_bounds, runs, starts_of
from fsqp_cli.graph.names import NO_MARK, Marks
from fsqp_cli.graph.operations import OPERATIONS, SOURCE, Kind


def gathered(column: array[Any], indices: Integers) -> NDArray[Any]:
    """Entries of a column. They are a copy, because a column cannot grow while it has a view."""
    return np.asarray(column)[indices]


class Graph:
    """Node 0 is ONE, nodes 1 to n are the variables, and each other follows its operands.

    A node's edges are those from `starts[node]` up to `starts[node + 1]`. An edge has an operand
    and a weight. A node's level is one more than the highest level among its operands.
    """

    def __init__(self) -> None:
        self.n = 0
        self.codes, self.kinds = array("B", [SOURCE]), array("B", [Kind.CONSTANT])
        self.levels, self.starts = array("i", [0]), array("i", [0, 0])
        self.operands, self.weights = array("i"), array("d")
        self.marks = Marks()
        #: The first edge of each batch of maxima, and its mark. The next edges have the next marks.
        self.marked_edges, self.first_marks = array("q"), array("q")
        #: What the index of each WORST node is called.
        self.index_names: dict[int, str] = {}
        self.curves: list[Curve] = []
        self._places: list[tuple[int, Place]] = []
        self._known: dict[tuple[int, Sequence[int], Sequence[float]], int] = {}

    def __len__(self) -> int:
        return len(self.codes)

    def blank(self, variables: int) -> tuple[Graph, Integers, Integers]:
        """A graph to copy nodes to, with those that it has from the start: ours, and its own."""
        other = Graph()
        other.curves = self.curves
        other.add_variables(variables)
        return other, np.zeros(0, np.intp), np.zeros(0, np.intp)

    def duplicate(self) -> Graph:
        other = Graph()
        vars(other).update({key: copy(value) for key, value in vars(self).items()})
        return other

    def factor_signs(self, code: int, operands: Integers) -> Vector:
        """For pairs that are multiplied or divided, the sign of any that only scales the other."""
        return np.zeros(operands.shape)

    def add_variables(self, count: int) -> Integers:
        assert len(self) == self.n + 1, "variables come before all operations"
        limits.VARIABLES.check(self.n + count)
        self.codes.extend([SOURCE] * count)
        self.kinds.extend([Kind.LINEAR] * count)
        self.levels.extend([0] * count)
        self.starts.extend([0] * count)
        self.n += count
        return np.arange(len(self) - count, len(self))

    def add(self, code: int, operands: tuple[int, ...], weights: tuple[float, ...]) -> int:
        """One node, which is new only if no equal one was added in this way."""
        node = self._known.setdefault((code, operands, weights), len(self.codes))
        if node == len(self.codes):
            kind, level = int(OPERATIONS[code].kind), 0
            for operand in operands:
                kind, level = max(kind, self.kinds[operand]), max(level, self.levels[operand])
            self.codes.append(code)
            self.kinds.append(kind)
            self.levels.append(level + 1)
            self.operands.extend(operands)
            self.weights.extend(weights)
            self.starts.append(len(self.operands))
        return node

    def add_many(
        self, code: int, counts: Integers, operands: Integers, weights: Vector
    ) -> Integers:
        """A node for each count, with that many of the edges. No count may be 0."""
        limits.OPERATIONS.check(len(self) + len(counts))
        limits.OPERANDS.check(len(self.operands) + len(operands))
        kinds, levels = gathered(self.kinds, operands), gathered(self.levels, operands)
        if len(operands) > len(counts):
            starts = starts_of(counts)
            kinds, levels = np.maximum.reduceat(kinds, starts), np.maximum.reduceat(levels, starts)
        for column, entries in (
            (self.codes, np.full(len(counts), code)),
            (self.kinds, np.maximum(kinds, int(OPERATIONS[code].kind))),
            (self.levels, levels + 1),
            (self.starts, len(self.operands) + counts.cumsum()),
            (self.operands, operands),
            (self.weights, weights),
        ):
            column.frombytes(np.ascontiguousarray(entries, column.typecode).view(np.uint8).data)
        return np.arange(len(self) - len(counts), len(self))

    def add_rows(self, code: int, operands: Integers, weights: Matrix) -> Integers:
        """A node for each row of a matrix of edges, or for each entry of a vector of them."""
        counts = np.full(len(operands), operands.shape[1] if operands.ndim > 1 else 1)
        return self.add_many(code, counts, operands.ravel(), weights.ravel())

    def written_out(self) -> Integers:
        """The nodes that were added one at a time, and not for a family or an array."""
        return np.fromiter(self._known.values(), np.intp)

    def edges_of(self, nodes: Integers) -> tuple[Integers, Integers]:
        """How many edges each node has, and all those edges in order."""
        firsts = gathered(self.starts, nodes)
        counts = gathered(self.starts, nodes + 1) - firsts
        return counts, runs(firsts, counts)

    def mark_next_edges(self, first_mark: int) -> None:
        self.marked_edges.append(len(self.operands))
        self.first_marks.append(first_mark)

    def marks_of(self, edges: Integers) -> Integers:
        """What each of these arguments of a maximum adds to the name of its row."""
        if not self.marked_edges:
            return np.full(len(edges), NO_MARK)
        batches = np.asarray(self.marked_edges).searchsorted(edges, side="right") - 1
        marks: Integers = gathered(self.first_marks, batches) - gathered(self.marked_edges, batches)
        return marks + edges

    def place_next_nodes(self, place: Place) -> None:
        """Record where an operation that is not smooth was written, for the warning."""
        self._places.append((len(self), place))

    def place_next_nodes_like(self, other: Graph, originals: Integers) -> None:
        """The next nodes were written where these nodes of another graph were."""
        found = np.searchsorted([node for node, _ in other._places], originals, side="right") - 1
        starts = [start for start in run_bounds(found)[:-1] if found[start] >= 0]
        self._places += [(len(self) + start, other._places[found[start]][1]) for start in starts]

    def first_kink(self, node: int) -> int:
        while OPERATIONS[self.codes[node]].kind != Kind.KINKED:
            operands = self.operands[self.starts[node] : self.starts[node + 1]]
            node = max(operands, key=self.kinds.__getitem__)
        return node

    def place_of_kink(self, node: int) -> Place | None:
        """Where the outermost cause of a node's kinks was written."""
        node = self.first_kink(node)
        found = bisect_right(self._places, node, key=lambda entry: entry[0])
        return self._places[found - 1][1] if found else None
