"""Meshes, and the points within a step. Time is measured in shares of the horizon, from 0 to 1."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from fsqp_cli.core.problem import Matrix, Rows, Vector

#: The start of a step, and its three Radau points. The last is its end.
NODES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
DEGREE = len(NODES) - 1
_COEFFICIENTS = np.linalg.inv(np.vander(NODES, increasing=True))
#: From the values at the nodes, the slopes at the Radau points.
SLOPES = (np.vander(NODES[1:], DEGREE, increasing=True) * [1, 2, 3]) @ _COEFFICIENTS[1:]
RADAU_WEIGHTS = np.array([16 - 6**0.5, 16 + 6**0.5, 4]) / 36

# A simulation is looked at on the nodes and on nine Lobatto points, which integrate to order 16.
_P8 = legendre.Legendre.basis(8)
_LOBATTO = np.concatenate(([0], (1 + np.sort(_P8.deriv().roots().real)) / 2, [1]))
GRID = np.union1d(_LOBATTO, NODES)
AT_NODES = GRID.searchsorted(NODES)
GRID_WEIGHTS = np.zeros(len(GRID))
GRID_WEIGHTS[GRID.searchsorted(_LOBATTO)] = 1 / (72 * _P8(2 * _LOBATTO - 1) ** 2)

#: Two times that agree to this fraction differ by rounding.
_SAME = 1e-11


def basis(within: Vector) -> Matrix:
    """From the values at a step's nodes, those of their cubic at these points."""
    return np.asarray(np.vander(within, len(NODES), increasing=True) @ _COEFFICIENTS)


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Vector

    @classmethod
    def through(cls, *shares: Vector) -> "Mesh":
        edges = np.unique(np.concatenate(([0.0, 1.0], *shares)))
        edges = edges[np.append(np.diff(edges) > _SAME * edges[1:], True)]
        return cls(edges)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def widths(self) -> Vector:
        return np.diff(self.edges)

    def points(self, within: Vector) -> Matrix:
        """A row for each step. A step ends exactly where the next begins."""
        return self.edges[:-1, None] * (1 - within) + self.edges[1:, None] * within

    @property
    def nodes(self) -> Vector:
        """Each once."""
        return np.append(0.0, self.points(NODES[1:]))

    @property
    def node_numbers(self) -> Rows:
        """For each step, which of the `nodes` it has."""
        return DEGREE * np.arange(len(self))[:, None] + np.arange(len(NODES))

    def edge_at(self, shares: Vector) -> Rows:
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return middles.searchsorted(shares)

    def split(self, counts: Rows) -> "Mesh":
        """With each step cut into that many equal ones."""
        steps = np.arange(len(self)).repeat(counts)
        within = (np.arange(len(steps)) - (counts.cumsum() - counts)[steps]) / counts[steps]
        return Mesh.through(self.edges[steps] + self.widths[steps] * within)


@dataclass(frozen=True, eq=False)
class Course:
    """The user's unknowns, and a cubic on each step for each state."""

    x: Vector
    mesh: Mesh
    #: A row for each state, with its values at the mesh's nodes.
    states: Matrix

    def on(self, mesh: Mesh) -> "Course":
        if np.array_equal(mesh.edges, self.mesh.edges):
            return self
        old, shares = self.mesh, mesh.nodes
        steps = (old.edges.searchsorted(shares, side="right") - 1).clip(0, len(old) - 1)
        factors = basis((shares - old.edges[steps]) / old.widths[steps])
        return Course(self.x, mesh, (self.states[:, old.node_numbers[steps]] * factors).sum(axis=2))
