"""Whole intervals in a problem with calls, none of which depends on the index of an interval."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fsqp_cli.core.calls import OutOfCalls
from fsqp_cli.core.problem import Functions, Problem, Rows, Vector
from fsqp_cli.core.restatements import Course, Intervals, Points, Restated, WorstPoint
from fsqp_cli.core.watch import Overdue
from fsqp_cli.graph.formulation import RESULTS, Formulation
from fsqp_cli.graph.simulated import Simulated, Sites, with_calls
from fsqp_cli.graph.stages import moves_along_interval

_BLOCKS = ("objectives", "inequalities", "equalities")


def refuse_moving_calls(formulation: Formulation) -> None:
    for site in formulation.calls:
        if moves_along_interval(formulation.graph, np.array(site.nodes)):
            raise formulation.variables[RESULTS].place.error(
                f"a call of '{site.name}' cannot range over a whole interval, "
                "since one scan of it would take thousands of calls",
                "Take points of it, as in 'for t in linspace(0, 1, 21)'. "
                "Or let one call give a table of results, and use those in a formula of t.",
            )


def with_calls_and_intervals(problem: Problem, sites: Sites) -> Problem:
    if not isinstance(problem.restatement, Intervals):
        return with_calls(problem, sites)
    # The rows on the first points say which calls are needed, and where they may be made.
    inner = problem.restatement
    first = inner.on(inner.first_points).problem
    on_points = with_calls(first, sites)
    blocks: dict[str, Any] = {
        name: _Reported(getattr(problem, name), getattr(on_points, name), sites) for name in _BLOCKS
    }
    rest = with_calls(replace(problem, **{name: getattr(first, name) for name in _BLOCKS}), sites)
    return replace(rest, **blocks, restatement=_WithCalls(inner, sites))


class _Reported(Functions):
    """Rows as they were written. The engine is given them on points."""

    def __init__(self, block: Functions, on_points: Functions, sites: Sites) -> None:
        self.count, self.linear, self._block, self._sites = block.count, block.linear, block, sites
        self._calling = on_points if isinstance(on_points, Simulated) else None
        self.without_gradient = range(self.count) if on_points.is_simulated else ()

    def _extended(self, x: Vector) -> Vector:
        if self._calling and self._calling.allows(x):
            with suppress(OutOfCalls, Overdue):  # The next run of the engine meets the limit.
                self._sites.results([x], np.asarray(self._calling.needs.any(axis=0)))
        known = self._sites.with_known_results(x)
        return np.nan_to_num(known) if self.linear else known

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return self._block.values(self._extended(x), rows)

    def gradients(self, x: Vector) -> Vector:
        return np.delete(self._block.gradients(self._extended(x)), self._sites.columns, axis=1)


class _WithCalls(Intervals):
    """It makes no call. Any x that it is asked about has had its rows evaluated."""

    def __init__(self, inner: Intervals, sites: Sites) -> None:
        self._inner, self._sites, self._full = inner, sites, sites.with_known_results
        self.rows, self.first_points = inner.rows, inner.first_points

    def on(self, points: Points, *, seeking: bool = False) -> Restated:
        self._sites.ledger.is_open = True  # The run on the last points may have been broken off.
        restated = self._inner.on(points, seeking=seeking)
        return replace(restated, problem=with_calls(restated.problem, self._sites))

    def tolerances(self, x: Vector) -> Vector:
        return self._inner.tolerances(self._full(x))

    def refined(self, points: Points, x: Vector, allowed: Vector | None = None) -> Points | None:
        return self._inner.refined(points, self._full(x), allowed)

    def unbounded_rows(self, points: Points, x: Vector) -> Rows:
        """A call that was never made is no reason to call a row undefined."""
        full = self._full(x)
        return self._inner.unbounded_rows(points, np.where(np.isnan(full), 1.0, full))

    def courses(self, x: Vector) -> list[Course]:
        return self._inner.courses(self._full(x))

    def peaks(self, x: Vector) -> Points:
        return self._inner.peaks(self._full(x))

    def worst_points(self, x: Vector) -> list[WorstPoint]:
        return self._inner.worst_points(self._full(x))
