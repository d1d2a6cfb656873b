"""The H of SQP's next QP: BFGS, L-BFGS, the exact Hessian of the Lagrangian, or Gauss-Newton."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.hessians.limited_memory import LimitedMemory
from fsqp_cli.engine.linalg.norms import largest, norm
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp.curvature.active_set import ActiveSet
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import damped_bfgs, nonlinear_gradient
from fsqp_cli.engine.thresholds import TINY, WEAK

#: A fit is taken to have small residuals while each step multiplies it by less than this.
#: From the hybrid method of Fletcher and Xu (1987).
_FALLING_FAST = 0.8

# The rest are empirical.
#: The range of the factor s·y / s·H s that scales a guessed H before its first update.
_FIRST_SCALING = (1e-3, 1e12)
#: The least such factor at any later update.
_LEAST_SCALING = 0.5
#: The relative increase of H's diagonal at each update, without which rounding makes it indefinite.
_DEFINITE = 1e-13
#: The trust radius becomes this multiple of a full step.
_AFTER_FULL = 3
#: It becomes this multiple of a step that the line search shortened.
_AFTER_SHORT = 2
#: It keeps at least this fraction of its last value.
_KEPT = 0.1
#: Newton's step is regularised if it is longer than this many radii.
_OVERSHOOT = 10
#: Exponentials far from their data make the true Hessian about twice the Gauss-Newton matrix.
_EXPONENTIAL = 1.8
#: Successive steps are parallel if their cosine is above this.
_PARALLEL = 0.99
#: Convergence is linear if the ratio of their lengths is above this.
_LINEAR = 0.45
#: Above this ratio they are not shrinking at all, and every step is extrapolated.
_ENDLESS = 0.95
#: The largest ratio that is extrapolated in full. It makes a step five times as long.
_MOST_RATIO = 0.8
#: A step below this fraction of the last is converging fast.
_CONVERGING = 0.1
#: After such a step of at most this length, a new Hessian would save no iteration.
_SAME_HESSIAN = 3e-4


class Bfgs:
    """Self-scaling damped BFGS. Plain BFGS is slow to shrink an H that is too large."""

    #: The active set on which H is the true Hessian, if there is one, so that d0 is Newton's step.
    exact_on: ActiveSet | None = None
    #: Whether a step has been extrapolated since the last of Newton's own.
    has_extrapolated = False

    def __init__(self, is_guess: bool = False) -> None:
        #: Whether not even the size of H is known.
        self.is_guess = is_guess
        #: The last d0, if it was taken in full.
        self.last: Direction | None = None

    def begin(self, state: State) -> None:
        """Improve on the first H, if that is possible before any step."""

    def shorten(self, state: State, d0: Direction) -> bool:
        """Change H, and say so, if d0 is too long to be trusted."""
        return False

    def update(self, state: State, d0: Direction, t: float) -> None:
        """Set H for a new iterate, which a step of this length along d0 has just reached."""
        H, s = state.H, state.here.x - state.previous.x
        y = nonlinear_gradient(state.here, d0) - nonlinear_gradient(state.previous, d0)
        ratio = float(s.dot(y)) / max(float(s.dot(H).dot(s)), TINY)
        if self.is_guess and ratio > 0:
            H = H * min(max(ratio, _FIRST_SCALING[0]), _FIRST_SCALING[1])
        elif 0 < ratio < 1 and t == 1:
            H = H * max(ratio, _LEAST_SCALING)
        state.H, self.is_guess = damped_bfgs(H, s, y), False
        state.H.flat[:: len(s) + 1] *= 1 + _DEFINITE
        if state.model.phase == 1:
            self._extrapolate(state, d0, t)

    def _extrapolate(self, state: State, d0: Direction, t: float) -> None:
        """If successive steps are parallel and shrink by a ratio r, convergence is linear.

        Reduce the curvature of H along them, so that the next step is 1/(1 - r) times as long.
        """
        last, self.last = self.last, d0 if t == 1 else None
        if not (last and t == 1 and d0.norm > _LINEAR * last.norm > 0):
            return
        if d0.d.dot(last.d) > _PARALLEL * d0.norm * last.norm:
            ratio, Hd, self.has_extrapolated = d0.norm / last.norm, state.H.dot(d0.d), True
            state.H = state.H - min(ratio, _MOST_RATIO) / d0.d.dot(Hd) * Hd * Hd[:, None]
            self.exact_on, self.last = None, self.last if ratio > _ENDLESS else None


class Lbfgs(Bfgs):
    """The limited-memory estimate, written out, since the QPs are dense."""

    memory: LimitedMemory | None = None

    def update(self, state: State, d0: Direction, t: float) -> None:
        here, previous = state.here, state.previous
        self.memory = self.memory or LimitedMemory(np.ones(len(here.x)))
        y = nonlinear_gradient(here, d0) - nonlinear_gradient(previous, d0)
        self.memory.update(here.x - previous.x, y)
        state.H, self.is_guess = self.memory.dense(), False
        state.H.flat[:: len(y) + 1] *= 1 + _DEFINITE


class Newton(Bfgs):
    """The Hessian of the Lagrangian, made convex. BFGS stands in where it is not finite."""

    def __init__(self, is_guess: bool) -> None:
        super().__init__(is_guess)
        #: The trust radius: how far the quadratic model has proved good, in scaled variables.
        self.radius = 1.0
        #: What H was made from, as long as it has not been regularised.
        self.unregularised: tuple[ActiveSet, Matrix] | None = None
        #: An estimate of the part of the Hessian that belongs to functions without one.
        self.rest: Matrix | None = None

    def begin(self, state: State) -> None:
        if self.is_guess and state.model.has_hessian:
            # It takes a QP to say which inequalities count, and which of several objectives.
            has_choice = state.model.nf > 1 or state.model.ni > 0
            active = ActiveSet(state, sqp_direction(state) if has_choice else None)
            self._take(state, active, is_falling_fast=True)

    def shorten(self, state: State, d0: Direction) -> bool:
        limit = _OVERSHOOT * self.radius
        if self.unregularised is None or d0.norm <= limit or largest(d0.d) <= limit:
            return False
        active, W = self.unregularised
        state.H, self.exact_on = active.regularised(W, self.radius), None
        return True

    def update(self, state: State, d0: Direction, t: float) -> None:
        length, kept = t * largest(d0.d), self.radius * (1 if t == 1 else _KEPT)
        self.radius = max(kept, length * (_AFTER_FULL if t == 1 else _AFTER_SHORT))
        self.has_extrapolated &= self.exact_on is None
        is_converging = t == 1 and self.last and d0.norm < _CONVERGING * self.last.norm
        if self.exact_on and is_converging and length < _SAME_HESSIAN:
            self.last = d0
            return
        if not self._take(
            state, ActiveSet(state, d0), state.here.F < _FALLING_FAST * state.previous.F
        ):
            super().update(state, d0, t)
        self._extrapolate(state, d0, t)

    def _take(self, state: State, active: ActiveSet, is_falling_fast: bool) -> bool:
        model, x, H = state.model, state.here.x, None
        self.exact_on = self.unregularised = None
        multipliers = active.multipliers(state)
        residuals = None if np.count_nonzero(multipliers) else model.residuals
        W = model.hessian(x, active.objectives, multipliers)
        if not model.has_hessian:
            W = W + self._rest(state, active.objectives, multipliers)
        if not all_finite(W):
            return False
        if not (residuals and is_falling_fast):
            H = active.convexified(W, self.radius)
            self.exact_on = active if H is not None and model.has_hessian else None
        # A step that was cut short shows that the Gauss-Newton matrix leaves out too much.
        if H is None and residuals and (is_falling_fast or (state.step and state.step.t == 1)):
            R, trace = residuals.gradients(x), W.trace()
            W = 2 * R.T.dot(R)
            if trace > _EXPONENTIAL * W.trace():
                # Levenberg-Marquardt damping. Without it, a exp(b t) is fitted by setting a to 0.
                W.flat[:: len(W) + 1] += active.reduced_gradient_norm() / self.radius
            H = active.convexified(W, self.radius)
        self.unregularised = None if H is None else (active, W)
        state.H, self.is_guess = active.regularised(W, self.radius) if H is None else H, False
        return True

    def _rest(self, state: State, objectives: Vector, constraints: Vector) -> Matrix:
        """The symmetric rank-one (SR1) update, since that part need not be positive definite."""
        here, previous, (f, c) = state.here, state.previous, state.model.without_hessian
        y = objectives[f] @ (here.G[f] - previous.G[f]) + constraints[c] @ (here.J - previous.J)[c]
        s, rest = here.x - previous.x, np.zeros_like(state.H) if self.rest is None else self.rest
        residual = y - rest @ s
        is_sound = abs(residual @ s) > WEAK * norm(residual) * norm(s)
        self.rest = rest + residual * residual[:, None] / (residual @ s) if is_sound else rest
        return self.rest
