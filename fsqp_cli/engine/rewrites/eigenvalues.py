"""Solving a problem whose extreme eigenvalues may be repeated, through ever sharper smooth bounds.

Each bound lies beyond its eigenvalue, so a limit on the lowest or the highest holds at every
iterate. One that is well apart from the next is its own bound, and then a single run is enough.
"""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Iterate, Listener, Note
from fsqp_cli.core.findings import Verified
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector, changed
from fsqp_cli.core.restatements import Restated, Softenable
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.rewrites.relay import Outcome, Relay, Solve, carried

# These are empirical. A softness is a share of the eigenvalue.
_FIRST_SOFTNESS = 1e-2
_SHARPER = 30
_LEAST_SOFTNESS = 1e-10
#: The bounds may cost this multiple of eps, relative to the objective,
_COST = 10
#: or this share of it where no sharper ones can be solved.
_LOOSE_COST = 1e-5


def blocks_with_eigenvalues(problem: Problem) -> dict[str, Softenable]:
    blocks = ((k, getattr(problem, k)) for k in ("objectives", "inequalities", "equalities"))
    return {k: each for k, each in blocks if isinstance(each, Softenable) and each.has_eigenvalues}


def solve_softened(
    problem: Problem,
    options: Options,
    listeners: Sequence[Listener],
    solve: Solve,
) -> Outcome:
    blocks = blocks_with_eigenvalues(problem)
    deadline = time.perf_counter() + (options.time_limit or np.inf)
    relay, x = (
        _Exact(problem, options, listeners),
        np.clip(problem.start, problem.lower, problem.upper),
    )
    warm, spent, loose = carried(problem, x), 0, None
    softness = min(warm.number("softness") or np.inf if warm else np.inf, _FIRST_SOFTNESS)
    softness, first = max(softness, _LEAST_SOFTNESS), None
    while True:
        inner = changed(problem, **{k: each.softened(x, softness) for k, each in blocks.items()})
        seconds = options.time_limit and max(deadline - time.perf_counter(), 1e-300)
        limited = replace(options, miter=max(options.miter - spent, 1), time_limit=seconds)
        outcome = solve(changed(inner, start=x, warm=warm), limited, [relay])
        final, spent = relay.as_written(outcome.final), spent + sum(outcome.iterations.values())
        relay.ncallf, relay.ncallg, x = final.ncallf, final.ncallg, final.x
        if outcome.warm:
            outcome.warm.memory["softness"] = softness
        first = first or relay.first
        cost, size = _cost(outcome.final, final), abs(final.objective or 0)
        size += options.eps * abs(first.objective or 0) if first else 0
        if outcome.inform == Inform.SOLVED and final.feasible:
            if cost <= _COST * options.eps * size:
                return relay.concluded(outcome, final)
            loose = (outcome, final) if cost <= _LOOSE_COST * size else loose
        is_stopped = outcome.inform.status not in ("solved", "stalled", "infeasible")
        # Where the bounds are the eigenvalues themselves, sharper ones would fail alike.
        is_sharp = all(
            (a == b).all() for a, b in zip(outcome.final.values, final.values, strict=True)
        )
        is_sharp |= outcome.inform in (Inform.LINEAR_INFEASIBLE, Inform.UNDEFINED)
        if is_stopped or is_sharp or (softness := softness / _SHARPER) < _LEAST_SOFTNESS:
            break
        if spent >= options.miter:
            return relay.concluded(outcome._replace(inform=Inform.ITERATION_LIMIT), final)
        relay.note(Note("sharpen", "brought the smooth bounds on repeated eigenvalues closer"))
        warm = None
    if loose and not is_stopped:
        loose[0].findings.verified = Verified("loose", loose[0].findings.verified.second_order)
        return relay.concluded(*loose)
    has_stalled = outcome.inform == Inform.SOLVED or (
        outcome.inform.status == "infeasible" and relay.best
    )
    if has_stalled:
        outcome.findings.verified = Verified()
    return relay.concluded(
        outcome._replace(inform=Inform.NO_STEP) if has_stalled else outcome, final
    )


def _cost(soft: Iterate, true: Iterate) -> float:
    """What the objective could gain if the bounds were the eigenvalues, to first order."""
    gaps = np.concatenate(soft.values) - np.concatenate(true.values)
    return float(np.abs(gaps * np.concatenate(soft.multipliers)).sum())


class _Exact(Relay):
    """It judges each iterate by the eigenvalues themselves."""

    first: Iterate | None = None

    def __init__(self, problem: Problem, options: Options, listeners: Sequence[Listener]) -> None:
        rows = np.arange(problem.objectives.count + len(problem.labels.constraints))
        super().__init__(problem, options, listeners, Restated(problem, rows, rows < 0, rows >= 0))

    def holds(self, x: Vector, constraints: Vector, inner: Iterate | None) -> bool:
        return self.meets(x, constraints)

    def as_written(self, inner: Iterate, x: Vector | None = None) -> Iterate:
        written = super().as_written(inner, x)
        self.first = self.first or (written if written.phase == 2 else None)
        is_met = written.snecv <= max(self.options.epseqn, inner.snecv)
        return replace(written, feasible=written.feasible and is_met, multipliers=inner.multipliers)
