"""Where a default run stands: its iterate, the iteration that moves it, and the units of both."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Units
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.slopes import norm
from fsqp_cli.engine.methods.fsqp.loop import published_iterates
from fsqp_cli.engine.methods.sqp.curvature.sizes import Sizes
from fsqp_cli.engine.methods.sqp.hessians import Bfgs, Newton
from fsqp_cli.engine.methods.sqp.loop import USUAL_REACH, sqp_iterates
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.recovery.starts import other_starts
from fsqp_cli.engine.rewrites.units import converted, in_units, natural_units
from fsqp_cli.engine.snapshot import Snapshot
from fsqp_cli.engine.thresholds import LEAST_GAIN, ROUNDING

#: The published method is not even tried if some quantity is this far from size 1.
_BADLY_SCALED = 1e3
#: A step below this share of the last shows more than linear convergence.
_SUPERLINEAR = 0.01
#: After so many checks by values alone have failed, the full one takes over.
_QUICK_CHECKS = 3
#: The share of eps that is worth a gradient, and that of its fall below which an objective is 0.
_WORTH, _NEAR_ZERO = 0.1, 1e-3
#: A start more than so many times higher tells no more of the objective's scale here. Beside such
#: a fall every saddle would look level.
_MOST_SPAN = 1e4


class Descent:
    """It begins as the published method, and is the guarded iteration after any restart."""

    def __init__(self, run: Run, start: Linearisation) -> None:
        self.run, self.start = run, start
        self.sizes = Sizes(run.problem, start)
        self.hessian = Bfgs()
        self.is_guarded, self.reach, self.shakes, self.plateaus = False, USUAL_REACH, 0, 0
        #: How many cycles in a row have gained nothing.
        self.idle = 0
        #: Whether fresh starts have been tried in the hope of a lower point.
        self.has_looked_elsewhere = False
        #: How often the noise has been found to differ from what was thought.
        self.soundings = 0
        #: Whether values have just belied the estimated slopes.
        self.doubts_slopes = False
        #: A minimum that has been verified, and then left in the hope of a lower one.
        self.minimum: Snapshot | None = None
        #: Starts yet to be tried for meeting the equalities.
        self.elsewhere = other_starts(run.problem, start.x)
        self.ways_off: Iterator[tuple[Vector, float]] = iter(())
        #: What the objective's slopes at the start promise over a step as long as x is large.
        self._promise = float(self.sizes.steepest.dot(self.sizes.at(start.x)))
        #: How many more times a minimum may be checked by values alone.
        self.quick_checks = _QUICK_CHECKS * (run.options.verify == "auto")
        if _saves_calls(run) or (run.model.has_some_hessian and not _suits_published(run)):
            self._begin_guarded(run.model, start)
        elif _is_badly_scaled(natural_units(run.model, start, self.sizes.at(start.x))):
            run.note("scale", "changed to units in which all quantities are of similar size")
            self._begin_guarded(run.model, start)
        else:
            self.state = State(run.model, start)
            self.iterates: Iterator[Direction] = published_iterates(self.state)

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
        F = self.F
        return min(max(self.run.highest - F, F - self.start.F), _MOST_SPAN * max(abs(F), 1))

    @property
    def magnitude(self) -> float:
        """|F|, less any large constant, which only differences of F cannot see through."""
        variation = 0 if self.state.model.differences.needed else max(self.span, self._promise)
        return min(abs(self.F), variation or np.inf)

    @property
    def may_check_by_values(self) -> bool:
        differences = self.state.model.differences
        return differences.needed and self.quick_checks > 0 and not differences.is_noisy

    @property
    def tolerance(self) -> float:
        """A gain that is not worth another estimated gradient, in the model's units."""
        eps, span = self.run.options.eps, self.span
        value = min(abs(self.F), max(span, self._promise)) + _NEAR_ZERO * min(span, 1)
        return _WORTH * eps * value / self.state.model.units.f

    def noise(self, d0: Direction | None) -> float:
        """How far noise may move the objective, in the model's units."""
        model = self.state.model
        return model.noise_in(d0.constraints if d0 else np.zeros(model.nc))

    def is_closing_in(self, d: Vector) -> bool:
        """Whether Newton's next step is so much shorter than the last that the curvature holds.

        Towards an inflection the curvature fades, and each step is about half the last.
        """
        state = self.state
        last = norm(state.here.x - state.previous.x)
        return not self.hessian.has_hastened and norm(d) <= _SUPERLINEAR * last

    def is_below(self, point: Snapshot, other: Snapshot) -> bool:
        margin = LEAST_GAIN * self.magnitude + ROUNDING * abs(other.F)
        margin += self.noise(None) * self.state.model.units.f
        return point.is_feasible and other.F - margin > point.F

    def forget_start(self) -> None:
        """Take the first slopes to be those of the iterate."""
        here = converted(self.state.here, self.state.model.units, self.run.model)
        self.start = self.run.model.linearisation(self.start.point, here.G, here.J)
        self.sizes = Sizes(self.run.problem, self.start)

    def announce(self, tag: str, text: str) -> None:
        """Say what is being done for the sake of further iterations, if any are allowed."""
        self.run.check_budget()
        self.run.note(tag, text)

    def restart(self, here: Linearisation, H: Matrix | None = None, exact: bool = True) -> None:
        """Begin the guarded iteration at a point of the current model, in units that suit it."""
        self._begin_guarded(self.state.model, here, H, exact)

    def _begin_guarded(
        self, before: Model, here: Linearisation, H: Matrix | None = None, exact: bool = True
    ) -> None:
        run, old = self.run, before.units
        self.sizes.shrink_to_equalities(before, here)
        units = natural_units(before, here, self.sizes.at(here.x * old.x))
        problem, independent = in_units(run.problem, units), run.model.polytope.independent
        model = Model(problem, run.options, run.effort, units, independent=independent)
        model.differences.sharpened = before.differences.sharpened
        if H is not None:
            ratio = units.x / old.x
            H = H * ratio * ratio[:, None] * (old.f / units.f)
        self.state = State(model, converted(here, old, model), H)
        self.hessian = (Newton if model.has_some_hessian and exact else Bfgs)(is_guess=H is None)
        self.iterates = sqp_iterates(self.state, self.hessian, self.reach)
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
        if (
            minimum is None
            or inform == Inform.UNBOUNDED
            or (other and self.is_below(other, minimum))
        ):
            return inform
        self.run.latest = minimum
        return Inform.SOLVED


def _saves_calls(run: Run) -> bool:
    """Whether the guarded iteration should begin at once, for want of gradients."""
    model = run.model
    if model.differences.is_noisy or model.constraints.is_simulated:
        return True
    is_wanting = model.differences.needed and run.options.gradients == "symbolic"
    is_constrained = (
        model.nc
        or len(model.polytope.rows)
        or np.isfinite([model.polytope.lower, model.polytope.upper]).any()
    )
    return is_wanting and bool(is_constrained) and not _suits_published(run)


def _suits_published(run: Run) -> bool:
    """Whether the problem is of the kind that FSQP was made for, and its start was feasible."""
    is_its_kind = run.model.ni > 0 or run.model.nf > 1
    return is_its_kind and not run.iterations[1] and run.options.hessian == "auto"


def _is_badly_scaled(units: Units) -> bool:
    factors = np.concatenate((units.x, [units.f], units.c))
    return not 1 / _BADLY_SCALED <= factors.min() <= factors.max() <= _BADLY_SCALED
