"""Newton's step on the barrier problem, from one sparse factorisation of its KKT matrix.

    [ W + Σ + δ   Jᵀ ] [dx]     [ gradient of the barrier Lagrangian ]
    [ J          -D  ] [dy] = - [ residual of the rows               ]

Σ is dual over gap for the bounds, D is ρ plus gap over dual for the slacks, and δ is the inertia
correction. The long sums of a Hessian follow as further unknowns, each with a row that defines it.
"""

from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import Nonzeros, SparseHessian
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem, is_same
from fsqp_cli.engine.methods.interior.barrier import Barrier

# Inertia correction: Wächter and Biegler (2006), section 3.1.
_FIRST_SHIFT = 1e-4
_LEAST_SHIFT = 1e-20
_MOST_SHIFT = 1e40
_SHIFT_FALL = 3  # From one iteration to the next.
_FIRST_SHIFT_GROWTH = 100
_SHIFT_GROWTH = 8

# These are empirical.
#: The relative residual of a step.
_ACCURACY = 1e-7
#: The same with linear equalities, which must go on holding to rounding.
_LINEAR_ACCURACY = 1e-10
#: A sum and its row have no diagonal of their own, so a chain of them needs more regularisation.
_FOR_SUMS = 1e4
#: An equality gives way if one step would raise its multiplier by more than this, and tenfold.
_MOST_MULTIPLIER = 1e8
#: W counts as convex if this fraction of each row, added to its diagonal, makes it definite.
_SEMIDEFINITE = 1e-9
#: A slack is small below this multiple of its dual.
_SMALL_SLACK = 1e-6


class NewtonStep(NamedTuple):
    x: Vector
    gaps: Vector
    q: Vector
    y: Vector
    duals: Vector


class Spare(NamedTuple):
    free: Mask
    system: SymmetricSystem
    placed: dict[int, tuple[Nonzeros, Nonzeros, Rows]]


class KktSystem:
    def __init__(self, barrier: Barrier, is_curved: bool = True) -> None:
        """Unless it `is_curved`, W is left out."""
        program, self.is_curved = barrier.program, is_curved
        self.barrier, self.n, self.m = barrier, program.n, program.m
        self.system: SymmetricSystem | None = None
        #: An earlier solve's, to be used if it fits.
        self.offered: Spare | None = None
        #: The shift δ in use, and the last that was needed.
        self.shift = self._last_shift = 0.0
        self.metric = program.sizes**-2.0
        #: Whether the matrix is constant, but for its diagonal, and whether W is then convex.
        self.is_constant = program.is_quadratic or (
            program.has_linear_rows_only and not program.has_objective
        )
        self.is_convex = False
        self._placed: dict[int, tuple[Nonzeros, Nonzeros, Rows]] = {}
        has_equalities = (~program.is_empty & ~program.has_slack)[program.linear].any()
        self._accuracy = _LINEAR_ACCURACY if has_equalities else _ACCURACY

    def spare(self) -> "Spare | None":
        """The analysis of the pattern, unless its factors belong to this thread or to this run."""
        system = self.system
        if system is None or not system.is_reusable:
            return None
        return Spare(self.barrier.program.free, system, self._placed)

    def linearise(self) -> None:
        """Fill in W and J at the barrier's iterate."""
        if self.system and self.is_constant:
            return
        barrier, program, size = self.barrier, self.barrier.program, self.n + self.m
        hessians = self.hessians() if self.is_curved else []
        sums = sum(hessian.sum_count for hessian in hessians)
        if self.system is None:
            self.sums = sums
            signs = np.repeat([1, -1, _FOR_SUMS, -_FOR_SUMS], [self.n, self.m, sums, sums])
            sizes = np.append(program.sizes, np.ones(len(signs) - self.n))
            self.system = self.new_system(signs, sizes)
        parts, first = [self._place(0, barrier.derivatives.J, self.n, None)], size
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
        self.is_convex = self.is_constant and self._is_convex(parts[1:])

    def hessians(self) -> list[SparseHessian]:
        program, x = self.barrier.program, self.barrier.point.x
        blocks = program.weighted_blocks(self.barrier.y)
        return [block.sparse_hessian(x[: program.problem.n], w) for block, w in blocks]

    def new_system(self, signs: Vector, sizes: Vector) -> SymmetricSystem:
        return self._reused(signs, sizes) or SymmetricSystem(signs, sizes)

    def _reused(self, signs: Vector, sizes: Vector) -> SymmetricSystem | None:
        if self.offered is None:
            return None
        (free, system, placed), self.offered = self.offered, None
        pairs = (free, self.barrier.program.free), (signs, system.signs), (sizes, system.sizes)
        if not all(is_same(*pair) for pair in pairs):
            return None
        self._placed = placed
        return system

    def _is_convex(self, hessian: list[Nonzeros]) -> bool:
        """Whether W is positive semidefinite."""
        assert self.system
        if all(
            (rows == columns).all() and (values >= 0).all() for rows, columns, values in hessian
        ):
            return True
        sizes, system, rows = (
            self.barrier.program.sizes,
            self.system,
            slice(self.n, self.n + self.m),
        )
        terms = system.magnitudes(np.append(sizes, np.zeros(system.size - self.n)))
        own, diagonal = terms[: self.n] * sizes, np.zeros(system.size)
        diagonal[: self.n] = _SEMIDEFINITE * np.where(own > 0, own, own.max()) * self.metric
        # The rows are held so weakly that the inertia is that of W alone.
        diagonal[rows] = -(((terms[rows] + 1) / _SEMIDEFINITE) ** 2) / own[own > 0].min(initial=1)
        return system.factorise(diagonal)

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
        return Nonzeros(known[1].rows, known[1].columns, part.values[known[2]])

    def factorise(self, least_shift: float = 0.0, sigma: Vector | None = None) -> None:
        """Raise δ until the inertia is right. `sigma` is each gap's dual over itself."""
        barrier, program, n, m = self.barrier, self.barrier.program, self.n, self.m
        assert self.system
        of_bounds, of_slacks = barrier.split(
            barrier.duals / barrier.gaps if sigma is None else sigma
        )
        diagonal = np.zeros(self.system.size)
        diagonal[n : n + m] = -barrier.rho - program.is_empty
        diagonal[n + barrier.slacked] -= 1 / of_slacks
        if not barrier.is_elastic and len(missed := barrier.rows_at(barrier.point)[program.h]):
            most = max(_MOST_MULTIPLIER, 10 * largest(barrier.y))
            diagonal[n:][program.h] -= largest(missed) / most
        unshifted = barrier.on_variables(of_bounds) + barrier.proximal + ~program.free
        shift = least_shift
        while shift < _MOST_SHIFT:
            program.effort.check_clock()
            diagonal[:n], diagonal[n + m :][: self.sums] = unshifted + shift * self.metric, shift
            if self.system.factorise(diagonal, check_inertia=not self.is_convex):
                self.shift, self._last_shift = shift, shift or self._last_shift
                return
            if shift:
                shift *= _SHIFT_GROWTH if self._last_shift else _FIRST_SHIFT_GROWTH
            elif self._last_shift:
                shift = max(self._last_shift / _SHIFT_FALL, _LEAST_SHIFT)
            else:
                shift = _FIRST_SHIFT
        raise Breakdown(Inform.D0_FAILED)

    def solve(
        self, dual: Vector, primal: Vector, may_pivot: bool = False, accuracy: float = 0
    ) -> tuple[Vector, Vector]:
        """dx and dy, for these residuals of the variables' equations and of the rows'."""
        assert self.system
        rhs, n = np.zeros(self.system.size), self.n
        rhs[:n], rhs[n : n + self.m] = -dual * self.barrier.program.free, -primal
        answer = self.system.solve(rhs, accuracy or self._accuracy, may_pivot)
        return answer[:n], answer[n : n + self.m]

    def unexplained(self, dx: Vector) -> Vector:
        """What the latest answer leaves of the dual residual, without the shift."""
        assert self.system
        residual = self.system.residual[: self.n]
        return residual + self.shift * self.metric * dx if self.shift else residual

    def least_resisted(self, gradient: Vector) -> Vector:
        """The part of the step against a gradient that is longest, by inverse iteration."""
        assert self.system
        rhs, barrier = np.zeros(self.system.size), self.barrier
        of_bounds = barrier.sides * barrier.split(barrier.targets / barrier.gaps)[0]
        rhs[: self.n] = (barrier.on_variables(of_bounds) - gradient) * barrier.program.free
        return self.system.inverse_iteration(rhs)[: self.n]

    def magnitudes(self, x: Vector, y: Vector) -> Vector:
        """|W| |x| + |J|ᵀ |y|"""
        assert self.system
        both = np.concatenate((x, y, np.zeros(2 * self.sums)))
        return self.system.magnitudes(np.abs(both))[: self.n]

    def step(self, gradient: Vector, targets: Vector, may_pivot: bool = True) -> NewtonStep:
        """Towards the point where each gap times its dual is its target."""
        barrier = self.barrier
        (distances, slacks), (of_bounds, of_slacks) = map(barrier.split, (barrier.gaps, targets))
        r, duals = barrier.residuals(*barrier.primal), barrier.split(barrier.duals)[1]
        centring = (of_slacks - slacks * barrier.y[barrier.slacked]) / duals
        dq = barrier.rho * (barrier.y - barrier.estimates) - barrier.q
        primal = r - dq
        primal[barrier.slacked] += centring
        dual = gradient - barrier.on_variables(barrier.sides * of_bounds / distances)
        dx, dy = self.solve(dual, primal, may_pivot)
        gaps = self.gap_changes(dx, dy, r - dq, centring)
        changes = (targets - barrier.duals * gaps) / barrier.gaps - barrier.duals
        barrier.split(changes)[1][:] = (barrier.y + dy)[barrier.slacked] - duals
        return NewtonStep(dx, gaps, dq + barrier.rho * dy, dy, changes)

    def gap_changes(
        self, dx: Vector, dy: Vector, r: Vector, centring: Vector | float = 0
    ) -> Vector:
        """Those that go with a step, and remove the residual r of the rows."""
        barrier, rows = self.barrier, self.barrier.slacked
        of_bounds: Vector = barrier.sides * dx[barrier.bounded]
        if not len(rows):
            return of_bounds
        # dy gives a small slack's change accurately, and J dx a large one's.
        ratios = barrier.split(barrier.gaps / barrier.duals)[1]
        by_rows = (barrier.rho * dy - r - barrier.derivatives.times(dx))[rows]
        slacks = np.where(ratios > _SMALL_SLACK, by_rows, centring - ratios * dy[rows])
        return np.concatenate((of_bounds, slacks))

    def slope(self, step: NewtonStep) -> float:
        """Of φ along the step."""
        barrier = self.barrier
        slope = barrier.objective_gradient().dot(step.x) - (barrier.targets / barrier.gaps).dot(
            step.gaps
        )
        if barrier.is_elastic:
            slope += barrier.implied_multipliers(barrier.q).dot(step.q)
        return float(slope)
