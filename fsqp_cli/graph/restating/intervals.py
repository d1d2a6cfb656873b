"""A problem over whole intervals, as a series of problems on ever better points of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Functions, Mask, Rows, Vector
from fsqp_cli.core.restatements import Course, Points, WorstPoint
from fsqp_cli.graph.assembly import Assembled, assemble
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, distinct
from fsqp_cli.graph.operations import WORST, Kind
from fsqp_cli.graph.restating.all_rows import AllRows
from fsqp_cli.graph.restating.on_points import MARGIN, NEAR, OnPoints
from fsqp_cli.graph.restating.peaks import SCAN
from fsqp_cli.graph.restating.worst_cases import WorstCases, WorstFunctions
from fsqp_cli.graph.routines.states import smoothed
from fsqp_cli.graph.stages import below

# The first grid has this many steps for each variable, within these bounds, unless all the cases
# together would have more points than the last figure.
_STEPS_PER_VARIABLE, _FEWEST_STEPS, _MOST_STEPS, _FIRST_POINTS = 4, 64, 512, 10_000
# Points go around a peak at these shares of the way to its neighbours. Even steps suit a peak
# that could move anywhere between them, and short ones a peak that has all but settled.
_AROUND = np.array([1 / 64, 1 / 16, 1 / 4, 1 / 2])
# More peaks than variables pin x down, and then converge quadratically with few points around.
_MANY_PEAKS, _AROUND_MANY = 10, np.array([1 / 32, 1 / 4])
#: Peaks within this many tolerances of the highest are reported with it.
_AS_HIGH = 1e3
#: One that is this near an end which is reported is the same peak, moved by rounding.
_SAME_PEAK = 1e-6


def over_intervals(formulation: Formulation, used: Mask | bool = False) -> Assembled:
    """The problem as written, which carries the means to solve it. Calls may have `used` some x."""
    graph, builder = formulation.graph, IntervalBuilder(formulation.graph)
    builder.used |= used
    assembled = assemble(formulation, builder)
    problem, rows = assembled.problem, AllRows.of(assembled)
    if not _cases_in(graph, rows.nodes).size:
        return smoothed(formulation, assembled)
    with assembled.sections[0].place.blamed():
        cases = WorstCases(graph, rows.nodes)
    for block in builder.blocks:
        block.cases = cases  # So that each x is scanned once.
    start = np.clip(problem.start, problem.lower, problem.upper)
    if undefined := cases.undefined_constant(start):
        node, index = undefined
        raise (graph.place_of_kink(node) or assembled.sections[0].place).error(
            f"this is undefined or infinite at {graph.index_names[node]} = {index:g}",
            "Leave that point out of the interval, or give it a value with 'if'.",
        )
    return _Intervals(formulation, rows, cases, start).attached_to(assembled)


def _cases_in(graph: Graph, nodes: Integers) -> Integers:
    reached = below(graph, nodes, np.array(graph.kinds) == Kind.KINKED)
    cases: Integers = reached[gathered(graph.codes, reached) == WORST]
    return cases


class IntervalBuilder(BlockBuilder):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.blocks: list[WorstFunctions] = []

    def functions(self, weights: Vector, nodes: Integers) -> Functions:
        if not _cases_in(self.graph, nodes).size:
            return super().functions(weights, nodes)
        self.note_variables(nodes)
        self.blocks.append(WorstFunctions(weights, nodes))
        return self.blocks[-1]

    def reported(self, weights: Vector, nodes: Integers) -> Callable[[Vector], Vector]:
        if not _cases_in(self.graph, nodes).size:
            return super().reported(weights, nodes)
        block = WorstFunctions(weights, nodes)
        block.cases = WorstCases(self.graph, nodes)
        return block.values


class _Intervals(OnPoints):
    def __init__(
        self, formulation: Formulation, rows: AllRows, cases: WorstCases, start: Vector
    ) -> None:
        self._formulation, self._rows, self._cases = formulation, rows, cases
        self._holders, self._held = _rows_and_cases(formulation.graph, rows.nodes, cases.nodes)
        self.rows = np.isin(np.arange(len(rows.nodes)), self._holders)
        self.first_points = self._first_points(start)

    def _first_points(self, start: Vector) -> Points:
        """An even grid, and a geometric one too for an interval that spans decades."""
        cases, known = self._cases, self._cases.scan(start).known
        count = len(cases.nodes)
        steps = np.clip(_STEPS_PER_VARIABLE * cases.graph.n, _FEWEST_STEPS, _MOST_STEPS)
        grid = np.linspace(0, 1, max(min(steps, _FIRST_POINTS // count), 4) + 1)
        ends = np.concatenate([each.indices(known, grid[[0, -1]]) for each in cases.profiles])
        ratios = ends[:, 1] / ends[:, 0]
        wide = np.flatnonzero((ratios > len(grid)) & np.isfinite(ratios))
        geometric = (ratios[wide, None] ** grid - 1) / (ratios[wide, None] - 1)
        owners = np.append(np.arange(count), wide).repeat(len(grid))
        return _in_order(Points(owners, np.append(np.tile(grid, count), geometric)))

    def _assembled(self, points: Points, seeking: bool) -> tuple[Assembled, Rows]:
        copy, rows = self._cases.on_points(points), self._rows
        kept = np.arange(len(rows.nodes))
        if seeking:
            is_linear = gathered(self._cases.graph.kinds, rows.nodes) <= Kind.LINEAR
            kept = np.flatnonzero(~rows.is_objective & (is_linear | ~rows.is_equality))
            rows = rows._replace(is_objective=self.rows)
        rows = rows._replace(nodes=copy.nodes[rows.nodes]).chosen(kept)
        assembled, origins = rows.assembled(self._formulation, copy.graph)
        return smoothed(replace(self._formulation, graph=copy.graph), assembled), kept[origins]

    def _values(self, known: Vector) -> Vector:
        values = self._rows.weights * known[self._rows.nodes]
        return np.where(self._rows.is_absolute, abs(values), values)

    def tolerances(self, x: Vector) -> Vector:
        scan = self._cases.scan(x)
        lowered = self._cases.supposing(scan, scan.known[self._cases.nodes] - scan.tolerances)
        return abs(self._values(scan.known) - self._values(lowered))

    def refined(self, points: Points, x: Vector, allowed: Vector | None = None) -> Points | None:
        cases, rows, scan = self._cases, self._rows, self._cases.scan(x)
        firsts = points.cases.searchsorted(np.arange(len(cases.nodes)))
        seen, true = np.maximum.reduceat(cases.heights(scan, points), firsts), scan.peaks.highest()
        is_missed = true - seen > (MARGIN * scan.tolerances if allowed is None else 0)
        before = self._values(cases.supposing(scan, seen))
        after = self._values(cases.supposing(scan, np.where(is_missed, true, seen)))
        # How far each row is from counting: an inequality from 0, an objective from the largest.
        level = np.where(rows.is_objective, before[rows.is_objective].max(initial=-np.inf), 0)
        room = np.where(rows.is_equality, 0, level - np.maximum(before, after))
        change = abs(after - before)
        if allowed is not None:
            change[~(change > allowed)] = 0
        if not (~(room > change) & (after != before) & (change != 0)).any():
            return None
        is_wanted = np.zeros(len(cases.nodes), bool)
        is_wanted[self._held[~(room > NEAR * change)[self._holders]]] = True
        least = np.where(np.isfinite(true), seen - NEAR * (true - seen), true)
        owners = scan.peaks.cases
        chosen = (is_wanted & is_missed)[owners] & (scan.peaks.heights >= least[owners])
        steps = _AROUND if allowed is None else np.append(_AROUND, 1 - _AROUND)
        if allowed is None and chosen.sum() > max(len(x), _MANY_PEAKS):
            steps = _AROUND_MANY
        more = _with_points_around(points, scan.peaks.points.chosen(chosen), steps)
        return more if len(more.cases) > len(points.cases) else points

    def unbounded_rows(self, points: Points, x: Vector) -> Rows:
        scan = self._cases.scan(x)
        cases = np.flatnonzero(scan.peaks.highest() == np.inf)
        return self._holders[np.isin(self._held, [*cases, *self._cases.poles(scan, points).cases])]

    def courses(self, x: Vector) -> list[Course]:
        known = self._cases.scan(x).known
        found: dict[int, tuple[Vector, Vector]] = {}
        for profiles in self._cases.profiles:
            pairs = zip(profiles.indices(known, SCAN), profiles.heights(known, SCAN), strict=True)
            found |= dict(zip(profiles.nodes.tolist(), pairs, strict=True))
        rows, names = self._rows, self._cases.graph.index_names
        return [
            Course(row, names[node], found[node][0], rows.weights[row] * found[node][1])
            for row, node in enumerate(rows.nodes.tolist())
            if node in found
        ]

    def peaks(self, x: Vector) -> Points:
        return _in_order(self._cases.scan(x).peaks.points)

    def worst_points(self, x: Vector) -> list[WorstPoint]:
        scan = self._cases.scan(x)
        owners, shares, heights = scan.peaks
        chosen = heights >= (scan.peaks.highest() - _AS_HIGH * scan.tolerances)[owners]
        for end in (0, 1):
            has_end = np.isin(owners, owners[chosen & (shares == end)])
            chosen &= ~has_end | (shares == end) | (abs(shares - end) > _SAME_PEAK)
        found: dict[int, list[list[float]]] = {}
        for profiles, cases, part in self._cases.split(scan.peaks.points.chosen(chosen)):
            indices = profiles.indices(scan.known, part)[cases, np.arange(len(part))]
            places = np.stack([indices, part], axis=1).tolist()
            for node, place in zip(profiles.nodes[cases].tolist(), places, strict=True):
                found.setdefault(node, []).append(place)
        names, nodes = self._cases.graph.index_names, self._cases.nodes[self._held].tolist()
        pairs = zip(self._holders.tolist(), nodes, strict=True)
        return [WorstPoint(row, names[node], *at) for row, node in pairs for at in found[node]]


def _rows_and_cases(graph: Graph, roots: Integers, cases: Integers) -> tuple[Rows, Rows]:
    """Each pair of a row and a worst case that it holds."""
    numbers = np.full(len(graph), -1)
    numbers[cases] = np.arange(len(cases))
    rows, nodes, found = np.arange(len(roots)), roots, []
    while (is_kinked := gathered(graph.kinds, nodes) == Kind.KINKED).any():
        rows, nodes = rows[is_kinked], nodes[is_kinked]
        once = distinct(rows, nodes)[0]
        rows, nodes = rows[once], nodes[once]
        found.append(np.stack([rows, numbers[nodes]], axis=1)[numbers[nodes] >= 0])
        counts, edges = graph.edges_of(nodes)
        rows, nodes = rows.repeat(counts), gathered(graph.operands, edges)
    holders, held = np.unique(np.concatenate(found), axis=0).T
    return holders, held


def _with_points_around(points: Points, peaks: Points, steps: Vector) -> Points:
    cases, shares = [points.cases, peaks.cases], [points.shares, peaks.shares]
    for case in np.unique(peaks.cases).tolist():
        own = points.shares[slice(*points.cases.searchsorted([case, case + 1]))]
        centres = peaks.shares[peaks.cases == case]
        after = np.clip(own.searchsorted(centres), 1, len(own) - 1)
        for neighbours in (own[after - 1], own[after]):
            shares.append((centres[:, None] + np.outer(neighbours - centres, steps)).ravel())
            cases.append(np.full(len(shares[-1]), case))
    return _in_order(Points(np.concatenate(cases), np.concatenate(shares)))


def _in_order(every: Points) -> Points:
    return every.chosen(distinct(*every)[0].astype(np.intp))
