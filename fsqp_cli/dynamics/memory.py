"""What a result keeps of its collocation, for a warm start and for what follows from a solution."""

from typing import Any

import numpy as np

from fsqp_cli.core.problem import Problem
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.collocation import Units
from fsqp_cli.dynamics.mesh import DEGREE, Course, Mesh
from fsqp_cli.dynamics.problem import Simulated
from fsqp_cli.dynamics.starts import first_mesh, fits
from fsqp_cli.engine.rewrites.relay import Outcome

#: Warm starts only add steps, so a mesh is dropped at this many times those of the cold solve.
_GROWTH = 3


def memory_of(check: Check, outcome: Outcome, before: WarmStart | None) -> dict[str, Any]:
    mesh, final = check.course.mesh, outcome.final
    memory: dict[str, Any] = {
        "steps": len(mesh),
        "cold_steps": (before and before.number("cold_steps")) or len(mesh),
        "mesh": mesh.edges,
        "sizes": check.collocation.sizes,
        "row_units": check.collocation.units.rows,
        "states": check.course.states,
    }
    if outcome.warm and final.x is check.z:
        memory["engine"] = outcome.warm.memory
        memory["multipliers"] = np.concatenate((*final.multipliers, final.bound_multipliers))
    return memory


def course_in(warm: WarmStart, simulated: Simulated) -> tuple[Course, Units] | None:
    """None unless it is sound, since it may come from any file."""
    steps, count = warm.number("steps") or 0, len(simulated.system.states.nodes)
    if not (steps >= 1 and fits(simulated.system, int(steps))):
        return None
    edges, sizes = warm.vector("mesh", int(steps) + 1), warm.vector("sizes", count)
    states = warm.vector("states", count * (DEGREE * int(steps) + 1))
    rows = warm.vector("row_units", len(simulated.user_rows.nodes))
    if edges is None or sizes is None or states is None or rows is None:
        return None
    is_positive = (np.concatenate((np.diff(edges), sizes, rows)) > 0).all()
    if not is_positive or edges[0] != 0 or edges[-1] != 1:
        return None
    rows = np.where(simulated.user_rows.is_objective, rows[:1], rows)
    return Course(warm.x, Mesh(edges), states.reshape(count, -1)), Units(sizes, rows)


def recalled(problem: Problem, simulated: Simulated) -> tuple[Course, Units, dict[str, Any]] | None:
    """A course to start from, its units, and the engine's own memory."""
    warm, system = problem.warm, simulated.system
    if not (
        warm and np.array_equal(warm.x, problem.start) and (found := course_in(warm, simulated))
    ):
        return None
    course, units = found
    mesh = Mesh.through(system.coarsest.edges, course.mesh.edges)
    if len(mesh) > _GROWTH * (warm.number("cold_steps") or 0):
        mesh = first_mesh(system)
    memory = warm.memory.get("engine")
    if len(mesh) != len(course.mesh) or not isinstance(memory, dict):
        memory = {}
    return course.on(mesh), units, memory
