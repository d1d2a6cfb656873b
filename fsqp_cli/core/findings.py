"""The evidence for why a run failed, as rows and numbers for a message to name."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.restatements import WorstPoint


class Function(NamedTuple):
    kind: Literal["objective", "constraint"]
    row: int


class Undefined(NamedTuple):
    function: Function
    part: Literal["value", "gradient"]
    x: Vector


class WrongSlope(NamedTuple):
    function: Function
    variable: int
    given: float
    measured: float
    by_hand: bool


class Verified(NamedTuple):
    """The checks that a solution has passed."""

    #: "strict" or "loose". None if the run ended by some other test.
    tolerance: str | None = None
    second_order: bool = False


@dataclass
class Findings:
    """Constraints are rows in the solver's order, and bounds are named by their variable."""

    verified: Verified = field(default_factory=Verified)
    #: Constraints and bounds that keep the violated ones from being met.
    blocking: list[int] = field(default_factory=list)
    bounds: list[int] = field(default_factory=list)
    #: Whether the linear constraints are proved to have no solution.
    proved: bool = False
    runaway: Sequence[int] = field(default_factory=list)
    #: Variables that have no effect at a minimum.
    undetermined: list[int] = field(default_factory=list)
    undefined: Undefined | None = None
    wrong_slope: WrongSlope | None = None
    redundant: list[int] = field(default_factory=list)
    #: Nonlinear inequalities that leave no interior at the point.
    pinched: list[int] = field(default_factory=list)
    #: Those of them that the point returned meets only to a tolerance.
    relaxed: list[int] = field(default_factory=list)
    #: The noise in the objective and in the worst equality, if the answer is only as good as that.
    noise: float = 0.0
    equality_noise: float = 0.0
    pairs: list[tuple[int, int]] = field(default_factory=list)
    #: Where the rows over whole intervals are at their worst, and how often points were added.
    worst_points: list[WorstPoint] = field(default_factory=list)
    refinements: int = 0
