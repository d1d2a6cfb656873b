"""Large Python models with gradients alone, with products, or with a dense Hessian."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, isotonic_regression
from scipy.sparse.linalg import LinearOperator, spsolve

import fsqp_cli

N = 1000
T = np.linspace(0, 1, N)
STEPS = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(N - 1, N), format="csr")
STIFFNESS = sparse.csr_array(5 * STEPS.T @ STEPS + sparse.eye_array(N))


def solved(fun, start, **more):
    result = fsqp_cli.minimize(fun, start, jac=True, **more)
    assert result.success, result.message
    return result


def quadratic(least, pull=0.0):
    """It has the gradient `pull` at `least`."""

    def cost(x):
        slope = STIFFNESS @ (x - least)
        return 1 + (x - least) @ (slope / 2 + pull), slope + pull

    return cost


def test_bounds_alone_in_linear_memory():
    n = 50_000
    wave = 0.5 + 0.7 * np.sin(np.arange(n) / 90)

    def cost(x):
        assert x.min() >= 0 and x.max() <= 1
        return np.cosh(x - wave).sum(), np.sinh(x - wave)

    tracemalloc.start()
    result = solved(cost, np.full(n, 0.5), bounds=Bounds(0, 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x == approx(np.clip(wave, 0, 1), abs=1e-5)
    assert result.nfev < 40 and peak < 3000 * n


@pytest.mark.parametrize("start", [0.0, 3.0])
@pytest.mark.parametrize("with_hessian", [False, True])
def test_a_curved_limit_holds_at_every_call(start, with_hessian):
    least, hessians = np.sin(9 * T), []
    cost, size = quadratic(least, -0.6 * least), least @ least

    def guarded(x):
        assert x @ x <= size
        return cost(x)

    def hess(x, v):
        hessians.append(v)
        return 2 * v[0] * sparse.eye_array(N)

    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, size, jac=lambda x: 2 * x, hess=hess if with_hessian else None
    )
    result = solved(guarded, np.full(N, start), constraints=ball)
    assert result.x == approx(least, abs=1e-5) and result.multipliers == approx([0.3], rel=1e-4)
    assert bool(hessians) == with_hessian


def test_a_simplex():
    """Entropy plus a price is least at the softmax."""

    def cost(p):
        assert p.sum() == approx(1, abs=1e-11)
        return p @ (np.log(p) + 4 * T), np.log(p) + 1 + 4 * T

    result = solved(cost, T, bounds=Bounds(1e-9, 1), constraints=LinearConstraint([1] * N, 1, 1))
    assert result.x == approx(np.exp(-4 * T) / np.exp(-4 * T).sum(), rel=1e-4)


def test_many_sparse_rows():
    counts = 1.0 + np.random.default_rng(4).poisson(2 + 28 * T)

    def cost(rate):
        assert np.diff(rate).min() > -1e-10
        return np.sum(rate - counts * np.log(rate)), 1 - counts / rate

    rising = LinearConstraint(STEPS, 0, np.inf)
    result = solved(cost, counts, bounds=Bounds(0.1, np.inf), constraints=rising)
    assert result.fun == approx(cost(isotonic_regression(counts).x)[0], rel=1e-8)


@pytest.mark.parametrize("kept", [False, True])
def test_sparse_equalities_with_a_start_at_the_maximum_of_one(kept):
    """Each pair is on a circle, and is drawn to the right. The first has no reason to move."""
    pairs, angles = sparse.hstack([sparse.eye_array(N // 2)] * 2, "csr"), 2.0 * T[: N // 2]
    circles = NonlinearConstraint(
        lambda x: pairs @ x**2,
        1,
        1,
        jac=lambda x: pairs @ sparse.diags_array(2 * x),
        keep_feasible=kept,
    )
    pull = np.repeat([-1.0, 0.0], N // 2)
    start = np.append(-np.cos(angles), np.sin(angles))
    assert solved(lambda x: (pull @ x, pull), start, constraints=circles).fun == approx(-N / 2)


@pytest.mark.parametrize("with_products", [False, True])
def test_a_saddle_in_one_of_many_variables_is_left(with_products):
    bowl = quadratic(T)

    def cost(x):
        value, slope = bowl(x[1:])
        return value + x[0] ** 4 / 4 - x[0] ** 2 / 2, np.append(x[0] ** 3 - x[0], slope)

    def product(x, v):
        return np.append((3 * x[0] ** 2 - 1) * v[0], STIFFNESS @ v[1:])

    assert solved(cost, np.zeros(N + 1), hessp=product if with_products else None).fun == approx(
        0.75
    )


def test_a_start_that_happens_to_be_near_zero_holds_no_variable_back():
    start = np.where(np.arange(N) % 50, 1.0, 1e-7)
    assert solved(quadratic(T + 1), start).x == approx(T + 1, abs=1e-5)


def test_an_ill_conditioned_problem_is_finished_by_newtons_steps():
    K = sparse.csr_array(STEPS.T @ STEPS + 1e-7 * sparse.eye_array(N))
    load = np.cos(7 * T) - np.cos(7 * T).mean()
    result = solved(lambda x: (x @ (K @ x / 2 - load), K @ x - load), np.zeros(N))
    assert result.fun == approx(-load @ spsolve(K.tocsc(), load) / 2, rel=1e-8)


def test_an_objective_with_no_floor_is_unbounded():
    result = fsqp_cli.minimize(
        lambda x: (x @ (T - 2), T - 2), T, jac=True, bounds=Bounds(0, np.inf)
    )
    assert result.status == 110


def test_a_wrong_gradient_gives_no_success():
    cost = quadratic(T)
    result = fsqp_cli.minimize(lambda x: cost(x)[0], 0 * T, jac=lambda x: cost(x)[1] + 0.3)
    assert not result.success and "gradient" in result.message


@pytest.mark.parametrize("as_operator", [False, True])
def test_products_are_never_expanded(as_operator):
    calls, least, sums = [], np.sin(9 * T), sparse.kron(sparse.eye_array(20), np.ones((1, N // 20)))

    def product(v):
        calls.append(v)
        return STIFFNESS @ v

    given = {"hessp": lambda x, v: product(v)}
    if as_operator:
        given = {"hess": lambda x: LinearOperator((N, N), product, dtype=float)}
    rows = LinearConstraint(sums, sums @ least, sums @ least)
    result = solved(quadratic(least, np.arange(20) @ sums), 0 * T, constraints=rows, **given)
    assert result.x == approx(least, abs=1e-5)
    assert 0 < len(calls) < N / 4 and result.nfev < 20


@pytest.mark.parametrize("rows", [1, 3 * 300])
def test_a_dense_hessian_gives_newtons_steps(rows):
    rng, n = np.random.default_rng(0), 300
    root, least = rng.normal(size=(n, n)), np.maximum(rng.normal(size=n), 0)
    H, pull = root @ root.T, (least == 0) * 50.0
    A = sparse.random_array((rows, n), density=0.01, rng=rng)
    upper = np.where(np.arange(n) == 7, least, np.inf)
    result = solved(
        lambda x: (1 + (x - least) @ (H @ (x - least) / 2 + pull), H @ (x - least) + pull),
        np.ones(n),
        hess=lambda x: H,
        bounds=Bounds(np.where(upper < np.inf, upper, 0), upper),
        constraints=LinearConstraint(A, -np.inf, A @ least + 1),
    )
    assert result.x == approx(least, abs=1e-6) and result.nit < 30


def test_minimax_with_a_sparse_jacobian_beside_its_values():
    def misses(x):
        return np.append((x - T) ** 2, (x - T - 2) ** 2), sparse.vstack(
            [sparse.diags_array(2 * (x - T)), sparse.diags_array(2 * (x - T - 2))]
        )

    result = fsqp_cli.minimax(misses, np.zeros(N), jac=True)
    assert result.success and result.fun == approx(1)


@pytest.mark.parametrize("algorithm", ["sqp", "interior"])
@pytest.mark.parametrize(("name", "least"), [("hs071", 17.0140173), ("hs100", 680.630057)])
def test_the_option_serves_both_iterations(algorithm, name, least):
    exact = fsqp_cli.solve(fsqp_cli.load(name), algorithm=algorithm, hessian="exact")
    result = fsqp_cli.solve(fsqp_cli.load(name), algorithm=algorithm, hessian="lbfgs")
    assert result.status == "solved" and result.objective == approx(least, rel=1e-7)
    assert result.ncallf > exact.ncallf


def test_an_estimate_does_not_outlast_its_solve():
    problem = fsqp_cli.load("hs071")
    first = fsqp_cli.solve(problem, algorithm="interior", hessian="lbfgs")
    assert first.status == "solved" and not first._warm.spares.get("kkt")
    second = fsqp_cli.solve(problem, algorithm="interior", hessian="lbfgs", start=first)
    assert second.status == "solved" and not second._warm.spares.get("kkt")


def test_a_dense_hessian_that_first_has_no_weight():
    """The least of a linear function on an ellipsoid."""
    rng, n = np.random.default_rng(0), 250
    root, pull = rng.normal(size=(n, n)), rng.normal(size=n)
    H = root @ root.T / n + np.eye(n)
    surface = NonlinearConstraint(
        lambda x: x @ H @ x, 1, 1, jac=lambda x: 2 * H @ x, hess=lambda x, v: 2 * v[0] * H
    )
    result = solved(
        lambda x: (pull @ x, pull), -pull / n, constraints=surface, algorithm="interior"
    )
    assert result.fun == approx(-((pull @ np.linalg.solve(H, pull)) ** 0.5))
