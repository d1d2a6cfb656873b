"""A problem with differential equations, as a reader hands it over.

It is one graph, for one instant. Its variables are the user's unknowns, the clock, each state and
control at that instant, and the *results*: states at given times, integrals and worst cases.
The rows are formulas of the unknowns and the results. A node *moves* if it depends on the instant.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from fsqp_cli.core.places import Limit
from fsqp_cli.core.problem import Indices, Mask, Matrix, Rows, Vector
from fsqp_cli.dynamics.mesh import Mesh
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import MAX, ON_ARRAYS, OPERATIONS, SUM
from fsqp_cli.graph.stages import Stage, below, stages

STATES = Limit(1000, "states", "Use a coarser model.")
PIECES = Limit(20_000, "pieces of one control", "Use fewer, perhaps with 'shape: linear'.")
MESH_VALUES = Limit(
    600_000,
    "values of states on the mesh",
    "Each state has three for each piece of a control and each time sampled. Use fewer.",
)

#: Beside a switch, the clock is read this share of the horizon away, on the step's own side.
BESIDE = 1e-10


class Control(NamedTuple):
    #: Its components at the instant, and for each of those the positions of its values in x.
    nodes: Integers
    positions: Rows
    is_linear: bool

    @property
    def pieces(self) -> int:
        return int(self.positions.shape[1]) - self.is_linear

    def parts(self, points: Matrix) -> tuple[Rows, Matrix]:
        """For points by step: each step's piece, and how far along that each point is."""
        middles = (points[:, 0] + points[:, -1]) / 2
        pieces = np.minimum((middles * self.pieces).astype(np.intp), self.pieces - 1)
        along = points * self.pieces - pieces[:, None]
        return pieces, np.where(abs(along - along.round()) < 1e-9, along.round(), along)

    def values(self, x: Vector, points: Matrix) -> Matrix:
        """By component, step and point."""
        pieces, along = self.parts(points)
        left = x[self.positions[:, pieces], None]
        right = x[self.positions[:, pieces + self.is_linear], None]
        return np.asarray(left + (right - left) * along)


class Samples(NamedTuple):
    nodes: Integers
    states: Rows
    shares: Vector


class Functional(NamedTuple):
    """Results that each take in a moving node over a window of the horizon.

    A `limit` or an `equality` is the worst case of a constraint that holds at all times.
    """

    kind: Literal["integral", "worst", "limit", "equality"]
    nodes: Integers
    operands: Integers
    window: tuple[float, float] = (0.0, 1.0)
    #: If these limits are constant bounds of states, which states, and -1 for lower or 1 for upper.
    bounds: tuple[Rows, int] | None = None

    def steps(self, mesh: Mesh) -> slice:
        first, last = mesh.edge_at(np.array(self.window)).tolist()
        return slice(first, last)


class States(NamedTuple):
    """An entry for each component. The first five are nodes, and -1 is one that was not given."""

    nodes: Integers
    initial: Integers
    rates: Integers
    final: Integers
    start: Integers
    lower: Vector
    upper: Vector
    #: NaN where none was given.
    scale: Vector


@dataclass(frozen=True, eq=False)
class System:
    formulation: Formulation
    #: How many of the graph's variables are the user's unknowns. They come first.
    n: int
    clock_name: str
    clock: int
    #: The nodes of its start and of its length.
    horizon: Integers
    states: States
    controls: list[Control]
    #: The states and then the controls, with their indices.
    signals: dict[str, Indices]
    samples: Samples
    #: Each comes after any that it needs.
    functionals: list[Functional]
    #: The shares at which a formula of the clock alone has a jump or a kink.
    switches: Vector

    @property
    def graph(self) -> Graph:
        return self.formulation.graph

    @cached_property
    def sources(self) -> Integers:
        """The variables that move."""
        return np.concatenate([self.states.nodes, *(c.nodes for c in self.controls), [self.clock]])

    @cached_property
    def moves(self) -> Mask:
        return depending_on(self.graph, self.sources, np.arange(len(self.graph)))

    @cached_property
    def restarts(self) -> Mesh:
        """Within each of its steps, the rates are smooth in time."""
        pieces = {control.pieces for control in self.controls}
        return Mesh.through(self.switches, *(np.arange(count) / count for count in pieces))

    @cached_property
    def coarsest(self) -> Mesh:
        windows = np.ravel([each.window for each in self.functionals])
        return Mesh.through(self.restarts.edges, self.samples.shares, windows)

    def clock_shares(self, mesh: Mesh, within: Vector) -> Matrix:
        """The points of each step, at which to read the clock."""
        points, edges = mesh.points(within), mesh.edge_at(self.switches)
        gaps = np.minimum(BESIDE, mesh.widths / 100)
        after, before = edges[edges < len(mesh)], edges[edges > 0] - 1
        points[after, 0] += gaps[after]
        points[before, -1] -= gaps[before]
        return points

    def under(self, roots: Integers) -> Mask:
        """These nodes and all that they are formulas of, through integrals and worst cases too."""
        graph, found = self.graph, np.zeros(len(self.graph), bool)
        for each in (None, *reversed(self.functionals)):
            if each is not None:
                roots = each.operands[found[each.nodes]]
            found[roots] = found[
                gathered(graph.operands, graph.edges_of(below(graph, roots))[1])
            ] = True
        return found

    def plan(self, roots: Integers) -> list[Stage]:
        """The stages that lead to these nodes. In each, all the nodes move or none does."""
        key = roots.tobytes()
        if key not in self._plans:
            self._plans[key] = [
                stage.part(chosen)
                for stage in stages(self.graph, below(self.graph, roots))
                for chosen in (~self.moves[stage.nodes], self.moves[stage.nodes])
                if chosen.any()
            ]
        return self._plans[key]

    @cached_property
    def _plans(self) -> dict[bytes, list[Stage]]:
        return {}


def depending_on(graph: Graph, sources: Integers, roots: Integers) -> Mask:
    """Which nodes do, of those that lead to the roots."""
    found = np.zeros(len(graph), bool)
    found[sources] = True
    for stage in stages(graph, below(graph, roots)):
        found[stage.nodes] = found[stage.operands].any(axis=1)
    return found


def computed(code: int, weights: Matrix, operands: Matrix) -> Matrix:
    """An operation on numbers, whose second axis is that of its edges."""
    if code in (SUM, MAX):
        return np.asarray((np.add if code == SUM else np.maximum).reduce(weights * operands, 1))
    name, _, _, slot = OPERATIONS[code]
    arguments = list(operands.swapaxes(0, 1))
    if slot is not None:
        arguments.insert(slot, weights[:, 0])
    return np.asarray(ON_ARRAYS[name](*arguments), float)


class Sheet:
    """The values of a graph's nodes. One that moves has a value for each of some instants."""

    def __init__(self, graph: Graph, x: Vector, moving: dict[int, Vector] | None = None) -> None:
        self.graph, self.moving = graph, moving or {}
        self.known = np.full(len(graph), np.nan)
        self.known[0], self.known[1 : len(x) + 1] = 1, x

    def at(self, roots: Integers, plan: list[Stage] | None = None) -> Matrix:
        """A row for each of these nodes, with one column if none of them moves."""
        for code, nodes, operands, weights in plan or stages(self.graph, below(self.graph, roots)):
            values = computed(code, weights[:, :, None], self._gathered(operands))
            if values.shape[1] == 1:
                self.known[nodes] = values[:, 0]
            else:
                self.moving |= dict(zip(nodes.tolist(), values, strict=True))
        return self._gathered(roots)

    def _gathered(self, nodes: Integers) -> Matrix:
        values = self.known[nodes][..., None]
        moves = np.isin(nodes, list(self.moving)) if self.moving else np.zeros(0, bool)
        if moves.any():
            rows = np.array([self.moving[node] for node in nodes[moves].tolist()])
            values = values.repeat(rows.shape[1], axis=-1)
            values[moves] = rows
        return values
