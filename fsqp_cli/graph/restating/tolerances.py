"""A problem with tolerances, as a series of problems on ever more of their worst points."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, Matrix, Rows, Vector
from fsqp_cli.core.restatements import Course, Points, WorstPoint
from fsqp_cli.graph.assembly import Assembled, assemble
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import BOX, Kind
from fsqp_cli.graph.restating.all_rows import AllRows
from fsqp_cli.graph.restating.box import Box, distinct_peaks
from fsqp_cli.graph.restating.cases import marked
from fsqp_cli.graph.restating.intervals import IntervalBuilder
from fsqp_cli.graph.restating.on_points import MARGIN, NEAR, OnPoints
from fsqp_cli.graph.restating.worst_points import highest, together
from fsqp_cli.graph.routines.states import smoothed

# These are empirical.
#: Points go around a peak that is inside the box, at these shares of the way to the nearest.
_AROUND = np.array([1 / 32, 1 / 4, 1, -1 / 32, -1 / 4, -1])
#: Where this many tolerances are missed, the points are far too few.
_FAR = 1e5


def over_tolerances(formulation: Formulation) -> Assembled:
    """The problem as written, which carries the means to solve it."""
    formulation = marked(formulation)
    graph, builder = formulation.graph, _Builder(formulation.graph)
    assembled = assemble(formulation, builder)
    problem, rows = assembled.problem, AllRows.of(assembled)
    is_case = gathered(graph.codes, rows.nodes) == BOX
    if not is_case.any():
        return smoothed(formulation, assembled)
    with assembled.sections[0].place.blamed():
        box = Box(graph, rows.nodes[is_case], formulation.tolerances)
        for block in builder.boxed:
            block.box = box  # So that each x is searched once.
        start = np.clip(problem.start, problem.lower, problem.upper)
        return _Tolerances(formulation, rows, is_case, box, start).attached_to(assembled)


class _Tolerances(OnPoints):
    has_tolerances = True

    def __init__(
        self, formulation: Formulation, rows: AllRows, is_case: Mask, box: Box, start: Vector
    ) -> None:
        self._formulation, self._rows, self.rows, self._box = formulation, rows, is_case, box
        #: The row of each case.
        self._holders: Rows = np.flatnonzero(is_case)
        search = box.search(start)
        self.first_points = _united(highest(search.found)[:2], box.on_grid(search)[:2])

    def _assembled(self, points: Points, seeking: bool) -> tuple[Assembled, Rows]:
        rows, is_kept = self._rows, ~self.rows
        if seeking:
            is_linear = gathered(self._box.graph.kinds, rows.nodes) <= Kind.LINEAR
            is_kept &= ~rows.is_objective & (is_linear | ~rows.is_equality)
            points = points.chosen(~rows.is_objective[self._holders[points.cases]])
            rows = rows._replace(is_objective=self.rows)
        graph, weights, nodes = self._box.at(points)
        kept = np.append(np.flatnonzero(is_kept), self._holders[points.cases])
        rows = rows.chosen(kept)
        rows.weights[is_kept.sum() :], rows.nodes[is_kept.sum() :] = weights, nodes
        assembled, origins = rows.assembled(self._formulation, graph)
        return smoothed(replace(self._formulation, graph=graph), assembled), kept[origins]

    def tolerances(self, x: Vector) -> Vector:
        allowed = np.zeros(len(self.rows))
        allowed[self._holders] = self._box.search(x).tolerances
        return allowed

    def refined(self, points: Points, x: Vector, allowed: Vector | None = None) -> Points | None:
        search, is_objective = self._box.search(x), self._rows.is_objective[self._holders]
        # What was worst before may have moved to where no other start leads.
        seen, climbed = self._box.from_points(search, points)
        found = together(search.found, climbed)
        true, unseen = highest(found).heights, MARGIN * search.tolerances
        # How far each row is from counting: an inequality from 0, an objective from the largest.
        room = np.where(is_objective, seen[is_objective].max(initial=-np.inf), 0) - true
        missed, least = true - seen, unseen if allowed is None else allowed[self._holders]
        if not ((missed > least) & ~(room > missed)).any():
            return None
        is_wanted = (missed > np.minimum(least, unseen)) & ~(room > NEAR * missed)
        floors = np.where(np.isfinite(true), seen - NEAR * missed, true)
        peaks = distinct_peaks(found, np.where(is_wanted, floors, np.nan))
        more = _united(points, peaks, *_around(points, peaks))
        if (missed > _FAR * search.tolerances)[is_wanted].any():
            # The worst corners change all along an interval, and the peaks alone would crawl.
            cases, shares, heights = self._box.on_grid(search)
            is_high = is_wanted[cases] & (heights > seen[cases])
            more = _united(more, (cases[is_high], shares[is_high]))
        return more if len(more.cases) > len(points.cases) else points

    def unbounded_rows(self, points: Points, x: Vector) -> Rows:
        return self._holders[np.isposinf(highest(self._box.search(x).found).heights)]

    def peaks(self, x: Vector) -> Points:
        return Points(*highest(self._box.search(x).found)[:2])

    def worst_points(self, x: Vector) -> list[WorstPoint]:
        return self._box.worst_points(x, self._holders)

    def courses(self, x: Vector) -> list[Course]:
        return self._box.courses(x, self._holders)


def _around(points: Points, peaks: Points) -> list[Points]:
    """A peak inside the box moves with x, so each coordinate that is inside gets more points."""
    found = []
    for case, peak in zip(*peaks, strict=True):
        gaps = abs(points.shares[points.cases == case] - peak)
        for k in np.flatnonzero((peak > 0) & (peak < 1) & gaps.any(axis=0)):
            shares = np.tile(peak, (len(_AROUND), 1))
            shares[:, k] += _AROUND * gaps[gaps[:, k] > 0, k].min()
            found.append(Points(np.full(len(shares), case), shares.clip(0, 1)))
    return found


def _united(*each: tuple[Rows, Matrix]) -> Points:
    """In order, and each once."""
    table = np.unique(np.vstack([np.column_stack(points) for points in each]), axis=0)
    return Points(table[:, 0].astype(np.intp), table[:, 1:].astype(float))


class _Builder(IntervalBuilder):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.boxed: list[_WorstFunctions] = []

    def functions(self, weights: Vector, nodes: Integers) -> Functions:
        is_case = gathered(self.graph.codes, nodes) == BOX
        if not is_case.any():
            return super().functions(weights, nodes)
        self.note_variables(nodes)
        plain = super().functions(weights[~is_case], nodes[~is_case])
        self.boxed.append(_WorstFunctions(plain, nodes, is_case))
        return self.boxed[-1]


class _WorstFunctions(Functions):
    """Rows as they were written, for reports. The engine is given them on points."""

    without_hessian = ()
    #: Given once all the rows that will share it are known.
    box: Box

    def __init__(self, plain: Functions, nodes: Integers, is_case: Mask) -> None:
        self.count, self._plain = len(nodes), plain
        self._nodes, self._is_case = nodes[is_case], is_case

    @cached_property
    def _cases(self) -> Rows:
        order = self.box.nodes.argsort()
        return np.asarray(order[self.box.nodes.searchsorted(self._nodes, sorter=order)])

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        values, heights = np.empty(self.count), highest(self.box.search(x).found).heights
        values[~self._is_case] = self._plain.values(x)
        values[self._is_case] = np.where(heights == np.inf, np.nan, heights)[self._cases]
        return values if rows is None else values[rows]

    def gradients(self, x: Vector) -> Matrix:
        """With each worst point held where it is."""
        worst = Points(*highest(self.box.search(x).found)[:2])
        graph, weights, nodes = self.box.at(worst.chosen(self._cases))
        gradients = np.empty((self.count, len(x)))
        gradients[~self._is_case] = self._plain.gradients(x)
        gradients[self._is_case] = BlockBuilder(graph).functions(weights, nodes).gradients(x)
        return gradients
