"""The fallback for an ill-conditioned QP: a dual active-set method on orthogonal factorisations."""

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.engine.linalg.qp.checks import LOST, is_optimal
from fsqp_cli.engine.linalg.qp.clock import check_clock
from fsqp_cli.engine.linalg.qp.program import QP, Solution

# These are empirical.
#: The relative error that its answer may have, since there is no further solver to try.
_LAST_ACCURACY = 1e-6
#: A singular value of unit normals below this counts as 0.
_RANK = 1e-12
#: A multiplier is negative if it is below 0 by this fraction of the largest.
_NEGATIVE = 1e-13
#: Up to this many variables, any number of exchanges is affordable.
_CHEAP = 30


def solve_orthogonally(qp: QP, rough: Solution | None) -> Solution | None:
    """Solve from the active set of a rough answer, or else from one that least squares finds."""
    if not (np.isfinite(qp.q).all() and np.isfinite(qp.H).all() and np.isfinite(qp.rows).all()):
        return None
    form = _UnitRows(qp)
    try:
        solution = None if rough is None else form.exchange(form.active_in(rough))
        return solution or form.exchange(form.least_distance_set())
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None


class _UnitRows:
    """The QP with a unit diagonal in H, and with bounds and rows alike as unit normals."""

    def __init__(self, qp: QP) -> None:
        n, self.qp = len(qp.q), qp
        self.unit = 1 / np.sqrt(np.diag(qp.H))
        self.H, self.q = qp.H * np.outer(self.unit, self.unit), qp.q * self.unit
        normals = np.vstack((np.eye(n), -np.eye(n), qp.rows)) * self.unit
        limits = np.concatenate((qp.upper, -qp.lower, qp.limits))
        lengths = np.linalg.norm(normals, axis=1)
        self.kept = np.flatnonzero((limits < np.inf) & (lengths > 0))
        self.lengths = lengths[self.kept]
        self.normals = normals[self.kept] / self.lengths[:, None]
        self.limits = limits[self.kept] / self.lengths
        self.equal = self.kept >= len(limits) - qp.equalities

    def active_in(self, rough: Solution) -> Mask:
        active = np.concatenate((rough.bounds > 0, rough.bounds < 0, rough.rows != 0))
        return np.asarray(active[self.kept] | self.equal)

    def least_distance_set(self) -> Mask:
        """The active set of the equivalent least-distance problem, by Lawson and Hanson's LDP."""
        from scipy.linalg import solve_triangular
        from scipy.optimize import nnls

        check_clock(len(self.q) ** 3)
        active = self.equal.copy()
        base, free = _solve_and_null_space(self.normals[active], self.limits[active])
        if not free.size or active.all():
            return active
        L = np.linalg.cholesky(free.T @ self.H @ free + LOST * np.eye(free.shape[1]))
        basis = solve_triangular(L, free.T, lower=True).T
        centre = base - basis @ (basis.T @ (self.q + self.H @ base))
        others = np.flatnonzero(~active)
        rows = self.normals[others] @ basis
        lengths = np.linalg.norm(rows, axis=1)
        movable = lengths > _RANK
        others, rows, lengths = others[movable], rows[movable], lengths[movable]
        excess = (self.normals[others] @ centre - self.limits[others]) / lengths
        if np.any(excess > 0):
            check_clock(len(self.q) ** 3)
            system = np.vstack((-rows.T / lengths, excess / excess.max()))
            weights, _ = nnls(system, np.eye(len(system))[-1], maxiter=30 * sum(system.shape))
            active[others[weights > 0]] = True
        return active

    def exchange(self, active: Mask) -> Solution | None:
        """From the minimiser on a nearly right set, finish by Goldfarb and Idnani's dual steps."""
        entering, multipliers = None, np.zeros(len(active))
        # A step on a large QP is costly, and a QP that may have no solution can be done without.
        n = len(self.q)
        for _ in range(2 * n + 20 if self.qp.solvable or n <= _CHEAP else 5):
            check_clock(len(self.q) ** 3)
            if entering is not None and not active[entering]:
                if not self._make_room(active, multipliers, entering):
                    break
                active[entering] = True
            d, target = self._minimise_on(active)
            wrong = np.flatnonzero(
                (target < -_NEGATIVE * np.abs(target).max(initial=0)) & ~self.equal
            )
            if len(wrong):
                fractions = multipliers[wrong] / (multipliers[wrong] - target[wrong])
                leaving = wrong[np.lexsort((target[wrong], fractions))[0]]
                multipliers += fractions.min() * (target - multipliers)
                active[leaving], multipliers[leaving], entering = False, 0, None
                continue
            multipliers = np.where(self.equal, target, np.maximum(target, 0))
            solution = self._in_original_form(d, multipliers)
            excess = np.where(active, 0, self.normals @ d - self.limits)
            if is_optimal(self.qp, solution) or not np.any(excess > 0):
                break
            entering = int(np.argmax(excess))
        solution = self._in_original_form(d, multipliers)
        return solution if is_optimal(self.qp, solution, _LAST_ACCURACY) else None

    def _make_room(self, active: Mask, multipliers: Vector, entering: int) -> bool:
        """If the active normals span the entering one, drop the first to lose its multiplier."""
        rows, normal = np.flatnonzero(active), self.normals[entering]
        weights = np.linalg.lstsq(self.normals[rows].T, normal, rcond=_RANK)[0]
        if np.linalg.norm(weights @ self.normals[rows] - normal) > 100 * _RANK:
            return True
        shrinking = (weights > _RANK) & ~self.equal[rows]
        if not shrinking.any():
            return False
        ratios = multipliers[rows[shrinking]] / weights[shrinking]
        multipliers[rows] -= ratios.min() * weights
        multipliers[entering] = ratios.min()
        active[rows[shrinking][np.argmin(ratios)]] = False
        return True

    def _minimise_on(self, active: Mask) -> tuple[Vector, Vector]:
        normals = self.normals[active]
        d, free = _solve_and_null_space(normals, self.limits[active])
        d -= free @ np.linalg.solve(free.T @ self.H @ free, free.T @ (self.q + self.H @ d))
        multipliers = np.zeros(len(active))
        multipliers[active] = np.linalg.lstsq(normals.T, -(self.q + self.H @ d), rcond=_RANK)[0]
        return d, multipliers

    def _in_original_form(self, d: Vector, multipliers: Vector) -> Solution:
        n = len(d)
        every = np.zeros(2 * n + len(self.qp.limits))
        every[self.kept] = multipliers / self.lengths
        return Solution(d * self.unit, every[:n] - every[n : 2 * n], every[2 * n :])


def _solve_and_null_space(rows: Matrix, values: Vector) -> tuple[Vector, Matrix]:
    """The shortest d that fits rows·d = values, and a basis of the steps that keep it so."""
    U, singular, Vt = np.linalg.svd(rows)
    rank = int(np.count_nonzero(singular > _RANK))
    return Vt[:rank].T @ (U[:, :rank].T @ values / singular[:rank]), Vt[rank:].T
