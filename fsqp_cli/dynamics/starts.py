"""The first mesh, and guesses of the states' course."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.dynamics.integration import Integration
from fsqp_cli.dynamics.mesh import DEGREE, Course, Mesh
from fsqp_cli.dynamics.scaling import sizes_of
from fsqp_cli.dynamics.simulation import Simulation
from fsqp_cli.dynamics.system import MESH_VALUES, Sheet, System

# These are empirical.
_FEWEST_STEPS = 24
#: The tolerance of the first simulation, and how closely the first mesh's cubics must follow it.
_ROUGH, _FOLLOWED = 1e-7, 1e-4
#: That mesh is refined so many times, each time by no more than this factor and these steps.
_ROUNDS, _MOST_CUTS, _MOST_ADDED = 6, 8, 500
#: A simulation that ends within this share of their sizes from the final values has arrived.
_NEARLY = 0.05
#: Left to its first controls, a state that grows by this factor has run away.
_WILD = 1e3


def first_mesh(system: System) -> Mesh:
    mesh = system.coarsest
    return mesh.split(np.ceil(mesh.widths * _FEWEST_STEPS - 1e-9).clip(1).astype(np.intp))


def fits(system: System, steps: int) -> bool:
    return DEGREE * steps * len(system.states.nodes) <= MESH_VALUES.most


def first_simulation(integration: Integration) -> tuple[Simulation, Vector]:
    """On a mesh that follows it, and with the states' sizes."""
    system = integration.system
    mesh = first_mesh(system)
    sizes = sizes_of(system, written_guess(integration, mesh).states)
    for _ in range(_ROUNDS):
        # Until a state's size is known, it is followed far below the others.
        simulation = Simulation(integration, mesh, 1e-4 * sizes, _ROUGH)
        if simulation.failure:
            break
        sizes = sizes_of(system, simulation.states, sizes)
        counts = np.ceil((simulation.roughness(sizes) / _FOLLOWED) ** 0.25).clip(1, _MOST_CUTS)
        total = int(counts.sum())
        if not (len(mesh) < total <= len(mesh) + _MOST_ADDED and fits(system, total)):
            break
        mesh = mesh.split(counts.astype(np.intp))
    return simulation, sizes


def written_guess(integration: Integration, mesh: Mesh, otherwise: Matrix | None = None) -> Course:
    """Each state's `start`, or the straight line to its final value, or else its initial value."""
    system, shares, initial = integration.system, mesh.nodes, integration.initial[:, None]
    clock = integration.begin + integration.length * shares
    sheet, table = Sheet(system.graph, integration.x, {system.clock: clock}), system.states
    values = initial * np.ones(len(shares)) if otherwise is None else otherwise.copy()
    ends, given = table.final >= 0, table.start >= 0
    values[ends] = initial[ends] * (1 - shares) + sheet.at(table.final[ends]) * shares
    values[given] = sheet.at(table.start[given])
    return Course(integration.x, mesh, np.where(np.isfinite(values), values, initial))


def guesses(
    integration: Integration, simulation: Simulation, sizes: Vector
) -> Iterator[tuple[Course, Vector]]:
    """With the states' sizes, and the likeliest first.

    That is the simulation, unless it runs away, or the user has a guess and it misses the end.
    """
    system, simulated, table = integration.system, simulation.course, integration.system.states
    plain = written_guess(integration, first_mesh(system))
    own_sizes = sizes_of(system, plain.states)
    is_wild = bool(system.controls) and (sizes > _WILD * own_sizes)[plain.states.any(axis=1)].any()
    found = [(plain, own_sizes if is_wild else sizes)]
    if not simulation.failure:
        mixed = written_guess(integration, simulation.mesh, simulated.states)
        ends = table.final >= 0
        finals = Sheet(system.graph, integration.x).at(table.final[ends])[:, 0]
        arrives = (
            ends.any() and (abs(simulated.states[ends, -1] - finals) <= _NEARLY * sizes[ends]).all()
        )
        pair = [(simulated, sizes), (mixed, sizes)][
            :: 1 if arrives or (table.start < 0).all() else -1
        ]
        found = found + pair if is_wild and not arrives else pair + found
    for k, (course, otherwise) in enumerate(found):
        if not any(np.array_equal(course.states, other.states) for other, _ in found[:k]):
            yield course, sizes_of(system, course.states, otherwise)
