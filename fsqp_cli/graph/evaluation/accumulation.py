"""Carrying derivatives across the shared nodes of a tape, level by level.

Forwards, the seeds are the variables and the sinks are the rows. Backwards, it is the reverse.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.graph import limits
from fsqp_cli.graph.indexing import Integers, distinct, run_bounds, runs

Multiply = Callable[[Any, Any], Any]

# A sparse plan keeps three integers for each product. Between these numbers of products it is
# chosen only if it saves most of the work.
_CHEAP_PLAN, _LARGEST_PLAN = 2_000_000, 25_000_000
_DENSE_ENTRIES, _DENSE_PRODUCTS = 25_000_000, 250_000  # The most to hold at once.


class Links(NamedTuple):
    """Derivatives flow from each source to its target, times the slope of a path."""

    sources: Integers
    targets: Integers
    paths: Integers

    def chosen(self, links: Any) -> "Links":
        return Links(self.sources[links], self.targets[links], self.paths[links])


class Sweep:
    """The links in one direction, in an order in which they can be crossed."""

    def __init__(self, links: Links, levels: Integers, seeds: Integers, sinks: Integers) -> None:
        self.seeds, self.sinks, self.size = seeds, sinks, len(levels)
        self.backwards = seeds[0] > sinks[0]
        final = (links.targets >= sinks[0]) & (links.targets <= sinks[-1])
        self.final, inner = links.chosen(final), links.chosen(~final)
        self._inner = inner.chosen(np.lexsort((inner.targets, levels[inner.targets])))
        self._bounds = run_bounds(levels[self._inner.targets])
        self.dense_products = len(links.paths) * len(seeds)
        self.sparse_products = self._estimate() if len(seeds) > 1 else self.dense_products

    def levels(self) -> Iterator[Links]:
        """The links into shared nodes, by level and then by target."""
        for start, stop in pairwise(self._bounds):
            yield self._inner.chosen(slice(start, stop))

    def _estimate(self) -> int:
        """At least as many products as can be nonzero."""
        counts = np.zeros(self.size, np.intp)
        counts[self.seeds] = 1
        for sources, targets, _ in self.levels():
            np.add.at(counts, targets, counts[sources])
            counts[targets] = np.minimum(counts[targets], len(self.seeds))
        return int(counts[self._inner.sources].sum() + counts[self.final.sources].sum())


def accumulation(
    links: Links, levels: Integers, m: int, n: int
) -> "SparseAccumulation | DenseAccumulation":
    """The cheapest way from the slopes of the paths to terms that add up to the gradients.

    Its `cells` say where each term goes, counting row by row. None means one term for each cell.
    """
    variables, rows = np.arange(1, n + 1), np.arange(len(levels) - m, len(levels))
    sweeps = [Sweep(Links(links.targets, links.sources, links.paths), -levels, rows, variables)]
    if m > 1:
        sweeps.append(Sweep(links, levels, variables, rows))
    sparse = min(sweeps, key=lambda sweep: sweep.sparse_products)
    dense = min(sweeps, key=lambda sweep: sweep.dense_products)
    products = sparse.sparse_products
    if m == 1 or products <= max(_CHEAP_PLAN, min(_LARGEST_PLAN, dense.dense_products / 4)):
        return SparseAccumulation(sparse)
    if m * n > limits.NONZEROS.most:
        limits.NONZEROS.check(products)
        return SparseAccumulation(sparse)
    limits.CHAIN_PRODUCTS.check(dense.dense_products)
    return DenseAccumulation(dense)


class SparseAccumulation:
    """Keeps an entry for each node and seed that are connected. A node's entries are adjacent."""

    def __init__(self, sweep: Sweep) -> None:
        seeds, sinks = len(sweep.seeds), len(sweep.sinks)
        firsts, counts = np.zeros(sweep.size, np.intp), np.zeros(sweep.size, np.intp)
        firsts[sweep.seeds], counts[sweep.seeds] = np.arange(seeds), 1
        seed_of, self._entries = np.arange(seeds), seeds

        def products(links: Links) -> tuple[Integers, Integers, Integers]:
            """The path, the known entry and the target of each."""
            repeats = counts[links.sources]
            known = runs(firsts[links.sources], repeats)
            return links.paths.repeat(repeats), known, links.targets.repeat(repeats)

        self._steps = []
        for links in sweep.levels():
            paths, known, targets = products(links)
            new, sums = distinct(targets * seeds + seed_of[known])
            entries = slice(self._entries, self._entries + len(new))
            if entries.stop > len(seed_of):
                seed_of = np.resize(seed_of, 2 * entries.stop)
            seed_of[entries], owners = seed_of[known[new]], targets[new]
            starts = owners.searchsorted(links.targets)
            firsts[links.targets] = entries.start + starts
            counts[links.targets] = owners.searchsorted(links.targets, side="right") - starts
            self._steps.append((entries, paths, known, sums))
            self._entries = entries.stop
        paths, known, targets = products(sweep.final)
        seed, sink = seed_of[known], targets - sweep.sinks[0]
        self._last = paths, known
        self.cells = seed * sinks + sink if sweep.backwards else sink * seeds + seed

    def __call__(self, slopes: Vector, multiply: Multiply) -> Vector:
        entries = np.ones(self._entries)
        for found, paths, known, sums in self._steps:
            entries[found] = np.bincount(sums, multiply(slopes[paths], entries[known]))
        paths, known = self._last
        return np.asarray(multiply(slopes[paths], entries[known]))


class DenseAccumulation:
    """Keeps a row of derivatives for each node, for when most nodes depend on most seeds."""

    cells = None

    def __init__(self, sweep: Sweep) -> None:
        self._seeds, self._sinks = len(sweep.seeds), len(sweep.sinks)
        self._backwards = sweep.backwards
        levels = [*sweep.levels(), sweep.final.chosen(sweep.final.targets.argsort(kind="stable"))]
        row_of = np.zeros(sweep.size, np.intp)
        row_of[sweep.seeds] = np.arange(self._seeds)
        row_of[sweep.sinks] = self._seeds + np.arange(self._sinks)
        self._rows = self._seeds + self._sinks
        self._steps = []
        length = max(_DENSE_PRODUCTS // self._seeds, 1)
        for links in levels:
            if links is not levels[-1]:
                shared = links.targets[run_bounds(links.targets)[:-1]]
                row_of[shared] = self._rows + np.arange(len(shared))
                self._rows += len(shared)
            for start in range(0, len(links.paths), length):
                sources, targets, paths = links.chosen(slice(start, start + length))
                starts = np.array(run_bounds(targets)[:-1])
                self._steps.append((row_of[targets[starts]], starts, paths, row_of[sources]))

    def __call__(self, slopes: Vector, multiply: Multiply) -> Vector:
        result = np.empty((self._sinks, self._seeds))
        width = max(_DENSE_ENTRIES // self._rows, 1)
        for first in range(0, self._seeds, width):
            block = np.eye(self._rows, min(width, self._seeds - first), -first)  # The seeds.
            for targets, starts, paths, sources in self._steps:
                products = multiply(slopes[paths, None], block[sources])
                whole = len(starts) == 1
                block[targets] += products.sum(0) if whole else np.add.reduceat(products, starts)
            result[:, first : first + width] = block[self._seeds : self._seeds + self._sinks]
        return (result.T if self._backwards else result).ravel()
