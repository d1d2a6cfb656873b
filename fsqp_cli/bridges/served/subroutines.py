"""The Fortran subroutines: the classic call, with what their guides and their callers add."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from fsqp_cli.bridges.calling_sequence import Arguments, ClassicCall, Outputs
from fsqp_cli.bridges.linear_rows import around_start
from fsqp_cli.bridges.served.frames import Frame
from fsqp_cli.bridges.served.routines import Routines
from fsqp_cli.bridges.served.subroutine_log import SubroutineLog
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.solving import solve_problem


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


def solve_subroutine(
    subroutine: Subroutine, routines: Routines, switches: dict[str, bool]
) -> Outputs:
    call = _checked_call(subroutine, routines.arguments)
    options = Options().updated({**call.options, **subroutine.tests, **switches})
    if subroutine.name == "FSQPD":  # Its bigbnd only stands for infinity, and caps no penalty.
        options = replace(options, bigbnd=max(options.bigbnd, Options.bigbnd))
    log = SubroutineLog(is_fsqpd=subroutine.name == "FSQPD")
    result, (x, f, g, multipliers, _) = call.solve(
        subroutine.name,
        around_start(call.start, call.lower, call.upper),
        lambda problem, check: solve_problem(problem, options, [log, routines, check]),
    )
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
