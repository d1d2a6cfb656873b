"""What a result says of its simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fsqp_cli.core.result import Inform, Result
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.refinement import Refinement

_UNSETTLED = (
    "The mesh could not be refined until the answer on it agreed with a simulation.",
    "Raise accuracy, or look for a jump or a very fast change in the rates.",
)


def completed(result: Result, run: Refinement) -> Result:
    if run.answer is None:
        return result
    check, lines = run.answer.check, result.message.splitlines()
    simulation, definitions = check.simulation, run.simulated.joint.definitions
    if run.is_unsettled:
        lines = [_UNSETTLED[0], *(line for line in lines if line.startswith(("Viol", "The point")))]
        lines.append(_UNSETTLED[1])
    # The cause comes before the advice.
    lines[1:1] = _remarks(result, run, check)
    return replace(
        result,
        message="\n".join(lines),
        definitions=definitions(simulation.results) if definitions else {},
        trajectory=simulation.trajectory(),
        worst_points=_worst_points(result, check),
    )


def _remarks(result: Result, run: Refinement, check: Check) -> Iterator[str]:
    simulation, steps = check.simulation, len(check.course.mesh)
    if simulation.failure:
        yield f"Simulated from the point returned, {run.simulated.described(simulation.failure)}."
    if run.first_failure and not result.feasible and not np.array_equal(result.x, run.x):
        yield f"Simulated from the start, {run.simulated.described(run.first_failure)}."
    if result.inform == Inform.SOLVED:
        yield f"A simulation confirms it to {check.accuracy:g}, on a mesh of {steps:,} steps."
    if simulation.is_stepwise:
        yield (
            "The dynamics magnify errors too much to simulate the whole horizon, so each step was "
            "checked from its own start. These controls will need feedback."
        )


def _worst_points(result: Result, check: Check) -> dict[str, dict[str, list[float]]]:
    """Of the limits that bind or fail after the first instant."""
    simulation, labels, found = check.simulation, result._labels, {}
    for functional, heights, shares, _ in () if simulation.failure else simulation.peaks:
        if functional.kind == "limit":
            rows = check.collocation.rows_of(functional)
            worst = shares[np.arange(len(rows)), heights.argmax(axis=1)]
            shown = (worst > 0) & (check.values[rows] > -check.tolerances[rows])
            times = simulation.begin + simulation.length * worst[shown]
            for row, time in zip(rows[shown].tolist(), times.tolist(), strict=True):
                name = labels.constraints[row - len(labels.objectives)]
                found[name] = {simulation.system.clock_name: [time]}
    return found
