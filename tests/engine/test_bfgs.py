"""The damped BFGS update, against Nocedal and Wright (2006), sections 6.1 and 18.3."""

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.engine.methods.updates import damped_bfgs


def positive_definite(random, n):
    root = random.standard_normal((n, n))
    return root @ root.T + np.eye(n)


def test_an_update_worked_by_hand():
    updated = damped_bfgs(np.eye(2), np.array([1.0, 0]), np.array([2.0, 1]))
    assert updated == approx(np.array([[2, 1], [1, 1.5]]))


@pytest.mark.parametrize("seed", range(3))
def test_the_secant_equation_and_the_formula_for_the_inverse(seed):
    random = np.random.default_rng(seed)
    H, s = positive_definite(random, 5), random.standard_normal(5)
    y = (H + positive_definite(random, 5)) @ s
    before, updated = H.copy(), damped_bfgs(H, s, y)
    V = np.eye(5) - np.outer(y, s) / (s @ y)
    assert updated @ s == approx(y)
    assert np.linalg.inv(updated) == approx(V.T @ np.linalg.inv(H) @ V + np.outer(s, s) / (s @ y))
    assert np.array_equal(updated, updated.T)
    assert np.array_equal(H, before)


def test_exact_line_searches_minimise_a_quadratic_in_n_steps_and_recover_its_hessian():
    random = np.random.default_rng(0)
    A, x, H = positive_definite(random, 4), random.standard_normal(4), np.eye(4)
    for _ in range(4):
        d = -np.linalg.solve(H, A @ x)
        s = -(d @ A @ x) / (d @ A @ d) * d
        x, H = x + s, damped_bfgs(H, s, A @ s)
    assert x == approx(0, abs=1e-10)
    assert approx(A) == H


@pytest.mark.parametrize(("curvature", "theta"), [(0.2, 1), (0.1, 8 / 9), (0, 0.8), (-3, 0.2)])
def test_powells_damping_keeps_a_fifth_of_the_curvature(curvature, theta):
    s, y = np.array([1.0, 0]), np.array([curvature, 5])
    updated = damped_bfgs(np.eye(2), s, y)
    assert updated @ s == approx(theta * y + (1 - theta) * s)
    assert updated[0, 0] == approx(0.2)
    assert np.linalg.eigvalsh(updated)[0] > 0


@pytest.mark.parametrize(
    ("s", "y"), [([0, 0], [1, 1]), ([1, 0], [1, np.nan]), ([1, 0], [1, 1e200])]
)
def test_a_step_that_teaches_nothing_leaves_the_estimate(s, y):
    with np.errstate(all="ignore"):
        updated = damped_bfgs(np.eye(2), np.array(s, float), np.array(y, float))
    assert np.array_equal(updated, np.eye(2))
