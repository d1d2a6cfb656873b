"""The times at which a formula of the clock alone changes branch, as `1 if t < 2 else 0` does."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.dynamics.system import Sheet, depending_on
from fsqp_cli.graph import curves
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import ABS, INTERP, MAX, OPERATIONS, Kind
from fsqp_cli.graph.stages import below, stages

#: The horizon is scanned in this many steps. Two switches within one step may be missed.
_SCAN = 2**14
_HALVINGS = 42
_IS_SWITCH = np.array([each.kind == Kind.KINKED and each.name != "gate" for each in OPERATIONS])


def switches(graph: Graph, roots: Integers, clock: int, begin: float, length: float) -> Vector:
    """As shares of a fixed horizon."""
    nodes = below(graph, roots)
    nodes = nodes[_IS_SWITCH[gathered(graph.codes, nodes)]]
    if len(nodes):
        others = np.setdiff1d(np.arange(1, graph.n + 1), clock)
        nodes = nodes[~depending_on(graph, others, nodes)[nodes]]
    found = [np.zeros(0)]
    for code, own, operands, weights in stages(graph, nodes):

        def branches(shares: Vector) -> Matrix:
            sheet = Sheet(graph, np.zeros(0), {clock: begin + length * shares})
            if code not in (ABS, MAX, INTERP):  # noqa: B023
                return sheet.at(own)  # noqa: B023
            return _branches(code, weights, sheet.at(operands.ravel()))  # noqa: B023

        shares = np.linspace(0, 1, _SCAN + 1)
        seen = np.nan_to_num(branches(shares))
        rows, steps = np.nonzero(seen[:, 1:] != seen[:, :-1])
        low, high, each = shares[steps], shares[steps + 1], np.arange(len(rows))
        for _ in range(_HALVINGS if len(rows) else 0):
            middle = (low + high) / 2
            is_before = branches(np.append(middle, 0))[rows, each] == seen[rows, steps]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found.append(np.where(low > 0, high, 0))
    return np.unique(np.concatenate(found))


def _branches(code: int, weights: Matrix, operands: Matrix) -> Matrix:
    if code == INTERP:
        pairs = zip(weights[:, 0].tolist(), operands, strict=True)
        return np.array([curves.knots(number).searchsorted(x) for number, x in pairs])
    if code == ABS:
        return np.asarray(operands > 0, float)
    return np.asarray((weights[..., None] * operands.reshape(*weights.shape, -1)).argmax(axis=1))
