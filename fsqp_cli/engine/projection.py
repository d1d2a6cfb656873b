"""A usable answer for a run that ends early: its recent iterates, projected onto the equalities."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Breakdown, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.record import Record

# These are empirical.
#: The most steps of one projection, and of all together.
_STEPS = 30
_ALL_STEPS = 60
#: Where an iterate's projection gains nothing, these fractions of the way to it are tried.
_FRACTIONS = (0.5, 0.1)


def may_gain(run: Run) -> bool:
    """Whether the run has been off the equalities since it was last on them."""
    return bool(run.astray) and not run.options.classic


def project_recent(run: Run, algorithm: str) -> None:
    """Give the run a feasible point that is better than its best, if one is near."""
    if algorithm == "interior":
        from fsqp_cli.engine.methods.interior.projection import projected
    else:
        from fsqp_cli.engine.methods.sqp.projection import projected

    latest, reached, left = run.latest, run.effort.reached, _ALL_STEPS
    spent, run.inner_iterations = run.inner_iterations, 0
    try:
        with suppress(Stop), run.quietly():
            for x, source in _sources(run) if may_gain(run) else ():
                found = None
                with suppress(Breakdown):
                    for found in islice(projected(run, x), min(_STEPS, left)):  # noqa: B007
                        left -= 1
                if found and found.phase == 2 and (run.best is None or found.F < run.best.F):
                    # The iterate's multipliers are still the best estimates.
                    run.best = found._replace(duals=source.duals if source.phase == 2 else None)
                    return
    finally:
        run.latest, run.effort.reached, run.inner_iterations = latest, reached, spent


def _sources(run: Run) -> Iterator[tuple[Vector, Record]]:
    """The latest point, the recent one that is closest to the equalities, and shorter steps."""
    latest, best, ni = run.astray[-1], run.best, run.problem.inequalities.count
    yield latest.x, latest
    known = [each for each in run.astray if len(each.c) > ni]
    closest = min(known, key=lambda each: float(np.abs(each.c[ni:]).sum()), default=latest)
    if closest is not latest:
        yield closest.x, closest
    if best:
        yield from ((best.x + fraction * (latest.x - best.x), latest) for fraction in _FRACTIONS)
