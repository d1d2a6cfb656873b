"""Searching the box of tolerances, and the interval that a row may have, for its worst points.

The search is local. It climbs from the nominal point, whose first step goes to the corner that the
gradient points to, and from the highest of some corners and seeded points.
"""

from copy import copy
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Rows, Vector
from fsqp_cli.graph import limits
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.restating.ascent import ascend
from fsqp_cli.graph.restating.peaks import SCAN
from fsqp_cli.graph.sheets import Sheet, coordinates_of

# These are empirical.
#: A worst case is known well enough when it is known to this share of its usual size.
_TOLERANCE = 4e-9
#: Climbing goes on while it gains this share of that.
_FINER = 0.1
#: With at most this many corners all are tried, and otherwise this many seeded ones.
_CORNERS = 16
_INNER_POINTS = 8
#: Each row climbs from this many of those, and from this many peaks along its interval.
_BEST_SEEDS = 3
_BEST_PEAKS = 12
#: The index of an interval is looked at here for each seed.
_COARSE = np.unique([*np.linspace(0, 1, 33), *np.geomspace(1e-6, 1e-1, 16)])
#: The engine is first given these points of it.
_GRID = np.unique([*np.linspace(0, 1, 129), *np.geomspace(1e-6, 0.05, 48)])


class Found(NamedTuple):
    """Local maxima: whose each is, where, and how high."""

    cases: Rows
    points: Matrix
    heights: Vector


class Group:
    """Rows that are searched together, since they share the overhead and often their nodes."""

    def __init__(self, graph: Graph, weights: Vector, nodes: Integers, width: int) -> None:
        self._sheet, self._weights, self.count = Sheet(graph, nodes), weights[:, None], len(nodes)
        self._used, self.nominal = self._sheet.coordinates, np.append(0, np.full(width - 1, 0.5))
        self.has_interval = 0 in self._used
        #: Which coordinates each case depends on.
        self.depends = np.zeros((self.count, width), bool)
        for case, node in enumerate(nodes):
            self.depends[case, coordinates_of(graph, node)] = True
        varied = self._used[self._used > 0]
        limits.SEARCHED_OPERATIONS.check(float(self._sheet.work) * len(varied) * self.count)
        random = np.random.default_rng(0)
        corners = random.integers(2, size=(_CORNERS, len(varied)))
        if len(varied) <= np.log2(_CORNERS):
            corners = np.array([*product((0, 1), repeat=len(varied))])
        self._seeds = np.tile(self.nominal, (len(corners) + _INNER_POINTS, 1))
        self._seeds[:, varied] = np.vstack([corners, random.random((_INNER_POINTS, len(varied)))])

    def negated(self) -> "Group":
        other = copy(self)
        other._weights = -self._weights
        return other

    def known(self, x: Vector) -> Vector:
        return self._sheet.known(x)

    def heights(self, known: Vector, points: Matrix) -> Matrix:
        """A row for each case. Undefined is worst."""
        heights = self._weights * self._sheet.values(known, points)
        return np.where(np.isnan(heights), np.inf, heights)

    def along(self, known: Vector, points: Matrix, shares: Vector) -> Matrix:
        """By case, point and share."""
        every = points.repeat(len(shares), axis=0)
        every[:, 0] = np.tile(shares, len(points))
        return self.heights(known, every).reshape(self.count, len(points), -1)

    def searched(self, known: Vector) -> tuple[Found, Vector]:
        """What is found, and the tolerance on each case's height."""
        shares = _COARSE if self.has_interval else _COARSE[:1]
        seen = self.along(known, self._seeds, shares)
        finite = np.where(np.isfinite(seen), seen, 0).reshape(self.count, -1)
        tolerances = _TOLERANCE * np.maximum(np.median(abs(finite), axis=1), finite.std(axis=1))
        best = np.argsort(-seen.max(axis=2), axis=1, kind="stable")[:, :_BEST_SEEDS]
        cases = np.arange(self.count).repeat(_BEST_SEEDS)
        seeds = self._seeds[best.ravel()]
        seeds[:, 0] = shares[seen[cases, best.ravel()].argmax(axis=1)]
        starts = [(cases, seeds), self._peaks(known, np.tile(self.nominal, (self.count, 1)))]
        cases, points = map(np.concatenate, zip(*starts, strict=True))
        found = self.climbed(known, cases, points, tolerances)
        # Away from the nominal values there may be other peaks along the interval, and a limit on
        # both sides has its other worst case at the opposite corner.
        worst = highest(found).points
        starts = [self._peaks(known, each) for each in (worst, self.opposite(worst))]
        cases, points = map(np.concatenate, zip(*starts, strict=True))
        gaps = abs(points[:, None] - found.points)
        is_near = (gaps[:, :, 0] <= 2 * _spacing(points[:, :1])) & ~gaps[:, :, 1:].any(axis=2)
        is_new = ~(is_near & (cases[:, None] == found.cases)).any(axis=1)
        more = self.climbed(known, cases[is_new], points[is_new], tolerances)
        return together(found, more), tolerances

    def opposite(self, points: Matrix) -> Matrix:
        return np.column_stack([points[:, 0], 1 - points[:, 1:]])

    def on_grid(self, known: Vector, cases: Rows) -> Found:
        """The worst and the opposite values of the tolerances, all along these cases' intervals."""
        cases = cases.repeat(len(_GRID))
        starts = np.tile(self.nominal, (len(cases), 1))
        starts[:, 0] = np.resize(_GRID, len(starts))
        precision = np.full(self.count, np.inf)  # One step reaches a corner.
        first = self.climbed(known, cases, starts, precision, along=False)
        second = self.climbed(known, cases, self.opposite(first.points), precision, along=False)
        return together(first, second)

    def _peaks(self, known: Vector, points: Matrix) -> tuple[Rows, Matrix]:
        """The highest peaks of each case along the interval, through its own point."""
        if not self.has_interval:
            return np.arange(self.count), points
        distinct, places = np.unique(points[:, 1:], axis=0, return_inverse=True)
        distinct = np.column_stack([np.zeros(len(distinct)), distinct])
        seen = self.along(known, distinct, SCAN)[np.arange(self.count), places.ravel()]
        padded = np.pad(seen, ((0, 0), (1, 1)), constant_values=-np.inf)
        ranked = np.where((seen > padded[:, :-2]) & (seen >= padded[:, 2:]), seen, -np.inf)
        best = np.argpartition(-ranked, _BEST_PEAKS, axis=1)[:, :_BEST_PEAKS]
        cases, ranks = (np.take_along_axis(ranked, best, 1) > -np.inf).nonzero()
        points = points[cases]
        points[:, 0] = SCAN[best[cases, ranks]]
        return cases, points

    def climbed(
        self, known: Vector, cases: Rows, points: Matrix, tolerances: Vector, along: bool = True
    ) -> Found:
        """Unless it may move `along` the interval, each climber keeps its place on it."""
        used = self._used if along else self._used[self._used > 0]
        points, reach = points.copy(), np.ones(points.shape)
        reach[:, 0] = 64 * _spacing(points[:, 0])
        heights_at = partial(self._own_heights, known, cases, points, used)
        if not (len(used) and len(cases)):
            return Found(cases, points, self.heights(known, points)[cases, np.arange(len(cases))])
        precision = _FINER * tolerances[cases]
        rivals = cases if along else np.arange(len(cases))
        ends, heights = ascend(heights_at, points[:, used], reach[:, used], precision, rivals)
        points[:, used] = ends
        return Found(cases, np.where(self.depends[cases], points, self.nominal), heights)

    def _own_heights(
        self, known: Vector, cases: Rows, bases: Matrix, used: Integers, own: Rows, trials: Matrix
    ) -> Matrix:
        count = trials.shape[1]
        points = bases[own].repeat(count, axis=0)
        points[:, used] = trials.reshape(len(points), -1)
        heights = self.heights(known, points)[cases[own].repeat(count), np.arange(len(points))]
        return heights.reshape(len(own), count)


def together(*each: Found) -> Found:
    return Found._make(map(np.concatenate, zip(*each, strict=True)))


def highest(found: Found) -> Found:
    """The worst of each case, in order."""
    order = np.lexsort((-found.heights, found.cases))
    firsts = order[np.flatnonzero(np.diff(found.cases[order], prepend=-1))]
    return Found(found.cases[firsts], found.points[firsts], found.heights[firsts])


def _spacing(shares: Matrix) -> Matrix:
    """That of SCAN, near these shares."""
    return np.asarray(np.clip(shares / 8, 1e-9, 1 / 2048))
