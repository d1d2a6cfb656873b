"""Gradients: the problem's own where it has them, and finite differences for the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import NO_ROWS, Functions, Matrix, Rows, Vector
from fsqp_cli.core.watch import on_calling_thread
from fsqp_cli.engine.algebra import qp
from fsqp_cli.engine.algebra.slopes import norm, row_norms
from fsqp_cli.engine.evaluation.polytope import Polytope
from fsqp_cli.engine.rewrites.blocks import known_gradients

_FORWARD_STEP = MACHINE_EPSILON ** (1 / 2)
_CENTRAL_STEP = MACHINE_EPSILON ** (1 / 3)
#: How far inside a curved constraint an oblique step aims, as a fraction of its length.
_INWARD = 1e-2
#: How hard such a step is pulled along its direction, and the least share that must go that way.
_PULL, _LEAST_ALONG = 100, 1e-4


@dataclass
class Differences:
    objectives: Functions
    constraints: Functions
    polytope: Polytope
    #: How many of the constraints are inequalities.
    ni: int
    strict: bool
    #: The option `gradients`, and `udelta` in each variable's unit.
    kind: str
    least_step: Vector
    #: With costly functions, one gradient can outlast the time limit.
    check_clock: Callable[[], None]
    #: Whether to difference centrally whatever `kind` says, for the rows that need it.
    sharpened: bool = False

    def __post_init__(self) -> None:
        self.f_rows, self.c_rows = self._missing(self.objectives), self._missing(self.constraints)
        self.needed = bool(len(self.f_rows) or len(self.c_rows))
        #: Whether the latest gradients lack a slope along which the linearised constraints allow
        #: a step. That happens where the feasible set has no interior.
        self.was_blind = False

    @property
    def is_central(self) -> bool:
        return self.sharpened or self.kind == "central"

    def _missing(self, block: Functions) -> Rows:
        if self.kind == "symbolic":
            return np.array(block.without_gradient, int) if block.without_gradient else NO_ROWS
        return np.arange(block.count)

    def steps(self, x: Vector) -> Vector:
        relative = _CENTRAL_STEP if self.is_central else _FORWARD_STEP
        lengths = np.maximum(self.least_step, relative * np.maximum(1, np.abs(x)))
        return np.asarray(np.where(x < 0, -lengths, lengths))

    def gradients(self, x: Vector, f: Vector, c: Vector) -> tuple[Matrix, Matrix]:
        """The gradients of f and of c. Only the rows that are estimated need their values."""
        if self.kind == "symbolic":
            G, J = known_gradients(self.objectives, x), known_gradients(self.constraints, x)
            G, J = (G.copy(), J.copy()) if self.needed else (G, J)
        else:
            G, J = np.empty((len(f), len(x))), np.empty((len(c), len(x)))
        if self.needed:
            split, steps, self.was_blind = len(self.f_rows), self.steps(x), False
            base = np.concatenate((f[self.f_rows], c[self.c_rows]))
            columns = (self._along(x, i, h, base) for i, h in enumerate(steps))
            # One change of thread for all of them, and not one for each call.
            slopes = np.column_stack(on_calling_thread(lambda: list(columns)))
            J[self.c_rows] = slopes[split:]
            if not np.isfinite(slopes[:split]).all() and np.isfinite(J).all():
                self._fill_obliquely(slopes[:split], x, base[:split], c, J)
            G[self.f_rows] = slopes[:split]
        return G, J

    def _along(self, x: Vector, i: int, h: float, base: Vector) -> Vector:
        """The slopes along one variable, each from the first step at which it is defined."""
        lower, upper = self.polytope.lower[i], self.polytope.upper[i]
        if lower == upper:
            return np.zeros(len(base))
        targets = [to for to in (x[i] + h, x[i] - h) if lower <= to <= upper]
        slopes = np.full(len(base), np.nan)
        for target in targets or [lower if x[i] - lower > upper - x[i] else upper]:
            wanted = ~np.isfinite(slopes)
            if not wanted.any():
                break
            near, slope = self._quotient(x, i, target, base)
            if self.is_central:
                slope = self._second_order(x, i, near, slope, base)
            slopes[wanted] = slope[wanted]
        return slopes

    def _second_order(self, x: Vector, i: int, near: float, slope: Vector, base: Vector) -> Vector:
        """Cancel the curvature with a step the other way or, failing that, with half a step."""
        better = np.full(len(base), np.nan)
        for target in (x[i] - near, x[i] + near / 2):
            wanted = np.isfinite(slope) & ~np.isfinite(better)
            if wanted.any() and self.polytope.lower[i] <= target <= self.polytope.upper[i]:
                far, other = self._quotient(x, i, target, base)
                better[wanted] = ((slope * far - other * near) / (far - near))[wanted]
        return np.where(np.isfinite(better), better, slope)

    def _quotient(self, x: Vector, i: int, target: float, base: Vector) -> tuple[float, Vector]:
        self.check_clock()
        y = x.copy()
        y[i] = target
        c = self.constraints.values(y, self.c_rows) if len(self.c_rows) else np.zeros(0)
        h = target - x[i]
        return h, (np.concatenate((self._objectives(y), c)) - base) / h

    def _objectives(self, y: Vector) -> Vector:
        """The objectives that are estimated, or NaN where they may not be evaluated."""
        if not len(self.f_rows) or (self.strict and not self.is_inside(y)):
            return np.full(len(self.f_rows), np.nan)
        return self.objectives.values(y, self.f_rows)

    def is_inside(self, y: Vector) -> bool:
        return self.polytope.holds(y, equalities=False) and (
            not self.ni or bool((self.constraints.values(y, np.arange(self.ni)) <= 0).all())
        )

    def _fill_obliquely(self, slopes: Matrix, x: Vector, f: Vector, c: Vector, J: Matrix) -> None:
        """Find the slopes along variables that a corner blocks both ways, from feasible steps.

        Each direction in which the slope is still unknown gets the feasible step that goes
        furthest along it. If there is none either way, that slope is left out.
        """
        blocked = ~np.isfinite(slopes).all(axis=0)
        lengths = np.abs(self.steps(x))
        unknown, steps, rises = np.eye(len(x))[blocked], [], []
        while len(unknown):
            direction, is_blind = unknown[0], False
            for y in self._points_along(direction, lengths, x, c, J):
                rise = self._linear_rise(x, f, y)
                is_blind = not np.isfinite(rise).all()
                if is_blind and not self.strict:
                    return  # Undefined at a feasible point, so there is no gradient.
                if not is_blind:
                    steps.append(((y - x) / lengths)[blocked])
                    rises.append(rise - slopes[:, ~blocked] @ (y - x)[~blocked])
                    direction = unknown.T @ (unknown @ ((y - x) / lengths))
                    break
            self.was_blind |= is_blind
            unknown = np.linalg.svd((unknown @ direction)[None])[2][1:] @ unknown
        slopes[:, blocked] = 0
        if steps:
            slopes[:, blocked] = np.linalg.lstsq(steps, rises)[0].T / lengths[blocked]

    def _linear_rise(self, x: Vector, f: Vector, y: Vector) -> Vector:
        """The objectives' change from x to y, less its curvature if differences are central."""
        rise = self._objectives(y) - f
        if not (self.is_central and np.isfinite(rise).all()):
            return rise
        better = 4 * (self._objectives((x + y) / 2) - f) - rise
        return np.where(np.isfinite(better), better, rise)

    def _points_along(
        self, direction: Vector, lengths: Vector, x: Vector, c: Vector, J: Matrix
    ) -> Iterator[Vector]:
        """Points that should be feasible and go far along the direction, one way or the other."""
        polytope, linear = self.polytope, slice(self.polytope.inequalities)
        rows = np.concatenate((J[: self.ni], polytope.rows[linear])) * lengths
        room = np.concatenate((-c[: self.ni], polytope.room(x)[linear]))
        depth = row_norms(rows) * (np.arange(len(rows)) < self.ni)
        lower = np.maximum((polytope.lower - x) / lengths, -1)
        upper = np.minimum((polytope.upper - x) / lengths, 1)
        for inward, way in product((_INWARD, 0), (direction, -direction)):
            limits = room - inward * depth
            found = qp.solve(
                qp.QP(np.eye(len(x)), -_PULL * way, lower, upper, rows, limits, solvable=False)
            )
            if found is not None and found.d @ way > _LEAST_ALONG * max(norm(found.d), 1):
                # Along a boundary, rounding decides which points are feasible.
                for share in (1.0,) if inward else np.linspace(1, 0.5, 8):
                    yield polytope.clip(x + share * lengths * found.d)
