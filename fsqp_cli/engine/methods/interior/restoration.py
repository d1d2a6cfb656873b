"""Least squares on nonlinear rows, as a barrier problem with no objective."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.linalg.slopes import largest, norm
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.loop import Interior

#: Soft rows begin with forces of at most this size, against slopes of 1 to 100.
_FORCE = 1000
#: Each problem is so much harder than the last. The rows can be met if that leaves less than the
#: second share of their violation, and cannot if it leaves the third.
_HARDER, _YIELDING, _UNYIELDING = 0.01, 0.2, 0.99
#: The violation is least only once its forces are so many times those of the barrier.
_OVERWHELMING = 1e6
#: The equalities are regained once the first share of their violation is left. The second will do.
_REGAINED, _REDUCED = 0.1, 0.9


class Softening:
    """Makes rows soft, and then harder each time that their problem has been solved."""

    def __init__(self, barrier: Barrier, rows: slice, size: float, anchoring: float) -> None:
        self.barrier, self.rows, self.last = barrier, rows, np.inf
        barrier.weight, barrier.softness[rows] = 0.0, size / _FORCE
        barrier.anchoring = anchoring / np.maximum(np.abs(barrier.point.x), 1) ** 2

    def harden(self) -> bool:
        """It raises Breakdown at a local minimum of the violation."""
        barrier, program, rows = self.barrier, self.barrier.program, self.rows
        values, softness = barrier.rows_at(barrier.point)[rows], barrier.softness[rows]
        now, last = (
            norm(np.where(program.has_slack[rows], np.maximum(values, 0), values)),
            self.last,
        )
        is_soft = (softness > 0) & ~program.is_idle[rows]
        if not (now and is_soft.any()):
            return False
        barriers = barrier.mu * max(len(barrier.gaps), 1)
        if now > _UNYIELDING * last and largest(barrier.y[rows]) * now > _OVERWHELMING * barriers:
            raise Breakdown(Inform.NO_FEASIBLE_POINT)
        # Only hard inequalities show which bounds they hold active.
        may_set = not barrier.is_feasible and now < _YIELDING * last < np.inf
        softness[is_soft] *= 0 if may_set else _HARDER
        self.last = now
        return True


def regain_equalities(main: Interior, spend: Callable[[], None]) -> bool:
    """Reduce their violation, within the inequalities. False at its local minimum."""
    old, program = main.barrier, main.barrier.program
    theta, phi = old.measures(old.point, old.gaps)
    main.search.filter.append((theta, phi))
    violation = largest(old.rows_at(old.point)[program.h])
    barrier = Barrier(program, old.point, old.slopes, max(old.mu, min(violation, 1)))
    barrier.move_to(old.point, old.slopes, old.gaps, np.minimum(old.duals, _FORCE), barrier.y)
    softening = Softening(barrier, program.h, violation, barrier.mu**0.5)

    def is_regained(share: float) -> bool:
        new_theta, new_phi = old.measures(barrier.point, barrier.gaps)
        return new_theta <= share * theta and main.search.passes(new_theta, new_phi)

    with suppress(Breakdown):
        for _ in Interior(barrier, softening.harden).iterates(lambda *_: is_regained(_REGAINED)):
            spend()
    if not is_regained(_REDUCED):
        main.search.filter.clear()
    duals = np.minimum(old.aims / barrier.gaps, _FORCE)
    old.move_to(barrier.point, barrier.slopes, barrier.gaps, duals, np.zeros(program.m))
    return is_regained(_REDUCED)
