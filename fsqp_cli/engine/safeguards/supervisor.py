"""Watch the method, restart it when it is in trouble, and check the point where it stops."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from fsqp_cli.engine.directions import sqp_direction
from fsqp_cli.engine.findings import wrong_slope
from fsqp_cli.engine.method import has_converged, iterates
from fsqp_cli.engine.model import BREAKDOWNS, Linearisation, Model, Stop
from fsqp_cli.engine.run import Run
from fsqp_cli.engine.safeguards import verification
from fsqp_cli.engine.safeguards.curvature import Curvature, measure_curvature
from fsqp_cli.engine.safeguards.probes import lower_point_nearby
from fsqp_cli.engine.safeguards.restoration import holds_to_rounding, restore_equalities
from fsqp_cli.engine.safeguards.scaling import Sizes, converted, in_units, natural_units
from fsqp_cli.engine.safeguards.starting import feasible_point_near, find_start, nudges
from fsqp_cli.engine.safeguards.stepping import USUAL_REACH, guarded_iterates
from fsqp_cli.engine.safeguards.watchdog import Leg, descend, falls_below
from fsqp_cli.engine.state import Direction, State
from fsqp_cli.problem import Matrix, Vector
from fsqp_cli.result import Inform

#: The published method is not even tried if some quantity is this far from size 1.
_BADLY_SCALED = 1e3
#: So many restarts in a row that gain nothing end the run.
_MOST_IDLE = 3
_CAUTIOUS_REACH = 0.1
#: Equalities that miss by less than this many times epseqn are not called infeasible.
_NEARLY_MET = 100


def solve_guarded(run: Run) -> Inform:
    supervisor = Supervisor(run, find_start(run))
    inform = supervisor.solve()
    return supervisor.look_beyond_plateau() if inform == Inform.SOLVED else inform


class Supervisor:
    def __init__(self, run: Run, start: Linearisation) -> None:
        self.run, self.start = run, start
        self.sizes = Sizes(run.problem, start)
        self.state = State(run.model, start)
        self.method: Iterator[Direction] = iterates(self.state)
        self.reach, self.shakes = USUAL_REACH, 0
        self.curvature: Curvature | None = None
        #: Starts yet to be tried for meeting the equalities.
        self.elsewhere = nudges(run.problem, start.x)
        units = natural_units(run.model, start, self.sizes.at(start.x))
        factors = np.concatenate((units.x, [units.f], units.c))
        if not 1 / _BADLY_SCALED <= factors.min() <= factors.max() <= _BADLY_SCALED:
            run.note("scale", "changed to units in which all quantities are of similar size")
            self.restart(start)

    def solve(self) -> Inform:
        """Descend leg by leg, until one ends at a minimum or no remedy is left."""
        run, idle = self.run, 0
        while True:
            leg = descend(run, self.state, self.method, self.start)
            idle = 0 if leg.has_advanced or not self.state.guarded else idle + 1
            if self.has_wrong_gradient(leg):
                return Inform.NO_STEP
            if leg.misses_equalities:
                self.restore(leg)
                continue
            newton = self.measure(leg)
            if newton is not None and leg.is_feasible and (idle or not leg.is_slow):
                is_stationary = self.is_stationary(leg, newton, is_last_resort=idle > 0)
                if (is_stationary or idle) and self.leave_saddle(newton):
                    idle = 0
                    continue
                if is_stationary:
                    if not (self.is_degenerate(leg) and self.shake()):
                        return Inform.SOLVED
                    idle = 0
                    continue
            if idle >= _MOST_IDLE:
                if not (leg.is_feasible and self.shake()):
                    return leg.failure
                idle = 0
                continue
            run.check_budget()
            run.note("restart", "restarted in natural units, with the curvature measured")
            # The last try does without the measurement, which a kink or noise may have spoilt.
            is_trusted = newton is not None and idle < _MOST_IDLE - 1
            self.restart(
                self.state.here, self.curvature.H if self.curvature and is_trusted else None
            )

    def has_wrong_gradient(self, leg: Leg) -> bool:
        """Whether the search is failing for a supplied gradient that no remedy could make good."""
        model, step, latest = self.run.model, self.state.step, self.run.latest
        is_by_hand = model.objectives.gradients_by_hand or model.constraints.gradients_by_hand
        is_failing = not leg.has_advanced or (step is not None and step.t < 1e-3)
        if not (is_by_hand and is_failing and self.state.guarded and latest):
            return False
        wrong = wrong_slope(self.run, latest, tolerance=0.1)
        return wrong is not None and wrong.by_hand

    def measure(self, leg: Leg) -> Direction | None:
        """Measure the curvature at the iterate, and find Newton's step under it."""
        state, units = self.state, self.state.model.units
        if leg.d0 is None:
            return None
        span = max(self.run.highest / units.f - state.here.F, state.here.F - self.start.F / units.f)
        if not leg.is_slow and abs(state.here.F) > 1e-12 * min(span, 1 / units.f):
            self.sizes.shrink(state, leg.d0)
        sizes = self.sizes.at(state.here.x * units.x) / units.x
        self.curvature = measure_curvature(state, leg.d0, sizes, span, leg.iterations)
        if not (leg.is_slow and leg.has_advanced):
            _sharpen_differences(state)
        try:
            return sqp_direction(state, self.curvature.H)
        except Stop:
            return None

    def is_stationary(self, leg: Leg, newton: Direction, is_last_resort: bool) -> bool:
        run, state = self.run, self.state
        assert self.curvature and run.latest and leg.d0
        if state.model.differences.was_blind:
            return False
        if verification.is_on_a_cliff(state, self.curvature, self.sizes.steepest):
            return False
        is_short = run.latest.d0 is not None and has_converged(state, leg.d0)
        if verification.gain_is_negligible(state, newton, self.curvature, is_last_resort):
            if not is_short:
                run.latest = run.latest._replace(d0=newton)  # Its multipliers are the better ones.
            return True
        return is_short and verification.forces_cancel(state, leg.d0)

    def leave_saddle(self, newton: Direction) -> bool:
        assert self.curvature
        lower = lower_point_nearby(self.state, newton, self.curvature)
        if lower is not None:
            self.run.check_budget()
            self.run.note("saddle", "left a point that is stationary but not a minimum")
            self.restart(lower)
        return lower is not None

    def is_degenerate(self, leg: Leg) -> bool:
        assert self.curvature and leg.d0
        return verification.is_degenerate(self.state, leg.d0, self.curvature, self.start)

    def shake(self) -> bool:
        """Descend briefly from points around the iterate, and go on from any that ends lower."""
        run, state, method, units = self.run, self.state, self.method, self.state.model.units
        x, value = state.here.x * units.x, state.here.F * units.f
        ceiling = value - 1e-7 * max(abs(value), 1e-3 * abs(self.start.F - value))
        self.shakes += 1
        for target in islice(
            nudges(run.problem, x, self.sizes.at(x)), 2, 6 if self.shakes < 6 else 2
        ):
            y = feasible_point_near(run, target)
            if (
                y is not None
                and self.restart_at(y)
                and falls_below(self.state, self.method, ceiling)
            ):
                run.check_budget()
                run.note("shake", "found a lower point by descending from one nearby")
                self.restart(self.state.here)
                return True
        self.state, self.method = state, method
        return False

    def restore(self, leg: Leg) -> None:
        """Go to a point that meets the equalities, near this one or else elsewhere."""
        run, epseqn = self.run, self.run.options.epseqn
        run.check_budget()
        run.note("restore", "reduced the violation of the equalities by least squares")
        self.restart(self.state.here)
        model, here = self.state.model, self.state.here
        before = model.snecv(here.c)
        others = (feasible_point_near(run, x) for x in self.elsewhere)
        best, least = here.x, np.inf
        for x in chain([here.x], (x / model.units.x for x in others if x is not None)):
            x, snecv = restore_equalities(run, model, x)
            best, least = (x, snecv) if snecv < least else (best, least)
            if least <= max(epseqn, 1e-3 * before) or not run.spend_detour():
                break
        has_gained = least <= max(epseqn, 0.1 * before)
        if self.restart_at(best * model.units.x) and (has_gained or holds_to_rounding(self.state)):
            return
        run.record(self.state, None)
        if run.best is None and least > _NEARLY_MET * epseqn:
            raise Stop(Inform.EQUALITIES_UNMET)
        raise Stop(leg.failure)

    def look_beyond_plateau(self) -> Inform:
        """A long step can land where variables have no effect. Try again, with short steps."""
        run, plateau, start = self.run, self.run.latest, self.start
        assert self.curvature and plateau
        gained = abs(start.F - plateau.F)
        dead = self.curvature.influence * plateau.model.units.f < 1e-7 * min(abs(plateau.F), gained)
        if dead.any() and self.sizes.steepest.any():
            dead &= self.sizes.steepest * np.abs(plateau.x - start.x) > 1e-5 * gained
        if not dead.any():
            return Inform.SOLVED
        try:
            run.check_budget()
            self.reach = _CAUTIOUS_REACH
            x = feasible_point_near(run, np.where(dead, start.x, plateau.x))
            if x is None or not self.restart_at(x):
                return Inform.SOLVED
            run.note("plateau", "moved variables that had lost all effect back to their start")
            inform = self.solve()
        except Stop as stop:
            if stop.inform not in (*BREAKDOWNS, Inform.SOLVED):
                raise
            inform = stop.inform
        other = run.answer(inform)
        if other and plateau.F - 1e-9 * abs(plateau.F) > other.F:
            return inform
        run.latest = plateau
        return Inform.SOLVED

    def restart_at(self, x: Vector) -> bool:
        """Restart at a feasible x in the user's units, if everything is defined there."""
        model = self.state.model
        point = model.point(x / model.units.x)
        there = None if point is None else model.linearise(point)
        if there is not None:
            self.restart(there)
        return there is not None

    def restart(self, here: Linearisation, H: Matrix | None = None) -> None:
        """Begin the guarded iteration at a point of the current model, in units that suit it."""
        run, old = self.run, self.state.model.units
        units = natural_units(self.state.model, here, self.sizes.at(here.x * old.x))
        model = Model(in_units(run.problem, units), run.options, run.effort, units)
        model.differences.sharpened = self.state.model.differences.sharpened
        if H is not None:
            ratio = units.x / old.x
            H = H * ratio * ratio[:, None] * (old.f / units.f)
        self.state = State(model, converted(here, old, model), H, guarded=True)
        self.method = guarded_iterates(self.state, self.reach, is_guess=H is None)


def _sharpen_differences(state: State) -> None:
    """Forward differences vanish a little beside a minimum, so the end needs central ones."""
    differences = state.model.differences
    # In a strict run, this also shows whether any slope here had to be left out.
    if differences.needed and (differences.strict or not differences.is_central):
        differences.sharpened = True
        state.move_to(state.model.linearise(state.here.point) or state.here)
