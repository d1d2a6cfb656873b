"""From the slope along each edge to the gradient of each row.

Most nodes are used once, so a tape is a few trees joined at shared nodes. The slopes are
first multiplied down all trees at once. That leaves direct links between variables, shared
nodes and rows, which `accumulation` adds up.
"""

from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.accumulation import Links, Multiply, accumulation
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.indexing import Integers, as_index, distinct, runs


class ChainRule:
    def __init__(self, tape: Tape) -> None:
        self.m, self.n = m, n = tape.m, tape.n
        links = self._plan_trees(tape)
        self._accumulated: Callable[[Vector, Multiply], Vector]
        self._cells: Integers | None
        if (links.sources <= n).all() and (links.targets >= tape.rows.start).all():
            ends = as_index(links.paths)
            self._accumulated = lambda paths, _: paths[ends]
            self._cells = (links.targets - tape.rows.start) * n + links.sources - 1
        else:
            self._accumulated = plan = accumulation(links, tape.levels, m, n)
            self._cells = plan.cells

    @property
    def is_sparse(self) -> bool:
        return self._cells is not None

    def gradients(self, edges: EdgeSlopes) -> Matrix:
        terms = self._terms(edges)
        if self._cells is not None:
            terms = summed(self._cells, terms, self.m * self.n)
        return terms.reshape(self.m, self.n)

    def entries(self, edges: EdgeSlopes) -> Nonzeros:
        """The gradients, row by row, with each place once."""
        terms, (cells, kept, ranks) = self._terms(edges), self._distinct_cells
        values = terms[kept] if len(cells) == len(terms) else summed(ranks, terms, len(cells))
        return Nonzeros(*self.places, values)

    @cached_property
    def places(self) -> tuple[Integers, Integers]:
        return np.divmod(self._distinct_cells[0], self.n)

    @cached_property
    def _distinct_cells(self) -> tuple[Integers, Integers, Integers]:
        cells = np.arange(self.m * self.n) if self._cells is None else self._cells
        kept, ranks = distinct(cells)
        return cells[kept], kept, ranks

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

    def _multiplied(self, slopes: Vector, multiply: Multiply) -> Vector:
        paths = slopes[self._order]
        for deeper, above in self._descents:
            paths[deeper] = multiply(paths[deeper], paths[above])
        return self._accumulated(paths, multiply)

    def _terms(self, edges: EdgeSlopes) -> Vector:
        """An undefined slope spoils only the paths through it.

        A first pass finds the products that lie on a path with no unused edge. The second takes
        all others as 0, where plain arithmetic would make 0 times NaN a NaN.
        """
        slopes, unused, _ = edges
        if unused is None:
            return self._multiplied(slopes, np.multiply)
        on_a_path: deque[np.ndarray] = deque()

        def recorded(a: Vector, b: Vector) -> Vector:
            mask = (a != 0) & (b != 0)
            on_a_path.append(np.packbits(mask, axis=-1))
            return np.where(mask, 1.0, 0.0)

        def masked(a: Vector, b: Vector) -> Vector:
            return np.where(np.unpackbits(on_a_path.popleft(), -1, b.shape[-1]), a * b, 0.0)

        self._multiplied(np.where(unused, 0.0, 1.0), recorded)
        return self._multiplied(slopes, masked)
