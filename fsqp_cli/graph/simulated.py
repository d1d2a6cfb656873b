"""Rows that hold calls of functions which the file does not define.

The graph has a variable for each result of each call, after the user's own. So the rows are
compiled as exact functions of x and of those results z, and only z(x) is left to be differenced.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from fsqp_cli.core.calls import Call, Ledger, OutOfCalls
from fsqp_cli.core.problem import Functions, Mask, Matrix, Problem, Rows, Vector
from fsqp_cli.core.restatements import Smoothed
from fsqp_cli.graph.evaluation.blocks import rebound
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import RESULTS, CallSite, Formulation

#: The promise for a linear inequality, relative to the size of its terms.
_TO_ROUNDING = 1e-12


class Sites:
    """The calls that a problem makes at each point. An argument may hold an earlier result."""

    def __init__(self, formulation: Formulation, builder: BlockBuilder) -> None:
        assert formulation.ledger is not None
        self.ledger: Ledger = formulation.ledger
        self.sites: Sequence[CallSite] = formulation.calls
        sizes = [self.ledger.declared[site.name].size for site in self.sites]
        self.count = sum(sizes)
        self.first = formulation.graph.n - self.count
        self.owners: Rows = np.repeat(np.arange(len(sizes)), sizes)
        weights = np.array([weight for site in self.sites for weight in site.weights])
        nodes = np.array([node for site in self.sites for node in site.nodes], np.intp)
        self._arguments = builder.functions(weights, nodes)
        self._further = np.zeros(0)
        builder.used[self.first :] = True
        self._edges = np.cumsum([0, *(len(site.nodes) for site in self.sites)])
        #: Which calls each needs, with itself, and how long the longest chain of them is.
        self._needs, self._depths = np.eye(len(sizes), dtype=bool), np.zeros(len(sizes), int)
        direct = self._used_by(self._arguments, formulation.graph.n)
        for k in range(len(sizes)):
            earlier = direct[self._edges[k] : self._edges[k + 1]].any(axis=0)
            self._needs[k] |= self._needs[earlier].any(axis=0)
            self._depths[k] = self._depths[earlier].max(initial=-1) + 1

    def bound(self, parameters: Vector) -> "Sites":
        other = copy(self)
        other._arguments = rebound(self._arguments, parameters)
        return other

    def with_arguments(self, block: Functions, further: Vector) -> "Sites":
        """With arguments that are functions of some further numbers too."""
        other = copy(self)
        other._arguments, other._further = block, further
        return other

    def arguments_of(self, site: int) -> slice:
        return slice(*self._edges[site : site + 2])

    def arguments(self, x: Vector, z: Vector) -> Vector:
        # Adding 0 makes -0 and 0 the same argument.
        return self._arguments.values(np.concatenate((x[: self.first], z, self._further))) + 0.0

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.count)

    def _used_by(self, block: Functions, n: int) -> Mask:
        used = np.zeros((block.count, len(self.sites)), bool)
        if block.count and not block.linear:
            rows, columns, _ = block.sparse_gradients(np.ones(n))
            is_result = (columns >= self.first) & (columns < self.first + self.count)
            used[rows[is_result], self.owners[columns[is_result] - self.first]] = True
        return used

    def needed_by(self, block: Functions, n: int) -> Mask:
        """For each row of a block in n variables, the calls without which it has no value."""
        return np.asarray(self._used_by(block, n) @ self._needs)

    def joined(self, x: Vector, z: Vector) -> Vector:
        return np.concatenate((x[: self.first], z, x[self.first :]))

    def with_known_results(self, x: Vector) -> Vector:
        """No call is made."""
        return self.joined(x, self.results([x], np.ones(len(self.sites), bool), may_call=False)[0])

    def results(self, points: Sequence[Vector], wanted: Mask, may_call: bool = True) -> Matrix:
        """z at each point, with NaN for the calls that are not wanted."""
        z = np.full((len(points), self.count), np.nan)
        for depth in np.unique(self._depths[wanted]):
            chosen = np.flatnonzero(wanted & (self._depths == depth)).tolist()
            calls = [self._calls(x, known, chosen) for x, known in zip(points, z, strict=True)]
            if may_call:
                self.ledger.fetch(call for each in calls for call in each)
            for known, each in zip(z, calls, strict=True):
                for k, call in zip(chosen, each, strict=True):
                    known[self.owners == k] = self.ledger.answer(call)
        return z

    def _calls(self, x: Vector, z: Vector, chosen: list[int]) -> list[Call]:
        values = self.arguments(x, z).tolist()
        edges = self._edges
        return [Call(self.sites[k].name, tuple(values[edges[k] : edges[k + 1]])) for k in chosen]

    def unmoved(self, x: Vector, y: Vector, z: Vector, wanted: Mask) -> bool:
        """Whether these calls, which gave z at x, have the same arguments at y."""
        chosen = np.flatnonzero(wanted).tolist()
        return self._calls(x, z, chosen) == self._calls(y, z, chosen)


class Simulated(Functions):
    """A block of x and z, as one of x alone."""

    def __init__(self, block: Functions, sites: Sites, n: int, allows: Callable[[Vector], bool]):
        self.block, self.sites, self.allows = block, sites, allows
        self.count, self.linear = block.count, block.linear
        self.needs = sites.needed_by(block, n + sites.count)
        self.is_plain = ~self.needs.any(axis=1)
        self.without_gradient = self.without_hessian = np.flatnonzero(~self.is_plain).tolist()
        self.is_simulated = bool(self.without_gradient)
        self.is_compiled = not self.is_simulated
        # A matrix would spread NaN to rows that have no call.
        self._unknown = np.full(sites.count, 0 if block.linear else np.nan)
        #: The latest x to be differentiated, z there, and the slopes along z.
        self._base: tuple[bytes, Vector, Matrix] = b"", self._unknown, np.zeros((0, 0))

    def plain_values(self, x: Vector) -> Vector:
        """The rows that need no call."""
        return self.block.values(self.sites.joined(x, self._unknown))[self.is_plain]

    def _wanted(self, rows: Rows | None = None) -> Mask:
        return np.asarray((self.needs if rows is None else self.needs[rows]).any(axis=0))

    def _results(self, x: Vector, rows: Rows | None = None) -> Vector:
        wanted = self._wanted(rows)
        if not (wanted.any() and self.allows(x)):
            return self._unknown
        return np.asarray(self.sites.results([x], wanted)[0])

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return self.block.values(self.sites.joined(x, self._results(x, rows)), rows)

    def gradients(self, x: Vector) -> Matrix:
        z = self._results(x)
        slopes = self.block.gradients(self.sites.joined(x, z))
        self._base = x.tobytes(), z, slopes[:, self.sites.columns]
        return np.delete(slopes, self.sites.columns, axis=1)

    def unknown_rise(self, x: Vector, y: Vector, rows: Rows) -> Vector:
        if self._base[0] != x.tobytes():
            self.gradients(x)
        (_, z, slopes), needs = self._base, self.needs[rows]
        if self.sites.unmoved(x, y, z, self._wanted(rows)):
            return np.zeros(len(rows))
        terms = slopes[rows] * (self._results(y, rows) - z)
        return np.asarray(np.where(needs[:, self.sites.owners], terms, 0).sum(axis=1))

    def prepare(self, points: Iterator[Vector]) -> None:
        if self.is_simulated:
            self.sites.results([y for y in points if self.allows(y)], self._wanted())

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        W = self.block.hessian(self.sites.joined(x, self._results(x)), weights * self.is_plain)
        return np.delete(np.delete(W, self.sites.columns, 0), self.sites.columns, 1)


def with_calls(problem: Problem, sites: Sites) -> Problem:
    """The problem without the variables that stand for results, which its rows now call for."""
    n = problem.n - sites.count
    kept = np.delete(np.arange(problem.n), sites.columns)
    vectors = {k: getattr(problem, k) for k in ("start", "lower", "upper", "scale", "A", "E")}
    cut: dict[str, Any] = {
        name: value[kept] if value.ndim == 1 else value[:, kept]
        for name, value in vectors.items()
        if value is not None
    }

    def allows(x: Vector) -> bool:
        """Whether a call may be spent here."""
        A, b, g = cut["A"], problem.b, cut["inequalities"]
        return bool(
            np.all(A @ x - b <= _TO_ROUNDING * (1 + abs(A) @ np.abs(x)))
            and (not g.count or np.all(g.plain_values(x) <= 0))
        )

    for name in ("objectives", "inequalities", "equalities"):
        block = getattr(problem, name)
        cut[name] = Simulated(block, sites, n, allows) if block.count else block

    def extended(x: Vector) -> Vector:
        """x and z, for a report. That is no reason to fail for want of a call."""
        every = np.ones(len(sites.sites), bool)
        with suppress(OutOfCalls):
            return sites.joined(x, sites.results([x], every, may_call=allows(x))[0])
        return sites.with_known_results(x)

    if definitions := problem.definitions:
        cut["definitions"] = lambda x: definitions(extended(x))
    if isinstance(smoothed := problem.restatement, Smoothed):
        inner = with_calls(smoothed.restated.problem, sites)
        restated = replace(smoothed.restated, problem=inner)
        cut["restatement"] = replace(
            smoothed, restated=restated, added_at=lambda x: smoothed.added_at(extended(x))
        )
    variables = {k: shape for k, shape in problem.labels.variables.items() if k != RESULTS}
    options = problem.options
    if "mode" not in options and not _are_calls_shared(cut["objectives"], cut["inequalities"]):
        options = {"strict": True, **options}
    labels = replace(problem.labels, variables=variables)
    return replace(problem, **cut, labels=labels, options=options, budget=sites.ledger)


def _are_calls_shared(objectives: Functions, inequalities: Functions) -> bool:
    """Whether testing the inequalities makes every call of the objectives anyway.

    A strict run would then spare no call, and pay for differences that keep inside them.
    """
    if not (isinstance(objectives, Simulated) and isinstance(inequalities, Simulated)):
        return False
    own, others = objectives.needs.any(axis=0), inequalities.needs.any(axis=0)
    return bool(own.any() and not (own & ~others).any())
