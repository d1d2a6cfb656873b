"""The Hessian of the Lagrangian in the forms that the user's functions give it, or fail to."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import Product, SparseHessian
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.hessians.limited_memory import LimitedMemory
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier, longest_step
from fsqp_cli.engine.methods.interior.program import Derivatives, Program
from fsqp_cli.engine.thresholds import ROUNDING

# These are empirical.
#: The steps that are tried for a difference of gradients, in the variables' sizes.
_DIFFERENCE_STEPS = (1e-6, -1e-6, 3e-8, -3e-8, 1e-9, -1e-9)
#: Bounds this close together show that the model's unit does not suit their variable.
_NARROW = 1e-3


class Curvature:
    """W is the sum of `sparse`, `dense`, `products`, and the part of functions with no Hessian."""

    def __init__(self, barrier: Barrier) -> None:
        self.barrier = barrier
        program, problem = barrier.program, barrier.program.problem
        #: The variables that W acts on.
        self.is_moved = program.free & (np.arange(program.n) < problem.n)
        lacking = np.zeros(problem.objectives.count, bool)
        lacking[problem.objectives.rows_without_hessian()] = True
        #: Whether the objective, and each row, has no Hessian.
        self._objective_lacks = not program.is_minimax and bool(lacking.any())
        self._lacks = np.zeros(program.m, bool)
        self._lacks[program.T] = np.append(lacking, lacking[program.absolute])[: program.T.stop]
        self._lacks[program.g][problem.inequalities.rows_without_hessian()] = True
        self._lacks[program.h][problem.equalities.rows_without_hessian()] = True
        is_lacking = self._objective_lacks or self._lacks.any()
        #: The estimate of what is missing, and that of `products`, which is their preconditioner.
        self.missing = LimitedMemory(_units(program)) if is_lacking else None
        self.preconditioner: LimitedMemory | None = None
        self.sparse: list[SparseHessian] = []
        self.dense: list[Matrix] = []
        self.products: list[Product] = []
        self._last: tuple[Vector, Derivatives] | None = None

    @property
    def estimates(self) -> list[LimitedMemory]:
        return [each for each in (self.missing, self.preconditioner) if each]

    def update(self) -> None:
        """Move on to the barrier's iterate."""
        barrier, program, x = self.barrier, self.barrier.program, self.barrier.point.x
        parts = [
            block.split_hessian(x[: program.problem.n], weights)
            for block, weights in program.weighted_blocks(barrier.y)
            if len(block.rows_without_hessian()) < block.count
        ]
        self.sparse = [sparse for sparse, _ in parts]
        self.dense = [M for _, others in parts for M in others if not callable(M)]
        self.products = [M for _, others in parts for M in others if callable(M)]
        if self.products and not self.preconditioner:
            self.preconditioner = LimitedMemory(_units(program))
        if self.missing:
            self._gradient = self._lacking_gradient(barrier.derivatives)
        if self._last and self.estimates and (s := (x - self._last[0]) * self.is_moved).any():
            if self.missing:
                self.missing.update(s, self._gradient - self._lacking_gradient(self._last[1]))
            if self.preconditioner:
                self.preconditioner.update(s, self._product(s))
        self._last = x, barrier.derivatives

    def excess(self, v: Vector, by_differences: bool) -> Vector | None:
        """What the estimates miss of W v. None if that cannot be found."""
        v, excess = v * self.is_moved, np.zeros(len(v))
        if self.preconditioner:
            excess += self._product(v) - self.preconditioner.times(v)
        if self.missing and by_differences and v.any():
            if (difference := self._difference(v)) is None:
                return None
            excess += difference - self.missing.times(v)
        return excess * self.is_moved if all_finite(excess) else None

    def rounding(self, by_differences: bool) -> Vector:
        """How much the gradient changes when the last digits of x do, through what is estimated."""
        x = self.barrier.point.x
        jitter = ROUNDING * x * np.random.default_rng(0).choice([-1, 1], len(x)) * self.is_moved
        change = self._product(jitter)
        if self.missing and by_differences and (there := self._gradient_at(x + jitter)) is not None:
            change += there - self._gradient
        return np.nan_to_num(np.abs(change), posinf=0)

    def _product(self, v: Vector) -> Vector:
        self.barrier.program.effort.check_clock()
        n, total = self.barrier.program.problem.n, np.zeros(len(v))
        for product in self.products:
            total[:n] += product(v[:n])
        return np.where(self.is_moved, total, 0)

    def _lacking_gradient(self, derivatives: Derivatives) -> Vector:
        gradient = derivatives.gradient * self._objective_lacks
        if self._lacks.any():
            gradient += derivatives.weighted(self.barrier.y * self._lacks)
        return gradient * self.is_moved

    def _difference(self, v: Vector) -> Vector | None:
        barrier, x = self.barrier, self.barrier.point.x
        length, distances = largest(v / barrier.sizes), barrier.split(barrier.gaps)[0]
        for step in _DIFFERENCE_STEPS:
            h = step / length
            h *= longest_step(distances, h * barrier.sides * v[barrier.bounded], 1)
            if h and (there := self._gradient_at(x + h * v)) is not None:
                return (there - self._gradient) / h
        return None

    def _gradient_at(self, x: Vector) -> Vector | None:
        """None unless the objective may be evaluated there."""
        program = self.barrier.program
        is_guided = not (self.barrier.point.is_inside or program.is_strict)
        point = program.point(np.clip(x, program.lower, program.upper), is_guided)
        derivatives = program.derivatives(point.x) if point.is_defined else None
        return self._lacking_gradient(derivatives) if derivatives else None


def _units(program: Program) -> Vector:
    """Those of the user's `scale` and of narrow bounds, and otherwise the model's own.

    Newton's method does not mind a size that is taken from a start which happens to be near 0.
    A quasi-Newton method would leave that variable where it is.
    """
    width, scale = program.upper - program.lower, program.problem.scale
    is_told = program.free & (width < _NARROW)
    if scale is not None:
        is_told[: len(scale)] |= scale > 0
        width[: len(scale)] = np.where(scale > 0, scale, width[: len(scale)])
    return np.where(is_told, width, 1.0)
