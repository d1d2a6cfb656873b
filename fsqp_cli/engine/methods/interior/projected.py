"""Projected quasi-Newton steps, for a problem with no Hessian and few rows besides its bounds.

A barrier's step ends at the first of thousands of bounds, and each costs a gradient. A projected
step lands on as many as it likes. These go on until they can gain no more, and the interior
iteration then takes over with a small μ, to finish if need be and to judge the point.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.hessians.limited_memory import LimitedMemory
from fsqp_cli.engine.linalg.few_rows import Region
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.program import Derivatives, Evaluation, Program
from fsqp_cli.engine.methods.interior.records import duals_at, record_at
from fsqp_cli.engine.methods.interior.starting import PUSH
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.thresholds import ROUNDING

# These are empirical.
#: The most rows. Their Jacobian is held as a dense matrix.
_FEW_ROWS = 12
#: The length of the first step, in the variables' sizes.
_FIRST_LENGTH = 0.2
_ARMIJO = 1e-4
#: A step that fails is multiplied by a factor between these.
_CUTS = (0.1, 0.5)
_MOST_CUTS = 12
_MOST_CORRECTIONS = 5
#: A correction aims further inside by this fraction of the error that it makes up for.
_MARGIN = 0.1
#: A nonlinear row is kept inside by this multiple of its rounding error.
_CLEARANCE = 20


def suits_projection(program: Program) -> bool:
    problem = program.problem
    blocks = problem.objectives, problem.inequalities
    has_hessian = any(len(block.rows_without_hessian()) < block.count for block in blocks)
    has_one_objective = program.has_objective and not program.is_minimax
    is_plain = has_one_objective and not (has_hessian or problem.equalities.count)
    return is_plain and program.m <= _FEW_ROWS


class ProjectedDescent:
    """It moves the barrier's point, in its scaling. The gaps and duals wait for `hand_over`."""

    def __init__(self, barrier: Barrier, estimate: LimitedMemory) -> None:
        self.barrier, self.program, self.B = barrier, barrier.program, estimate
        self.y, self.J = 0 * barrier.y, self._jacobian(barrier.derivatives)
        #: The gradient of the Lagrangian, without the bounds.
        self.gradient = barrier.derivatives.gradient
        sizes = np.maximum(barrier.sizes, np.median(barrier.sizes))
        length = largest(self.gradient / self.B.diagonal / sizes * self.program.free)
        self.B.diagonal = self.B.diagonal * (length / _FIRST_LENGTH or 1)

    def iterates(self) -> Iterator[Record]:
        """From the current one on, until no step is found."""
        program, t = self.program, None
        while True:
            region, point, derivatives = (
                self._region(),
                self.barrier.point,
                self.barrier.derivatives,
            )
            g, B = derivatives.gradient, self.B
            if not (found := region.descent(g, B.diagonal, B.low_rank, self.y)):
                return
            d, self.y = found
            slope, self.gradient = g.dot(d), g + self.y @ self.J if program.m else g
            yield record_at(program, point, 2, is_feasible=True)._replace(
                d=d,
                decrease=-slope / program.objective_scale,
                duals=partial(duals_at, program, point, derivatives, self.y),
                step=t,
            )
            if not (slope < 0 and (t := self._search(region, d, slope))):
                return

    def first_order_decrease(self) -> float:
        """The most that the objective could fall, by the gradients, within the variables' sizes."""
        program, x, g = self.program, self.barrier.point.x, self.gradient
        room = np.where(g > 0, x - program.lower, program.upper - x)
        room = np.minimum(room, np.maximum(np.abs(x), program.sizes))
        unspent = np.abs(self.y).dot(np.abs(self.barrier.rows_at(self.barrier.point)))
        return float(np.abs(g).dot(room) + unspent) / program.objective_scale

    def hand_over(self, mu: float) -> bool:
        """Move the barrier's iterate to just inside this one. False if no such point is found."""
        barrier, program, region, g = self.barrier, self.program, self._region(), self.gradient
        most = min(mu**0.5, PUSH)  # As on the central path, where a limit is only just active.
        rims = np.minimum(mu / np.abs(g), most * barrier.sizes) * program.free
        slacks = np.minimum(mu / np.abs(self.y), most) + _CLEARANCE * region.tolerance
        inner = region._replace(
            lower=region.lower + rims,
            upper=region.upper - rims,
            room=region.room - slacks * program.has_slack,
        )
        found = inner.nearest(0 * g, 1 / self.B.diagonal, 0 * self.y)
        point = self._corrected(inner, found[0]) if found else None
        if not (point and (derivatives := program.derivatives(point.x))):
            return False
        planned = np.append(rims[barrier.bounded], -barrier.rows_at(point)[barrier.slacked])
        gaps = barrier.gaps_at(point, planned, barrier.q)
        if not (gaps > 0).all():
            return False
        duals = np.append(barrier.sides * g[barrier.bounded], self.y[barrier.slacked])
        barrier.point, barrier.derivatives, barrier.keeps_inside = point, derivatives, True
        barrier.aim_at(mu)
        barrier.move_to(point, derivatives, gaps, np.maximum(duals, mu / gaps), self.y.copy())
        return True

    def _region(self) -> Region:
        program, x = self.program, self.barrier.point.x
        rounding = ROUNDING * (np.abs(self.J) @ np.abs(x)) if program.m else self.y
        room = -self.barrier.rows_at(self.barrier.point)
        room = np.where(program.is_curved, room - _CLEARANCE * rounding, room)
        is_equality = ~(program.has_slack | program.is_empty)
        return Region(program.lower - x, program.upper - x, self.J, room, is_equality, 2 * rounding)

    def _jacobian(self, derivatives: Derivatives) -> Matrix:
        return derivatives.J.dense(self.program.m, self.program.n) * self.program.free

    def _search(self, region: Region, d: Vector, slope: float) -> float | None:
        """Armijo's, with quadratic interpolation."""
        program, t, g = self.program, 1.0, self.barrier.derivatives.gradient
        value = program.objective(self.barrier.point)
        noise = 3 * ROUNDING * (abs(value) + np.abs(g).dot(np.abs(self.barrier.point.x)))
        for _ in range(_MOST_CUTS):
            point = self._corrected(region, t * d)
            rise = program.objective(point) - value if point else np.nan
            if point and rise - noise <= _ARMIJO * t * slope and self._move_to(point):
                return t
            cut = slope * t / (slope * t - rise) / 2
            t *= min(max(cut, _CUTS[0]), _CUTS[1]) if cut > 0 else _CUTS[1] / 2
        return None

    def _corrected(self, region: Region, d: Vector) -> Evaluation | None:
        """The end of a step, moved back inside the rows by as much as they have curved away."""
        barrier, program, x = self.barrier, self.program, self.barrier.point.x
        for _ in range(_MOST_CORRECTIONS):
            # A step to a bound must not end a rounding error short of it.
            end = np.minimum(np.maximum(x + d, program.lower), program.upper)
            np.copyto(end, program.lower, where=d == program.lower - x)
            np.copyto(end, program.upper, where=d == program.upper - x)
            point = program.point(end)
            if point.is_inside or not all_finite(point.rows):
                return point if point.is_defined else None
            error = barrier.rows_at(point) - barrier.rows_at(barrier.point) - self.J @ d
            error += _MARGIN * np.abs(error) * program.has_slack
            tighter = region._replace(room=region.room - error)
            inverse, is_free = 1 / self.B.diagonal, (region.lower < d) & (d < region.upper)
            found = tighter.nearest(d, inverse * is_free, 0 * self.y)
            if not (found := found or tighter.nearest(d, inverse, 0 * self.y)):
                break
            d = found[0]
        return None

    def _move_to(self, point: Evaluation) -> bool:
        program, s = self.program, point.x - self.barrier.point.x
        if not (s.any() and (derivatives := program.derivatives(point.x))):
            return False
        if not program.has_linear_rows_only:
            self.J = self._jacobian(derivatives)
        gradient = derivatives.gradient + self.y @ self.J if program.m else derivatives.gradient
        self.B.update(s, (gradient - self.gradient) * (s != 0))
        self.barrier.point, self.barrier.derivatives, self.gradient = point, derivatives, gradient
        return True
