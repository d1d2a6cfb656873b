"""The KKT system where W is not all in sparse matrices.

A dense Hessian makes the whole system dense. A missing one has a limited-memory estimate in the
factors. Products are used by conjugate gradients, with those factors as the preconditioner.

A quasi-Newton step says nothing sure of the distance to a minimum, so it counts as explaining none
of the dual residual. Once such steps gain little, differences of gradients serve as products, and
give the Newton steps by which the run ends.
"""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.sparse import SparseHessian, joined_nonzeros, nonzeros_of
from fsqp_cli.engine.linalg.conjugate_gradients import Conjugate, conjugate_steps
from fsqp_cli.engine.linalg.dense_system import DenseSystem
from fsqp_cli.engine.linalg.low_rank import added
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.curvature import Curvature
from fsqp_cli.engine.methods.interior.kkt import KktSystem, Spare
from fsqp_cli.engine.thresholds import ROUNDING

# These are empirical.
#: A dense Hessian makes the system dense unless there are more rows than this for each variable.
_FEW_ROWS = 1
#: A step is slow if it changes the objective by less than this fraction.
_SLOW = 1e-7
#: Newton's steps take over after this many slow ones in a row,
_SLOW_STEPS = 12
#: or after this many of any kind, lest an ill-conditioned problem use up its iterations.
_MOST_STEPS = 300
#: Conjugate gradients stop at this fraction of the first residual,
_FORCING = 0.03
#: or after this many products.
_MOST_PRODUCTS = 1000
#: Curvature below this fraction of the estimate counts as none.
_FLAT = 1e-10
#: The shift is this multiple of what would cancel the negative curvature that was found.
_OVERSHIFT = 3
_MOST_SHIFTS = 10
#: The search for negative curvature may take this many products.
_MOST_PROBES = 40
#: It ends sooner where the chance that it has missed any is about this.
_MISSED = 0.03


def kkt_system(barrier: Barrier) -> KktSystem:
    problem = barrier.program.problem
    blocks = problem.objectives, problem.inequalities, problem.equalities
    is_sparse = all(block.is_compiled and not len(block.rows_without_hessian()) for block in blocks)
    return KktSystem(barrier) if is_sparse else InexactKkt(barrier)


def with_estimates(kkt: KktSystem) -> "InexactKkt | None":
    """The same system, if its factors are not those of the true W."""
    return kkt if isinstance(kkt, InexactKkt) and kkt.curvature.estimates else None


class InexactKkt(KktSystem):
    def __init__(self, barrier: Barrier) -> None:
        super().__init__(barrier)
        self.curvature = Curvature(barrier)
        self.is_constant &= not self.curvature.missing
        #: Whether differences of gradients are being taken.
        self.is_newton = False
        self._is_dense = False
        self._steps, self._slow_steps, self._mu = 0, 0, barrier.mu
        self._first = self._value = barrier.program.objective(barrier.point)
        #: What the latest step leaves of the dual residual, beyond the error of the factors.
        self._left: Vector | float = 0.0

    def linearise(self) -> None:
        super().linearise()
        assert self.system
        curvature = self.curvature
        self.system.low_rank = added([B.low_rank for B in curvature.estimates if B.low_rank])
        self.system.estimate = np.zeros(self.system.size)
        for B in curvature.estimates:
            self.system.estimate[: self.n] += B.diagonal * curvature.is_moved
        self._watch_progress()

    def _watch_progress(self) -> None:
        barrier = self.barrier
        last, self._value = self._value, barrier.program.objective(barrier.point)
        size = min(abs(self._value - self._first), max(abs(self._value), 1))
        is_slow = abs(self._value - last) <= _SLOW * size and barrier.mu == self._mu
        self._mu = barrier.mu
        self._steps, self._slow_steps = self._steps + 1, (self._slow_steps + 1) * is_slow
        self.is_newton |= self._slow_steps >= _SLOW_STEPS or self._steps > _MOST_STEPS

    def hessians(self) -> list[SparseHessian]:
        curvature = self.curvature
        curvature.update()
        # A constraint's Hessian is not asked for until it has a multiplier.
        if curvature.dense and not self._is_dense and self.m <= _FEW_ROWS * self.n:
            self.system, self._is_dense = None, True
        if not (self._is_dense or curvature.dense):
            return curvature.sparse
        if not self._is_dense:
            parts = [nonzeros_of(np.triu(M)) for M in curvature.dense]
            return [*curvature.sparse, SparseHessian(joined_nonzeros(parts, [0] * len(parts)))]
        if isinstance(self.system, DenseSystem):
            self.system.block = self._dense_block()
        return curvature.sparse

    def new_system(self, signs: Vector, sizes: Vector) -> SymmetricSystem:
        if self._is_dense:
            dense = DenseSystem(signs, sizes)
            dense.block = self._dense_block()
            return dense
        system = super().new_system(signs, sizes)
        system.estimate = np.zeros(len(signs)) if self.curvature.estimates else None
        return system

    def spare(self) -> Spare | None:
        """An estimate in the factors must not pass into a solve that has the true Hessian."""
        return None if self.curvature.estimates else super().spare()

    def _dense_block(self) -> Vector:
        first, *others = self.curvature.dense or [np.zeros((0, 0))]
        block, free = sum(others, first), self.barrier.program.free[: len(first)]
        if not np.isfinite(block.sum()):
            block = np.nan_to_num(block, posinf=0, neginf=0)
        return block if free.all() else block * free * free[:, None]

    def solve(
        self, dual: Vector, primal: Vector, may_pivot: bool = False, accuracy: float = 0
    ) -> tuple[Vector, Vector]:
        """Only the iteration's own step, which is the one that may pivot, is worth products."""
        dx, dy = super().solve(dual, primal, may_pivot, accuracy)
        if not (may_pivot and self.curvature.estimates):
            return dx, dy
        assert self.system
        for _ in range(_MOST_SHIFTS):
            rounding, last = self.system.residual, self._refined(dx, dy)
            self.system.residual = rounding
            if last is None or last.curvature > _FLAT * last.assumed:
                break
            lacking = (_FLAT * last.assumed - last.curvature) / self.metric.dot(last.direction**2)
            self.factorise(_OVERSHIFT * (self.shift + lacking))
            (dx, dy), last = super().solve(dual, primal, may_pivot, accuracy), None
        guessed = self.curvature.estimates
        if last:
            dx, dy = last.answer[: self.n], last.answer[self.n : self.n + self.m]
            guessed = [B for B in guessed if B is self.curvature.missing and not self.is_newton]
        self._left = sum(B.times(dx) * self.curvature.is_moved for B in guessed)
        self._left += last.residual if last else 0
        return dx, dy

    def _refined(self, dx: Vector, dy: Vector) -> Conjugate | None:
        """The last step of conjugate gradients from this answer, if there are products."""
        barrier, curvature = self.barrier, self.curvature
        if not (curvature.preconditioner or self.is_newton):
            return None
        if (excess := curvature.excess(dx, self.is_newton)) is None:
            return None
        assert self.system
        start = np.concatenate((dx, dy, np.zeros(2 * self.sums)))
        sizes, last = barrier.sizes, None
        residual = sum(B.times(dx) for B in curvature.estimates) * curvature.is_moved
        enough = _FORCING * np.abs(residual).dot(sizes)
        for last in islice(self._conjugate_steps(start, -excess, self.is_newton), _MOST_PRODUCTS):
            if np.abs(last.residual).dot(sizes) <= enough:
                break
        return last

    def _conjugate_steps(self, x: Vector, r: Vector, by_differences: bool) -> Iterator[Conjugate]:
        def solve(r: Vector) -> Vector:
            assert self.system
            return self.system.solve(np.append(r, np.zeros(len(x) - self.n)), self._accuracy)

        excess = partial(self.curvature.excess, by_differences=by_differences)
        return conjugate_steps(solve, excess, x, r)

    def unexplained(self, dx: Vector) -> Vector:
        return np.asarray(super().unexplained(dx) + self._left)

    def magnitudes(self, x: Vector, y: Vector) -> Vector:
        """An estimate counts only as far as the gradients have been seen to change."""
        seen = sum(np.minimum(B.ratios, B.diagonal) for B in self.curvature.estimates)
        return np.asarray(super().magnitudes(x, y) + seen * np.abs(x))

    def gradient_rounding(self) -> Vector:
        """What the rounding of x does to W x. No estimate may excuse a residual."""
        known = ROUNDING * super().magnitudes(self.barrier.point.x, self.barrier.y)
        return known + self.curvature.rounding(self.is_newton)

    def least_curvature(self, sizes: Vector) -> tuple[Vector, float]:
        """By conjugate gradients from a random residual, which cannot fall far without meeting
        any negative curvature: Royer and Wright, SIAM Journal on Optimization 28, 2018."""
        assert self.system
        diagonal = sum(B.diagonal for B in self.curvature.estimates) * self.curvature.is_moved
        # Mostly of one sign, since a product such as x y z falls only if all its factors move.
        r = np.random.default_rng(0).uniform(-0.6, 1, self.n) * np.sqrt(diagonal)
        steps = self._conjugate_steps(np.zeros(self.system.size), r, by_differences=True)
        moves, curvatures, first = list[Vector](), list[float](), 0.0
        for step in islice(steps, _MOST_PROBES):
            moves, first = [*moves, step.direction / sizes], first or step.error
            curvatures.append(step.curvature)
            if step.error * self.n <= _MISSED**2 * first:
                break
        if not moves:
            return np.zeros(self.n), 0.0
        d, curvature = moves[-1] * sizes, curvatures[-1]
        if curvature > 0:
            # The directions are conjugate, so the least Ritz value needs only their Gram matrix.
            basis = np.array(moves)
            basis /= np.sqrt(curvatures)[:, None]
            ritz = np.linalg.eigh(np.nan_to_num(basis @ basis.T))[1][:, -1]
            d, curvature = np.copysign(1, ritz[0]) * ritz @ basis * sizes, 1.0
        return d, curvature - self.shift * self.metric.dot(d * d)
