"""The state of an SQP run: its iterate, the iteration that moves it, and their scaling."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import Nonzeros, nonzeros_of
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, Stop, Units
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.dense import is_definite
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.method import Method
from fsqp_cli.engine.methods.fsqp.loop import published_iterates
from fsqp_cli.engine.methods.sqp.curvature.sizes import TypicalSizes
from fsqp_cli.engine.methods.sqp.hessians import Bfgs, Lbfgs, Newton
from fsqp_cli.engine.methods.sqp.line_search import MAX_STEP
from fsqp_cli.engine.methods.sqp.loop import sqp_iterates
from fsqp_cli.engine.methods.sqp.phase_one import feasible_point_near, find_start
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.units import converted, in_units, natural_scaling
from fsqp_cli.engine.termination.tolerances import Tolerances

# These are empirical.
#: The published method is not tried if a scale factor is this far from 1, either way.
_BADLY_SCALED = 1e3
#: A step below this fraction of the last shows superlinear convergence.
_SUPERLINEAR = 0.01
#: A decrease below this multiple of the tolerance is not worth another estimated gradient.
_WORTH = 0.1
#: The maximum step length after a cautious restart, in scaled variables.
_MAX_CAUTIOUS_STEP = 0.1
#: With more variables than this, a Hessian estimate is too large to go with every result.
_MOST_REMEMBERED = 300


class SqpSolver(Method):
    """It begins as the published method, and is SQP with corrections after any restart."""

    def find_feasible_point(self) -> None:
        run = self.run
        #: The problem in the user's units, and the first iterate.
        self.model, self.start = model, start = find_start(run)
        self.typical, self.first_x = TypicalSizes(model.problem, start), start.x
        least = run.warm.vector("sizes", model.n) if run.warm else None
        is_warm = least is not None and bool((least > 0).all())
        self.typical.least = least if least is not None and is_warm else self.typical.least
        self.first_slopes, sizes = self.typical.steepest, self.typical.at(start.x)
        self.tolerances = Tolerances(run, start.F, float(self.first_slopes.dot(sizes)))
        self.has_constant_objective = model.objectives.linear and not np.count_nonzero(start.G)
        self.hessian, self.is_published, self.max_step = Bfgs(), True, MAX_STEP
        self.keeps_equalities = run.keeps_equalities  # Phase 1 may have found some.
        if run.warm and is_warm:
            H = run.warm.vector("hessian", model.n**2)
            H = None if H is None or model.has_hessian else H.reshape(model.n, -1)
            self._begin(model, start, H if H is not None and is_definite(H) else None)
            self.may_be_settled = True
        elif (
            self.keeps_equalities
            or _saves_calls(run, model)
            or run.options.hessian == "lbfgs"
            or (model.has_some_hessian and not _suits_published(run, model))
        ):
            self._begin(model, start)
        elif _is_badly_scaled(natural_scaling(model, start, sizes)):
            run.note("scale", "changed to units in which all quantities are of similar size")
            self._begin(model, start)
        else:
            self.state, self.may_be_settled = State(model, start), True
            self.directions: Iterator[Direction] = published_iterates(self.state)

    @property
    def x(self) -> Vector:
        return self.state.here.x * self.state.model.units.x

    @property
    def F(self) -> float:
        return self.state.here.F * self.state.model.units.f

    @property
    def is_feasible(self) -> bool:
        return self.state.is_feasible

    @property
    def sizes(self) -> Vector:
        return self.typical.at(self.x)

    @property
    def region(self) -> Problem:
        return self.model.problem

    @property
    def span(self) -> float:
        return self.tolerances.span(self.F)

    @property
    def magnitude(self) -> float:
        """|F| less any large constant, unless its rounding error limits finite differences."""
        is_estimated = self.state.model.differences.needed
        return abs(self.F) if is_estimated else self.tolerances.magnitude(self.F)

    @property
    def worthless_decrease(self) -> float:
        """A decrease that is not worth another estimated gradient, in the model's units."""
        F, tolerances = self.F, self.tolerances
        return _WORTH * tolerances.negligible(F, tolerances.magnitude(F)) / self.state.model.units.f

    def equalities(self) -> tuple[Vector, Nonzeros]:
        here, ni, units = self.state.here, self.state.model.ni, self.state.model.units
        return (here.c * units.c)[ni:], nonzeros_of(here.J[ni:] * units.c[ni:, None] / units.x)

    def rise_to(self, x: Vector) -> float | None:
        state, model = self.state, self.state.model
        y = x / model.units.x
        point = model.point(y) if model.polytope.holds(y) else None
        return point and (state.merit(point) - state.merit(state.here.point)) * model.units.f

    def is_superlinear(self, d: Vector) -> bool:
        """Whether Newton's next step is far shorter than the last, as near a regular minimum.

        Near an inflection convergence is only linear: each step is about half the last.
        """
        state = self.state
        last = norm(state.here.x - state.previous.x)
        return not self.hessian.has_extrapolated and norm(d) <= _SUPERLINEAR * last

    def forget_start(self) -> None:
        """Take the first gradients to be those of the iterate, and c within its noise to be 0."""
        model = self.state.model
        here = converted(self.state.here, model.units, self.model)
        x, f, c = self.start.point
        c = np.where(np.abs(c) <= model.c_noise * model.units.c, 0, c)
        self.start = self.model.linearisation(Point(x, f, c), here.G, here.J)
        self.typical = TypicalSizes(self.model.problem, self.start)
        self.first_slopes = self.typical.steepest

    def begin_at(self, here: Linearisation, H: Matrix | None = None, exact: bool = True) -> None:
        """Begin SQP at a point of the current model, in a scaling that suits it."""
        self._begin(self.state.model, here, H, exact)

    def _begin(
        self, before: Model, here: Linearisation, H: Matrix | None = None, exact: bool = True
    ) -> None:
        run, old = self.run, before.units
        units = natural_scaling(before, here, self.typical.at(here.x * old.x))
        problem, independent = in_units(self.model.problem, units), self.model.polytope.independent
        model = Model(problem, run.options, run.effort, units, independent=independent)
        model.keeps_equalities = self.keeps_equalities
        model.differences.always_central = before.differences.always_central
        if H is not None:
            ratio = units.x / old.x
            H = H * ratio * ratio[:, None] * (old.f / units.f)
        self.state = State(model, here := converted(here, old, model), H)
        if model.tangents:
            model.tangents.linearise(here.x, here.c, here.J)
        estimate = Lbfgs if run.options.hessian == "lbfgs" else Bfgs
        self.hessian = (Newton if model.has_some_hessian and exact else estimate)(
            is_guess=H is None
        )
        self.directions = sqp_iterates(self.state, self.hessian, self.max_step)
        self.is_published = self.may_be_settled = False

    def memory(self, answer: Record) -> dict[str, Any]:
        if not hasattr(self, "state"):
            return {}
        state, (unit, f, *_) = self.state, self.state.model.units
        memory = self.tolerances.memory(self.F) | {"sizes": self.typical.least}
        if not state.model.has_hessian and state.model.n <= _MOST_REMEMBERED:
            return memory | {"hessian": state.H * f / unit / unit[:, None]}
        return memory

    def begin_at_feasible(self, x: Vector | None) -> bool:
        """`begin_at` for a feasible x in the user's units, if everything is defined there."""
        model = self.state.model
        point = None if x is None else model.point(x / model.units.x)
        there = None if point is None else model.linearise(point)
        if there is not None:
            self.begin_at(there)
        return there is not None

    def move_to(self, x: Vector, is_cautious: bool = False) -> bool:
        self.max_step = _MAX_CAUTIOUS_STEP if is_cautious else MAX_STEP
        run, spent = self.run, self.run.inner_iterations
        try:
            return self.begin_at_feasible(feasible_point_near(run, self.model, x))
        except Stop as stop:
            if stop.inform != Inform.ITERATION_LIMIT:
                raise
            return False
        finally:
            run.inner_iterations = spent  # A trial's slow phase 1 must not end the run itself.

    def adopt(self, trial: Self) -> None:
        super().adopt(trial)
        self.begin_at(self.state.here)


def _saves_calls(run: Run, model: Model) -> bool:
    """Whether to skip the published method, which needs more calls without gradients."""
    if model.differences.is_noisy or model.constraints.is_simulated:
        return True
    is_wanting = model.differences.needed and run.options.gradients == "symbolic"
    is_constrained = (
        model.nc
        or len(model.polytope.rows)
        or np.isfinite([model.polytope.lower, model.polytope.upper]).any()
    )
    return is_wanting and bool(is_constrained) and not _suits_published(run, model)


def _suits_published(run: Run, model: Model) -> bool:
    """Whether the problem is of the kind that FSQP was made for, and its start was feasible."""
    is_its_kind = model.ni > 0 or model.nf > 1
    return is_its_kind and not run.iterations[1] and run.options.hessian == "auto"


def _is_badly_scaled(units: Units) -> bool:
    factors = np.concatenate((units.x, [units.f], units.c))
    return not 1 / _BADLY_SCALED <= factors.min() <= factors.max() <= _BADLY_SCALED
