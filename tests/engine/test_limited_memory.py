"""The parts that stand in for a Hessian, against dense textbook computations."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import BFGS, LinearConstraint, minimize

from fsqp_cli.core.sparse import nonzeros_of
from fsqp_cli.engine.hessians.limited_memory import LimitedMemory
from fsqp_cli.engine.linalg.conjugate_gradients import conjugate_steps
from fsqp_cli.engine.linalg.dense_system import DenseSystem
from fsqp_cli.engine.linalg.few_rows import Region
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem

N = 30


def convex(rng):
    root = rng.normal(size=(N, N))
    return root @ root.T / N + 0.1 * np.eye(N)


def estimate(H, steps):
    B = LimitedMemory(np.ones(N))
    for s in steps:
        B.update(s, H @ s)
    return B


@pytest.mark.parametrize("count", [1, 5, 19])
def test_the_compact_form_is_bfgs_on_the_latest_pairs(count):
    rng = np.random.default_rng(count)
    H, steps = convex(rng), rng.normal(size=(count, N))
    B = estimate(H, steps)
    peer = BFGS(init_scale=np.diag(B.diagonal))
    peer.initialize(N, "hess")
    for s in steps[-8:]:
        peer.update(s, H @ s)
    assert B.dense() == approx(peer.get_matrix())
    assert B.times(steps[-1]) == approx(H @ steps[-1])


def test_a_separable_function_is_learnt_whole():
    H = np.diag(np.logspace(-3, 3, N))
    assert estimate(H, np.random.default_rng(0).normal(size=(3, N))).dense() == approx(H, abs=1e-9)


@pytest.mark.parametrize("curvature", [-1.0, 0.0])
def test_it_stays_definite_without_positive_curvature(curvature):
    steps = np.random.default_rng(0).normal(size=(3, N)).repeat(6, axis=0)
    assert np.linalg.eigvalsh(estimate(curvature * np.eye(N), steps).dense()).min() > 0


@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("exact", [0.0, -0.3, -0.8, -3.0])
def test_a_system_with_an_estimate_has_the_true_inertia_and_solution(is_dense, exact):
    rng = np.random.default_rng(1)
    B, J = estimate(convex(rng), rng.normal(size=(6, N))), rng.normal(size=(4, N))
    K = np.block([[exact * np.eye(N), J.T], [J, np.zeros((4, 4))]])
    system = (DenseSystem if is_dense else SymmetricSystem)(
        np.repeat([1.0, -1], [N, 4]), np.ones(N + 4)
    )
    listed = np.tril(K)
    if is_dense:
        system.block, listed[:N, :N] = K[:N, :N], 0
    system.fill([nonzeros_of(listed)])
    system.estimate, system.low_rank = np.append(B.diagonal, np.zeros(4)), B.low_rank
    K[:N, :N] += B.dense()
    assert system.factorise(np.zeros(N + 4)) == ((np.linalg.eigvalsh(K) < 0).sum() == 4)
    rhs = rng.normal(size=N + 4)
    assert system.solve(rhs, 1e-12) == approx(np.linalg.solve(K, rhs))


@pytest.mark.parametrize("lowered", [0, 1])
def test_conjugate_gradients_solve_the_kkt_system_or_meet_negative_curvature(lowered):
    rng = np.random.default_rng(2)
    H, J, rhs = convex(rng) - lowered * np.eye(N), rng.normal(size=(4, N)), rng.normal(size=N + 4)
    K, P = (np.block([[W, J.T], [J, np.zeros((4, 4))]]) for W in (H, np.eye(N)))
    x = np.linalg.solve(P, rhs)

    def solve(r):
        return np.linalg.solve(P, np.append(r, np.zeros(4)))

    for step in conjugate_steps(solve, lambda v: H @ v - v, x, (rhs - K @ x)[:N]):
        assert rhs - K @ step.answer == approx(np.append(step.residual, np.zeros(4)), abs=1e-9)
        if np.abs(step.residual).max() < 1e-7:
            break
    if lowered:
        assert step.direction @ H @ step.direction == approx(step.curvature) and step.curvature < 0
    else:
        assert step.answer == approx(np.linalg.solve(K, rhs), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_projection_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    J, v, weights = rng.normal(size=(5, N)), 5 * rng.normal(size=N), rng.lognormal(size=N)
    is_equality, room = np.arange(5) < 2, rng.random(5)
    region = Region(-np.ones(N), np.ones(N), J, room, is_equality, np.full(5, 1e-12))
    with np.errstate(all="ignore"):
        d, y = region.nearest(v, 1 / weights, np.zeros(5))
    peer = minimize(
        lambda d: (weights @ (d - v) ** 2 / 2, weights * (d - v)),
        np.zeros(N),
        jac=True,
        bounds=[(-1, 1)] * N,
        constraints=[
            LinearConstraint(J[:2], room[:2], room[:2]),
            LinearConstraint(J[2:], ub=room[2:]),
        ],
        tol=1e-12,
    )
    assert weights @ (d - v) ** 2 / 2 == approx(peer.fun, rel=1e-9)
    assert d == approx(np.clip(v - y @ J / weights, -1, 1)) and (y[2:] >= 0).all()


def test_an_empty_region_has_no_projection():
    region = Region(np.zeros(N), np.ones(N), np.ones((1, N)), -np.ones(1), np.zeros(1, bool), 1e-12)
    with np.errstate(all="ignore"):
        assert region.nearest(np.ones(N), np.ones(N), np.zeros(1)) is None
