"""What a result keeps of its collocation, for a warm start and for what follows from a solution."""

from typing import Any

import numpy as np

from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.mesh import DEGREE, Course, Mesh
from fsqp_cli.dynamics.starts import first_mesh, fits
from fsqp_cli.dynamics.system import System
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
        "states": check.course.states,
    }
    if outcome.warm and final.x is check.z:
        memory["engine"] = outcome.warm.memory
        memory["multipliers"] = np.concatenate((*final.multipliers, final.bound_multipliers))
    return memory


def course_in(warm: WarmStart, system: System) -> tuple[Course, Vector] | None:
    """With the states' sizes. None unless it is sound, since it may come from any file."""
    steps, count = warm.number("steps") or 0, len(system.states.nodes)
    if not (steps >= 1 and fits(system, int(steps))):
        return None
    edges, sizes = warm.vector("mesh", int(steps) + 1), warm.vector("sizes", count)
    states = warm.vector("states", count * (DEGREE * int(steps) + 1))
    if edges is None or sizes is None or states is None or not (sizes > 0).all():
        return None
    if edges[0] != 0 or edges[-1] != 1 or not (np.diff(edges) > 0).all():
        return None
    return Course(warm.x, Mesh(edges), states.reshape(count, -1)), sizes


def recalled(problem: Problem, system: System) -> tuple[Course, Vector, dict[str, Any]] | None:
    """A course to start from, the states' sizes, and the engine's own memory."""
    warm = problem.warm
    if not (warm and np.array_equal(warm.x, problem.start) and (found := course_in(warm, system))):
        return None
    course, sizes = found
    mesh = Mesh.through(system.coarsest.edges, course.mesh.edges)
    if len(mesh) > _GROWTH * (warm.number("cold_steps") or 0):
        mesh = first_mesh(system)
    memory = warm.memory.get("engine")
    is_same = len(mesh) == len(course.mesh) and isinstance(memory, dict)
    return course.on(mesh), sizes, memory if is_same else {}  # type: ignore[return-value]
