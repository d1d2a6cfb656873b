"""What a simulation gives: the states in time, the results, and where a mesh is too coarse."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector, nested
from fsqp_cli.dynamics.integration import Integration
from fsqp_cli.dynamics.mesh import AT_NODES, GRID, GRID_WEIGHTS, RADAU_WEIGHTS, Course, Mesh, basis
from fsqp_cli.dynamics.system import Functional, Sheet

#: The points of each step that a trajectory lists, near its quarters.
_SHOWN = abs(GRID - np.arange(4)[:, None] / 4).argmin(axis=1)
#: An interpolated peak counts if it tops its step's samples by this fraction of their range.
_NO_PEAK = 1e-6


class Peaks(NamedTuple):
    """For each of a functional's worst cases and each step of its window."""

    functional: Functional
    heights: Matrix
    shares: Matrix
    #: The highest values at the nodes, which are all that a collocation sees.
    seen: Matrix


class Simulation:
    def __init__(
        self,
        integration: Integration,
        mesh: Mesh,
        sizes: Vector,
        tolerance: float,
        at_edges: Matrix | None = None,
    ) -> None:
        self.system, self.x, self.mesh = integration.system, integration.x, mesh
        #: By state, step and point of the GRID.
        self.states = integration.states(mesh, sizes, tolerance, at_edges)
        self.failure, self.is_stepwise = integration.failure, at_edges is not None
        self.begin, self.length = integration.begin, integration.length
        self.peaks: list[Peaks] = []
        #: On each step, the largest error of Radau's rule, as a share of the whole integral.
        self.quadrature_errors = np.zeros(len(mesh))

    @property
    def at_edges(self) -> Matrix:
        return np.hstack((self.states[:, :1, 0], self.states[:, :, -1]))

    @property
    def course(self) -> Course:
        at_nodes = self.states[:, :, AT_NODES[1:]].reshape(len(self.states), -1)
        return Course(self.x, self.mesh, np.hstack((self.states[:, :1, 0], at_nodes)))

    @cached_property
    def _signals(self) -> Matrix:
        """The states, the controls and the clock."""
        points, system = self.mesh.points(GRID), self.system
        controls = [control.values(self.x, points) for control in system.controls]
        clock = self.begin + self.length * system.clock_shares(self.mesh, GRID)
        return np.concatenate([self.states, *controls, clock[None]])

    @cached_property
    def results(self) -> Vector:
        """A value for each of the graph's variables, which is 0 for one that moves."""
        return self._results(at_nodes=False)

    @cached_property
    def results_at_nodes(self) -> Vector:
        """The same, with each worst case taken over the mesh's nodes alone."""
        return self._results(at_nodes=True)

    def _results(self, at_nodes: bool) -> Vector:
        system, mesh, samples = self.system, self.mesh, self.system.samples
        signals = self._signals.reshape(len(system.sources), -1)
        values = np.append(self.x, np.zeros(system.graph.n - system.n))
        values[samples.nodes - 1] = self.at_edges[samples.states, mesh.edge_at(samples.shares)]
        sheet = Sheet(
            system.graph, values, dict(zip(system.sources.tolist(), signals, strict=True))
        )
        for each in system.functionals:
            found = sheet.at(each.operands, system.plan(each.operands))
            found = np.broadcast_to(found, (len(found), signals.shape[1]))
            found = found.reshape(len(found), len(mesh), -1)[:, each.steps(mesh)]
            if each.kind == "integral":
                sheet.known[each.nodes] = self._integrals(found)
            elif each.kind == "equality":
                flat = found.reshape(len(found), -1)
                sheet.known[each.nodes] = flat[np.arange(len(flat)), abs(flat).argmax(axis=1)]
            elif at_nodes:
                sheet.known[each.nodes] = found[:, :, AT_NODES].max(axis=(1, 2))
            else:
                self.peaks.append(self._peaks(each, found))
                sheet.known[each.nodes] = self.peaks[-1].heights.max(axis=1)
        return sheet.known[1 : system.graph.n + 1]

    def _integrals(self, values: Matrix) -> Vector:
        parts = values @ GRID_WEIGHTS * self.mesh.widths
        errors = abs(parts - values[:, :, AT_NODES[1:]] @ RADAU_WEIGHTS * self.mesh.widths)
        errors /= (abs(values) @ GRID_WEIGHTS @ self.mesh.widths)[:, None]
        self.quadrature_errors = np.fmax(self.quadrature_errors, np.fmax.reduce(errors))
        return np.asarray(self.length * parts.sum(axis=1))

    def _peaks(self, functional: Functional, values: Matrix) -> Peaks:
        """The highest point of each step, or the top of the parabola through it."""
        best = values.argmax(axis=2)
        around = best.clip(1, len(GRID) - 2)[..., None] + np.arange(-1, 2)
        (a, b, c), (fa, fb, fc) = (
            np.moveaxis(part, -1, 0)
            for part in (GRID[around], np.take_along_axis(values, around, 2))
        )
        rise = (fb - fa) / (b - a)
        bend = ((fc - fb) / (c - b) - rise) / (c - a)
        top = (a + b - rise / bend) / 2
        has_top = (bend < 0) & (a < top) & (top < c)
        highest, summit = values.max(axis=2), fa + (top - a) * (rise + bend * (top - b))
        has_top &= summit - highest > _NO_PEAK * np.ptp(values, axis=2)
        heights = np.where(has_top, summit, highest)
        steps = functional.steps(self.mesh)
        within = np.where(has_top, top, GRID[best])
        shares = self.mesh.edges[:-1][steps] + self.mesh.widths[steps] * within
        return Peaks(functional, heights, shares, values[:, :, AT_NODES].max(axis=2))

    def roughness(self, sizes: Vector) -> Vector:
        """On each step, how far the states are from cubics. It falls as the width^4."""
        cubics = self.states[:, :, AT_NODES] @ basis(GRID).T
        errors = (abs(self.states - cubics).max(axis=2) / sizes[:, None]).max(axis=0)
        _ = self.results  # Computing them fills in `quadrature_errors`.
        return np.asarray(np.fmax(np.nan_to_num(errors), self.quadrature_errors ** (2 / 3)))

    def trajectory(self) -> dict[str, Any]:
        """At the edge of a piece, a control has the value of the piece that begins there."""
        signals = self._signals.copy()
        signals[-1] = self.begin + self.length * self.mesh.points(GRID)
        rows = np.hstack((signals[:, :, _SHOWN].reshape(len(signals), -1), signals[:, -1:, -1]))
        found, first = {self.system.clock_name: rows[-1].tolist()}, 0
        for name, indices in self.system.signals.items():
            own = rows[first : (first := first + int(np.prod([len(keys) for keys in indices])))]
            found[name] = nested(own.ravel(), (*indices, range(1, rows.shape[1] + 1)))
        return found
