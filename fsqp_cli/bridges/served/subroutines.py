"""The Fortran subroutines: the classic call, with what their guides and their callers add."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsqp_cli.bridges.calling_sequence import Arguments, ClassicCall, Outputs
from fsqp_cli.bridges.linear_rows import around_start
from fsqp_cli.bridges.served.frames import Asked, Frame
from fsqp_cli.bridges.served.routines import Routines
from fsqp_cli.bridges.served.subroutine_log import SubroutineLog
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.solving import solve_problem

#: Errors in a linear row, as shares of the size of its terms.
_ROUNDING, _NOT_LINEAR = 1e-12, 1e-4


class Subroutine(NamedTuple):
    """The one that was called, with its inputs that the classic call lacks."""

    name: str
    nparam: int
    nwsize: int
    #: The options of /fsqpus/ that are on.
    tests: dict[str, float]

    @classmethod
    def of(cls, frame: Frame) -> Subroutine:
        name = ("FFSQP", "FSQPD", "FSQP")[frame.tag - 1]
        nparam, nwsize, *limits = frame.numbers.tolist()
        tests = zip(("objeps", "objrep", "gLgeps"), limits, strict=True)
        on = {test: limit for test, limit in tests if limit > 0 and name != "FSQPD"}
        return cls(name, int(nparam), int(nwsize), on)


def solve_subroutine(subroutine: Subroutine, routines: Routines, classic: bool) -> Outputs:
    call = _checked_call(subroutine, routines.arguments)
    options = Options().updated({**call.options, **subroutine.tests, "classic": classic})
    if subroutine.name == "FSQPD":  # Its bigbnd only stands for infinity, and caps no penalty.
        options = replace(options, bigbnd=max(options.bigbnd, Options.bigbnd))
    # Rows that were read far from the solution may have lost digits, so they get a second reading.
    for _ in range(2):
        problem = call.problem(subroutine.name, around_start(call.start, call.lower, call.upper))
        log = SubroutineLog(is_fsqpd=subroutine.name == "FSQPD")
        result = solve_problem(problem, options, [log, routines])
        x, f, g, multipliers, inform = call.outputs(result)
        if inform != Inform.SOLVED:
            break
        # Programs go on to print what their routines left in COMMON, as results for this x.
        routines.evaluate(x)
        rows = np.array([j - 1 for group in call.counts.linear for j in group], dtype=np.intp)
        g[rows] = [routines.value(Asked.CONSTR, x, row + 1)[0] for row in rows.tolist()]
        if _drift(problem, x, rows, g[rows], multipliers[len(x) + rows]) <= _ROUNDING:
            break
        call.start = x
    return x, f, g, multipliers, log.conclude(result, routines.wants_stop)


def _checked_call(subroutine: Subroutine, given: Arguments) -> ClassicCall:
    if subroutine.nparam < 1:
        raise InputError(f"nparam must be 1 or more, not {subroutine.nparam}")
    is_slicot = subroutine.name == "FSQP"
    call = ClassicCall(_tolerated(given), ("TOL1", "TOL2") if is_slicot else ("eps", "epseqn"))
    needed = subroutine.nparam + call.counts.constraints + call.weights
    if subroutine.nwsize < needed:
        raise InputError(
            f"{'LDWORK' if is_slicot else 'nwsize'} must be at least {needed}, "
            f"to hold the multipliers, not {subroutine.nwsize}"
        )
    return call


def _tolerated(given: Arguments) -> Arguments:
    """Values that the guides do not list as errors, as the nearest that have a meaning."""
    tens, level = divmod(max(int(given.iprint.item()), 0), 10)
    return given._replace(
        iprint=min(level, 3) + 10 * tens * (level >= 2),
        miter=given.miter.item() or 1,  # The last iteration takes no step.
        udelta=max(given.udelta.item(), 0),
    )


def _drift(problem: Problem, x: Vector, rows: Rows, values: Vector, multipliers: Vector) -> float:
    """How far the linear rows that matter at x are from what the run has taken them to be."""
    A, b = np.concatenate((problem.A, problem.E)), np.concatenate((problem.b, problem.e))
    assumed, terms = A @ x - b, np.abs(A) @ np.maximum(np.abs(x), 1) + np.abs(b)
    is_slack = (np.arange(len(b)) < len(problem.b)) & (multipliers == 0) & (values <= 0)
    errors = np.where(is_slack, 0, np.abs(values - assumed))
    if len(wrong := np.flatnonzero(~(errors <= _NOT_LINEAR * terms))):
        k = wrong[0]
        raise InputError(
            f"{problem.labels.constraints[rows[k]]} is counted as linear, but is {values[k]:.6g} "
            f"where its slopes at the start give {assumed[k]:.6g}; "
            "check nineqn, neqn, the order of the constraints, and gradcn"
        )
    return float((errors[terms > 0] / terms[terms > 0]).max(initial=0))
