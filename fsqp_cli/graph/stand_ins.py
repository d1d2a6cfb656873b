"""Polynomials that stand in for supplied functions near a solution, so that all has derivatives.

Each is fitted by least squares to calls at points around the solution. Unlike a stencil, such
points can all be feasible, and what the fit leaves over shows whether it can be trusted.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, NoStandIn, Problem, Vector
from fsqp_cli.graph import slopes
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Term, Value, settled, take
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import RESULTS, Formulation, RowGroup
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.graph.simulated import Sites

#: For each degree, the shares of their sizes by which variables move. Noise calls for the larger.
_RADII = {1: (1e-6, 1e-4), 2: (1e-4, 3e-3)}
#: A fit may leave over this share of the terms that are wanted from it.
_LEFT_OVER = {1: 1e-3, 2: 1e-2}
#: Points for each coefficient, and tries for each point.
_SURPLUS, _TRIES = 2, 30
_MOST_POINTS = 2000
#: A variable near 0 moves as if it were this share of its start, or of its scale.
_LEAST_SIZE = 0.1
#: Arguments that spread less than this share of the most along some direction do not move that way.
_FLAT = 1e-7
_ROUNDING = 16 * np.finfo(float).eps


class Sample(NamedTuple):
    """Of all calls, end to end."""

    arguments: Vector
    results: Vector


class Polynomial(NamedTuple):
    """In the coordinates `(arguments - centre) @ axes`, with a column for each result."""

    centre: Vector
    axes: Matrix
    at_centre: Vector
    coefficients: Matrix


class Sampler:
    """If the graph keeps parameters, those move too, and the polynomials are quadratic."""

    def __init__(self, formulation: Formulation) -> None:
        graph, calls = formulation.graph, formulation.calls
        self._sites = Sites(formulation, BlockBuilder(graph))
        self._degree, self._parameters, self._sizes = 1, np.zeros(0), np.zeros(0)
        self._block: Functions | None = None
        if isinstance(graph, ParametricGraph):
            weights = np.concatenate([site.weights for site in calls])
            nodes = np.concatenate([site.nodes for site in calls])
            self._degree, self._block = 2, slopes.of_parameters_too(graph, weights, nodes)
            self._parameters = graph.value_of(graph.parameters)
            self._sizes = np.where(self._parameters, abs(self._parameters), 1.0)
            self._sizes[list(slopes.flaws(graph, nodes))] = 0

    def fitted(
        self, problem: Problem, x: Vector, allows: Callable[[Vector], bool]
    ) -> tuple[list[Polynomial], Vector]:
        """One for each call, and the results at x."""
        sites, degree, rng = self._sites, self._degree, np.random.default_rng(1)
        width = max(sum(map(bool, site.nodes)) for site in sites.sites)
        count = _SURPLUS * (width + (degree - 1) * width * (width + 1) // 2) + 2
        if count > _MOST_POINTS:
            raise NoStandIn(f"a function of {width} arguments would need too many calls")
        usual = np.where(problem.start, abs(problem.start), 1.0)
        if problem.scale is not None:
            usual = np.where(problem.scale > 0, problem.scale, usual)
        sizes, box = np.maximum(abs(x), _LEAST_SIZE * usual), (problem.lower, problem.upper)
        centre = self._sample(x, self._parameters)
        for radius in _RADII[degree]:
            points = list(islice(_feasible_points(x, radius * sizes, box, allows), count))
            if len(points) < count:
                raise NoStandIn("there is too little feasible room in which to call the functions")
            moves = radius * self._sizes * rng.uniform(-1, 1, (count, len(self._sizes)))
            samples = map(self._sample, points, self._parameters + moves)
            arguments, results = map(np.array, zip(*samples, strict=True))
            if not np.isfinite(results).all():
                raise NoStandIn("a supplied function is undefined beside the solution")
            found = []
            for k in range(len(sites.sites)):
                own, its = sites.arguments_of(k), sites.owners == k
                near = Sample(centre.arguments[own], centre.results[its])
                found.append(_fit(near, arguments[:, own], results[:, its], degree, radius))
            if len(kept := [each for each in found if each]) == len(sites.sites):
                return kept, centre.results
        raise NoStandIn("a supplied function is too noisy, or not smooth, at the solution")

    def _sample(self, x: Vector, parameters: Vector) -> Sample:
        sites = self._sites.with_arguments(self._block, parameters) if self._block else self._sites
        z = sites.results([x], np.ones(len(sites.sites), bool))[0]
        return Sample(sites.arguments(x, z), z)


def _feasible_points(
    x: Vector, reach: Vector, box: tuple[Vector, Vector], allows: Callable[[Vector], bool]
) -> Iterator[Vector]:
    """Each is tried around the mean of the earlier ones, which leads into a narrow corner."""
    rng, (lower, upper) = np.random.default_rng(0), box
    total, found, misses = np.zeros(len(x)), 0, 0
    reach = np.minimum(reach, (upper - lower) / 2)
    while misses < _TRIES * (found + 10):
        step = total / max(found, 1) * (misses > found) + reach * rng.uniform(-1, 1, len(x))
        step = np.where((x + step < lower) | (x + step > upper), -step, step)
        for y in np.clip([x + step, x - step], lower, upper):
            if allows(y):
                total, found = total + np.clip(y - x, -reach, reach), found + 1
                yield y
                break
        else:
            misses += 1


def _fit(
    centre: Sample, arguments: Matrix, results: Matrix, degree: int, radius: float
) -> Polynomial | None:
    moves, rises = arguments - centre.arguments, results - centre.results
    spreads = abs(moves).max(axis=0)
    units = np.divide(1, spreads, out=np.zeros(len(spreads)), where=spreads > 0)
    _, strengths, directions = np.linalg.svd(moves * units, full_matrices=False)
    kept = strengths > _FLAT * strengths[0]
    axes = units[:, None] * directions[kept].T / strengths[kept]
    terms = u = moves @ axes
    if degree == 2:
        i, j = np.triu_indices(u.shape[1])
        terms = np.hstack([u, u[:, i] * u[:, j]])
    coefficients = np.linalg.lstsq(terms, rises)[0]
    left_over = abs(rises - terms @ coefficients).max(axis=0)
    linear = u @ coefficients[: kept.sum()]
    wanted = abs(linear).max(axis=0) * radius ** (degree - 1)
    wanted += abs(terms @ coefficients - linear).max(axis=0)
    # Output with few digits may not change at all over a short way, which proves no slope of 0.
    is_doubtful = kept.any() and not rises.any() and radius < _RADII[degree][-1]
    allowed = _LEFT_OVER[degree] * wanted + _ROUNDING * abs(centre.results)
    if is_doubtful or (left_over > allowed).any():
        return None
    return Polynomial(centre.arguments, axes, centre.results, coefficients)


def standing_in(formulation: Formulation, polynomials: list[Polynomial]) -> Formulation:
    """The results stay variables, and an equality ties each to its polynomial."""
    algebra, place = Algebra(formulation.graph), formulation.variables[RESULTS].place
    node = formulation.graph.n - len(formulation.variables[RESULTS].start) + 1
    rows: list[RowGroup] = []
    for site, (centre, axes, at_centre, coefficients) in zip(
        formulation.calls, polynomials, strict=True
    ):
        moves = algebra.subtract(settled(np.array(site.weights), np.array(site.nodes)), centre)
        u = _products(algebra, moves, axes)
        rises = _products(algebra, u, coefficients[: axes.shape[1]])
        if len(coefficients) > axes.shape[1]:
            i, j = np.triu_indices(axes.shape[1])
            pairs = algebra.multiply(take(u, i), take(u, j))
            rises = algebra.add([rises, _products(algebra, pairs, coefficients[axes.shape[1] :])])
        results = Term(-1.0, np.arange(node, node := node + len(at_centre)))
        gaps = algebra.add([results, at_centre, rises])
        rows.append(RowGroup(f"{RESULTS}{len(rows)}", place, gaps, len(at_centre), equality=True))
    return replace(formulation, constraints=formulation.constraints + rows, calls=[], ledger=None)


def _products(algebra: Algebra, vector: Value, matrix: Matrix) -> Value:
    height, width = matrix.shape
    if not matrix.size:
        return 0.0
    terms = algebra.multiply(take(vector, np.tile(np.arange(height), width)), matrix.T.ravel())
    return algebra.total(np.full(width, height), terms)
