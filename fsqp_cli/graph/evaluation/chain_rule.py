"""From the slope along each edge to the gradient of each row.

Most nodes are used once, so a program is a few trees joined at shared nodes. The slopes are
first multiplied down all trees at once. That leaves direct links between variables, shared
nodes and rows, which `crossings` adds up.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.graph.evaluation.crossings import Links, Multiply, crossing, scattered
from fsqp_cli.graph.evaluation.on_arrays import as_index
from fsqp_cli.graph.evaluation.program import Program
from fsqp_cli.graph.lanes import ONE, Integers, runs


class ChainRule:
    def __init__(self, program: Program) -> None:
        m, n = program.m, program.n
        links = self._plan_trees(program)
        self._added_up: Callable[[Vector, Multiply], Matrix]
        if (links.sources <= n).all() and (links.targets >= program.rows.start).all():
            cells = (links.targets - program.rows.start) * n + links.sources - 1
            ends = as_index(links.paths)
            self._added_up = lambda paths, _: scattered(cells, paths[ends], (m, n))
        else:
            self._added_up = crossing(links, program.levels, m, n)

    def _plan_trees(self, program: Program) -> Links:
        """Order the edges by their depth in their trees. Each stands for its path from the root."""
        inner = np.bincount(program.operands, minlength=program.size) == 1
        inner[: program.n + 1] = False
        roots: Integers = np.flatnonzero(~inner)[program.n + 1 :]
        nodes = roots
        above: Integers | None = None
        self._descents: list[tuple[slice, Integers | slice]] = []
        order, links, done = [], [], 0
        while len(nodes):
            counts = program.starts[nodes + 1] - program.starts[nodes]
            edges = runs(program.starts[nodes], counts)
            operands, roots = program.operands[edges], roots.repeat(counts)
            if above is not None:
                paths = slice(done, done + len(edges))
                self._descents.append((paths, as_index(above.repeat(counts))))
            goes_on = inner[operands]
            ends, deeper = np.flatnonzero(~goes_on & (operands != ONE)), np.flatnonzero(goes_on)
            links.append((operands[ends], roots[ends], ends + done))
            nodes, roots, above = operands[deeper], roots[deeper], deeper + done
            order.append(edges)
            done += len(edges)
        self._order = np.concatenate(order)
        return Links(*(np.concatenate(column) for column in zip(*links, strict=True)))

    def gradients(self, slopes: Vector, multiply: Multiply = np.multiply) -> Matrix:
        paths = slopes[self._order]
        for deeper, above in self._descents:
            paths[deeper] = multiply(paths[deeper], paths[above])
        return self._added_up(paths, multiply)

    def gradients_without(self, unused: Mask, slopes: Vector) -> Matrix:
        """The gradients when some slope is undefined, which spoils only the paths through it.

        A first pass finds the products that lie on a path with no unused edge. The second takes
        all others as 0, where plain arithmetic would make 0 times NaN a NaN.
        """
        on_a_path: deque[np.ndarray] = deque()

        def recorded(a: Vector, b: Vector) -> Vector:
            mask = (a != 0) & (b != 0)
            on_a_path.append(np.packbits(mask, axis=-1))
            return np.where(mask, 1.0, 0.0)

        def masked(a: Vector, b: Vector) -> Vector:
            return np.where(np.unpackbits(on_a_path.popleft(), -1, b.shape[-1]), a * b, 0.0)

        self.gradients(np.where(unused, 0.0, 1.0), recorded)
        return self.gradients(slopes, masked)
