"""Newton's step on the barrier problem, from one sparse factorisation.

    [ W + Σ + shift   Jᵀ ] [dx]     [ gradient of the barrier Lagrangian ]
    [ J              -D  ] [dy] = - [ residual of the rows               ]

The long sums of a Hessian follow as further unknowns, each with a row that defines it.
"""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import Nonzeros
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.slopes import largest
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem, is_same
from fsqp_cli.engine.methods.interior.barrier import Barrier

#: The first shift that is tried, its fall from one iteration to the next, and its growth.
_FIRST_SHIFT, _FALL, _FIRST_GROWTH, _GROWTH = 1e-4, 3, 100, 8
_LEAST_SHIFT, _MOST_SHIFT = 1e-20, 1e40
#: The relative residual of a step. Linear equalities need more, to go on holding to rounding.
_ACCURACY, _FOR_LINEAR_EQUALITIES = 1e-7, 1e-10
#: A sum and its row have no diagonal of their own, so a chain of them needs more regularisation.
_FOR_SUMS = 1e4
#: An equality that only a greater multiplier could enforce gives way, as degenerate ones must.
_MOST_FORCE = 1e8


class Step(NamedTuple):
    x: Vector
    gaps: Vector
    y: Vector
    duals: Vector


class Newton:
    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.n, self.m = barrier, barrier.program.n, barrier.program.m
        self.system: SymmetricSystem | None = None
        #: The shift in use, and the last that was needed.
        self.shift = self._last_shift = 0.0
        self._placed: dict[int, tuple[Nonzeros, Nonzeros, Rows]] = {}
        program = barrier.program
        has_equalities = (~program.is_idle & ~program.has_slack)[program.linear].any()
        self._accuracy = _FOR_LINEAR_EQUALITIES if has_equalities else _ACCURACY

    def linearise(self) -> None:
        """Fill in W and J at the barrier's iterate."""
        barrier, program, size = self.barrier, self.barrier.program, self.n + self.m
        hessians = program.hessians(barrier.point.x, barrier.y, barrier.weight)
        sums = sum(hessian.sum_count for hessian in hessians)
        if self.system is None:
            self.sums = sums
            self.system = SymmetricSystem(
                np.repeat([1, -1, _FOR_SUMS, -_FOR_SUMS], [self.n, self.m, sums, sums])
            )
        parts, first = [self._place(0, barrier.slopes.J, self.n, None)], size
        for k, (upper, definitions, count) in enumerate(hessians):
            if not all_finite(upper.values):
                upper = upper._replace(values=np.nan_to_num(upper.values, posinf=0, neginf=0))
            parts.append(self._place(2 * k + 1, upper, None, first))
            if count:
                own = np.arange(first, first + count)
                parts.append(self._place(2 * k + 2, definitions, first + sums, first))
                parts.append(Nonzeros(own + sums, own, np.full(count, -1.0)))
            first += count
        self.system.fill(parts)

    def _place(
        self, key: int, part: Nonzeros, first_row: int | None, first_sum: int | None
    ) -> Nonzeros:
        """The entries of free variables, in their places. Without a first row it is a Hessian."""
        known = self._placed.get(key)
        if known is None or not all(map(is_same, part[:2], known[0][:2])):
            n = self.n if first_sum is None else self.barrier.program.problem.n
            places = np.arange(max(n, part.columns.max(initial=0) + 1))
            places[n:] += (first_sum or 0) - n
            places[:n][~self.barrier.program.free[:n]] = -1
            rows = places[part.rows] if first_row is None else part.rows + first_row
            kept = np.flatnonzero((rows >= 0) & (places[part.columns] >= 0))
            known = part, Nonzeros(rows[kept], places[part.columns[kept]], part.values), kept
            self._placed[key] = known
        return known[1]._replace(values=part.values[known[2]])

    def factorise(self, least_shift: float = 0.0, stiffness: Vector | None = None) -> None:
        """Shift W until the step is one of descent. Each gap's stiffness is dual over gap."""
        barrier, n = self.barrier, self.n
        assert self.system
        of_bounds, of_slacks = barrier.split(
            barrier.duals / barrier.gaps if stiffness is None else stiffness
        )
        diagonal = np.zeros(self.system.size)
        diagonal[n : n + self.m] = -barrier.softness
        diagonal[n + barrier.slacked] -= 1 / of_slacks
        if barrier.weight and len(missed := barrier.rows_at(barrier.point)[barrier.program.h]):
            diagonal[n:][barrier.program.h] -= largest(missed) / _MOST_FORCE
        unshifted = barrier.on_variables(of_bounds) + barrier.anchoring + ~barrier.program.free
        shift = least_shift
        while shift < _MOST_SHIFT:
            barrier.program.effort.check_clock()
            diagonal[:n], diagonal[n + self.m :][: self.sums] = unshifted + shift, shift
            if self.system.factorise(diagonal):
                self.shift, self._last_shift = shift, shift or self._last_shift
                return
            if shift:
                shift *= _GROWTH if self._last_shift else _FIRST_GROWTH
            else:
                shift = (
                    max(self._last_shift / _FALL, _LEAST_SHIFT)
                    if self._last_shift
                    else _FIRST_SHIFT
                )
        raise Breakdown(Inform.D0_FAILED)

    def solve(self, forces: Vector, misses: Vector) -> tuple[Vector, Vector]:
        """dx and dy, for these residuals of the variables' equations and of the rows'."""
        assert self.system
        target, n = np.zeros(self.system.size), self.n
        target[:n], target[n : n + self.m] = -forces * self.barrier.program.free, -misses
        answer = self.system.solve(target, self._accuracy)
        return answer[:n], answer[n : n + self.m]

    def step(self, gradient: Vector, aims: Vector) -> Step:
        """Towards the point where each gap times its dual is its aim."""
        barrier = self.barrier
        r = barrier.residuals(barrier.point, barrier.gaps) - barrier.softness * barrier.y
        misses = r.copy()
        misses[barrier.slacked] += barrier.split(aims / barrier.duals - barrier.gaps)[1]
        pushes = barrier.on_variables(barrier.sides * barrier.split(aims / barrier.gaps)[0])
        dx, dy = self.solve(gradient - pushes, misses)
        gaps = self.gap_changes(dx, dy, r)
        duals = (aims - barrier.duals * gaps) / barrier.gaps - barrier.duals
        barrier.split(duals)[1][:] = dy[barrier.slacked]
        return Step(dx, gaps, dy, duals)

    def slope(self, step: Step) -> float:
        """Of φ along the step."""
        barrier = self.barrier
        slope = barrier.mu * barrier.damping.dot(step.x) - (barrier.aims / barrier.gaps).dot(
            step.gaps
        )
        if barrier.weight:
            return float(slope + barrier.slopes.gradient.dot(step.x))
        soft, r = barrier.softness > 0, barrier.residuals(barrier.point, barrier.gaps)
        slope += (barrier.anchoring * (barrier.point.x - barrier.anchor)).dot(step.x)
        change = (barrier.y + step.y)[soft] - r[soft] / barrier.softness[soft]
        return float(slope + r[soft].dot(change))

    def gap_changes(self, dx: Vector, dy: Vector, r: Vector) -> Vector:
        barrier = self.barrier
        of_bounds: Vector = barrier.sides * dx[barrier.bounded]
        if not len(barrier.slacked):
            return of_bounds
        slacks = barrier.softness * dy - r - barrier.slopes.times(dx)
        return np.concatenate((of_bounds, slacks[barrier.slacked]))
