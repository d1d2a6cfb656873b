"""What the driver needs of a method. Every quantity here is in the user's units."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import Any, NamedTuple, Self

from fsqp_cli.core.problem import Matrix, Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import Nonzeros
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.termination.tolerances import KktError, Tolerances


class Pause(Enum):
    """Why a method asks for its iterate to be examined."""

    SETTLED = "its step is short, or predicts no decrease"
    SLOW = "it is still under way, but slowly"
    STUCK = "it cannot take a step"


class Progress(NamedTuple):
    """What the iterations of one cycle achieved, by the method's own merit function."""

    decrease: float
    has_advanced: bool
    #: Whether the method was doing its best, and gained nothing.
    is_idle: bool
    #: Whether its line search has been cutting steps to almost nothing.
    is_crawling: bool
    #: Whether it is getting no closer to the nonlinear equalities.
    misses_equalities: bool


class Cycle(NamedTuple):
    """The iterations from one restart until there is a reason to examine the iterate."""

    pause: Pause
    #: What to report if nothing better comes.
    failure: Inform
    iterations: int
    progress: Progress
    #: How many cycles in a row have been idle.
    idle: int
    #: The variables that are on their way to infinity, for ever less decrease.
    diverging: Sequence[int]


class LocalModel(NamedTuple):
    """The second-order model of the Lagrangian at an iterate, along its active constraints."""

    #: Each variable's typical magnitude.
    sizes: Vector
    #: The objective's magnitude, and its change over a step of those sizes, to first order.
    value: float
    variation: float
    #: Steps of those sizes, least curved first, and the second derivative along each.
    directions: Matrix
    curvatures: Vector
    #: Curvature below this fraction of the largest could be error, or hide a higher-order descent.
    resolution: float
    #: How far the Lagrangian's terms change when one variable moves by its size. inf if unknown.
    influence: Vector
    #: Newton's step.
    newton: Vector
    #: Whether the steps are shrinking superlinearly, which they do not near an inflection.
    is_superlinear: bool


class Measurement(NamedTuple):
    """What a method has found out about its iterate."""

    #: One for each estimate of the multipliers. There is none where derivatives prove nothing.
    errors: Sequence[KktError] = ()
    local: LocalModel | None = None
    #: Whether the reduced Hessian is positive definite and every active constraint binds.
    is_strict: bool = False
    #: Whether derivatives cannot settle if a stationary point here is a minimum.
    is_degenerate: bool = False
    #: Whether a constraint qualification fails, so that there are no true multipliers.
    lacks_multipliers: bool = False
    #: Whether it has learnt enough to go on, with no need to judge this point.
    is_under_way: bool = False


class Method(ABC):
    """A shallow copy is a method of its own once it has been moved, as trial solves need."""

    tolerances: Tolerances
    #: The first point of phase 2, and the objectives' steepest slope along each variable there.
    first_x: Vector
    first_slopes: Vector
    #: Whether any feasible point is a minimum.
    has_constant_objective: bool
    #: The work of one iteration, relative to that on a small problem.
    cost = 1.0
    #: Multiplies the iterations that a trial solve gets.
    patience = 1

    def __init__(self, run: Run) -> None:
        self.run = run
        #: Whether steps stay on the nonlinear equalities once these are met.
        self.keeps_equalities = run.keeps_equalities

    @property
    @abstractmethod
    def x(self) -> Vector: ...

    @property
    @abstractmethod
    def F(self) -> float: ...

    @property
    @abstractmethod
    def is_feasible(self) -> bool: ...

    @property
    @abstractmethod
    def sizes(self) -> Vector:
        """Each variable's typical magnitude near the iterate."""

    @property
    @abstractmethod
    def region(self) -> Problem:
        """The problem whose bounds and linear rows another start should meet."""

    @property
    def is_convex(self) -> bool:
        """Whether the problem is known to be a convex QP, whose minima are global and attained."""
        return False

    @property
    def noise(self) -> float:
        """How far noise in the functions may move the Lagrangian."""
        return 0.0

    @abstractmethod
    def find_feasible_point(self) -> None:
        """Phase 1. It raises Stop if that fails."""

    @abstractmethod
    def iterates(self) -> Iterator[tuple[Record, Pause | None]]:
        """The iterates of a new cycle, from the current one on. It may raise Breakdown."""

    @abstractmethod
    def progress(self) -> Progress:
        """That of the cycle which has just ended."""

    @abstractmethod
    def measure(self, cycle: Cycle) -> Measurement:
        """It may evaluate functions and sharpen its derivatives, but the iterate stays."""

    @abstractmethod
    def equalities(self) -> tuple[Vector, Nonzeros]:
        """The values of the nonlinear equalities, and their Jacobian."""

    @abstractmethod
    def rise_to(self, x: Vector) -> float | None:
        """The merit at x less that at the iterate. None if x is infeasible or undefined."""

    @abstractmethod
    def take_lower(self, steps: Sequence[Vector], margin: float) -> bool:
        """Go to the first of these steps that, once corrected, gains the margin."""

    @abstractmethod
    def move_to(self, x: Vector, is_cautious: bool = False) -> bool:
        """Begin afresh from a feasible point near x, if one is found. Caution means short steps."""

    @abstractmethod
    def memory(self, answer: Record) -> dict[str, Any]:
        """What a warm start from this point, which is at or near the iterate, should know."""

    def spares(self) -> dict[str, Any]:
        """What a further solve in a series would otherwise have to set up again."""
        return {}

    def adopt(self, trial: Self) -> None:
        """Go on from where a copy has got to."""
        vars(self).update(vars(trial))

    @abstractmethod
    def restart(self, cycle: Cycle) -> bool:
        """Begin afresh at the iterate, with new scaling. False if that could not help."""

    def relax_if_stuck(self, cycle: Cycle) -> None:
        """Where the equalities are too degenerate to follow, leave them, and come back later.

        The points in between are not iterates. A strict run may not evaluate the objective there.
        """
        if cycle.pause == Pause.STUCK and not self.run.is_fenced:
            self.keeps_equalities = False

    def resume(self) -> bool:
        """Go on after a measurement that `is_under_way`. True if the functions proved noisy."""
        raise NotImplementedError

    def refine_derivatives(self, cycle: Cycle, is_degenerate: bool) -> bool:
        """Take more accurate derivatives from now on, if theirs may be what holds it back."""
        return False

    @abstractmethod
    def restore(self) -> bool:
        """Get closer to the nonlinear equalities, within the inequalities."""

    @abstractmethod
    def polish(self) -> bool:
        """Put the last touch to a minimum, and record it. False if that shows it to be none."""
