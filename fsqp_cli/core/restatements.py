"""How a problem with kinks, whole intervals or differential equations is put to the engine.

The rows of a problem are numbered here with its objectives first, and then its constraints.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fsqp_cli.core.problem import Functions, Mask, Problem, Restatement, Rows, Vector


@dataclass(frozen=True, eq=False)
class Restated:
    """Another problem, whose variables begin with the user's."""

    problem: Problem
    #: The user's row that each of its rows serves.
    origins: Rows
    #: Which of its rows only bound an added variable.
    is_added: Mask
    #: Which of the user's rows it does not have just as they are.
    is_changed: Mask


@dataclass(frozen=True, eq=False)
class Smoothed(Restatement):
    """The problem with a variable in place of each kink that can be removed."""

    restated: Restated
    #: From the user's x, the least values that the added variables can take.
    added_at: Callable[[Vector], Vector]
    #: Whether those are instead the results of linear solves, whose equations must be kept.
    has_states: bool = False


class Softenable(Functions):
    """A block that may hold eigenvalues, which have kinks where they are repeated."""

    has_eigenvalues: bool

    @abstractmethod
    def softened(self, x: Vector, share: float) -> Functions:
        """With a soft minimum and maximum for the extreme eigenvalues.

        The smoothing parameter of each is `share` times its size at x.
        """


class Points(NamedTuple):
    """Points of intervals: which worst case each serves, and how far along it is, from 0 to 1.

    With tolerances each point has a row of shares: one for its interval, and one for each of them.
    """

    cases: Rows
    shares: Vector

    def chosen(self, which: Mask | Rows) -> "Points":
        return Points(self.cases[which], self.shares[which])


class WorstPoint(NamedTuple):
    row: int
    #: What the index is called.
    name: str
    value: float
    #: How far along the interval that is. With tolerances, it is the whole point.
    share: float | Vector


class Course(NamedTuple):
    """A row along its interval. An objective has the sign that is minimised."""

    row: int
    name: str
    indices: Vector
    values: Vector
    #: With tolerances, where `values` are the worst: the nominal ones, and the best.
    nominal: Vector | None = None
    best: Vector | None = None


class Intervals(Restatement, ABC):
    """The worst cases over whole intervals, or over tolerances, that a problem's rows hold."""

    has_tolerances = False
    #: Which rows hold any.
    rows: Mask
    #: A coarse grid to begin on.
    first_points: Points

    @abstractmethod
    def on(self, points: Points, *, seeking: bool = False) -> Restated:
        """The problem with each worst case taken over its points alone.

        If `seeking`, its objectives are the inequalities over intervals, and it has no nonlinear
        equalities. That is phase 1, but it goes on inwards once they hold at the points.
        """

    @abstractmethod
    def tolerances(self, x: Vector) -> Vector:
        """By how much each row may exceed 0 at x, for it to count as holding."""

    @abstractmethod
    def refined(self, points: Points, x: Vector, allowed: Vector | None = None) -> Points | None:
        """More points, around the worst ones at x. None if these miss nothing that matters.

        What matters is more than a tolerance, or else more than is `allowed` to some row.
        """

    @abstractmethod
    def unbounded_rows(self, points: Points, x: Vector) -> Rows:
        """Those that are undefined or have a pole at x, somewhere along an interval."""

    @abstractmethod
    def courses(self, x: Vector) -> list[Course]:
        """Of each row that is just one worst case."""

    @abstractmethod
    def peaks(self, x: Vector) -> Points:
        """The local maxima of each worst case."""

    @abstractmethod
    def worst_points(self, x: Vector) -> list[WorstPoint]: ...
