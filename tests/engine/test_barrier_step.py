"""The interior method's step, against the primal-dual system of Nocedal and Wright, chapter 19."""

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.methods.interior.barrier import longest_step
from fsqp_cli.engine.methods.interior.kkt import KktSystem
from fsqp_cli.engine.methods.interior.line_search import Filter
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.presolve import Presolve
from fsqp_cli.engine.methods.interior.program import Program
from fsqp_cli.engine.methods.interior.starting import barrier_at
from tests.engine.support import problem

EVERY_KIND_OF_ROW = """
variables: {a: {start: 1, lower: 0, upper: 3}, b: 1.2, c: 0.7, d: -0.5}
minimize: exp(a) + b^4 + a*c + 3*c^2 + 2*d^2
constraints:
  - a^2 + b^2 <= 4
  - a + 2*c <= 5
  - b*c + d == 1
  - a + b - c + 2*d == 1
"""
SADDLE = """
variables: {x: 0.5, y: 1, z: 1}
minimize: x^4 - 4*x^2 + y^2 + z^2
constraints: [y + z == 2]
"""


def barrier_of(text):
    stated = problem(text)
    program = Program(stated, Presolve(stated), Effort(), np.ones(stated.n), is_strict=False)
    barrier = barrier_at(program, stated.start, 1e-8, is_guided=True)
    assert program.objective_scale == 1 and (program.row_scale == 1).all()
    return barrier


def newton_step(barrier):
    kkt = KktSystem(barrier)
    kkt.linearise()
    kkt.factorise()
    return kkt, kkt.step(barrier.gradient(), barrier.targets)


def textbook_step(x, s, y, z, mu):
    """Equation 19.6, for c_E = 0 and c_I - s = 0. The bounds are the first two rows of c_I."""
    a, b, c, d = x
    gradient = np.array([np.exp(a) + c, 4 * b**3, a + 6 * c, 4 * d])
    c_E = np.array([b * c + d - 1, a + b - c + 2 * d - 1])
    c_I = np.array([a, 3 - a, 4 - a**2 - b**2, 5 - a - 2 * c])
    A_E = np.array([[0, c, b, 1], [1, 1, -1, 2]])
    A_I = np.array([[1, 0, 0, 0], [-1, 0, 0, 0], [-2 * a, -2 * b, 0, 0], [-1, 0, -2, 0]])
    W = np.diag([np.exp(a) + 2 * z[2], 12 * b**2 + 2 * z[2], 6, 4])
    W[0, 2] = W[2, 0] = 1
    W[1, 2] = W[2, 1] = -y[0]
    matrix = np.block(
        [
            [W, np.zeros((4, 4)), -A_E.T, -A_I.T],
            [np.zeros((4, 4)), np.diag(z), np.zeros((4, 2)), np.diag(s)],
            [A_E, np.zeros((2, 10))],
            [A_I, -np.eye(4), np.zeros((4, 6))],
        ]
    )
    residual = np.concatenate((gradient - y @ A_E - z @ A_I, s * z - mu, c_E, c_I - s))
    return np.split(np.linalg.solve(matrix, -residual), [4, 8, 10])


@pytest.mark.parametrize("mu", [0.1, 1e-5])
@pytest.mark.parametrize("slacks", [(1.56, 2.6), (0.3, 4), (1e-7, 2)], ids=["true", "off", "tiny"])
def test_the_step_solves_the_unreduced_system(mu, slacks):
    barrier = barrier_of(EVERY_KIND_OF_ROW)
    s, y, z = np.array([1, 2, *slacks]), np.array([0.4, -0.9]), np.array([0.3, 0.05, 0.8, 0.2])
    barrier.aim_at(mu)
    barrier.move_to(barrier.point, barrier.derivatives, s, z, np.r_[z[2:], -y])
    kkt, step = newton_step(barrier)
    dx, ds, dy, dz = textbook_step(barrier.point.x, s, y, z, mu)
    assert kkt.shift == 0
    assert step.x == approx(dx, rel=1e-5)
    assert step.gaps == approx(ds, rel=1e-5)
    assert step.duals == approx(dz, rel=1e-5)
    assert step.y == approx(np.r_[dz[2:], -dy], rel=1e-5)


def test_the_fraction_to_the_boundary():
    values = np.array([1.0, 4.0, 1e-9])
    assert longest_step(values, np.array([-2, -16, 5.0]), 0.99) == approx(0.99 / 4)
    assert longest_step(values, np.array([1, 1, -1.0]), 0.9) == approx(0.9e-9, rel=1e-12, abs=0)
    assert longest_step(values, -values, 0.99) == approx(0.99)
    assert longest_step(values, -0.98 * values, 0.99) == 1
    assert longest_step(values[:0], values[:0], 0.99) == 1


def test_a_step_past_a_bound_stops_just_short_of_it():
    text = "variables: {x: {start: 1, lower: 0, upper: 9}}\nminimize: 50*x + exp(x)\n"
    iteration = Iteration(barrier_of(text))
    iteration.prepare(least_mu=0.1)
    assert iteration.step.x[0] < -1
    iteration.advance()
    assert iteration.barrier.point.x == approx([0.01])


def test_inertia_correction_turns_an_uphill_step_downhill():
    kkt, step = newton_step(barrier_of(SADDLE))
    slope, curvature = -3.5, -5  # Along x. Newton's own step would be -0.7, which is uphill.
    assert -curvature < kkt.shift <= -100 * curvature
    assert step.x == approx([-slope / (curvature + kkt.shift), 0, 0], abs=1e-9)
    assert kkt.slope(step) == approx(slope * step.x[0])


def test_negative_curvature_across_a_constraint_needs_no_correction():
    text = "variables: {x: 1, y: 1}\nminimize: 3*x^2 - y^2\nconstraints: [x - y == 0]\n"
    kkt, step = newton_step(barrier_of(text))
    assert kkt.shift == 0
    assert step.x == approx([-1, -1])


def test_the_filter_refuses_what_a_pair_dominates():
    known = Filter(first_theta=1)
    known.pairs += [(1, 5), (3, 2)]
    assert all(known.admits(*pair) for pair in [(0.5, 100), (2, 4), (100, 1)])
    assert not any(known.admits(*pair) for pair in [(1, 5), (2, 6), (4, 3)])
    assert not any(known.admits(*pair) for pair in [(1e5, -9), (0, np.inf), (0, np.nan)])
    assert not known.admits(np.nan, 0)


@pytest.mark.parametrize(
    ("new", "is_accepted"),
    [((1 - 2e-5, 9), True), ((1 - 5e-6, 9), False), ((2, -2e-8), True), ((2, -5e-9), False)],
)
def test_a_trial_must_gain_a_margin_in_one_measure(new, is_accepted):
    known = Filter(first_theta=1)
    assert known.accepts((1, 0), new, slope=-1, t=1) == is_accepted
    # The point that was left may not be returned to.
    assert known.admits(1, 0) != is_accepted


def test_a_nearly_feasible_descent_step_is_judged_by_its_decrease_alone():
    known = Filter(first_theta=1)
    assert not known.accepts((1e-6, 0), (0, -1e-9), slope=-1, t=1)
    assert known.accepts((1e-6, 0), (1e-5, -1e-7), slope=-1, t=1)
    assert known.pairs == []
    assert known.accepts((1e-6, 0), (0, 1), slope=-1e-9, t=1)
