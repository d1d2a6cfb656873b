"""What a run tells its listeners. Logs, traces, plots and callbacks all start here."""

import math
from dataclasses import dataclass

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Matrix, Problem, Rows, Vector
from fsqp_cli.core.result import Result, RowValues


@dataclass(frozen=True, eq=False)
class Iterate:
    """One iterate, in the user's units and signs. What is not known there is NaN."""

    #: 1 while a feasible point is sought, and 2 from then on.
    phase: int
    #: From 1, within its phase. It is 0 if the run ended before its first iteration.
    iteration: int
    x: Vector
    #: The largest objective (the smallest, for `maximize`). None without one, and in phase 1.
    objective: float | None
    #: Objectives as written, and constraints as the solver's functions.
    values: RowValues
    violation: float
    snecv: float
    #: Whether x keeps the promise of feasibility, and has snecv <= epseqn.
    feasible: bool
    multipliers: RowValues
    bound_multipliers: Vector
    #: The objectives' gradients, weighted by their multipliers, in the sign that is minimised.
    objective_gradient: Vector
    ncallf: int
    ncallg: int
    d0norm: float = math.nan
    ktnorm: float = math.nan
    #: The length t and the tilt ρ of the step that led here. None if no search did.
    step: float | None = None
    tilt: float | None = None
    #: The worst `objective` of the last few iterates, in phase 2 of the nonmonotone search.
    recent_worst: float | None = None


@dataclass(frozen=True)
class Note:
    """A safeguard acted, on the way to the next iterate."""

    #: One word of at most eight letters, for a table.
    tag: str
    #: A phrase for the log, which the names of `constraints` complete.
    text: str
    constraints: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Detail:
    """One of the method's own quantities in phase 2, under its label in the guide's log."""

    label: str
    value: float | Vector | Matrix
    #: For trial values, the row of each in `Labels`, from 0, in the order tested.
    rows: Rows | None = None


class StopRun(Exception):
    """Raised by a listener to end the run as `interrupted`, with the best iterate so far."""


class Listener:
    """Hears `started`, then iterates with the notes and details between them, then `finished`."""

    #: Details are made only while some listener has this set. It may change at each iterate.
    wants_details: bool = False

    def started(self, problem: Problem, options: Options) -> None:
        """The input has been checked, and nothing has been evaluated."""

    def iterate(self, iterate: Iterate) -> None:
        """The direction d0 is known at a new iterate, and the step from it is yet to come."""

    def note(self, note: Note) -> None:
        """A safeguard acted."""

    def detail(self, detail: Detail) -> None:
        """Part of the step from the latest iterate."""

    def reviewed(self, result: Result, final: Iterate) -> Result:
        """The last chance to call the user's functions, and to correct or refuse the result."""
        return result

    def finished(self, result: Result, final: Iterate) -> None:
        """`final` is the point returned, with the counts of the whole run.

        After an early stop that is the best iterate, which need not be the latest.
        """
