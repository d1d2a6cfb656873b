"""The LDLᵀ factorisations and the choice among them, against NumPy's dense algebra."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from fsqp_cli.core.sparse import Nonzeros
from fsqp_cli.engine.linalg.ldl import Dense, Multifrontal, Simplicial, first_choice
from fsqp_cli.engine.linalg.symmetric import SymmetricSystem

N, M = 24, 9
SIGNS = np.repeat([1.0, -1.0], [N, M])


def saddle_point_matrix(seed, curvature, dual):
    """[W Jᵀ; J -dual], where W's diagonal is raised by `curvature`. The pattern is always one."""
    pattern, random = np.random.default_rng(0), np.random.default_rng(seed)
    W = random.standard_normal((N, N)) * (pattern.random((N, N)) < 0.1)
    J = random.standard_normal((M, N)) * (pattern.random((M, N)) < 0.2) + np.eye(M, N)
    W = W + W.T + np.diag(curvature + random.uniform(-1, 1, N))
    return np.block([[W, J.T], [J, -dual * np.eye(M)]])


def upper_triangle(K):
    """With all of its diagonal, even where that is 0."""
    upper = sparse.csc_matrix(np.triu(K != 0) + np.eye(len(K)))
    upper.data = K[upper.indices, np.arange(len(K)).repeat(np.diff(upper.indptr))]
    return upper


def negatives(K):
    return np.count_nonzero(np.linalg.eigvalsh(K) < 0)


def system_of(K, signs):
    system, upper = SymmetricSystem(signs), sparse.coo_array(sparse.triu(K))
    system.fill([Nonzeros(upper.row, upper.col, upper.data)])
    return system


def assert_factorises(factors, K):
    rhs = np.cos(np.arange(len(K)))
    assert factors.factorise(upper_triangle(K).data)
    assert factors.negatives() == negatives(K)
    assert factors.solve(rhs) == approx(np.linalg.solve(K, rhs), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("library", [Simplicial, Multifrontal, Dense])
@pytest.mark.parametrize("curvature", [10, 0], ids=["quasi-definite", "indefinite"])
def test_each_library_solves_and_counts_negative_eigenvalues(library, curvature):
    matrices = [saddle_point_matrix(seed, curvature, dual=0.5) for seed in range(5)]
    factors = library(upper_triangle(matrices[0]))
    for K in matrices:
        assert (negatives(K) == M) == (curvature > 0)
        assert_factorises(factors, K)


@pytest.mark.parametrize("library", [Multifrontal, Dense])
def test_those_that_pivot_need_no_diagonal(library):
    K = saddle_point_matrix(1, 0, dual=0) + np.eye(N + M, k=1) + np.eye(N + M, k=-1)
    np.fill_diagonal(K, 0)
    assert_factorises(library(upper_triangle(K)), K)


@pytest.mark.parametrize("library", [Simplicial, Dense])
def test_a_zero_pivot_is_reported(library):
    upper = upper_triangle(np.ones((2, 2)))
    assert not library(upper).factorise(upper.data)


@pytest.mark.parametrize("seed", range(3))
def test_the_inertia_is_right_once_the_reduced_hessian_is_definite(seed):
    K = saddle_point_matrix(seed, 0, dual=0)
    basis = np.linalg.svd(K[N:, :N])[2][M:].T
    least = np.linalg.eigvalsh(basis.T @ K[:N, :N] @ basis)[0]
    system = system_of(K, SIGNS)
    assert not system.factorise(-0.99 * least * (SIGNS > 0))
    assert system.factorise(-1.01 * least * (SIGNS > 0))


@pytest.mark.parametrize("decades", [0, 4])
def test_refinement_removes_the_regularisation_in_any_units(decades):
    K, rhs = saddle_point_matrix(2, 10, dual=0), np.cos(np.arange(N + M))
    units = 10 ** np.random.default_rng(3).uniform(-decades, decades, N + M)
    system = system_of(K * np.outer(units, units), SIGNS)
    assert system.factorise(np.zeros(N + M))
    assert system.solve(rhs * units, 1e-14) * units == approx(np.linalg.solve(K, rhs), abs=1e-11)


def test_a_repeated_row_does_not_change_the_step():
    K, rhs = saddle_point_matrix(2, 10, dual=0), np.cos(np.arange(N + M))
    twice = np.r_[: N + M, N]
    system = system_of(K[np.ix_(twice, twice)], SIGNS[twice])
    assert system.factorise(np.zeros(len(twice)))
    assert system.solve(rhs[twice], 1e-12)[:N] == approx(np.linalg.solve(K, rhs)[:N], abs=1e-9)


def test_the_pattern_may_grow():
    K, rhs = saddle_point_matrix(2, 10, dual=0.5), np.ones(N + M)
    system = system_of(np.diag(K.diagonal()), SIGNS)
    assert system.factorise(np.zeros(N + M))
    rows, columns = np.triu(K).nonzero()
    system.fill([Nonzeros(rows, columns, K[rows, columns])])
    assert system.factorise(np.zeros(N + M))
    assert system.solve(rhs, 1e-12) == approx(np.linalg.solve(K, rhs))


def chain(size):
    return sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def dense_blocks(size, count):
    return sparse.block_diag([np.ones((size, size)) + size * np.eye(size)] * count)


def random_graph(size, degree):
    """It is sparse, but no ordering keeps its factor so."""
    rows = np.arange(size).repeat(degree)
    columns = np.random.default_rng(0).integers(size, size=len(rows))
    edges = sparse.coo_array((np.ones(len(rows)), (rows, columns)), (size, size))
    return edges + edges.T + 10 * degree * sparse.eye_array(size)


@pytest.mark.parametrize(
    ("build", "arguments", "library"),
    [
        (chain, [5000], Simplicial),
        (dense_blocks, [20, 1], Simplicial),
        (dense_blocks, [20, 50], Simplicial),
        (dense_blocks, [300, 1], Dense),
        (dense_blocks, [300, 3], Multifrontal),
        (random_graph, [400, 20], Dense),
        (random_graph, [1500, 3], Multifrontal),
    ],
)
def test_the_library_is_chosen_by_fill(build, arguments, library):
    K = build(*arguments)
    x = np.cos(np.arange(K.shape[0]))
    system = system_of(K, np.ones(len(x)))
    assert system.factorise(0 * x)
    assert type(system._factors) is library
    assert system.solve(K @ x, 1e-12) == approx(x, abs=1e-9)


def test_heavy_fill_is_foreseen_without_a_factorisation():
    K = sparse.csr_matrix(random_graph(6000, 4))
    assert type(first_choice(sparse.csc_matrix(sparse.triu(K)), K)) is Multifrontal


def test_an_inaccurate_answer_is_sought_again_with_pivoting():
    """Without pivoting, a diagonal of zeros leaves only the regularisation to divide by."""
    K = np.random.default_rng(0).standard_normal((120, 120))
    K[:60, :60] = K[60:, 60:] = 0
    K[:60, 60:] = np.linalg.qr(K[:60, 60:])[0] * np.logspace(0, -7, 60) @ K[60:, :60]
    K = np.triu(K) + np.triu(K).T
    rhs, system = np.cos(np.arange(120)), system_of(K, np.repeat([1.0, -1.0], 60))
    exact = np.linalg.solve(K, rhs)
    assert system.factorise(np.zeros(120), check_inertia=False)
    assert system.solve(rhs, 1e-10) != approx(exact, rel=1e-2)
    assert system.solve(rhs, 1e-10, may_pivot=True) == approx(exact, rel=1e-4)
