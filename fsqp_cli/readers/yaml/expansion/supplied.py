"""Calls of the functions that a file only declares."""

from collections.abc import Mapping

import numpy as np

from fsqp_cli.core.calls import Declared
from fsqp_cli.core.places import Fault, quoted
from fsqp_cli.graph.elementwise import Term, columns, take
from fsqp_cli.graph.formulation import CallSite
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.operations import Kind
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, numeric, picked, width

#: Each result is a column of every gradient, and each call may be made at every point.
_MOST_CALLS, _MOST_RESULTS = 2000, 10_000


class Supplied:
    """Each result is a variable of the graph, after the user's own.

    Variables come before all operations, so the file is expanded again until there is room for
    just the results that it has. In a pass with too little room, some share a variable.
    """

    def __init__(self, graph: Graph, declared: Mapping[str, Declared]) -> None:
        self.graph, self.declared = graph, declared
        #: Each distinct call, and the position of its first result.
        self.sites: dict[CallSite, int] = {}
        self.count = 0
        #: The node of the first result, once there is room.
        self.first: int | None = None
        self._room = 1

    def make_room(self, results: int) -> None:
        nodes = self.graph.add_variables(results)
        self.first, self._room = int(nodes[0]), results
        for node in nodes.tolist():
            self.graph.kinds[node] = Kind.SMOOTH  # So that no row with a call passes for linear.

    def value(self, name: str, operands: list[Operand]) -> Operand:
        function, copies = self.declared[name], width(*operands) or 1
        if not self.graph.n:
            cause = f"{quoted(name)} is a supplied function, but only constants can be used here"
            raise Fault(cause, "Call it in a definition, an objective or a constraint.")
        firsts = [self._position(function, operands, copy) for copy in range(copies)]
        positions = np.add.outer(firsts, np.arange(function.size)).ravel()
        nodes = (self.first or 1) + positions % self._room
        if function.results is None:
            return Term(1.0, nodes if copies > 1 else int(nodes[0]))
        return Array(Term(1.0, nodes), np.full((copies, 1), function.size), (None,))

    def _position(self, function: Declared, operands: list[Operand], copy: int) -> int:
        weights: list[float] = []
        nodes: list[int] = []
        for operand in operands:
            own = picked(operand, copy)
            if isinstance(own, Array):
                parts = columns(numeric(own).entries, own.size)
            else:
                parts = columns(take(own, 0), 1)
            weights += parts[0].tolist()
            nodes += parts[1].tolist()
        if len(nodes) != function.arguments:
            count = f"{function.arguments} argument{'s' * (function.arguments != 1)}"
            cause = f"the function {quoted(function.name)} takes {count}, not {len(nodes)}"
            raise Fault(cause, "An array counts as its elements.", member=copy)
        site = CallSite(function.name, tuple(weights), tuple(nodes))
        if site not in self.sites:
            self.sites[site], self.count = self.count, self.count + function.size
        if len(self.sites) > _MOST_CALLS or self.count > _MOST_RESULTS:
            cause = f"each point would need over {_MOST_CALLS:,} calls or {_MOST_RESULTS:,} results"
            raise Fault(cause, "Let one call do the work of several, and name it in a definition.")
        return self.sites[site]
