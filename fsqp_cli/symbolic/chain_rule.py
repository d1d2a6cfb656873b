"""From the slope along each edge to the gradient of each row.

Most nodes are used once, so the graph is a few trees joined at shared nodes. The slopes are
first multiplied down all trees at once, which leaves direct links between variables, shared
nodes and rows. Derivatives then cross the shared nodes level by level, forwards from the
variables or backwards from the rows, whichever is less work. Only entries that can be nonzero
are ever touched, so an undefined slope spoils nothing that does not depend on it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.language import limits
from fsqp_cli.problem import Mask, Matrix, Vector
from fsqp_cli.symbolic.lanes import ONE, Integers, distinct, runs
from fsqp_cli.symbolic.on_arrays import as_index
from fsqp_cli.symbolic.program import Program

Multiply = Callable[[Vector, Vector], Vector]


class _Links(NamedTuple):
    """Derivatives flow from each source to its target, times the slope of a path."""

    sources: Integers
    targets: Integers
    paths: Integers


class _Crossing(NamedTuple):
    """Sums of products of a path's slope and a known derivative."""

    paths: Integers | slice
    known: Integers
    sums: Integers


class ChainRule:
    def __init__(self, program: Program) -> None:
        self._shape = m, n = program.m, program.n
        links = self._plan_trees(program)
        variables, rows = np.arange(1, n + 1), np.arange(program.size - m, program.size)
        self._crossings: list[tuple[slice, _Crossing]] = []
        if (links.sources <= n).all():
            cells = (links.targets - rows[0]) * n + links.sources - 1
            self._entries, self._seeds = 0, 0
            self._last = _Crossing(as_index(links.paths), cells[:0], cells)
            return
        forwards = _Sweep(links, program.levels, variables, rows)
        backwards = _Sweep(_Links(links[1], links[0], links[2]), -program.levels, rows, variables)
        if m > 1 and forwards.estimate() <= backwards.estimate():
            self._plan_crossings(forwards, seed_stride=1, sink_stride=n)
        else:
            self._plan_crossings(backwards, seed_stride=n, sink_stride=1)

    def _plan_trees(self, program: Program) -> _Links:
        """Order the edges by their depth in their trees. Each stands for its path from the root."""
        inner = np.bincount(program.operands, minlength=program.size) == 1
        inner[: program.n + 1] = False
        nodes = roots = np.flatnonzero(~inner)[program.n + 1 :]
        above = None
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
        return _Links(*(np.concatenate(column) for column in zip(*links, strict=True)))

    def _plan_crossings(self, sweep: _Sweep, seed_stride: int, sink_stride: int) -> None:
        """An entry is the derivative between one node and one seed. A node's entries are adjacent."""
        self._seeds = self._entries = len(sweep.seeds)
        firsts, counts = np.zeros(sweep.size, np.intp), np.zeros(sweep.size, np.intp)
        firsts[sweep.seeds], counts[sweep.seeds] = np.arange(self._seeds), 1
        seed_of, products = np.arange(self._seeds), 0

        def spread(links: _Links) -> tuple[Integers, Integers, Integers]:
            nonlocal products
            repeats = counts[links.sources]
            products += int(repeats.sum())
            limits.CHAIN_PRODUCTS.check(products)
            known = runs(firsts[links.sources], repeats)
            return links.paths.repeat(repeats), known, links.targets.repeat(repeats)

        for links in sweep.levels():
            paths, known, targets = spread(links)
            new, sums = distinct(targets * self._seeds + seed_of[known])
            entries = slice(self._entries, self._entries + len(new))
            if entries.stop > len(seed_of):
                seed_of = np.resize(seed_of, 2 * entries.stop)
            seed_of[entries], owners = seed_of[known[new]], targets[new]
            starts = owners.searchsorted(links.targets)
            firsts[links.targets] = entries.start + starts
            counts[links.targets] = owners.searchsorted(links.targets, side="right") - starts
            self._crossings.append((entries, _Crossing(paths, known, sums)))
            self._entries = entries.stop
        paths, known, sinks = spread(sweep.final)
        cells = (sinks - sweep.sinks[0]) * sink_stride + seed_of[known] * seed_stride
        self._last = _Crossing(paths, known, cells)

    def gradients(self, slopes: Vector, multiply: Multiply = np.multiply) -> Matrix:
        paths = slopes[self._order]
        for deeper, above in self._descents:
            paths[deeper] = multiply(paths[deeper], paths[above])
        terms = paths[self._last.paths]
        if self._entries:
            entries = np.ones(self._entries)
            for found, step in self._crossings:
                products = multiply(paths[step.paths], entries[step.known])
                entries[found] = np.bincount(step.sums, products)
            terms = multiply(terms, entries[self._last.known])
        m, n = self._shape
        return np.bincount(self._last.sums, terms, m * n).astype(float, copy=False).reshape(m, n)

    def gradients_without(self, unused: Mask, slopes: Vector) -> Matrix:
        """The gradients when whatever lies beyond an unused edge is ignored, even if undefined."""
        in_use: list[Mask] = []

        def record(a: Vector, b: Vector) -> Vector:
            in_use.append((a != 0) & (b != 0))
            return in_use[-1].astype(float)

        self.gradients((~unused).astype(float), record)
        masks = iter(in_use)
        return self.gradients(slopes, lambda a, b: np.where(next(masks), a * b, 0.0))


class _Sweep:
    """One direction in which to cross the shared nodes, from the seeds to the sinks."""

    def __init__(self, links: _Links, levels: Integers, seeds: Integers, sinks: Integers) -> None:
        self.seeds, self.sinks, self.size = seeds, sinks, len(levels)
        final = (links.targets >= sinks[0]) & (links.targets <= sinks[-1])
        self.final = _Links(*(column[final] for column in links))
        order = np.flatnonzero(~final)
        order = order[levels[links.targets[order]].argsort(kind="stable")]
        self._links = _Links(*(column[order] for column in links))
        changes = np.flatnonzero(np.diff(levels[self._links.targets])) + 1
        self._bounds = [0, *changes.tolist(), len(order)] if len(order) else []

    def levels(self) -> Iterator[_Links]:
        for start, stop in zip(self._bounds, self._bounds[1:], strict=False):
            yield _Links(*(column[start:stop] for column in self._links))

    def estimate(self) -> int:
        """At least as many products as the sweep needs."""
        counts = np.zeros(self.size, np.intp)
        counts[self.seeds] = 1
        for sources, targets, _ in self.levels():
            np.add.at(counts, targets, counts[sources])
            counts[targets] = np.minimum(counts[targets], len(self.seeds))
        return int(counts[self._links.sources].sum() + counts[self.final.sources].sum())
