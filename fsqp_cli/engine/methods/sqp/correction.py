"""Second-order corrections, which make a step follow curved constraints and tied objectives.

At the end of a step the functions differ from their linearisations. Solving the step's QP again,
with that error added to its constants, makes up for it (Nocedal and Wright, section 18.3). Here
that is repeated, and aims a little inside the inequalities, until the point is feasible.
"""

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import Vector
from fsqp_cli.engine.evaluation.model import Point, all_finite
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.anderson import Anderson
from fsqp_cli.engine.linalg.norms import norm
from fsqp_cli.engine.methods.direction import merit_qp
from fsqp_cli.engine.methods.state import State
from fsqp_cli.engine.thresholds import CANCELLED

# These are empirical.
#: Corrections go on while each multiplies the residual by less than this.
_CONTRACTION = 0.8
#: The most corrections of a step that must end on the nonlinear equalities.
_TO_KEEP = 20
#: They also go on while the residual is below this, which is rounding error.
_TINY_RESIDUAL = 1e-13
#: The first correction aims inside by at most this fraction of the linearisation error.
_FIRST_MARGIN = 0.1
#: Each later one aims inside by this fraction of the change in that error.
_LATER_MARGIN = 0.5
#: The least margin of a later one. Near x = 0, rounding alone is within the QP's tolerance.
_SEEN_BY_QP = 2e-14
#: The fractions of the margin to try, since a thin feasible set has no room for all of it.
_THINNER = (1, 1e-3, 1e-6)


def corrected_trial(
    state: State,
    program: qp.QP | None,
    solution: qp.Solution,
    t: float,
    ceiling: float,
    tolerance: float,
    corrections: int = 4,
) -> Point | None:
    """A feasible point near x + t d, where d is the program's solution, or None.

    Objectives are evaluated only once the constraints' errors cost the merit no more than
    `tolerance`. Above the `ceiling`, several objectives get corrections of their own, and a fit
    gets one. Without a program, it is that of d0.
    """
    model, here, ni = state.model, state.here, state.model.ni
    latest, last_distance = solution, np.inf
    found: Point | None = None
    error: Vector | float = 0.0
    has_parts = model.nf > 1 or model.residuals is not None
    linearised = state.c + t * state.J.dot(solution.d) if model.nc else state.c
    anderson = Anderson() if state.is_kept else None
    corrections = _TO_KEEP if anderson else corrections
    for done in range(corrections + 1):
        y = model.polytope.repair(_end(state, latest, t))
        c = None if y is None else _constraints(state, y, t)
        if y is None or c is None:
            break
        excess, distance, cost = (
            _residual(state, solution, c, linearised) if model.nc else (0, 0, 0)
        )
        is_contracting = done < corrections and distance < max(
            _CONTRACTION * last_distance, _TINY_RESIDUAL
        )
        is_feasible = excess <= 0 and (not anderson or _meets_equalities(state, y, c))
        if is_feasible and (cost <= tolerance or not is_contracting):
            # Far from the equalities the merit may fall without end.
            has_strayed = distance > 1 and distance > -2 * state.c[ni:].sum()
            point = None if has_strayed else _objectives(state, y, c)
            if point is None or not has_parts or (over := state.merit(point) - ceiling) <= 0:
                return point or found
            if found and (model.nf == 1 or over > _CONTRACTION * (state.merit(found) - ceiling)):
                return min(point, found, key=state.merit)
            found, program = (
                point,
                _with_objective_errors(state, _or_d0_program(state, program), point, t),
            )
        elif not is_contracting:
            break
        program = _or_d0_program(state, program)
        last_distance, length = distance or np.inf, t * norm(solution.d)
        previous, error = error, state.signs * c - state.c - state.J.dot(y - here.x)
        if anderson:
            error = anderson.mixed(error, error - previous)
        fraction, least = (
            (_LATER_MARGIN, _SEEN_BY_QP) if done else (min(_FIRST_MARGIN, length), 0.0)
        )
        margin = _margin(state, error - previous, fraction, least) if ni else 0.0
        better = _corrected(state, program, solution, error, margin, t)
        if better is None or t * norm(better.d - solution.d) > length + CANCELLED:
            break
        latest = better
    return found


def _meets_equalities(state: State, y: Vector, c: Vector) -> bool:
    model = state.model
    is_allowed = not model.tangents or model.tangents.is_on_equalities(c[model.ni :])
    return is_allowed and model.meets_equalities(y, c, state.here.J)


def _or_d0_program(state: State, program: qp.QP | None) -> qp.QP:
    """Most steps need no correction, so the program of d0 is not stated again until one does."""
    return program or merit_qp(state, state.H, state.here.terms, state.slack)


def _residual(
    state: State, solution: qp.Solution, c: Vector, linearised: Vector
) -> tuple[float, float, float]:
    """The largest inequality, the distance from the linearised values, and its cost in merit."""
    ni, ne = state.model.ni, state.model.ne
    residual, excess, distance, cost = (state.signs * c if ne else c) - linearised, 0.0, 0.0, 0.0
    if ni:
        excess, cost = c.item(c[:ni].argmax()), -solution.rows[:ni].dot(residual[:ni])
    if ne:
        distance = sum(map(abs, residual[ni:].tolist()))
        cost += state.p.dot((np.abs(c) + linearised)[ni:])
    return excess, distance + max(excess, 0), cost


def _with_objective_errors(state: State, program: qp.QP, point: Point, t: float) -> qp.QP:
    """The QP that makes up for the curvature of tied objectives, or of a fit's residuals."""
    here, model, s = state.here, state.model, point.x - state.here.x
    if model.residuals is None:
        rise = model.terms(point.f) - here.terms - here.term_gradients @ s
        return program._replace(offsets=here.terms + rise / t)
    r, R = model.residuals.values(here.x), model.residuals.gradients(here.x)
    error = model.residuals.values(point.x) - r - R @ s
    return program._replace(q=program.q + 2 / t * (error @ R))


def _end(state: State, solution: qp.Solution, t: float) -> Vector:
    """x + t d, which a full step leaves exactly on its bounds."""
    y = state.here.x + (solution.d if t == 1 else t * solution.d)
    is_stopped = t == 1 and np.count_nonzero(solution.bounds)
    return state.model.polytope.snap_to_bounds(y, solution) if is_stopped else y


def _corrected(
    state: State,
    program: qp.QP,
    guess: qp.Solution,
    error: Vector,
    margin: Vector | float,
    t: float,
) -> qp.Solution | None:
    """The step that makes up for the error."""
    for fraction in _THINNER if state.model.ni > 1 else (1,):
        limits = state.slack.copy()
        limits[: len(error)] -= (error + fraction * margin) / t
        if latest := qp.solve(program._replace(limits=limits, solvable=False), guess):
            return latest
    return None


def _constraints(state: State, y: Vector, t: float) -> Vector | None:
    model = state.model
    model.effort.check_clock()
    c = model.values(model.constraints, y) if model.nc else state.c
    if state.show:
        state.detail("trial step", t)
        state.detail("trial point", y)
        if model.nc:
            state.detail("trial constraints", state.signs * c, np.arange(model.nc))
    if model.constraints.is_simulated and np.any(c[: model.ni] > 0):
        # No call was spent here, so the linearisation stands in while the step is corrected.
        c = np.where(np.isnan(c), state.here.c + state.here.J @ (y - state.here.x), c)
    return c if not model.nc or all_finite(c) else None


def _objectives(state: State, y: Vector, c: Vector) -> Point | None:
    f = state.model.values(state.model.objectives, y)
    if state.show and len(f):
        state.detail("trial objectives", f + state.penalty(c), np.arange(len(f)))
    elif state.show:
        state.detail("trial penalized objective", state.penalty(c))
    return Point(y, f, c) if all_finite(f) else None


def _margin(state: State, error: Vector, fraction: float, least: float) -> Vector:
    """How far inside each inequality to aim: a fraction of the latest error, plus rounding."""
    rounding = np.abs(state.J).dot(2 * MACHINE_EPSILON * np.abs(state.here.x) + least)
    margin: Vector = fraction * np.abs(error) + rounding
    if state.model.differences.needed:
        margin += state.model.c_noise / 2
    margin[state.model.ni :] = 0
    return margin
