"""Where the guarded iteration gets the H of its next QP."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.engine.evaluation.model import all_finite
from fsqp_cli.engine.linalg.norms import largest, norm
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp.curvature.face import Face
from fsqp_cli.engine.methods.state import Direction, State
from fsqp_cli.engine.methods.updates import damped_bfgs, nonlinear_gradient
from fsqp_cli.engine.thresholds import TINY, WEAK

#: The range of the factor on a guessed H, and the least on any other.
_RESIZING, _SHRINKING = (1e-3, 1e12), 0.5
#: Without this much on its diagonal, rounding would make H indefinite in time.
_DEFINITE = 1e-13
#: The radius becomes so many times a full step or a shortened one, but keeps the third share.
_AFTER_FULL, _AFTER_SHORT, _KEPT = 3, 2, 0.1
#: Even Newton's own step is not trusted beyond so many radii.
_OVERSHOOT = 10
#: Fletcher and Xu's test: a fit that falls below this share of itself has small residuals.
_FALLING_FAST = 0.8
#: Exponentials far from their data make the true Hessian about twice Gauss and Newton's.
_EXPONENTIAL = 1.8
#: Steps are in line above this cosine. They shrink linearly above the first ratio, and not at all
#: above the second. Softening lengthens a step by at most a factor of five.
_IN_LINE, _LINEAR, _ENDLESS, _MOST_SOFTENING = 0.99, 0.45, 0.95, 0.8
#: After a step this short, and this share of the last, a new Hessian would save no iteration.
_SAME_HESSIAN, _CONVERGING = 3e-4, 0.1


class Bfgs:
    """BFGS, after scaling H towards the curvature just seen. Alone it is slow to shrink H."""

    #: The face along which H is the true Hessian, if there is one, so that d0 is Newton's step.
    exact_along: Face | None = None
    #: Whether a step has been stretched since the last of Newton's own.
    has_hastened = False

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
            H = H * min(max(ratio, _RESIZING[0]), _RESIZING[1])
        elif 0 < ratio < 1 and t == 1:
            H = H * max(ratio, _SHRINKING)
        state.H, self.is_guess = damped_bfgs(H, s, y), False
        state.H.flat[:: len(s) + 1] *= 1 + _DEFINITE
        if state.model.phase == 1:
            self._hasten(state, d0, t)

    def _hasten(self, state: State, d0: Direction, t: float) -> None:
        """Steps in a line, each a share of the last, are a series. Soften H to take its sum."""
        last, self.last = self.last, d0 if t == 1 else None
        if not (last and t == 1 and d0.norm > _LINEAR * last.norm > 0):
            return
        if d0.d.dot(last.d) > _IN_LINE * d0.norm * last.norm:
            ratio, Hd, self.has_hastened = d0.norm / last.norm, state.H.dot(d0.d), True
            state.H = state.H - min(ratio, _MOST_SOFTENING) / d0.d.dot(Hd) * Hd * Hd[:, None]
            self.exact_along, self.last = None, self.last if ratio > _ENDLESS else None


class Newton(Bfgs):
    """The Hessian of the Lagrangian, made convex. BFGS stands in where it is not finite."""

    def __init__(self, is_guess: bool) -> None:
        super().__init__(is_guess)
        #: How far the quadratic model has proved good, in natural units.
        self.radius = 1.0
        #: What H was made from, as long as it has not been bounded.
        self.unbounded: tuple[Face, Matrix] | None = None
        #: An estimate of the part of the Hessian that belongs to functions without one.
        self.rest: Matrix | None = None

    def begin(self, state: State) -> None:
        if self.is_guess and state.model.has_hessian:
            # It takes a QP to say which inequalities count, and which of several objectives.
            has_choice = state.model.nf > 1 or state.model.ni > 0
            face = Face(state, sqp_direction(state) if has_choice else None)
            self._take(state, face, is_falling_fast=True)

    def shorten(self, state: State, d0: Direction) -> bool:
        limit = _OVERSHOOT * self.radius
        if self.unbounded is None or d0.norm <= limit or largest(d0.d) <= limit:
            return False
        face, W = self.unbounded
        state.H, self.exact_along = face.bounded(W, self.radius), None
        return True

    def update(self, state: State, d0: Direction, t: float) -> None:
        length, kept = t * largest(d0.d), self.radius * (1 if t == 1 else _KEPT)
        self.radius = max(kept, length * (_AFTER_FULL if t == 1 else _AFTER_SHORT))
        self.has_hastened &= self.exact_along is None
        is_converging = t == 1 and self.last and d0.norm < _CONVERGING * self.last.norm
        if self.exact_along and is_converging and length < _SAME_HESSIAN:
            self.last = d0
            return
        if not self._take(state, Face(state, d0), state.here.F < _FALLING_FAST * state.previous.F):
            super().update(state, d0, t)
        self._hasten(state, d0, t)

    def _take(self, state: State, face: Face, is_falling_fast: bool) -> bool:
        model, x, H = state.model, state.here.x, None
        self.exact_along = self.unbounded = None
        multipliers = face.multipliers(state)
        residuals = None if np.count_nonzero(multipliers) else model.residuals
        W = model.hessian(x, face.objectives, multipliers)
        if not model.has_hessian:
            W = W + self._rest(state, face.objectives, multipliers)
        if not all_finite(W):
            return False
        if not (residuals and is_falling_fast):
            H = face.stiffened(W, self.radius)
            self.exact_along = face if H is not None and model.has_hessian else None
        # A step that was cut short shows that Gauss and Newton's matrix leaves out too much.
        if H is None and residuals and (is_falling_fast or (state.step and state.step.t == 1)):
            R, trace = residuals.gradients(x), W.trace()
            W = 2 * R.T.dot(R)
            if trace > _EXPONENTIAL * W.trace():
                # Damped, the step lowers a rate. Undamped, it would wipe out the amplitude.
                W.flat[:: len(W) + 1] += face.free_slope() / self.radius
            H = face.stiffened(W, self.radius)
        self.unbounded = None if H is None else (face, W)
        state.H, self.is_guess = face.bounded(W, self.radius) if H is None else H, False
        return True

    def _rest(self, state: State, objectives: Vector, constraints: Vector) -> Matrix:
        """The symmetric rank-one update, since that part need not be positive."""
        here, previous, (f, c) = state.here, state.previous, state.model.without_hessian
        y = objectives[f] @ (here.G[f] - previous.G[f]) + constraints[c] @ (here.J - previous.J)[c]
        s, rest = here.x - previous.x, np.zeros_like(state.H) if self.rest is None else self.rest
        miss = y - rest @ s
        is_sound = abs(miss @ s) > WEAK * norm(miss) * norm(s)
        self.rest = rest + miss * miss[:, None] / (miss @ s) if is_sound else rest
        return self.rest
