"""The derivatives of a solution with respect to the parameters (Fiacco's theorem)."""

from dataclasses import replace
from functools import partial

import numpy as np

from fsqp_cli.answers.optimum import FLAT, IDLE, Absent, Optimum
from fsqp_cli.answers.shifts import Shift, shift
from fsqp_cli.core.answers import Sensitivity
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.result import Result

#: A row moves if its terms cancel to no less than this share.
_MOVES = 1e-6
#: At a sharp minimum, the last Newton step changes a derivative by less than this share.
_STEADY = 1e-2
#: Where the minimum is not sharp, a step this many times its cause is along a flat direction.
_RUNAWAY = 1e7

_TIED = "the point is degenerate: more constraints meet here than can go on holding as it changes"


def sensitivities(
    problem: Problem, result: Result
) -> tuple[dict[str, Sensitivity], dict[str, str]]:
    """Those that exist, and the reason for each that does not or that lacks x."""
    found: dict[str, Sensitivity] = {}
    reasons: dict[str, str] = {}
    written = problem.written
    if written is None or not written.parameters:
        return found, reasons
    try:
        optimum = Optimum(problem, result)
    except Absent as reason:
        return found, dict.fromkeys(written.parameters, str(reason))
    for name, value in written.parameters.items():
        try:
            if not np.isfinite(value):
                raise Absent("it is infinite")
            change = shift(optimum, partial(_varied, problem, name), value)
            found[name], flaw = _derivatives(problem, optimum, change)
            if flaw:
                reasons[name] = flaw
        except Absent as reason:
            reasons[name] = str(reason)
    return found, reasons


def _varied(problem: Problem, name: str, value: float) -> Problem:
    assert problem.written is not None
    other = problem.written.varied(name, value)
    # The mode of the run may have made the objectives absolute.
    is_alike = other.objectives.count == problem.objectives.count
    return replace(other, absolute=problem.absolute) if is_alike else other


def _derivatives(problem: Problem, optimum: Optimum, change: Shift) -> tuple[Sensitivity, str]:
    """The objective can have a derivative where x has none, if all multipliers give the same."""
    step = optimum.system.solve(-change.gradient, -change.rows)
    flaw = optimum.flaw or (FLAT if step.drift > _STEADY else "")
    if not step.is_solution or (flaw and step.growth > _RUNAWAY):
        raise Absent(flaw or _TIED)
    dz = np.where(abs(step.dz) > change.resolution * abs(optimum.z), step.dz, 0.0)
    idle, direct = optimum.J[optimum.idle], change.rows[optimum.idle]
    if (abs(idle @ dz + direct) > _MOVES * (abs(idle) @ abs(dz) + abs(direct))).any():
        system, flaw = optimum.with_idle_rows, flaw or IDLE
        if not (system.is_minimum and system.solve(-change.gradient, -change.rows).is_solution):
            raise Absent(_TIED)
    objective = (-change.cost if problem.maximize else change.cost) + 0.0
    x = None if flaw else dz[: problem.n]
    return Sensitivity(objective=objective if problem.objectives.count else None, x=x), flaw
