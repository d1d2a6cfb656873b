"""What the method carries from one iteration to the next."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.events import Detail
from fsqp_cli.core.problem import Matrix, Rows, Vector
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point
from fsqp_cli.engine.linalg import qp

# From the User's Guide for FFSQP (Zhou, Tits and Lawrence, 1997).
#: The first penalty on each nonlinear equality.
FIRST_PENALTY = 2.0
#: The first and least C_k, which sets how far inside the constraints NL aims.
LEAST_CK = 0.01
_SIGNS = np.array([1.0, -1.0])


class Direction(NamedTuple):
    """The SQP direction d0, with the multipliers of its QP."""

    d: Vector
    norm: float
    #: The merit function's directional derivative m'(d0).
    slope: float
    solution: qp.Solution
    #: The multipliers of f and of c, in the problem's own signs.
    objectives: Vector
    constraints: Vector


class AcceptedStep(NamedTuple):
    """An accepted point, with its step length t, and the weight ρ of the inward direction."""

    there: Linearisation
    t: float
    tilt: float


class State:
    """An iterate, with the Hessian estimate H, the penalties p and the line search's memory."""

    def __init__(self, model: Model, start: Linearisation, H: Matrix | None = None) -> None:
        self.model = model
        self.nonmonotone = model.options.nonmonotone and model.phase == 2
        self.H = np.eye(model.n) if H is None else H
        self.updates_since_reset = 0
        self.p: Vector = np.full(model.ne, FIRST_PENALTY)
        self.Ck = LEAST_CK
        self.step: AcceptedStep | None = None
        #: The decrease, by the trapezoidal rule, of steps too small to change F's rounded value.
        self.unseen_decrease = 0.0
        #: F and |h| at the iterates that the nonmonotone line search compares with.
        self.recent: deque[tuple[float, Vector]] = deque(
            maxlen=(4 if model.nc else 3) if self.nonmonotone else 1
        )
        #: The latest solution of each kind of QP, to start the next one from.
        self.guesses: dict[str, qp.Solution] = {}
        #: Where details go, while anybody wants them.
        self.show: Callable[[Detail], None] | None = None
        self.signs: Vector = np.ones(model.nc)
        self.here = start
        self.move_to(start, orient=True)

    @property
    def has_ended_phase_one(self) -> bool:
        return self.model.phase == 1 and self.here.F <= 0

    @property
    def is_kept(self) -> bool:
        """Whether the next iterate must meet the nonlinear equalities."""
        return self.model.keeps_equalities and (self.is_feasible or self.model.strict)

    @property
    def off_bounds(self) -> Vector:
        """For each variable, the sign of a step away from its nearer bound."""
        return np.where(self.upper < -self.lower, -1.0, 1.0)

    def move_to(self, here: Linearisation, orient: bool = False) -> None:
        """Take a new iterate, and linearise the constraints on a step as rows·d <= slack."""
        model, polytope = self.model, self.model.polytope
        #: Whether the nonlinear equalities hold, as all other constraints always do.
        is_feasible = not model.ne or model.meets_equalities(here.x, here.c, here.J)
        self.previous, self.here, self.is_feasible = self.here, here, is_feasible
        self.lower, self.upper = polytope.lower - here.x, polytope.upper - here.x
        #: Each h is given the sign that makes it negative, and is then one more inequality.
        self.c, self.J = here.c, here.J
        if model.ne:
            if orient:
                self.signs = _SIGNS.take(here.c > 0)
            self.c, self.J = self.signs * here.c, self.signs[:, None] * here.J
        self.rows, self.slack = self.J, -self.c
        if len(polytope.rows):
            self.rows = np.concatenate((self.J, polytope.rows))
            self.slack = np.concatenate((self.slack, polytope.room(here.x)))
        self.recent.append((here.F, self.slack[model.ni : model.nc]))

    def relinearise(self) -> None:
        """Take the iterate's gradients again, now that the differences have changed."""
        self.move_to(self.model.linearise(self.here.point) or self.here)

    def penalty(self, c: Vector) -> float:
        return float(self.p.dot(np.abs(c[self.model.ni :]))) if self.model.ne else 0.0

    def merit(self, point: Point) -> float:
        """The exact l1 penalty function F + Σ p |h|. Inequalities hold, so they need no term."""
        F = self.model.largest(point.f)
        return F + self.penalty(point.c) if self.model.ne else F

    def reference(self) -> float:
        """The merit that a step must improve on: the largest recent one, under today's p."""
        return max(F + float(self.p.dot(violations)) for F, violations in self.recent)

    def penalty_gradient(self) -> Vector:
        return -self.p.dot(self.J[self.model.ni :]) if self.model.ne else np.zeros(self.model.n)

    def objective_slope(self, d: Vector) -> float:
        here, nf = self.here, self.model.nf
        if nf > 1:
            return float((here.terms - here.F + here.term_gradients @ d).max())
        return here.G.dot(d).item() if nf else 0.0

    def slope(self, d: Vector) -> float:
        """m'(d), the change in the merit that the gradients predict."""
        change, model = self.objective_slope(d), self.model
        return change - float(self.p.dot(self.J[model.ni :].dot(d))) if model.ne else change

    def detail(self, label: str, value: float | Vector | Matrix, rows: Rows | None = None) -> None:
        if self.show:
            self.show(Detail(label, value, rows))


def interpolated_step(t: float, slope: float, rise: float) -> float:
    """Backtracking by quadratic interpolation, safeguarded to lie between t/10 and t/2."""
    excess = rise - slope * t
    return t * min(max(-slope * t / (2 * excess), 0.1), 0.5) if excess > 0 else t / 2
