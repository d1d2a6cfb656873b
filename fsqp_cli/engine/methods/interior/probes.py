"""Second-order information from the factors at hand, and steps that test it."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Breakdown, all_finite
from fsqp_cli.engine.linalg.norms import largest, norm
from fsqp_cli.engine.method import LocalModel
from fsqp_cli.engine.methods.interior.barrier import FIRST_MU, Barrier, longest_step
from fsqp_cli.engine.methods.interior.inexact_kkt import with_estimates
from fsqp_cli.engine.methods.interior.kkt import KktSystem, NewtonStep
from fsqp_cli.engine.methods.interior.line_search import TAU_MIN, Trial
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.program import Evaluation
from fsqp_cli.engine.thresholds import CANCELLED, ROUNDING

# These are empirical.
#: This many Lanczos steps bring out a negative curvature.
_FOR_NEGATIVE = 12
#: This many bring out one that vanishes.
_FOR_FLAT = 2
#: The least shift that makes the reduced Hessian convex is found to within this factor.
_CLOSER = 4
#: A shift this small is as good as none.
_NO_SHIFT = 1e-10
#: Curvature below this fraction of the objective may hide a descent of higher order.
_FLAT = 1e-5
#: A step that the bounds cut to this fraction is blocked.
_BLOCKED = 1e-3
#: After a probe, μ is raised to this fraction of its decrease, shared among the gaps.
_RAISED = 0.1
#: The lengths that are tried along negative curvature, in the variables' sizes.
_DOWNWARD = (0.5, -0.5, 0.03, -0.03, 0.001, -0.001)
#: An extrapolation begins within this fraction of the variables' sizes.
_FIRST_LENGTH = 0.1
#: It grows by this factor at a time,
_EXPANSION = 3
#: up to this many times the variables' sizes.
_FARTHEST = 1e60


def local_model(iteration: Iteration, value: float, is_superlinear: bool) -> LocalModel:
    barrier, kkt, newton = iteration.barrier, iteration.kkt, iteration.step.x
    program, sizes, n = barrier.program, barrier.sizes, barrier.program.problem.n
    unit, gradient = program.objective_scale, np.abs(barrier.derivatives.gradient)
    influence = (gradient + kkt.magnitudes(sizes, barrier.y)) * sizes / unit
    is_superlinear &= not with_estimates(kkt)  # A short step may then be only a poor one.
    measured = [] if kkt.is_convex else [_least_curvature(kkt, sizes)]
    measured += [] if kkt.is_convex or is_superlinear else [(newton, abs(iteration.slope))]
    directions, curvatures = [], []
    for direction, curvature in measured:
        if 0 < (length := largest(direction[:n] / sizes[:n])) < np.inf:
            directions.append(direction[:n] / length)
            curvatures.append(curvature / length / length / unit)
    return LocalModel(
        sizes[:n],
        value,
        norm(gradient * sizes) / unit,
        np.reshape(directions, (-1, n)),
        np.array(curvatures),
        _FLAT,
        np.where(program.free, influence, np.inf)[:n],
        newton[:n],
        is_superlinear,
    )


@lru_cache(maxsize=1)
def _seeded(n: int) -> Vector:
    """Mostly of one sign, since a product such as x y z falls only if all its factors move."""
    return np.random.default_rng(0).uniform(-0.2, 1, n)


def _least_curvature(kkt: KktSystem, sizes: Vector) -> tuple[Vector, float]:
    """By Lanczos's method on the inverse, which is fastest under the least shift that is needed."""
    if inexact := with_estimates(kkt):
        return inexact.least_curvature(sizes)
    with suppress(Breakdown):
        while (last := kkt.shift) > _NO_SHIFT:
            kkt.factorise(last / _CLOSER)
            if kkt.shift >= last:
                break
    root = np.sqrt(kkt.metric) if kkt.shift > _NO_SHIFT else 1 / sizes
    v = _seeded(kkt.n) * sizes * root * kkt.barrier.program.free
    basis, images = np.zeros((2, 0, kkt.n))
    for _ in range(_FOR_NEGATIVE if kkt.shift > _NO_SHIFT else _FOR_FLAT):
        before = norm(v)
        for _ in range(2):  # Once leaves too much rounding.
            v = v - basis @ v @ basis
        if not CANCELLED * before < (length := norm(v)) < np.inf:
            break
        basis = np.vstack((basis, v / length))
        v = root * kkt.solve(-root * basis[-1], np.zeros(kkt.m))[0]
        images = np.vstack((images, v))
    if not (len(basis) and all_finite(images.ravel())):
        return np.zeros(kkt.n), 0.0
    ritz = np.linalg.eigh(images @ basis.T)[1][:, -1]
    ritz *= np.copysign(1, ritz[0])
    d, rhs = ritz @ images / root, ritz @ basis * root
    return d, float(d.dot(rhs) - kkt.shift * kkt.metric.dot(d * d))


def probe(iteration: Iteration, d: Vector, margin: float) -> bool:
    """Move along a step in the user's variables, if that lowers the scaled objective enough."""
    barrier, program = iteration.barrier, iteration.barrier.program
    if program.is_minimax:
        terms = barrier.rows_at(barrier.point)[program.T]
        rises = barrier.derivatives.times(np.append(d, 0))[program.T]
        d = np.append(d, ((terms + rises).max() - terms.max()) / program.objective_scale)
    trial, fall = _lower_trial(iteration, d, margin)
    if trial:
        barrier.aim_at(max(barrier.mu, min(_RAISED * fall / max(len(trial.gaps), 1), FIRST_MU)))
    return _moved(iteration, trial)


def extrapolate(iteration: Iteration, margin: float) -> bool:
    """Follow the flattest way downhill while the objective falls, if that gains the margin.

    Regularisation and rounding shorten the step along directions of little curvature. Inverse
    iteration keeps just those, and values then show how far to go, as they do along a ray.
    """
    barrier, sizes = iteration.barrier, iteration.barrier.sizes
    d = iteration.kkt.least_resisted(iteration.gradient)
    gradient = barrier.derivatives.gradient
    if not abs(slope := gradient.dot(d)) > ROUNDING * np.abs(gradient).dot(np.abs(d)):
        return False
    d = (
        d
        * -np.sign(slope)
        * min(_EXPANSION * margin / abs(slope), _FIRST_LENGTH / largest(d / sizes))
    )
    best, fall, noise = None, 0.0, ROUNDING * abs(_lagrangian(barrier, barrier.point))
    while largest(d / sizes) < _FARTHEST:
        trial, lower = _lower_trial(iteration, d, fall - noise)
        # On a plateau the values stay level for a while, as the slope says that they should.
        is_level = fall <= noise and abs(gradient.dot(d)) <= margin
        if trial is None or not (lower > fall + noise or is_level):
            break
        d, best, fall = _EXPANSION * d, trial, lower
    return fall > margin and _moved(iteration, best)


def follow_negative_curvature(iteration: Iteration, margin: float) -> bool:
    """On a ridge no slope leads down, and the shift that it needs shortens every other step."""
    kkt, barrier, shift = iteration.kkt, iteration.barrier, iteration.kkt.shift
    if not shift:
        return False
    d, curvature = _least_curvature(kkt, barrier.sizes)
    if curvature < 0:
        d = (d / largest(d / barrier.sizes))[: barrier.program.problem.n]
        if any(probe(iteration, length * d, margin) for length in _DOWNWARD):
            return True
    kkt.factorise(shift)
    return False


def _lower_trial(iteration: Iteration, dx: Vector, margin: float) -> tuple[Trial | None, float]:
    """The corrected end of a step, if the objective is lower by the margin, and by how much."""
    barrier, zeros = iteration.barrier, np.zeros(iteration.kkt.m)
    gaps = iteration.kkt.gap_changes(dx, zeros, zeros)
    t, before = longest_step(barrier.gaps, gaps, TAU_MIN), _lagrangian(barrier, barrier.point)
    step = NewtonStep(dx, gaps, zeros, zeros, 0 * gaps)
    for trial in iteration.search.trials(step, t, TAU_MIN) if t > _BLOCKED else ():
        if not (fall := before - _lagrangian(barrier, trial.point)) > margin:
            break
        # A fall is real only once the rows are met too closely to account for it.
        missed = np.abs(barrier.residuals(trial.point, trial.gaps, barrier.q))
        missed -= ROUNDING * barrier.derivatives.terms(trial.point.x)
        cost = (np.maximum(missed, 0).sum() - iteration.theta) * np.abs(barrier.y).max(initial=1)
        of_slacks = barrier.split(barrier.duals * (trial.gaps - barrier.gaps))[1].sum()
        if max(cost, of_slacks) <= abs(fall) and trial.point.is_inside >= barrier.point.is_inside:
            return trial, fall
    return None, 0.0


def _moved(iteration: Iteration, trial: Trial | None) -> bool:
    barrier = iteration.barrier
    if not (trial and (derivatives := barrier.program.derivatives(trial.point.x))):
        return False
    barrier.move_to(trial.point, derivatives, trial.gaps, barrier.duals, barrier.y.copy())
    iteration.search.filter.pairs.clear()
    iteration.is_prepared, iteration.t = False, None
    return True


def _lagrangian(barrier: Barrier, point: Evaluation) -> float:
    return barrier.program.objective(point) + float(barrier.y.dot(barrier.rows_at(point)))
