"""Where a default run stands: its iterate, the iteration that moves it, and the units of both."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.curvature.sizes import Sizes
from fsqp_cli.engine.evaluation.model import Linearisation, Model
from fsqp_cli.engine.iterations.guarded.loop import USUAL_REACH, guarded_iterates
from fsqp_cli.engine.iterations.published.loop import published_iterates
from fsqp_cli.engine.iterations.state import Direction, State
from fsqp_cli.engine.rewrites.units import converted, in_units, natural_units
from fsqp_cli.engine.run import Run
from fsqp_cli.engine.snapshot import Snapshot
from fsqp_cli.engine.starting import perturbations
from fsqp_cli.engine.thresholds import LEAST_GAIN

#: The published method is not even tried if some quantity is this far from size 1.
_BADLY_SCALED = 1e3


class Descent:
    """It begins as the published method, and is the guarded iteration after any restart."""

    def __init__(self, run: Run, start: Linearisation) -> None:
        self.run, self.start = run, start
        self.sizes = Sizes(run.problem, start)
        self.state = State(run.model, start)
        self.iterates: Iterator[Direction] = published_iterates(self.state)
        self.is_guarded, self.reach, self.shakes = False, USUAL_REACH, 0
        #: How many cycles in a row have gained nothing.
        self.idle = 0
        #: A minimum that has been verified, and then left in the hope of a lower one.
        self.minimum: Snapshot | None = None
        #: Starts yet to be tried for meeting the equalities.
        self.elsewhere = perturbations(run.problem, start.x)
        units = natural_units(run.model, start, self.sizes.at(start.x))
        factors = np.concatenate((units.x, [units.f], units.c))
        if not 1 / _BADLY_SCALED <= factors.min() <= factors.max() <= _BADLY_SCALED:
            run.note("scale", "changed to units in which all quantities are of similar size")
            self.restart(start)

    @property
    def x(self) -> Vector:
        """The iterate, in the user's units."""
        return self.state.here.x * self.state.model.units.x

    @property
    def F(self) -> float:
        return self.state.here.F * self.state.model.units.f

    @property
    def span(self) -> float:
        """How far the objective has come, in the user's units."""
        return max(self.run.highest - self.F, self.F - self.start.F)

    def announce(self, tag: str, text: str) -> None:
        """Say what is being done for the sake of further iterations, if any are allowed."""
        self.run.check_budget()
        self.run.note(tag, text)

    def restart(self, here: Linearisation, H: Matrix | None = None) -> None:
        """Begin the guarded iteration at a point of the current model, in units that suit it."""
        run, old = self.run, self.state.model.units
        units = natural_units(self.state.model, here, self.sizes.at(here.x * old.x))
        model = Model(in_units(run.problem, units), run.options, run.effort, units)
        model.differences.sharpened = self.state.model.differences.sharpened
        if H is not None:
            ratio = units.x / old.x
            H = H * ratio * ratio[:, None] * (old.f / units.f)
        self.state = State(model, converted(here, old, model), H)
        self.iterates = guarded_iterates(self.state, self.reach, is_guess=H is None)
        self.is_guarded = True

    def restart_at(self, x: Vector | None) -> bool:
        """Restart at a feasible x in the user's units, if everything is defined there."""
        model = self.state.model
        point = None if x is None else model.point(x / model.units.x)
        there = None if point is None else model.linearise(point)
        if there is not None:
            self.restart(there)
        return there is not None

    def concluded(self, inform: Inform) -> Inform:
        """The verdict. A minimum that was left stands, unless a lower point has been found."""
        other, minimum = self.run.answer(inform), self.minimum
        if minimum is None or inform.status not in ("solved", "stalled"):
            return inform
        if other and minimum.F - LEAST_GAIN * abs(minimum.F) > other.F:
            return inform
        self.run.latest = minimum
        return Inform.SOLVED
