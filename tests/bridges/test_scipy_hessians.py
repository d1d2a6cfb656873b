"""`hess` and `hessp`, in the forms that trust-constr takes."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.linalg import aslinearoperator

import fsqp_cli

START = np.full(12, 0.5)


def solved(**more):
    result = minimize(rosen, START, jac=rosen_der, method=fsqp_cli.minimize, **more)
    assert result.success, result.message
    return result


@pytest.mark.parametrize(
    "given",
    [
        {"hess": rosen_hess},
        {"hess": lambda x: csr_array(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"hessp": rosen_hess_prod},
    ],
)
def test_a_hessian_saves_iterations(given):
    result = solved(**given)
    assert result.x == approx(np.ones(12))
    assert result.nhev > 0 and result.nit < 0.7 * solved().nit


@pytest.mark.parametrize("given", [{"hess": "2-point"}, {"hess": BFGS()}])
def test_an_estimate_is_left_to_the_solver(given):
    assert solved(**given).nit == solved().nit


def test_the_option_declines_it():
    assert solved(hess=rosen_hess, options={"hessian": "bfgs"}).nhev == 0


@pytest.mark.parametrize("of_constraint", [True, False])
@pytest.mark.parametrize("of_objective", [True, False])
@pytest.mark.parametrize("least", [-np.inf, 4])
def test_a_constraint_with_or_without_its_own(of_objective, of_constraint, least):
    calls = []

    def hess(x, v):
        calls.append(v)
        return 2 * v[0] * np.eye(12) + v[1] * np.diag(np.exp(x))

    ball = NonlinearConstraint(
        lambda x: [x @ x, np.exp(x).sum()],
        [least, 0],
        [4, 99],
        jac=lambda x: [2 * x, np.exp(x)],
        hess=hess if of_constraint else None,
    )
    result = solved(constraints=ball, hess=rosen_hess if of_objective else None)
    peer = minimize(rosen, START, jac=rosen_der, constraints=ball, method="trust-constr", tol=1e-10)
    assert result.x == approx(peer.x, abs=1e-6)
    calls.clear()
    assert (
        bool(solved(constraints=ball, hess=rosen_hess if of_objective else None).nhev)
        == of_objective
    )
    assert bool(calls) == of_constraint


@pytest.mark.parametrize("factor", [1e12, -1, 0, np.nan])
def test_a_wrong_hessian_gives_no_wrong_answer(factor):
    assert solved(hess=lambda x: factor * rosen_hess(x)).x == approx(np.ones(12), abs=1e-6)


def test_a_hessian_of_the_wrong_shape():
    with pytest.raises(fsqp_cli.InputError, match=r"Hessian of fun must have shape \(12, 12\)"):
        solved(hess=rosen_der)


def test_sparse_matrices_stay_sparse():
    """The nearest point to (2, 2) in each of many discs, with a chain of linear rows."""
    n = 30_000
    pairs = kron(eye_array(n // 2), np.ones((1, 2)), "csr")

    def distance(x):
        assert (pairs @ x**2).max() <= 2
        return ((x - 2) ** 2).sum()

    discs = NonlinearConstraint(
        lambda x: pairs @ x**2,
        -np.inf,
        2,
        jac=lambda x: pairs @ diags_array(2 * x),
        hess=lambda x, v: diags_array(2 * v @ pairs),
    )
    level = LinearConstraint(eye_array(n - 1, n) - eye_array(n - 1, n, k=1), -1, 1)
    result = minimize(
        distance,
        np.full(n, 3.0),
        jac=lambda x: 2 * (x - 2),
        hess=lambda x: 2 * eye_array(n),
        bounds=Bounds(0, 5),
        constraints=[discs, level],
        method=fsqp_cli.minimize,
    )
    assert result.success
    assert result.x == approx(np.ones(n)) and result.jac == approx(np.full(n, -2.0))
    assert result.multipliers[: n // 2] == approx(np.ones(n // 2), rel=1e-5)
