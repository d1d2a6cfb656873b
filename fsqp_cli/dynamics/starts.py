"""The first mesh, the sizes of the states, and guesses of their course."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.dynamics.integration import Integration
from fsqp_cli.dynamics.mesh import DEGREE, Course, Mesh
from fsqp_cli.dynamics.simulation import Simulation
from fsqp_cli.dynamics.system import MESH_VALUES, Sheet, System

# These are empirical.
_FEWEST_STEPS = 24
#: The tolerance of the first simulation, and how closely the first mesh's cubics must follow it.
_ROUGH, _FOLLOWED = 1e-7, 1e-4
#: That mesh is refined so many times, each time by no more than this factor and these steps.
_ROUNDS, _MOST_CUTS, _MOST_ADDED = 6, 8, 500
#: A simulation that ends within this share of their sizes from the final values is the best guess.
_NEARLY = 0.05
#: A state that stays below this fraction of the others may only be rounding.
_NOISE = 1e-14


def first_mesh(system: System) -> Mesh:
    mesh = system.coarsest
    return mesh.split(np.ceil(mesh.widths * _FEWEST_STEPS - 1e-9).clip(1).astype(np.intp))


def fits(system: System, steps: int) -> bool:
    return DEGREE * steps * len(system.states.nodes) <= MESH_VALUES.most


def sizes_of(system: System, values: Matrix, otherwise: Vector | None = None) -> Vector:
    """Powers of two, from each state's values. One that stays at 0 is taken to be like the rest."""
    states = system.states
    sizes = np.abs(np.where(np.isfinite(values), values, 0)).reshape(len(values), -1).max(axis=1)
    is_known = sizes > _NOISE * (sizes.max() if otherwise is None else otherwise)
    is_known |= (sizes > 0) & (values.reshape(len(values), -1)[:, 0] != 0)
    if otherwise is None:
        usual = np.exp(np.log(sizes[is_known]).mean()) if is_known.any() else 1.0
        widths = states.upper - states.lower
        otherwise = np.minimum(usual, np.where(widths > 0, widths, np.inf))
    sizes = np.where(states.scale > 0, states.scale, np.where(is_known, sizes, otherwise))
    return np.asarray(np.exp2(np.rint(np.log2(sizes)).clip(-300, 300)))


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


def guesses(integration: Integration, simulation: Simulation, sizes: Vector) -> Iterator[Course]:
    """The likeliest first. A fit is best begun from a simulation, and a manoeuvre from a line."""
    system, simulated = integration.system, simulation.course
    plain = written_guess(integration, first_mesh(system))
    found = [plain]
    if not simulation.failure:
        table = system.states
        ends = table.final >= 0
        finals = Sheet(system.graph, integration.x).at(table.final[ends])[:, 0]
        is_near = abs(simulated.states[ends, -1] - finals) <= _NEARLY * sizes[ends]
        mixed = written_guess(integration, simulation.mesh, simulated.states)
        is_best = is_near.all() and (ends.any() or (table.start < 0).all())
        found = [simulated, mixed, plain] if is_best else [mixed, simulated, plain]
    for k, course in enumerate(found):
        if not any(np.array_equal(course.states, other.states) for other in found[:k]):
            yield course
