"""The worst points of all cases in the box of tolerances.

A *case* is an inequality or an objective that has a worst value, over the box and over its own
interval if it has one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Rows, Vector
from fsqp_cli.core.restatements import Course, Points, WorstPoint
from fsqp_cli.graph.elementwise import columns
from fsqp_cli.graph.formulation import Tolerance
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import WORST, Kind
from fsqp_cli.graph.restating.peaks import SCAN
from fsqp_cli.graph.restating.scenarios import at_points
from fsqp_cli.graph.restating.worst_points import Found, Group, highest, together
from fsqp_cli.graph.sheets import Sheet
from fsqp_cli.graph.stages import below

# These are empirical.
_GROUPED = 8
#: A point is asked about again after those to which it was drawn back.
_REMEMBERED = 3
#: Peaks within this many tolerances of the highest are reported with it.
_AS_HIGH = 1e3
#: Peaks closer than this are one. Near 0 it is less, for an interval that spans decades.
_SAME_PEAK = 1e-3
#: A picture needs its heights to this many tolerances.
_DRAWN = 1e4


class Search(NamedTuple):
    x: Vector
    #: What each group's points have in common.
    known: list[Vector]
    found: Found
    #: How well each case's height is known.
    tolerances: Vector


class Box:
    def __init__(self, graph: Graph, nodes: Integers, tolerances: Sequence[Tolerance]) -> None:
        """Each of the nodes is a BOX, whose one edge leads to its case."""
        self.graph, self.nodes, self._named = graph, nodes, tolerances
        edges = gathered(graph.starts, nodes)
        self._weights = gathered(graph.weights, edges)
        self._bodies = gathered(graph.operands, edges).astype(np.intp)
        self._parts = [slice(i, i + _GROUPED) for i in range(0, len(nodes), _GROUPED)]
        self._groups = [
            Group(graph, self._weights[part], self._bodies[part], 1 + len(tolerances))
            for part in self._parts
        ]
        self._depends = np.vstack([group.depends for group in self._groups])
        self._recent: list[Search] = []

    def search(self, x: Vector) -> Search:
        recent = self._recent
        found = next((each for each in recent if np.array_equal(each.x, x)), None)
        if found is None:
            with np.errstate(all="ignore"):
                known = [group.known(x) for group in self._groups]
                each = [group.searched(own) for group, own in zip(self._groups, known, strict=True)]
            peaks, tolerances = zip(*each, strict=True)
            found = Search(x.astype(float), known, self._joined(peaks), np.concatenate(tolerances))
            self._recent = [found, *recent[:_REMEMBERED]]
        return found

    def _joined(self, each: Sequence[Found]) -> Found:
        pairs = zip(each, self._parts, strict=True)
        return together(*(own._replace(cases=own.cases + part.start) for own, part in pairs))

    def _split(self, search: Search, cases: Rows) -> Iterator[tuple[Group, Vector, Rows, Vector]]:
        """Each group, what it knows, which of these cases are its own, and its tolerances."""
        for group, known, part in zip(self._groups, search.known, self._parts, strict=True):
            own = np.flatnonzero((cases >= part.start) & (cases < part.stop))
            yield group, known, own, search.tolerances[part]

    def from_points(self, search: Search, points: Points) -> tuple[Vector, Found]:
        """The height of each case's highest point, and where climbing from there leads."""
        seen, climbed = [], []
        for group, known, own, tolerances in self._split(search, points.cases):
            cases, shares = points.cases[own] % _GROUPED, points.shares[own]
            heights = group.heights(known, shares)[cases, np.arange(len(own))]
            seen.append(top := highest(Found(cases, shares, heights)))
            climbed.append(group.climbed(known, top.cases, top.points, tolerances))
        return self._joined(seen).heights, self._joined(climbed)

    def on_grid(self, search: Search) -> Found:
        """The worst corners along each interval."""
        cases = np.flatnonzero(self._depends[:, 0])
        every = self._split(search, cases)
        with np.errstate(all="ignore"):
            found = [group.on_grid(known, cases[own] % _GROUPED) for group, known, own, _ in every]
            return self._joined(found)

    def at(self, points: Points) -> tuple[Graph, Vector, Integers]:
        """A graph that has each point's case there, as a weight times a node."""
        graph = self.graph.duplicate()
        found = at_points(graph, self._bodies[points.cases], points.shares)
        weights, nodes = columns(found, len(points.cases))
        return graph, weights * self._weights[points.cases], nodes

    def worst_points(self, x: Vector, rows: Rows) -> list[WorstPoint]:
        """`rows` are those of the cases."""
        _, _, found, tolerances = self.search(x)
        floor = highest(found).heights - _AS_HIGH * tolerances
        peaks, listed = distinct_peaks(found, floor), []
        for case, row in enumerate(rows.tolist()):
            points, named = peaks.shares[peaks.cases == case], self._names(case)
            table = self._values(named, x, points).T.tolist()
            for point, values in zip(points, table, strict=True):
                pairs = zip(named, values, strict=True)
                listed += [WorstPoint(row, each.name, value, point) for each, value in pairs]
        return listed

    def courses(self, x: Vector, rows: Rows) -> list[Course]:
        cases, shares, courses = np.flatnonzero(self._depends[:, 0]), SCAN[::4], []
        for group, known, own, tolerances in self._split(self.search(x), cases):
            points = np.tile(group.nominal, (len(shares), 1))
            points[:, 0] = shares
            for case in cases[own].tolist():
                each, index = np.full(len(shares), case % _GROUPED), self._names(case)[0]
                with np.errstate(all="ignore"):
                    worst, best = (
                        way.climbed(known, each, points, _DRAWN * tolerances, along=False).heights
                        for way in (group, group.negated())
                    )
                    nominal = group.heights(known, points)[case % _GROUPED]
                indices = self._values([index], x, points)[0]
                courses.append(Course(int(rows[case]), index.name, indices, worst, nominal, -best))
        return courses

    def _names(self, case: int) -> list[Tolerance]:
        """Its interval's index, and the toleranced values that it depends on."""
        graph = self.graph
        named = [self._named[k] for k in np.flatnonzero(self._depends[case, 1:]).tolist()]
        if not self._depends[case, 0]:
            return named
        nodes = below(graph, self._bodies[[case]], np.array(graph.kinds) == Kind.KINKED)
        node = int(nodes[gathered(graph.codes, nodes) == WORST][0])
        edge = graph.starts[node] + 1
        index = Tolerance(graph.index_names[node], graph.weights[edge], graph.operands[edge])
        return [index, *named]

    def _values(self, named: list[Tolerance], x: Vector, points: Matrix) -> Matrix:
        sheet = Sheet(self.graph, np.array([each.node for each in named], np.intp))
        weights: Matrix = np.array([[each.weight] for each in named])
        return weights * sheet.values(sheet.known(x), points)


def distinct_peaks(found: Found, floors: Vector) -> Points:
    """Those that reach the floor of their case, with the highest first."""
    chosen = np.flatnonzero(found.heights >= floors[found.cases])
    order = chosen[np.lexsort((-found.heights[chosen], found.cases[chosen]))]
    cases, points = found.cases[order], found.points[order]
    is_first = np.ones(len(cases), bool)
    for k, point in enumerate(points):
        if is_first[k]:
            later = slice(k + 1, cases.searchsorted(cases[k], side="right"))
            is_apart = abs(points[later] - point) > _SAME_PEAK * np.sqrt(point)
            is_first[later] &= is_apart.any(axis=1)
    return Points(cases, points).chosen(is_first)
