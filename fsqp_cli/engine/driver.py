"""Watch the method, restart it when it is in trouble, and check the point where it stops."""

from __future__ import annotations

import numpy as np

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.checks.findings import wrong_slope
from fsqp_cli.engine.checks.progress import Leg, descend
from fsqp_cli.engine.checks.stationarity import Survey, is_degenerate, is_stationary, survey
from fsqp_cli.engine.descent import Course
from fsqp_cli.engine.evaluation.model import BREAKDOWNS, Stop
from fsqp_cli.engine.remedies.restoration import restore
from fsqp_cli.engine.remedies.saddle import leave_saddle, shake
from fsqp_cli.engine.run import Run
from fsqp_cli.engine.starting import feasible_point_near, find_start

#: So many restarts in a row that gain nothing end the run.
_MOST_IDLE = 3
_CAUTIOUS_REACH = 0.1


def solve_guarded(run: Run) -> Inform:
    course = Course(run, find_start(run))
    return look_beyond_plateau(course, find_minimum(course))


def find_minimum(course: Course) -> Survey:
    """Descend leg by leg, until one ends at a minimum. Stop is raised if no remedy is left."""
    idle = 0
    while True:
        leg = descend(course)
        idle = 0 if leg.has_advanced or not course.state.guarded else idle + 1
        if has_wrong_gradient(course, leg):
            raise Stop(Inform.NO_STEP)
        if leg.misses_equalities:
            restore(course, leg)
            continue
        here = survey(course, leg)
        has_halted = leg.is_feasible and (idle > 0 or not leg.is_slow)
        if here and has_halted and is_stationary(course, here, is_last_resort=idle > 0):
            if not (leave_saddle(course, here) or (is_degenerate(course, here) and shake(course))):
                return here
            idle = 0
        elif here and has_halted and idle and leave_saddle(course, here):
            idle = 0
        elif idle < _MOST_IDLE:
            course.announce("restart", "restarted in natural units, with the curvature measured")
            # The last try does without the measurement, which a kink or noise may have spoilt.
            H = here.curvature.H if here and idle < _MOST_IDLE - 1 else None
            course.restart(course.state.here, H)
        elif leg.is_feasible and shake(course):
            idle = 0
        else:
            raise Stop(leg.failure)


def has_wrong_gradient(course: Course, leg: Leg) -> bool:
    """Whether the search is failing for a supplied gradient, which no remedy could make good."""
    run, step = course.run, course.state.step
    is_by_hand = run.model.objectives.gradients_by_hand or run.model.constraints.gradients_by_hand
    is_failing = not leg.has_advanced or (step is not None and step.t < 1e-3)
    if not (is_by_hand and is_failing and course.state.guarded and run.latest):
        return False
    wrong = wrong_slope(run, run.latest, tolerance=0.1)
    return wrong is not None and wrong.by_hand


def look_beyond_plateau(course: Course, minimum: Survey) -> Inform:
    """A long step can land where variables have no effect. Try again, with short steps."""
    run, start, steepest = course.run, course.start, course.sizes.steepest
    plateau = run.latest
    assert plateau
    gained = abs(start.F - plateau.F)
    dead = minimum.curvature.influence * plateau.model.units.f < 1e-7 * min(abs(plateau.F), gained)
    if dead.any() and steepest.any():
        dead &= steepest * np.abs(plateau.x - start.x) > 1e-5 * gained
    if not dead.any():
        return Inform.SOLVED
    course.reach, inform = _CAUTIOUS_REACH, Inform.SOLVED
    try:
        if course.restart_at(feasible_point_near(run, np.where(dead, start.x, plateau.x))):
            course.announce("plateau", "moved variables with no effect back to their start")
            find_minimum(course)
    except Stop as stop:
        if stop.inform not in (*BREAKDOWNS, Inform.SOLVED):
            raise
        inform = stop.inform
    other = run.answer(inform)
    if other and plateau.F - 1e-9 * abs(plateau.F) > other.F:
        return inform
    run.latest = plateau
    return Inform.SOLVED
