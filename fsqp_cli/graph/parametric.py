"""A graph that keeps some parameters as nodes, so that their values can change after compiling.

A node that depends on parameters alone is *fixed*: its kind is CONSTANT, and its value is known
as soon as it is added. Whatever the compiler decides from such a value is recorded as a guard, and
the compiled form serves all values of the parameters under which its guards hold.
"""

from __future__ import annotations

from array import array
from collections.abc import Callable
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.graph import curves
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers, owners_of, runs, starts_of
from fsqp_cli.graph.operations import (
    CODES,
    DEVIATION,
    FITS,
    MAX,
    ON_ARRAYS,
    ON_CONSTANTS,
    OPERATIONS,
    PRODUCT,
    QUOTIENT,
    SHARE,
    SLOT,
    SUM,
    Kind,
)
from fsqp_cli.graph.stages import stages

_MOST_COMPARED = 5000
_FUNCTIONS = ON_ARRAYS | ON_CONSTANTS
#: What an operation of two nodes becomes when the one in a slot is a constant.
_WITH_CONSTANT = np.array(
    [[CODES.get((op.name, slot), SUM) for slot in (0, 1)] for op in OPERATIONS], np.uint8
)
_IS_BINARY = np.array([op.arity == 2 and op.constant_slot is None for op in OPERATIONS])
_IS_BINARY[CODES["worst", None]] = False


class Stale(Exception):
    """A compiled form does not serve these values."""


class Guard(NamedTuple):
    nodes: Integers
    #: What was relied on, such as the signs.
    aspect: Callable[[Vector], Any]
    expected: Any


class Constants(NamedTuple):
    """The fixed nodes' values for one vector of parameters, and the curves that they number."""

    parameters: Vector
    values: Vector
    curves: list[curves.Curve]


class Folded(NamedTuple):
    """A plain graph with the same nodes, in which fixed operands have become weights."""

    graph: Graph
    #: Each edge's weight is its scale times the value of its factor, which is a fixed node.
    scales: Vector
    factors: Integers


class ParametricGraph(Graph):
    def __init__(self, *, for_slopes: bool = False) -> None:
        super().__init__()
        #: Whether it is to be differentiated by its parameters, rather than given other values.
        self.for_slopes = for_slopes
        #: The node of each entry of the parameters, which is its value times ONE.
        self.parameters: Integers = np.zeros(0, np.intp)
        #: NaN unless the node is fixed.
        self.values = array("d", [1.0])
        self.guards: list[Guard] = []
        #: The fixed nodes that set a size or an index, or that decide a condition.
        self.pinned: list[Integers] = []
        self._folded: Folded | None = None
        self._prologue: list[tuple[int, Integers, Integers, Integers, Vector]] | None = None
        self._last: Constants | None = None

    def blank(self, variables: int) -> tuple[Graph, Integers, Integers]:
        other = ParametricGraph(for_slopes=self.for_slopes)
        other.curves = self.curves
        other.add_variables(variables)
        return other, self.parameters, other.add_parameters(self.value_of(self.parameters))

    def add_variables(self, count: int) -> Integers:
        self.values.extend([np.nan] * count)
        return super().add_variables(count)

    def add_parameters(self, values: Vector) -> Integers:
        ones = np.ones(len(values), np.intp)
        nodes = self._appended(SUM, ones, ONE * ones, values)
        self.parameters = np.append(self.parameters, nodes)
        return nodes

    def add(self, code: int, operands: tuple[int, ...], weights: tuple[float, ...]) -> int:
        key = code, operands, weights
        if key not in self._known:
            columns = np.array([len(operands)]), np.array(operands), np.array(weights, float)
            self._known[key] = int(self._appended(code, *columns)[0])
        return self._known[key]

    def add_many(
        self, code: int, counts: Integers, operands: Integers, weights: Vector
    ) -> Integers:
        """This graph is run very often, so it pays to find the nodes that it already has."""
        # The edges of a maximum name its rows, so they must be its own. So must a result's slot.
        if len(operands) > _MOST_COMPARED or OPERATIONS[code].kind == Kind.KINKED or code == SLOT:
            return self._appended(code, counts, operands, weights)
        edges, factors = operands.tolist(), weights.tolist()
        keys = [
            (code, tuple(edges[a:b]), tuple(factors[a:b]))
            for a, b in pairwise([0, *counts.cumsum().tolist()])
        ]
        new = {key: position for position, key in enumerate(keys) if key not in self._known}
        chosen = np.fromiter(new.values(), np.intp)
        own = runs(starts_of(counts)[chosen], counts[chosen])
        nodes = self._appended(code, counts[chosen], operands[own], weights[own])
        self._known.update(zip(new, nodes.tolist(), strict=True))
        return np.array([self._known[key] for key in keys], np.intp)

    def _appended(
        self, code: int, counts: Integers, operands: Integers, weights: Vector
    ) -> Integers:
        nodes = super().add_many(code, counts, operands, weights)
        values, kinds = np.full(len(nodes), np.nan), gathered(self.kinds, operands)
        if len(nodes) and code not in (SHARE, DEVIATION):
            own = np.maximum.reduceat(kinds, starts_of(counts))
            is_fixed = is_plain = own == Kind.CONSTANT
            if code in (PRODUCT, QUOTIENT):
                is_plain = kinds[1::2] == Kind.CONSTANT
                is_plain |= (kinds[::2] == Kind.CONSTANT) & (code == PRODUCT)
            np.asarray(self.kinds)[nodes[is_plain]] = own[is_plain]
            if is_fixed.any():
                edges = is_fixed.repeat(counts)
                given = self.value_of(operands[edges])
                values[is_fixed] = _computed(
                    code, counts[is_fixed], given, weights[edges], self.curves
                )
                if not np.isfinite(values[is_fixed]).all():
                    raise Fault("this is undefined or infinite")
        self.values.frombytes(values.tobytes())
        return nodes

    def value_of(self, nodes: Any) -> Vector:
        return gathered(self.values, nodes)

    def is_fixed(self, nodes: Any) -> Mask:
        fixed: Mask = gathered(self.kinds, nodes) == Kind.CONSTANT
        return fixed

    def relied_on(self, nodes: Integers, aspect: Callable[[Vector], Any]) -> Any:
        """An aspect of some fixed nodes' values, which must from now on stay as it is."""
        self.guards.append(Guard(nodes, aspect, aspect(self.value_of(nodes))))
        return self.guards[-1].expected

    def factor_signs(self, code: int, operands: Integers) -> Vector:
        signs = np.zeros(operands.shape)
        is_factor = self.is_fixed(operands) & np.array([code == PRODUCT, True])
        signs[is_factor] = self.relied_on(operands[is_factor], np.sign)
        return signs

    def constants(self, parameters: Vector) -> Constants:
        """For other values of the parameters. The graph must be complete, and is not changed."""
        last = self._last
        if last is not None and last.parameters is parameters:
            return last
        if self._prologue is None:
            self._prologue = self._planned()
        values, fitted = np.empty(len(self)), list(self.curves)
        values[ONE], values[self.parameters] = 1.0, parameters
        for code, nodes, counts, operands, weights in self._prologue:
            values[nodes] = found = _computed(code, counts, values[operands], weights, fitted)
            if not np.isfinite(found).all():
                raise Stale
        for nodes, aspect, expected in self.guards:
            if (aspect(values[nodes]) != expected).any():
                raise Stale
        self._last = last = Constants(parameters, values, fitted)
        return last

    def derived(self) -> Integers:
        """The fixed nodes that are computed from the parameters."""
        is_derived = np.array(self.kinds) == Kind.CONSTANT
        is_derived[ONE] = is_derived[self.parameters] = False
        return np.flatnonzero(is_derived)

    def _planned(self) -> list[tuple[int, Integers, Integers, Integers, Vector]]:
        return [
            (code, nodes, np.full(len(nodes), operands.shape[1]), operands.ravel(), weights.ravel())
            for code, nodes, operands, weights in stages(self, self.derived())
        ]

    def folded(self) -> Folded:
        if self._folded is None or len(self._folded.graph) != len(self):
            self._folded = self._fold()
        return self._folded

    def plain(self, constants: Constants) -> Graph:
        """A graph of its own, as reading the file with these values would have given."""
        folded, scales, factors = self.folded()
        graph = folded.duplicate()
        graph.weights = array("d", (scales * constants.values[factors]).tobytes())
        graph.curves = constants.curves
        return graph

    def _fold(self) -> Folded:
        codes, starts = np.array(self.codes), np.array(self.starts)
        operands, scales = np.array(self.operands), np.array(self.weights)
        is_fixed, owners = np.array(self.kinds) == Kind.CONSTANT, owners_of(np.diff(starts))
        factors = np.where(is_fixed[operands], operands, ONE)
        operands[is_fixed[operands]] = ONE
        # A fixed node keeps one edge, which holds its own value.
        is_kept = ~is_fixed[owners]
        fixed = np.flatnonzero(is_fixed)[1:]
        edges = starts[fixed]
        codes[fixed], is_kept[edges], scales[edges], factors[edges] = SUM, True, 1.0, fixed
        binary = np.flatnonzero(_IS_BINARY[codes])
        for slot in (0, 1):
            nodes = binary[operands[starts[binary] + slot] == ONE]
            gone, other = starts[nodes] + slot, starts[nodes] + 1 - slot
            codes[nodes] = _WITH_CONSTANT[codes[nodes], slot]
            is_kept[gone], factors[other] = False, factors[gone]
        renumbered = np.append(0, is_kept.cumsum())
        graph = Graph()
        vars(graph).update({key: vars(self)[key] for key in vars(graph)}, _known={})
        scales, factors = scales[is_kept], factors[is_kept]
        for name, column in (
            ("codes", codes),
            ("starts", renumbered[starts]),
            ("operands", operands[is_kept]),
            ("weights", scales * self.value_of(factors)),
            ("marked_edges", renumbered[np.array(self.marked_edges)]),
        ):
            kind = getattr(graph, name).typecode
            setattr(graph, name, array(kind, column.astype(kind).tobytes()))
        graph.kinds, graph.levels = copy(self.kinds), copy(self.levels)
        return Folded(graph, scales, factors)


def _computed(
    code: int, counts: Integers, operands: Vector, weights: Vector, fitted: list[curves.Curve]
) -> Vector:
    """By the very arithmetic that folds constants, lest rounding tip a condition or a floor."""
    if code == SUM:
        return np.bincount(owners_of(counts), weights * operands).astype(float, copy=False)
    if code == MAX:
        return np.maximum.reduceat(weights * operands, starts_of(counts))
    if code in FITS:
        tables = np.split(weights * operands, counts.cumsum()[:-1])
        found = [curves.fitted(FITS[code], *np.split(table, 2)) for table in tables]
        fitted += found
        return np.array([each.number for each in found])
    name, _, arity, slot = OPERATIONS[code]
    arguments = [operands[i::arity] for i in range(arity)] if slot is None else [operands]
    if slot is not None:
        arguments.insert(slot, weights)
    return np.asarray(_FUNCTIONS[name](*arguments), float)
