"""Writing a small or narrow tape as straight-line Python on floats, which beats NumPy there.

The code holds only numbers, the names of `math` and names made here, never a user's text.
Where a function is undefined it raises, and the caller turns to the arrays. Each function is
also given `p`, the weights that vary with the parameters.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from heapq import heappop, heappush
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.hessians import summed_terms
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.operations import BEYOND_MATH, ON_FLOATS, OPERATIONS, SUM, Kind

# A stage on arrays takes about as long as this many edges on floats, allowing for compiling them.
_EDGES_PER_STAGE = 25
_MOST_EDGES = 200_000
_FEW_ROWS, _SHORT = 3, 1000  # Each row has a pass of its own, so many rows need a short tape.
_TERMS_PER_LINE = 50  # Python's compiler recurses once for each term of a sum.
_ZEROS = ("0.0", "-0.0")

Floats = Sequence[float]


def suits_floats(tape: Tape) -> bool:
    smooth = all(OPERATIONS[stage.code].kind != Kind.KINKED for stage in tape.stages)
    most = min(_EDGES_PER_STAGE * len(tape.stages), _MOST_EDGES)
    return smooth and len(tape.operands) <= most


class FloatWriter:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.starts, self.operands = tape.starts.tolist(), tape.operands.tolist()
        self.weights = [repr(weight) for weight in tape.weights.tolist()]
        for position, edge in enumerate(tape.varying.tolist()):
            self.weights[edge] = f"p[{position}]"
        self.codes = {
            node: code for code, nodes, _ in tape.stages for node in range(nodes.start, nodes.stop)
        }
        self.everything = "".join(f"v{node}, " for node in range(tape.size))

    def values(self) -> Callable[[Floats, Floats], Floats]:
        """The function from x to the value of every node."""
        lines = ["v0 = 1.0", "".join(f"v{i + 1}, " for i in range(self.tape.n)) + "= given"]
        for node, code in self.codes.items():
            if code == SUM:
                terms = [_times(self.weights[e], self._operand(e)) for e in self._edges(node)]
                lines += _summed(f"v{node}", terms)
            else:
                template = ON_FLOATS[OPERATIONS[code].name]
                lines.append(f"v{node} = {template.format(*self._arguments(node))}")
        return _compiled([*lines, f"return {self.everything}"])

    def gradients(self) -> Callable[[Floats, Floats], Matrix] | None:
        """The function from the nodes' values to the gradients, unless it would be too long."""
        m, n = self.tape.m, self.tape.n
        most = len(self.operands) + 100
        if m > _FEW_ROWS and most > _SHORT:
            return None
        lines = [f"{self.everything}= given"]
        if (found := self._gradients(range(self.tape.size)[-m:], lines, most)) is None:
            return None
        function = _compiled([*lines, f"return [{', '.join(found.values())}]"])
        positions = np.array([*found], np.intp)

        def gradients(values: Floats, p: Floats) -> Matrix:
            matrix = np.zeros((m, n))
            matrix.put(positions, function(values, p))
            return matrix

        return gradients

    def hessian(self) -> Callable[[Floats, Vector, Floats], Matrix] | None:
        """The function from the nodes' values and the rows' weights to the Hessian, if short."""
        from fsqp_cli.graph.evaluation.shapes import second_shape

        if len(self.operands) > _SHORT:
            return None
        seeds = {row: f"w{row}" for row in range(self.tape.size)[-self.tape.m :]}
        lines = [f"({self.everything}), ({', '.join(seeds.values())},) = given"]
        factors, left, right, n = [], [], [], self.tape.n
        for node, adjoint in self._backwards(seeds, lines):
            if node > n and OPERATIONS[self.codes[node]].is_curved:
                shape, first = second_shape(self.codes[node]), self.starts[node]
                for (i, j), template in zip(shape.pairs, shape.templates, strict=True):
                    factors.append(_times(adjoint, self._filled(template, node)))
                    left.append(self.operands[first + i])
                    right.append(self.operands[first + j])
        operands, sides = np.unique(np.array([left, right], np.intp), return_inverse=True)
        if (found := self._gradients(operands.tolist(), lines, 2 * _SHORT)) is None:
            return None
        function = _compiled([*lines, f"return [{', '.join([*found.values(), *factors])}]"])
        # T and then the factors, in one array.
        size, (lefts, rights) = len(operands) * n, sides.reshape(2, -1)
        positions = np.array([*found, *range(size, size + len(factors))], np.intp)

        def hessian(values: Floats, weights: Vector, p: Floats) -> Matrix:
            numbers = np.zeros(size + len(factors))
            numbers.put(positions, function((values, weights.tolist()), p))
            T = numbers[:size].reshape(-1, n)
            return summed_terms(numbers[size:], T.take(lefts, 0), T.take(rights, 0))

        return hessian

    def _gradients(
        self, nodes: Sequence[int], lines: list[str], most: int
    ) -> dict[int, str] | None:
        """Add the lines for these nodes' gradients, and give the entry for each cell."""
        entries: dict[int, str] = {}
        n = self.tape.n
        for row, node in enumerate(nodes):
            slopes = self._backwards({node: "1.0"}, lines)
            entries |= {row * n + below - 1: slope for below, slope in slopes if below <= n}
            if len(lines) > most:
                return None
        return entries

    def _backwards(self, seeds: dict[int, str], lines: list[str]) -> Iterator[tuple[int, str]]:
        """Add the lines for the slope from the seeds to each node below them, and yield each."""
        pending, heap = {node: [seed] for node, seed in seeds.items()}, sorted(-n for n in seeds)
        while heap:
            node = -heappop(heap)
            slope, *more = terms = pending.pop(node)
            if more or ("*" in slope and node > self.tape.n):
                slope = f"d{len(lines)}"
                lines += _summed(slope, terms)
            yield node, slope
            for operand, factor in self._slopes(node) if node > self.tape.n else ():
                if operand not in pending:
                    pending[operand] = []
                    heappush(heap, -operand)
                pending[operand].append(_times(factor, slope))

    def _slopes(self, node: int) -> list[tuple[int, str]]:
        edges = self._edges(node)
        if self.codes[node] == SUM:
            used = [e for e in edges if self.weights[e] not in _ZEROS and self.operands[e] != ONE]
            return [(self.operands[e], self.weights[e]) for e in used]
        from fsqp_cli.graph.evaluation.shapes import shape

        return [
            (self.operands[edge], self._filled(template, node))
            for edge, template in zip(edges, shape(self.codes[node]).templates, strict=True)
        ]

    def _filled(self, template: str, node: int) -> str:
        return f"({template.format(*self._arguments(node), r=f'v{node}')})"

    def _edges(self, node: int) -> range:
        return range(self.starts[node], self.starts[node + 1])

    def _operand(self, edge: int) -> str:
        return "1.0" if self.operands[edge] == ONE else f"v{self.operands[edge]}"

    def _arguments(self, node: int) -> list[str]:
        arguments = [self._operand(edge) for edge in self._edges(node)]
        if (slot := OPERATIONS[self.codes[node]].constant_slot) is not None:
            arguments.insert(slot, f"({self.weights[self.starts[node]]})")
        return arguments


def _times(a: str, b: str) -> str:
    return b if a == "1.0" else a if b == "1.0" else f"{a}*{b}"


def _summed(name: str, terms: list[str]) -> list[str]:
    return [
        f"{name} = " + " + ".join([name] * bool(start) + terms[start : start + _TERMS_PER_LINE])
        for start in range(0, len(terms), _TERMS_PER_LINE)
    ]


def _compiled(lines: list[str]) -> Callable[[Any, Floats], Any]:
    namespace: dict[str, Any] = dict(vars(math), **BEYOND_MATH)
    exec("\n    ".join(["def function(given, p):", *lines]), namespace)
    function: Callable[[Any, Floats], Any] = namespace.pop("function")
    return function
