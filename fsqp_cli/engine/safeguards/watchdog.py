"""One leg of a run: iterations until there is a reason to look at the iterate more closely."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from fsqp_cli.engine.classic import recorded
from fsqp_cli.engine.method import passes_optional_test
from fsqp_cli.engine.model import BREAKDOWNS, Linearisation, Stop
from fsqp_cli.engine.run import Run
from fsqp_cli.engine.safeguards.restoration import holds_to_rounding
from fsqp_cli.engine.slopes import norm
from fsqp_cli.engine.state import Direction, State
from fsqp_cli.options import MACHINE_EPSILON
from fsqp_cli.result import Inform


class Patience(NamedTuple):
    """A leg is slow after so many iterations, or so many steps in a row shorter than `short`."""

    iterations: int
    per_variable: int
    short: float
    short_steps: int


_WITH_PUBLISHED = Patience(iterations=20, per_variable=0, short=0.5, short_steps=1)
_WITH_GUARDED = Patience(iterations=20, per_variable=2, short=0.1, short_steps=5)


class Leg(NamedTuple):
    #: The latest d0, which is from the iterate before the last if the last QP failed.
    d0: Direction | None
    iterations: int
    #: Whether it was cut short while still under way.
    is_slow: bool
    #: What to report if nothing better comes.
    failure: Inform
    has_advanced: bool
    is_feasible: bool
    #: Whether even the guarded iteration is not getting closer to the nonlinear equalities.
    misses_equalities: bool


def descend(run: Run, state: State, method: Iterator[Direction], start: Linearisation) -> Leg:
    model, options, before = state.model, run.options, state.here.point
    patience = _WITH_GUARDED if state.guarded else _WITH_PUBLISHED
    most = patience.iterations + patience.per_variable * model.n
    d0, is_slow, failure = None, False, Inform.NO_STEP
    count = short_steps = lost_steps = 0
    size = 1.0
    try:
        for count, d0 in enumerate(recorded(run, state, method)):
            is_feasible = model.snecv(state.here.c) <= options.epseqn
            if passes_optional_test(state, d0) or (is_feasible and not model.nf):
                raise Stop(Inform.SOLVED)
            if _is_unbounded(state, start):
                raise Stop(Inform.UNBOUNDED)
            is_lost_in_rounding = -d0.slope <= MACHINE_EPSILON * abs(state.here.F)
            lost_steps = lost_steps + 1 if is_lost_in_rounding else 0
            # A restart is made in order to move, so its first d0 is taken however short it is.
            may_end = is_feasible and (count > 0 or not state.guarded)
            if (may_end and (lost_steps or _is_short(state, d0))) or lost_steps > 2:
                break
            if count and state.step is None:
                break
            # A step that multiplies x was cut short by the limit on its reach, and is no crawl.
            previous, size = size, max(1.0, float(np.abs(state.here.x).max()))
            is_crawl = state.step and state.step.t < patience.short
            short_steps = (
                short_steps + 1 if is_crawl and not (state.guarded and size > 3 * previous) else 0
            )
            if count >= most or short_steps >= patience.short_steps:
                is_slow = d0.norm > 10 * options.eps
                break
    except Stop as stop:
        if stop.inform not in BREAKDOWNS:
            raise
        failure = stop.inform
    merit, snecv = state.merit(state.here.point), model.snecv(state.here.c)
    negligible = 1e-9 * abs(merit) + 1e-17 * min(abs(run.highest), 1) / model.units.f
    has_advanced = state.merit(before) - merit > negligible
    is_feasible = snecv <= options.epseqn
    is_closing_in = is_feasible or snecv < model.snecv(before.c) / 2 or holds_to_rounding(state)
    misses_equalities = state.guarded and not is_closing_in
    return Leg(d0, count, is_slow, failure, has_advanced, is_feasible, misses_equalities)


def falls_below(state: State, method: Iterator[Direction], ceiling: float) -> bool:
    """Whether a few iterations, which nobody hears of, reach a feasible point below a value."""
    model = state.model
    try:
        for d0 in islice(method, _WITH_GUARDED.iterations):
            if model.snecv(state.here.c) <= model.options.epseqn:
                if state.here.F * model.units.f < ceiling:
                    return True
                if d0.norm <= 1e-6:
                    break
    except Stop as stop:
        if stop.inform not in BREAKDOWNS:
            raise
    return False


def _is_short(state: State, d0: Direction) -> bool:
    """Whether d0 is within eps, in the user's units too, or within the error of its gradients."""
    model = state.model
    if d0.norm <= model.options.eps and norm(d0.d * model.units.x) <= model.options.eps:
        return True
    is_rough = model.differences.needed and not model.differences.is_central
    return is_rough and bool(np.all(np.abs(d0.d) <= np.abs(model.differences.steps(state.here.x))))


def _is_unbounded(state: State, start: Linearisation) -> bool:
    """Whether the objective is absurdly low, with a variable running away or no end in sight."""
    here, model = state.here, state.model
    depth = -here.F * model.units.f / max(1, abs(start.F))
    # A logarithm falls too slowly ever to be absurdly low, but its variable is absurdly large.
    is_endless = depth > 1e100 or (
        depth > 0 and norm(here.x * model.units.x) > 1e50 * max(1, norm(start.x))
    )
    # Away from the equalities the merit can fall without end, although the problem is bounded.
    if not (depth > 1e20 or is_endless) or not holds_to_rounding(state):
        return False
    is_open = np.where(here.x > 0, state.upper, -state.lower) == np.inf
    is_far = np.abs(here.x) * model.units.x > 1e6 * np.maximum(1, np.abs(start.x))
    return is_endless or bool(np.any(is_open & is_far))
