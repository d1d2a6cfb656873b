"""The values of nodes that hold worst cases over whole intervals."""

import threading
from functools import partial
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Rows, Vector
from fsqp_cli.core.restatements import Points
from fsqp_cli.graph import limits
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import SHARE, WORST
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.restating.peaks import SCAN, Peaks, are_poles, find_peaks
from fsqp_cli.graph.restating.profiles import Profiles
from fsqp_cli.graph.sheets import evaluate
from fsqp_cli.graph.stages import Stage, as_stage, below, stages

#: A worst case is known well enough when it is known to this share of its usual size,
_TOLERANCE = 4e-9
#: or to this share of the terms that cancel in it, which is some hundreds of roundings.
_ROUNDING = 1e-13
#: Peaks are found to this share of that.
_FINER = 0.025
# Cases that are evaluated together share the overhead, but each is computed at all their points.
_TOGETHER = 8
_KEPT_NODES = 2000  # Up to this many, what the scan has in common for every x is kept.
#: A function of the index has a pole where it is this many times its usual size.
_WILD = 1e12
_ENDS = np.array([0.0, 1.0])
_SAMPLE = slice(len(SCAN) // 16, None, len(SCAN) // 16)


class Scan(NamedTuple):
    x: Vector
    #: The value of each node of the graph that does not move with an index.
    known: Vector
    peaks: Peaks
    tolerances: Vector


class WorstCases:
    """All that these roots need. The cases are its WORST nodes, numbered in order."""

    def __init__(self, graph: Graph, roots: Integers) -> None:
        self.graph = graph
        needed = below(graph, roots)
        moves, is_fixed = np.zeros((2, len(graph)), bool)
        is_fixed[ONE] = True
        self._steps: list[Stage | Profiles] = []
        # Each worst case waits until it is needed, so that as many as possible go together.
        is_waiting = np.zeros(len(graph), bool)

        def add_profiles() -> None:
            waiting = np.flatnonzero(is_waiting)
            for first in range(0, len(waiting), _TOGETHER):
                stage = as_stage(graph, waiting[first : first + _TOGETHER])
                self._steps.append(Profiles(graph, stage, moves, is_fixed))
            is_waiting[waiting] = False

        for stage in stages(graph, needed):
            code, nodes, operands, _ = stage
            if is_waiting[operands].any():
                add_profiles()
            if code == WORST:
                is_waiting[nodes] = True
                continue
            moves[nodes] = moves[operands].any(axis=1) | (code == SHARE)
            is_fixed[nodes] = is_fixed[operands].all(axis=1) & moves[nodes]
            if (stays := ~moves[nodes]).any():
                self._steps.append(stage.part(stays))
        add_profiles()
        self.profiles = [step for step in self._steps if isinstance(step, Profiles)]
        self.nodes = np.concatenate([roots[:0], *(each.nodes for each in self.profiles)])
        self.size = sum(each.size for each in self.profiles)
        limits.INTERVAL_OPERATIONS.check(self.size)
        self._sheets = {p: p.fixed_sheet(SCAN) for p in self.profiles if self.size <= _KEPT_NODES}
        self._samples = {p: p.fixed_sheet(SCAN[_SAMPLE]) for p in self.profiles}
        self._writing = threading.Lock()  # To those sheets.
        self._last: Scan | None = None

    def undefined_constant(self, x: Vector) -> tuple[int, float] | None:
        """A case and an index at which it fails for the index's sake alone, as log(t) does at 0."""
        scan = self.scan(x)
        failing = scan.peaks.heights == np.inf
        for profiles, cases, shares in self.split(scan.peaks.points.chosen(failing)):
            # A term that goes to -inf makes no peak, so the ends are tried too.
            ends = np.argwhere(profiles.heights(scan.known, _ENDS) == -np.inf)
            cases, shares = np.append(cases, ends[:, 0]), np.append(shares, _ENDS[ends[:, 1]])
            usual = _usual(abs(profiles.fixed_sheet(SCAN[_SAMPLE])))[:, None]
            is_tame = abs(profiles.fixed_sheet(shares)) <= _WILD * (1 + usual)
            for at in np.flatnonzero(~is_tame.all(axis=0))[:1]:
                index = profiles.indices(scan.known, shares[[at]])[cases[at], 0]
                return int(profiles.nodes[cases[at]]), float(index)
        return None

    def scan(self, x: Vector) -> Scan:
        last = self._last
        if last is None or not np.array_equal(last.x, x):
            with self._writing, np.errstate(all="ignore"):
                self._last = last = self._scanned(np.array(x, float))
        return last

    def _scanned(self, x: Vector) -> Scan:
        known = np.ones(len(self.graph))
        known[1 : len(x) + 1] = x
        found, tolerances, count = [], [], 0
        for step in self._steps:
            if isinstance(step, Stage):
                evaluate(step, known[:, None])
                continue
            scanned = step.heights(known, SCAN, self._sheets.get(step))
            sizes = (
                _usual(abs(scanned[:, _SAMPLE])),
                _usual(step.magnitudes(known, self._samples[step])),
            )
            tolerances.append(np.maximum(_TOLERANCE * sizes[0], _ROUNDING * sizes[1]))
            peaks = find_peaks(partial(step.heights, known), scanned, _FINER * tolerances[-1])
            highest = peaks.highest()
            known[step.nodes] = np.where(highest == np.inf, np.nan, highest)
            found.append(peaks._replace(cases=peaks.cases + count))
            count += len(step.nodes)
        peaks = Peaks(*map(np.concatenate, zip(*found, strict=True)))
        return Scan(x, known, peaks, np.concatenate(tolerances))

    def supposing(self, scan: Scan, cases: Vector) -> Vector:
        """The nodes' values, if the worst cases had these."""
        known = scan.known.copy()
        known[self.nodes] = cases
        for step in self._steps:
            if isinstance(step, Stage):
                evaluate(step, known[:, None])
        return known

    def split(self, points: Points) -> list[tuple[Profiles, Rows, Vector]]:
        """Points that come case by case, for each of the profiles and in its own numbers."""
        firsts = np.cumsum([0, *(len(each.nodes) for each in self.profiles)])
        cuts = points.cases.searchsorted(firsts)
        return [
            (each, points.cases[a:b] - first, points.shares[a:b])
            for each, first, a, b in zip(self.profiles, firsts, cuts, cuts[1:], strict=False)
        ]

    def heights(self, scan: Scan, points: Points) -> Vector:
        parts = []
        for profiles, cases, shares in self.split(points):
            columns, places = np.unique(shares, return_inverse=True)
            parts.append(profiles.heights(scan.known, columns)[cases, places])
        return np.concatenate(parts)

    def poles(self, scan: Scan, points: Points) -> Points:
        """Those of the points that lie on a pole, which has since become too thin for the scan."""
        heights = self.heights(scan, points)
        unseen = heights > (scan.peaks.highest() + scan.tolerances)[points.cases]
        suspects = points.chosen(unseen)
        found: list[bool] = []
        for profiles, cases, shares in self.split(suspects):
            precision = _FINER * scan.tolerances[np.isin(self.nodes, profiles.nodes)]
            peaks = Peaks(cases, shares, heights[unseen][len(found) :][: len(cases)])
            if len(cases):
                found += are_poles(partial(profiles.heights, scan.known), peaks, precision).tolist()
        return suspects.chosen(np.array(found, bool))

    def on_points(self, points: Points) -> Copy:
        """The graph with each worst case taken over its points alone."""
        copy, parts = Copy(self.graph), iter(self.split(points))
        for step in self._steps:
            if isinstance(step, Stage):
                copy.stage(step)
            else:
                step.copy_on_points(copy, *next(parts)[1:])
        return copy


def _usual(sizes: Matrix) -> Vector:
    """The median of each row, which a pole or a deep trough does not sway."""
    usual = np.sort(sizes, axis=1)[:, sizes.shape[1] // 2]
    return np.where(np.isfinite(usual), usual, 0.0)


class WorstFunctions(Functions):
    """Rows as they were written, for reports. The engine is given them on points."""

    without_hessian = ()
    #: Given once all the rows that will share it are known.
    cases: WorstCases

    def __init__(self, weights: Vector, nodes: Integers) -> None:
        self.count, self._weights, self._nodes = len(nodes), weights, nodes

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        values = self._weights * self.cases.scan(x).known[self._nodes]
        return values if rows is None else values[rows]

    def gradients(self, x: Vector) -> Matrix:
        return self._at_peaks(x).gradients(x)

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        """With each worst point held where it is."""
        return self._at_peaks(x).hessian(x, weights)

    def _at_peaks(self, x: Vector) -> Functions:
        with np.errstate(all="ignore"):
            copy = self.cases.on_points(self.cases.scan(x).peaks.points)
        return BlockBuilder(copy.graph).functions(self._weights, copy.nodes[self._nodes])
