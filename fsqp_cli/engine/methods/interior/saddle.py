"""Looking for a lower point beside one that is stationary."""

from contextlib import suppress

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.linalg.slopes import largest, norm
from fsqp_cli.engine.methods.interior.barrier import Barrier, longest_step
from fsqp_cli.engine.methods.interior.loop import Interior
from fsqp_cli.engine.methods.interior.newton import Newton, Step
from fsqp_cli.engine.methods.interior.program import Point
from fsqp_cli.engine.methods.interior.search import LEAST_SHARE

#: So many inverse iterations bring out a downward curvature, and so many a flat one.
_FOR_DOWNWARD, _FOR_FLAT = 12, 2
#: The shift that is needed is found to within this factor, down to the second size.
_CLOSER, _NO_SHIFT = 4, 1e-10
#: The lengths of probes, relative to the size of x. A probe is blocked at the last share.
_LENGTHS, _BLOCKED = (0.3, 0.01), 1e-3


def leave_saddle(interior: Interior, creep: Vector | None, margin: float) -> bool:
    """Move to a point that is lower by the margin, if a probe finds one.

    The probes follow the direction that curves least, and that in which the iterates have been
    creeping, which leads to any inflection. The factors keep both along the active constraints.
    """
    barrier, flattest = interior.barrier, _flattest(interior.newton)
    for d in (flattest, -flattest, *([] if creep is None else [creep])):
        size = largest(d / np.maximum(np.abs(barrier.point.x), 1))
        if 0 < size < np.inf and any(_probe(interior, d * (t / size), margin) for t in _LENGTHS):
            return True
    return False


def _flattest(newton: Newton) -> Vector:
    """Inverse iteration converges fastest under the least shift that makes W convex."""
    with suppress(Breakdown):
        while newton.shift > _NO_SHIFT:
            last = newton.shift
            newton.factorise(last / _CLOSER)
            if newton.shift >= last:
                break
    # Mostly of one sign, since a product such as x y z falls only if all its factors move.
    d = np.random.default_rng(0).uniform(-0.2, 1, newton.n)
    for _ in range(_FOR_DOWNWARD if newton.shift > _NO_SHIFT else _FOR_FLAT):
        d = newton.solve(-d / (norm(d) or 1), np.zeros(newton.m))[0]
    return d


def _probe(interior: Interior, dx: Vector, margin: float) -> bool:
    barrier, zeros = interior.barrier, np.zeros(interior.barrier.program.m)
    step = Step(dx, interior.newton.gap_changes(dx, zeros, zeros), zeros, 0 * barrier.duals)
    t = longest_step(barrier.gaps, step.gaps, LEAST_SHARE)
    before, theta = (
        _lagrangian(barrier, barrier.point),
        barrier.measures(barrier.point, barrier.gaps)[0],
    )
    for point, gaps, _ in interior.search.trials(step, t, LEAST_SHARE) if t > _BLOCKED else ():
        fall = before - _lagrangian(barrier, point)
        if fall <= margin:
            break
        # A fall is real only once the rows are met too closely to account for it.
        missed = (barrier.measures(point, gaps)[0] - theta) * np.abs(barrier.y).max(initial=1)
        slack = barrier.duals.dot(gaps - barrier.gaps)
        if max(missed, slack) < fall and (slopes := barrier.program.slopes(point.x)):
            barrier.aim_at(max(barrier.mu, fall / max(len(gaps), 1) / 10))
            barrier.move_to(point, slopes, gaps, barrier.duals, barrier.y.copy())
            interior.search.filter.clear()
            return True
    return False


def _lagrangian(barrier: Barrier, point: Point) -> float:
    return barrier.program.objective(point) + float(barrier.y.dot(barrier.rows_at(point)))
