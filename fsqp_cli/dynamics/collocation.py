"""Radau collocation: a system on one mesh, as an ordinary sparse problem.

Its variables are the user's unknowns, and then each state at each Radau point, in units of the
state's size. Its *defects* set the slope of each step's cubic equal to the rates at those points.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Functions, Matrix, Problem, Rows, Vector, changed
from fsqp_cli.core.sparse import Nonzeros, nonzeros_of
from fsqp_cli.dynamics.copies import Copies, Terms, side_by_side, variables
from fsqp_cli.dynamics.mesh import DEGREE, NODES, RADAU_WEIGHTS, SLOPES, Course, Mesh
from fsqp_cli.dynamics.system import Functional, Sheet, System
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Variable
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import CODES, MAX, SUM
from fsqp_cli.graph.restating.all_rows import AllRows
from fsqp_cli.graph.restating.copying import Copy
from fsqp_cli.graph.restating.kinks import without_kinks
from fsqp_cli.graph.stages import below

#: The origin of a row that is a defect.
DEFECT = -1
_PRODUCT, _ONE = CODES["multiply", None], np.ones(1)


class Units(NamedTuple):
    """Powers of two, for the states and for the user's rows. All objectives have the same."""

    states: Vector
    rows: Vector


class Collocation:
    def __init__(self, system: System, rows: AllRows, mesh: Mesh, units: Units) -> None:
        sizes, self.units = units.states, units
        self.system, self.mesh, self.sizes, n = system, mesh, sizes, system.n
        #: By state and Radau point. Those of one point lie together, which keeps rows banded.
        self.columns = n + np.arange(len(sizes) * DEGREE * len(mesh)).reshape(-1, len(sizes)).T
        copy = Copy(Graph(), n + self.columns.size)
        self._copies = Copies(system, copy.graph, len(NODES) * len(mesh))
        if (units.rows[rows.is_objective] != 1).any():
            self._copies.kink_units[system.under(rows.nodes[rows.is_objective])] = units.rows[0]
        self._length = self._copies.still(system.horizon[1:])
        states = self._put_signals()
        samples = system.samples
        at = samples.states, DEGREE * mesh.edge_at(samples.shares)
        self._copies.put(samples.nodes, (states[0][at], states[1][at]))
        self._limits: dict[int, Terms] = {}
        self._fixed = np.full(len(system.graph), np.nan)
        for functional in system.functionals:
            self._put(functional)
        inner, origins = self._rows(rows, self._defects(states))
        formulation = replace(system.formulation, graph=copy.graph, variables=self._variables())
        assembled, order = inner.assembled(formulation, copy.graph)
        self.problem = without_kinks(formulation, assembled).problem
        #: For each of its rows, the user's row that it serves. Objectives come first in both.
        self.origins: Rows = origins[order]
        #: The worst value of each user's row among the instants that no unknown affects.
        self.fixed = self._fixed[rows.nodes]
        self.user_rows, first = rows, len(origins) - self.columns.size
        #: For each of its rows, the state whose defect it is, or -1.
        self.defect_states = np.where(order >= first, (order - first) // self.columns.shape[1], -1)

    def _put_signals(self) -> Terms:
        """At each node of each step. Returns the states at the mesh's nodes."""
        system, mesh, copies = self.system, self.mesh, self._copies
        scaled = variables(self.columns[..., None] + 1)
        later = copies.applied(SUM, self.sizes[:, None, None], scaled)
        first = copies.still(system.states.initial)
        nodes, factors = (np.column_stack(pair) for pair in zip(first, later, strict=True))
        at = mesh.node_numbers.ravel()
        copies.put(system.states.nodes, (nodes[:, at], factors[:, at]))
        for control in system.controls:
            pieces, along = control.parts(mesh.points(NODES))
            pieces, along = pieces.repeat(len(NODES)), along.ravel()
            values = variables(control.positions[:, pieces] + 1)
            if control.is_linear:
                right = control.positions[:, pieces + 1] + 1
                ends = side_by_side(values, variables(right))
                between = copies.applied(SUM, np.stack((1 - along, along), -1), ends)[0]
                values = variables(np.select([along == 0, along == 1], [values[0], right], between))
            copies.put(control.nodes, values)
        shares = system.clock_shares(mesh, NODES).reshape(1, -1, 1)
        weights = np.concatenate((np.ones(shares.shape), shares), -1)
        copies.put(
            np.array([system.clock]), copies.applied(SUM, weights, copies.still(system.horizon))
        )
        return nodes, factors

    def _by_step(self, roots: Integers) -> Terms:
        nodes, factors = (
            p.reshape(len(roots), len(self.mesh), -1) for p in self._copies.moving(roots)
        )
        return nodes, factors

    def _times_length(self, terms: Terms) -> Terms:
        return self._copies.applied(_PRODUCT, _ONE, side_by_side(terms, self._length))

    def _defects(self, states: Terms) -> Terms:
        nodes, factors = self._by_step(self.system.states.rates)
        rates = self._times_length((nodes[..., 1:], factors[..., 1:]))
        at = self.mesh.node_numbers[:, None].repeat(DEGREE, axis=1)
        nodes, factors = (
            np.concatenate((own[:, at], rate[..., None]), -1)
            for own, rate in zip(states, rates, strict=True)
        )
        weights = np.empty(nodes.shape)
        weights[..., :-1], weights[..., -1] = SLOPES, -self.mesh.widths[:, None]
        weights /= self.sizes[:, None, None, None]
        return self._copies.applied(SUM, weights, (nodes, factors))

    def _put(self, functional: Functional) -> None:
        copies, steps = self._copies, functional.steps(self.mesh)
        nodes, factors = (part[:, steps] for part in self._by_step(functional.operands))
        if functional.kind == "integral":
            flat = nodes[..., 1:].reshape(len(nodes), -1), factors[..., 1:].reshape(len(nodes), -1)
            sums = copies.applied(SUM, np.outer(self.mesh.widths, RADAU_WEIGHTS).ravel(), flat)
            copies.put(functional.nodes, self._times_length(sums))
            return
        for k, result in enumerate(functional.nodes.tolist()):
            own, values = nodes[k].ravel(), factors[k].ravel()
            is_new = np.append(True, (own[1:] != own[:-1]) | (values[1:] != values[:-1]))
            if functional.kind == "worst":
                terms, unit = (
                    (own[None, is_new], values[None, is_new]),
                    copies.kink_units[[[result]]],
                )
                highest = copies.in_units(MAX, _ONE, terms, unit)
                copies.put(functional.nodes[k : k + 1], highest)
                continue
            if functional.bounds:  # Beyond the first instant, they bound the variables.
                is_new[1:] = False
            elif functional.kind == "equality":
                is_new &= self._is_knot(functional.operands[k : k + 1], steps)
            self._fixed[result] = np.fmax.reduce(values[own == ONE], initial=np.nan)
            is_new &= (own != ONE) | np.isnan(values)
            self._limits[result] = own[is_new], values[is_new]

    def _is_knot(self, root: Integers, steps: slice) -> Vector:
        """An equality between linear controls follows from its values at their knots."""
        graph = self.system.graph
        read = np.asarray(graph.operands)[graph.edges_of(below(graph, root))[1]]
        control = next(each for each in self.system.controls if np.isin(each.nodes, read).any())
        along = control.parts(self.mesh.points(NODES))[1][steps].ravel()
        return np.asarray((along % 1 == 0) | (not control.is_linear))

    def _rows(self, rows: AllRows, defects: Terms) -> tuple[AllRows, Rows]:
        """Each limit gives way to a row for each of its instants."""
        is_limit = np.isin(rows.nodes, list(self._limits))
        plain, limits = np.flatnonzero(~is_limit), np.flatnonzero(is_limit)
        parts = [self._copies.still(rows.nodes[plain])]
        parts += [self._limits[node] for node in rows.nodes[limits].tolist()]
        origins = np.append(plain, limits.repeat([len(nodes) for nodes, _ in parts[1:]]))
        nodes, factors = (np.concatenate(column) for column in zip(*parts, strict=True))
        own, count = rows.chosen(origins), defects[0].size
        inner = AllRows(
            np.append(own.weights * factors / self.units.rows[origins], defects[1]),
            np.append(nodes, defects[0]),
            np.append(own.is_objective, np.zeros(count, bool)),
            np.append(own.is_absolute, np.zeros(count, bool)),
            np.append(own.is_equality, np.ones(count, bool)),
        )
        return inner, np.append(origins, np.full(count, DEFECT))

    def _variables(self) -> dict[str, Variable]:
        system, states, shape = self.system, self.system.states, self.columns.shape
        *users, (name, rest) = system.formulation.variables.items()
        lower, upper = (
            (b / self.sizes)[:, None] * np.ones(shape) for b in (states.lower, states.upper)
        )
        # A final value on a bound would leave no interior.
        ending = np.flatnonzero(states.final >= 0)
        nodes, values = self._copies.still(states.final[ending])
        is_within = (
            (nodes == ONE) & (states.lower[ending] <= values) & (values <= states.upper[ending])
        )
        lower[ending[is_within], -1], upper[ending[is_within], -1] = -np.inf, np.inf
        size = self.columns.size
        vectors = np.zeros(size), lower.T.ravel(), upper.T.ravel(), np.ones(size)
        return {**dict(users), name: Variable(rest.place, (size,), *vectors)}

    def point(self, course: Course) -> Vector:
        states = course.on(self.mesh).states[:, 1:] / self.sizes[:, None]
        return np.append(course.x, states.T)

    def started(self, outer: Problem, course: Course) -> Problem:
        """With the bounds that the user's problem now has."""
        inner, n = self.problem, self.system.n
        return changed(
            inner,
            start=self.point(course),
            lower=np.append(outer.lower, inner.lower[n:]),
            upper=np.append(outer.upper, inner.upper[n:]),
        )

    def linearised(self, z: Vector) -> tuple[Vector, Nonzeros]:
        """All its rows, with their gradients."""
        problem = self.problem
        f, g, h = (
            (block.values(z), block.sparse_gradients(z))
            for block in (problem.objectives, problem.inequalities, problem.equalities)
        )
        linear = (problem.A, problem.b), (problem.E, problem.e)
        A, E = ((M @ z - limits, nonzeros_of(M)) for M, limits in linear)
        parts, first = [], 0
        for values, J in (f, g, A, h, E):
            parts.append((values, J.rows + first, J.columns, J.values))
            first += len(values)
        values, *entries = map(np.concatenate, zip(*parts, strict=True))
        return values, Nonzeros(*entries)

    def results(self) -> tuple[Rows, Functions]:
        """Where the samples, integrals and worst cases stand among the results, and their block."""
        found = [
            each.nodes for each in self.system.functionals if each.kind in ("integral", "worst")
        ]
        originals = np.concatenate([self.system.samples.nodes, *found])
        nodes, weights = self._copies.still(originals)
        return originals - 1, BlockBuilder(self._copies.graph).functions(weights, nodes)

    def as_written(self, z: Vector, inner: Vector) -> Vector:
        """The user's rows, each at its worst instant, from this problem's rows at z."""
        rows, origins, states = self.user_rows, self.origins, self.system.states
        own = np.flatnonzero((origins != DEFECT) & ~np.isnan(inner))
        is_two_sided = (rows.is_equality | rows.is_absolute)[origins[own]]
        order = own[np.where(is_two_sided, abs(inner[own]), inner[own]).argsort()]
        values = np.full(len(rows.nodes), np.nan)
        values[origins[order]] = inner[order] * self.units.rows[origins[order]]
        for row, which, sign in self.bounds:
            levels = z[self.columns[which]] * self.sizes[which, None]
            excess = sign * (levels - (states.upper if sign > 0 else states.lower)[which, None])
            values[row] = np.fmax(values[row], excess.max(axis=1))
        return np.asarray(np.fmax(values, self.fixed))

    @property
    def objective_unit(self) -> float:
        return float(self.units.rows[0]) if self.problem.objectives.count else 1.0

    @cached_property
    def bounds(self) -> list[tuple[Rows, Rows, int]]:
        """The user's rows that are bounds here, with their states and their side."""
        return [(self.rows_of(f), *f.bounds) for f in self.system.functionals if f.bounds]

    def rows_of(self, limits: Functional) -> Rows:
        nodes = self.user_rows.nodes
        order = nodes.argsort()
        return np.asarray(order[nodes.searchsorted(limits.nodes, sorter=order)])

    def course(self, z: Vector) -> Course:
        system, x, initial = self.system, z[: self.system.n], self.system.states.initial
        first: Matrix = Sheet(system.graph, x).at(initial, system.plan(initial))
        return Course(x, self.mesh, np.hstack((first, z[self.columns] * self.sizes[:, None])))
