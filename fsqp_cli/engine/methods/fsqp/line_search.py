"""The Armijo line search along an arc, which evaluates as few functions as it can."""

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import Functions, Mask, Rows, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown, Linearisation, Point
from fsqp_cli.engine.methods.state import Direction, State, interpolated_step

#: The guide's Armijo constant: the fraction of the predicted decrease that a step must deliver.
ARMIJO = 0.1


class ArcSearch:
    """One iteration's trials. Functions are tested in turn, the likeliest to fail first."""

    def __init__(self, state: State, d0: Direction) -> None:
        self.state, self.model, self.d0 = state, state.model, d0
        self.reference = state.reference()
        #: The block of the function that failed the latest trial.
        self.failed: Functions | None = None
        self._failed_value = np.nan
        self._orders: dict[Functions, Rows] = {}

    def along(self, d: Vector, dt: Vector | None, slope: float) -> tuple[Linearisation, float]:
        """The first acceptable x + t d + t² dt, for t = 1, ½, ¼, …"""
        x, t = self.state.here.x, 1.0
        while t >= MACHINE_EPSILON:
            there = self.trial(x + t * d if dt is None else x + t * d + t * t * dt, t, slope)
            if there is not None:
                return there, t
            # The default run keeps to the published halving once, and then interpolates.
            if t < 1 and self.failed is self.model.objectives and not self.model.options.classic:
                t = interpolated_step(
                    t, slope, self._failed_value - self.state.merit(self.state.here.point)
                )
            else:
                t /= 2
        raise Breakdown(Inform.NO_STEP)

    def trial(self, target: Vector, t: float, slope: float) -> Linearisation | None:
        """The point, if it is feasible, meets the Armijo condition and has gradients."""
        state, model = self.state, self.model
        model.effort.check_clock()
        y = model.polytope.repair(target)
        if y is None:
            return None
        state.detail("trial step", t)
        state.detail("trial point", y)
        point = self._tested(y, self.reference + ARMIJO * t * slope)
        if point is None:
            return None
        if not np.count_nonzero(y != state.here.x):
            raise Breakdown(Inform.NO_CHANGE)
        return model.linearise(point)

    def _tested(self, y: Vector, ceiling: float) -> Point | None:
        model = self.model
        if self.failed is model.objectives and not (model.strict or model.ne):
            f = self._objectives(y, ceiling, 0.0)
            c = None if f is None else self._constraints(y)
        else:
            c = self._constraints(y)
            f = None if c is None else self._objectives(y, ceiling, self.state.penalty(c))
        return None if f is None or c is None else Point(y, f, c)

    def _constraints(self, y: Vector) -> Vector | None:
        return self._in_turn(self.model.constraints, y, 0.0, 0.0)

    def _objectives(self, y: Vector, ceiling: float, penalty: float) -> Vector | None:
        if self.model.nf:
            return self._in_turn(self.model.objectives, y, ceiling, penalty)
        self.state.detail("trial penalized objective", penalty)
        return np.zeros(0) if penalty <= ceiling else None

    def _in_turn(
        self, block: Functions, y: Vector, ceiling: float, penalty: float
    ) -> Vector | None:
        """All the block's values, or None at the first that fails. Only those tested count."""
        if not block.count:
            return np.zeros(0)

        def passing(values: Vector) -> Mask:
            return (self._measure(block, values) + penalty <= ceiling) & (values > -np.inf)

        if block.row_by_row:
            values = np.full(block.count, np.nan)
            for row in self._order(block)[:, None]:
                values[row] = block.values(y, row)
                if not passing(values)[row[0]]:
                    break
        else:
            values = block.values(y)
        passed = passing(values)
        accepted = np.count_nonzero(passed) == block.count
        tested = block.count if accepted else int(passed[self._order(block)].argmin()) + 1
        self.model.count(block, tested)
        if self.state.show:
            rows = self._order(block)[:tested]
            label = "trial objectives" if block is self.model.objectives else "trial constraints"
            self.state.detail(label, self._measure(block, values)[rows] + penalty, rows)
        if accepted:
            return values
        order = self._order(block)
        order[:tested] = np.concatenate((order[tested - 1 : tested], order[: tested - 1]))
        self.failed, self._failed_value = block, self._measure(block, values)[order[0]] + penalty
        return None

    def _measure(self, block: Functions, values: Vector) -> Vector:
        """The values as they are tested: each h with its sign, and absolute objectives as such."""
        model = self.model
        if block is not model.objectives:
            return self.state.signs * values if model.ne else values
        if model.problem.absolute is None:
            return values
        return np.where(model.problem.absolute, np.abs(values), values)

    def _order(self, block: Functions) -> Rows:
        if block not in self._orders:
            is_objective, d0 = block is self.model.objectives, self.d0
            multipliers = d0.objectives if is_objective else d0.solution.rows[: block.count]
            self._orders[block] = np.argsort(multipliers == 0, kind="stable")
        return self._orders[block]
