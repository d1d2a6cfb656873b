"""From the slope along each edge to the gradient of each row.

Most nodes are used once, so a tape is a few trees joined at shared nodes. The slopes are
first multiplied down all trees at once. That leaves direct links between variables, shared
nodes and rows, which `accumulation` adds up.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.accumulation import Links, Multiply, accumulation, scattered
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.indexing import Integers, as_index, runs


class ChainRule:
    def __init__(self, tape: Tape) -> None:
        m, n = tape.m, tape.n
        links = self._plan_trees(tape)
        self._added_up: Callable[[Vector, Multiply], Matrix]
        if (links.sources <= n).all() and (links.targets >= tape.rows.start).all():
            cells = (links.targets - tape.rows.start) * n + links.sources - 1
            ends = as_index(links.paths)
            self._added_up = lambda paths, _: scattered(cells, paths[ends], (m, n))
        else:
            self._added_up = accumulation(links, tape.levels, m, n)

    def _plan_trees(self, tape: Tape) -> Links:
        """Order the edges by their depth in their trees. Each stands for its path from the root."""
        inner = np.bincount(tape.operands, minlength=tape.size) == 1
        inner[: tape.n + 1] = False
        roots: Integers = np.flatnonzero(~inner)[tape.n + 1 :]
        nodes = roots
        above: Integers | None = None
        self._descents: list[tuple[slice, Integers | slice]] = []
        order, links, done = [], [], 0
        while len(nodes):
            counts = tape.starts[nodes + 1] - tape.starts[nodes]
            edges = runs(tape.starts[nodes], counts)
            operands, roots = tape.operands[edges], roots.repeat(counts)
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
