"""Phase 1: a point strictly inside the inequalities, and on the linear equalities.

Where there is no such point, some gaps collapse as the rows come to hold. Their bounds and rows can
only be active, so they are made so, and the search goes on in what is left.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Mask, NoFunctions, Problem, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Effort, all_finite
from fsqp_cli.engine.evaluation.polytope import TO_ROUNDING
from fsqp_cli.engine.linalg.slopes import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.loop import Interior, Progress
from fsqp_cli.engine.methods.interior.newton import Step
from fsqp_cli.engine.methods.interior.program import Program
from fsqp_cli.engine.methods.interior.reduction import Reduction
from fsqp_cli.engine.methods.interior.restoration import Softening

#: A start is moved this share of its size, or of the way across, inside its bounds.
_PUSH = 0.01
#: The pull back to the start while steps are long, and once one has been cut.
_ANCHORING, _LOOSE_ANCHORING = 1e-2, 1e-6
#: A step is cut below the first length. Below the second, up to so many times, the gaps are widened
#: to what it asked of them, as Mehrotra's start for linear programs has them.
_CUT, _BLOCKED, _MOST_WIDENINGS = 0.5, 0.1, 3
#: A gap below the first size can only be 0, and so can those that are then below the second.
_COLLAPSED, _COLLAPSING = 1e-11, 1e-7
#: A dual this many times μ shows that no point is strictly inside, and that no more can be fixed.
_ENDLESS = 1e25
#: Steps shorter than this go nowhere, and the search ends after so many in a row.
_STANDING, _MOST_STANDING = 1e-4, 20

Visit = Callable[[Barrier, Progress], None]


def pushed_inside(x: Vector, reduction: Reduction) -> Vector:
    lower, upper = reduction.lower, reduction.upper
    rims = (_PUSH * np.minimum(np.maximum(np.abs(b), 1), upper - lower) for b in (lower, upper))
    below, above = (np.nan_to_num(rim, posinf=0) for rim in rims)
    return np.clip(x, lower + below, upper - above)


def phase_one(
    problem: Problem, reduction: Reduction, effort: Effort, x: Vector, visit: Visit
) -> Vector:
    """It may raise Breakdown. The nonlinear equalities guide it for as long as that goes well."""
    none = NoFunctions()
    problem = replace(problem, objectives=none, absolute=None)
    while True:
        program = Program(problem, reduction, effort)
        point = program.point(x := np.clip(x, program.lower, program.upper))
        if (point.rows[program.has_slack] < 0).all() and program.is_feasible(x, point.rows):
            return x
        if (reduction.missed(x, point.rows[program.linear]) & reduction.idle).any():
            raise Breakdown(Inform.LINEAR_INFEASIBLE)
        slopes = program.slopes(x) if all_finite(point.rows) else None
        barrier = slopes and Barrier(program, point, program.scaled(slopes, point))
        try:
            if barrier is None:
                raise Breakdown(Inform.UNDEFINED)
            search = _Search(barrier)
            for progress in search.interior.iterates(search.has_ended):
                visit(barrier, progress)
            if not search.tighten():
                return barrier.point.x
        except Breakdown:
            if not problem.equalities.count:
                raise
            problem = replace(problem, equalities=none)
        x = barrier.point.x if barrier else x


class _Search:
    """It first moves as little as it can, and heads for the middle once a step is cut."""

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.program, self.widenings = barrier, barrier.program, 0
        self.standstill = 0
        program, (distances, slacks) = barrier.program, barrier.split(barrier.gaps)
        violation = max(barrier.rows_at(barrier.point)[program.g].max(initial=0), _PUSH)
        slacks[:] = np.maximum(np.abs(slacks), _PUSH)
        barrier.is_feasible = False
        self._centre(barrier.gaps)
        # This cancels the barrier's push at the start. A variable in no row keeps it.
        balanced = barrier.on_variables(barrier.sides / distances)
        is_used = np.bincount(barrier.slopes.J.columns, minlength=program.n) > 0
        self.damping, barrier.damping = np.where(is_used, barrier.damping, balanced), balanced
        self.interior = Interior(
            barrier, Softening(barrier, program.g, violation, _ANCHORING).harden
        )
        self.anchoring = barrier.anchoring * (_LOOSE_ANCHORING / _ANCHORING)

    def _centre(self, gaps: Vector) -> None:
        barrier = self.barrier
        barrier.move_to(barrier.point, barrier.slopes, gaps, barrier.mu / gaps, 0 * barrier.y)

    def has_ended(self, step: Step, t: float) -> bool:
        barrier, program, (x, _, rows) = self.barrier, self.program, self.barrier.point
        depths = -barrier.rows_at(barrier.point)[barrier.slacked]
        if (depths > _PUSH * barrier.split(barrier.gaps)[1]).all() and program.is_feasible(x, rows):
            return True
        self.standstill = self.standstill + 1 if t < _STANDING else 0
        if barrier.duals.max(initial=0) > _ENDLESS * barrier.mu or self.standstill > _MOST_STANDING:
            raise Breakdown(Inform.NO_FEASIBLE_POINT)
        missed = largest(barrier.residuals(barrier.point, barrier.gaps))
        if missed <= _COLLAPSING * max(1, largest(x)) and self._has_collapsed():
            return True
        if t < _CUT and program.problem.equalities.count:
            raise Breakdown(Inform.NO_STEP)
        if t < _CUT:
            barrier.damping, barrier.anchoring = self.damping, self.anchoring
            self.interior.search.filter.clear()
        if t < _BLOCKED and self.widenings < _MOST_WIDENINGS:
            self._widen(step)
        return False

    def _widen(self, step: Step) -> None:
        barrier, program, self.widenings = self.barrier, self.program, self.widenings + 1
        wanted = np.maximum(-step.gaps, np.abs(step.gaps).mean() if len(step.gaps) else 0)
        of_bounds = barrier.split(wanted)[0]
        np.minimum(of_bounds, (program.upper - program.lower)[barrier.bounded] / 2, out=of_bounds)
        moves, widened = barrier.split(np.maximum(wanted - barrier.gaps, 0))
        x = barrier.point.x + barrier.on_variables(barrier.sides * moves)
        point = program.point(x := np.clip(x, program.lower, program.upper))
        if all_finite(point.rows) and (slopes := program.slopes(x)):
            barrier.point, barrier.slopes, barrier.anchor = point, slopes, x
            self._centre(barrier.gaps_at(x, barrier.split(barrier.gaps)[1] + widened))
            self.interior.search.most_theta = np.inf

    def _has_collapsed(self) -> bool:
        """Whether the interior is absurdly thin, or no thicker than the rounding of its rows."""
        barrier, linear, x = self.barrier, self.program.linear, self.barrier.point.x
        rounding = TO_ROUNDING * np.abs(barrier.y[linear]).dot(barrier.slopes.terms(x)[linear])
        size = _COLLAPSING * max(1, largest(x)) if rounding > _PUSH * barrier.mu else _COLLAPSED
        return bool(self._collapsed(size).any())

    def _collapsed(self, size: float) -> Mask:
        """The gaps of bounds and linear rows that are pressed this small, and not merely narrow."""
        barrier, program = self.barrier, self.program
        width = (program.upper - program.lower)[barrier.bounded]
        sizes = np.minimum(np.maximum(np.abs(barrier.bounds), 1), width)
        terms = np.maximum(barrier.slopes.terms(barrier.point.x), 1)[barrier.slacked]
        sizes = np.concatenate((sizes, terms * (barrier.slacked >= program.A.start)))
        collapsed: Mask = (barrier.gaps <= size * sizes) & (barrier.duals * _COLLAPSING**0.5 > 1)
        return collapsed

    def tighten(self) -> bool:
        barrier, program = self.barrier, self.program
        if not self._has_collapsed():
            return False
        bounds, slacks = barrier.split(
            self._collapsed(_COLLAPSING * max(1, largest(barrier.point.x)))
        )
        # Linear rows prove it for every point, but curved ones only for those nearby.
        pressure = barrier.duals.max() * _COLLAPSING**0.5
        if barrier.y[program.g].max(initial=0) > pressure:
            raise Breakdown(Inform.NO_FEASIBLE_POINT)
        tight = np.zeros(program.m, bool)
        tight[barrier.slacked[slacks != 0]] = True
        proof = (barrier.y * program.row_scale * (tight | ~program.has_slack))[program.linear]
        program.reduction.tighten(
            -barrier.on_variables(barrier.sides * bounds), tight[program.A], proof
        )
        return True
