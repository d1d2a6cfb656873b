"""Evaluating a graph at many points of its intervals and tolerances together.

A sheet has a row for each node and a column for each point. A point has a coordinate from 0 to 1
for the index of an interval, and then one for each tolerance, where a half is the nominal value.
"""

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import (
    DEVIATION,
    MAX,
    ON_ARRAYS,
    OPERATIONS,
    OUTPUT,
    ROUTINES,
    SHARE,
    SLOT,
    SUM,
    WORST,
)
from fsqp_cli.graph.routines.matrices import routine
from fsqp_cli.graph.routines.nodes import batches
from fsqp_cli.graph.stages import Stage, below, stages

#: In one sheet, to bound the memory.
MOST_ENTRIES = 2_000_000


def evaluate(stage: Stage, sheet: Matrix) -> None:
    """A worst case over an interval is just its value at each point."""
    code, nodes, operands, weights = stage
    if code in (WORST, OUTPUT) or (code == SUM and weights.shape[1] == 1):
        sheet[nodes] = weights[:, :1] * sheet[operands[:, 0]]
    elif code == SUM:
        sheet[nodes] = (weights[:, None] @ sheet[operands])[:, 0]
    elif code == MAX:
        sheet[nodes] = (weights[:, :, None] * sheet[operands]).max(axis=1)
    elif code in ROUTINES:
        for batch in batches(stage) if sheet.size else ():
            entries = (batch.weights[:, :, None] * sheet[batch.inputs]).mT
            results = routine(batch, entries.reshape(-1, entries.shape[2])).results
            sheet[batch.slots] = results.reshape(*entries.shape[:2], -1).mT
    elif code not in (SHARE, DEVIATION, SLOT):
        name, _, _, slot = OPERATIONS[code]
        arguments = [sheet[column] for column in operands.T]
        if slot is not None:
            arguments.insert(slot, weights)
        sheet[nodes] = ON_ARRAYS[name](*arguments)


def coordinates(stage: Stage) -> Integers:
    """Which one each node of a stage of SHARE or DEVIATION reads."""
    return stage.weights[:, 0].astype(np.intp) * (stage.code == DEVIATION)


def coordinates_of(graph: Graph, node: int) -> Integers:
    """Those that a node depends on."""
    nodes = below(graph, np.array([node]))
    codes = gathered(graph.codes, nodes)
    weights = gathered(graph.weights, gathered(graph.starts, nodes))
    read = np.append(weights[codes == DEVIATION], 0 * weights[codes == SHARE])
    return np.unique(read).astype(np.intp)


def moving(found: list[Stage], size: int, sources: tuple[int, ...] = (SHARE, DEVIATION)) -> Mask:
    """The nodes of these stages that depend on a source of these kinds."""
    moves = np.zeros(size, bool)
    for code, nodes, operands, _ in found:
        moves[nodes] = moves[operands].any(axis=1) | (code in sources)
    return moves


class Sheet:
    """Some nodes as functions of x and of points."""

    def __init__(self, graph: Graph, roots: Integers) -> None:
        found = stages(graph, below(graph, roots))
        moves = moving(found, len(graph))
        self._size, self._still = len(graph), [s.part(~moves[s.nodes]) for s in found]
        found = [stage.part(moves[stage.nodes]) for stage in found if moves[stage.nodes].any()]
        used = [part.ravel() for stage in found for part in (stage.nodes, stage.operands)]
        self._originals = np.unique(np.concatenate([[ONE], roots, *used]))
        local = self._originals.searchsorted
        self._roots, self._inputs = local(roots), np.flatnonzero(~moves[self._originals])
        self._stages = [s._replace(nodes=local(s.nodes), operands=local(s.operands)) for s in found]
        self._still = [stage for stage in self._still if len(stage.nodes)]
        #: The entries that each point takes, and the coordinates that matter.
        self.work = len(self._originals) + sum(stage.operands.size for stage in found)
        read = [coordinates(stage) for stage in found if stage.code in (SHARE, DEVIATION)]
        self.coordinates = np.unique(np.concatenate([roots[:0], *read]))

    def known(self, x: Vector) -> Vector:
        """What all points have in common."""
        values = np.ones((self._size, 1))
        values[1 : len(x) + 1, 0] = x
        for stage in self._still:
            evaluate(stage, values)
        return np.asarray(values[self._originals[self._inputs]])

    def values(self, known: Vector, points: Matrix) -> Matrix:
        """A row for each root, and a column for each point."""
        if len(points) > 1 and len(points) * self.work > MOST_ENTRIES:
            parts = min(len(points) * self.work // MOST_ENTRIES + 1, len(points))
            return np.hstack([self.values(known, part) for part in np.array_split(points, parts)])
        sheet = np.empty((len(self._originals), len(points)))
        sheet[self._inputs] = known
        for stage in self._stages:
            if stage.code in (SHARE, DEVIATION):
                read = points.T[coordinates(stage)]
                sheet[stage.nodes] = read if stage.code == SHARE else 2 * read - 1
            else:
                evaluate(stage, sheet)
        return sheet[self._roots]
