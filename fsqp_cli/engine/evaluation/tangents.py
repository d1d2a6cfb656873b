"""Finite differences for an objective that may be evaluated only on the nonlinear equalities.

They follow the equalities' tangents, so the gradient that they give has no part across them.
That part changes the equalities' multipliers, and nothing else.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Matrix, NoFunctions, Vector
from fsqp_cli.engine.evaluation.differences import Differences
from fsqp_cli.engine.evaluation.equalities import is_within_epseqn, may_hold, terms_of

# These are empirical.
#: A limit within this many difference steps is near.
_NEAR = 100
_CHORD_STEPS = 3


@dataclass
class TangentDifferences(Differences):
    options: Options = field(default_factory=Options)
    #: The unit of each equality.
    h_unit: Vector | float = 1.0
    #: Where gradients were last taken, the size of the equalities' terms and their Jacobian,
    terms: Vector | float = 0.0
    normals: Matrix | None = None
    #: and the move that changes each equality by 1, and no constraint that is near its limit.
    moves: Matrix | None = None

    def gradients(self, x: Vector, f: Vector, c: Vector) -> tuple[Matrix, Matrix]:
        if len(self.f_rows):
            self.linearise(x, c, self._jacobian(x, c))
            return super().gradients(x, f, c)
        G, J = super().gradients(x, f, c)
        self.linearise(x, c, J)
        return G, J

    def _jacobian(self, x: Vector, c: Vector) -> Matrix:
        alone = replace(self, objectives=NoFunctions(), levels=None)
        return Differences.gradients(alone, x, c[:0], c)[1]

    def linearise(self, x: Vector, c: Vector, J: Matrix) -> None:
        if not (np.isfinite(J).all() and len(c)):
            return
        polytope, ni, reach = self.polytope, self.ni, _NEAR * np.abs(self.steps(x))
        rows = np.concatenate((J[:ni], polytope.rows))
        is_near = np.concatenate((-c[:ni], polytope.room(x))) <= np.abs(rows) @ reach
        free = (polytope.lower < x - reach) & (x + reach < polytope.upper)
        self.terms, self.normals = terms_of(J[ni:], x), J[ni:]
        held = np.concatenate((J[ni:], rows[is_near])) * free
        self.moves = np.linalg.pinv(held)[:, : len(c) - ni] * free[:, None]

    def is_on_equalities(self, h: Vector) -> bool:
        return is_within_epseqn(np.abs(h) * self.h_unit, self.terms * self.h_unit, self.options)

    def admits(self, x: Vector, c: Vector) -> bool:
        """Whether the equalities hold at a point that may be far from the last."""
        h = c[self.ni :]
        if not self.is_on_equalities(h) and may_hold(np.abs(h) * self.h_unit, self.options):
            self.linearise(x, c, self._jacobian(x, c))  # Their rounding may be larger here.
        return self.is_on_equalities(h)

    def is_inside(self, y: Vector) -> bool:
        return super().is_inside(y) and self.is_on_equalities(self._h(y))

    def stand_in(self, x: Vector, y: Vector) -> Vector:
        """The point on the equalities that serves for y, a short step from x."""
        if self.moves is None or self.normals is None:
            return y
        y = y - self.moves @ (self.normals @ (y - x))
        for _ in range(_CHORD_STEPS):
            if self.is_on_equalities(h := self._h(self.polytope.clip(y))) or np.isnan(h).any():
                break
            y = y - self.moves @ h
        return self.polytope.clip(y)

    def _values(self, x: Vector, y: Vector, with_objectives: bool = True) -> Vector:
        values = super()._values(x, y, with_objectives=False)
        if with_objectives and len(self.f_rows) and self.is_inside(y := self.stand_in(x, y)):
            values[: len(self.f_rows)] = self._of(self.objectives, self.f_rows, x, y)
        return values

    def _h(self, y: Vector) -> Vector:
        return self.constraints.values(y, np.arange(self.ni, self.constraints.count))
