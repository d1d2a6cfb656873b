"""Descending briefly from other points, to go on from any that ends lower than the iterate."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.sqp.phase_one import feasible_point_near
from fsqp_cli.engine.recovery.starts import fresh_starts, perturbations
from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.thresholds import ROUNDING, STAND_IN

_MOST_SHAKES, _STEPS, _MOST_STEPS = 5, 20, 100
#: The share of the objective that must be gained, so that the same minimum does not count.
_CLEARLY_LOWER = 1e-7
#: A d0 this short shows that a trial has reached its own minimum.
_SETTLED = 1e-6


def shake(descent: Descent, diagnosis: Diagnosis) -> bool:
    if not descent.state.is_feasible or descent.shakes >= _MOST_SHAKES:
        return False
    descent.shakes += 1
    around = perturbations(descent.run.problem, descent.x, descent.sizes.at(descent.x))
    # One very near, and three about a third of the variables' sizes away.
    return _moved_lower(descent, islice(around, 2, 6), "one nearby")


def look_elsewhere(descent: Descent, diagnosis: Diagnosis) -> bool:
    """Once in a run, where it is not coming to any point that derivatives could vouch for."""
    if not (diagnosis.is_astray and descent.state.is_feasible) or descent.has_looked_elsewhere:
        return False
    descent.has_looked_elsewhere = True
    effort = descent.run.effort
    most = 2 * effort.ncallf  # No fresh start is begun once the calls have doubled.
    starts = fresh_starts(descent.run.problem, descent.start.x)
    return _moved_lower(descent, takewhile(lambda _: effort.ncallf <= most, starts), "elsewhere")


def _moved_lower(descent: Descent, points: Iterator[Vector], origin: str) -> bool:
    run, before = (
        descent.run,
        (descent.state, descent.iterates, descent.hessian, descent.is_guarded),
    )
    ceiling = descent.F - _CLEARLY_LOWER * max(descent.magnitude, STAND_IN * descent.span)
    ceiling -= ROUNDING * abs(descent.F)
    ceiling -= 2 * descent.noise(run.latest and run.latest.d0) * descent.state.model.units.f
    for x in points:
        if descent.restart_at(feasible_point_near(run, x)) and _falls_below(descent, ceiling):
            descent.announce("shake", f"found a lower point by descending from {origin}")
            descent.restart(descent.state.here)
            descent.idle, run.runaway = 0, []
            return True
    descent.state, descent.iterates, descent.hessian, descent.is_guarded = before
    return False


def _falls_below(descent: Descent, ceiling: float) -> bool:
    """Whether a few steps, which are not iterates, reach a feasible point below a value."""
    with suppress(Breakdown):
        for count, d0 in enumerate(islice(descent.iterates, _MOST_STEPS), 1):
            is_lower = ceiling > descent.F
            if descent.state.is_feasible and (is_lower or d0.norm <= _SETTLED):
                return is_lower
            # Degenerate equalities are slow to be met, and are waited for while the point is lower.
            if count >= _STEPS and not is_lower:
                break
    return False
