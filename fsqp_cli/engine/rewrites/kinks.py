"""Solving a problem with kinks (abs, max, min) through its exact epigraph reformulation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Listener
from fsqp_cli.core.options import MACHINE_EPSILON, Options
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.restatements import Smoothed
from fsqp_cli.engine.rewrites.relay import Outcome, Relay, Solve, carried

#: An epigraph variable starts this fraction above its kink, lest rounding put it below. Empirical.
_LIFT = 8 * MACHINE_EPSILON


def solve_smoothed(
    problem: Problem,
    smoothed: Smoothed,
    options: Options,
    listeners: Sequence[Listener],
    solve: Solve,
) -> Outcome:
    restated, count = smoothed.restated, problem.objectives.count
    if smoothed.has_states:
        # States need the interior iteration and exact gradients, and must not be strict.
        is_declined = options.classic or options.strict or options.algorithm == "sqp"
        is_declined |= options.gradients != "symbolic"
    else:
        # The epigraph form is exact only for terms that are minimised, which abs(f) breaks.
        is_declined = options.absolute and bool(restated.is_changed[:count].any())
    if is_declined:
        return solve(replace(problem, restatement=None), options, listeners)
    smooth, n = restated.problem, problem.n
    start = np.clip(problem.start, problem.lower, problem.upper)
    added = np.nan_to_num(smoothed.added_at(start), nan=1, posinf=1, neginf=1)
    smooth = replace(
        smooth,
        start=np.concatenate((start, added + _LIFT * abs(added))),
        lower=np.concatenate((problem.lower, smooth.lower[n:])),
        upper=np.concatenate((problem.upper, smooth.upper[n:])),
    )
    smooth = replace(smooth, warm=carried(problem, smooth.start))
    if options.absolute:
        smooth = replace(smooth, absolute=np.ones(smooth.objectives.count, bool))
    relay = Relay(problem, options, listeners, restated)
    if smoothed.has_states:
        options = replace(options, keep_equalities=True, algorithm="interior")
    outcome = solve(smooth, options, [relay])
    relay.consider(relay.as_written(outcome.final, start))
    return relay.concluded(outcome, relay.as_written(outcome.final))
