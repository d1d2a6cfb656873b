"""The QP solvers, on textbook answers and against the optimality conditions."""

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.qp.orthogonal import solve_orthogonally
from tests.engine.support import random_program


def free(n):
    return np.full(n, -np.inf), np.full(n, np.inf)


either_solver = pytest.mark.parametrize("solve", [qp.solve, lambda p: solve_orthogonally(p, None)])


@either_solver
@pytest.mark.parametrize("size", [1, 1e-10])
def test_nocedal_and_wright_example_16_4(solve, size):
    rows, limits = np.array([[-1.0, 2], [1, 2], [1, -2]]), size * np.array([2.0, 6, 2])
    q = size * np.array([-2.0, -5])
    solution = solve(qp.QP(2 * np.eye(2), q, np.zeros(2), np.full(2, np.inf), rows, limits))
    assert solution.d / size == approx([1.4, 1.7])
    assert solution.rows / size == approx([0.8, 0, 0])


@either_solver
def test_nocedal_and_wright_example_16_2(solve):
    H, q = np.array([[6.0, 2, 1], [2, 5, 2], [1, 2, 4]]), np.array([-8.0, -3, -3])
    rows, limits = np.array([[1.0, 0, 1], [0, 1, 1]]), np.array([3.0, 0])
    solution = solve(qp.QP(H, q, *free(3), rows, limits, equalities=2))
    assert solution.d == approx([2, -1, 1])
    assert solution.rows == approx([-3, 2])


@either_solver
def test_rows_that_exclude_each_other(solve):
    rows, limits = np.array([[1.0, 1], [-1, -1]]), np.array([-1.0, -1])
    assert solve(qp.QP(np.eye(2), np.zeros(2), *free(2), rows, limits)) is None


def test_terms_that_are_twins_but_for_rounding():
    slopes = np.array([[1, 1e-3], [1, 1e-3 + 2e-19], [-1, 1e-3]])
    offsets = np.array([1e-3, 1e-3 + 2e-19, 1e-3])
    none = np.zeros((0, 2)), np.zeros(0)
    solution = qp.solve(qp.QP(np.eye(2), np.zeros(2), *free(2), *none, 0, offsets, slopes))
    assert solution.d == approx([0, -1e-3])
    assert solution.terms[:2].sum() == approx(0.5)


def assert_optimal(program, solution):
    """For a convex program, the KKT conditions prove the answer."""
    d, bounds, rows, terms = solution
    gradient = program.H @ d + program.q + bounds + rows @ program.rows
    room = program.limits - program.rows @ d
    assert min(room.min(), (d - program.lower).min(), (program.upper - d).min()) > -1e-9
    assert rows[:-1].min(initial=0) >= 0
    assert max(abs(room[-1]), np.abs(rows * room).max()) < 1e-8
    assert d[bounds > 0] == approx(program.upper[bounds > 0], abs=1e-9)
    assert d[bounds < 0] == approx(program.lower[bounds < 0], abs=1e-9)
    if program.term_gradients is not None:
        values = program.offsets + program.term_gradients @ d
        assert (terms.sum(), terms @ values) == approx((1, values.max()))
        assert terms.min() >= 0
        gradient += terms @ program.term_gradients
    assert np.abs(gradient).max() < 1e-8


@pytest.mark.parametrize(
    ("n", "rows", "terms", "width"),
    [
        (3, 2, 0, 1),
        (4, 3, 9, 1),
        (10, 2000, 0, 5),
        (10, 3, 5000, 5),
        (120, 5, 4, 0.1),
        (350, 3, 0, 0.05),
        (350, 4, 3, 0.05),
        (350, 2, 0, 1000),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_random_programs_from_no_guess_a_good_one_and_a_bad_one(n, rows, terms, width, seed):
    random = np.random.default_rng(seed)
    program, other = (random_program(random, n, rows, terms, width) for _ in range(2))
    solution = qp.solve(program)
    assert_optimal(program, solution)
    assert_optimal(program, qp.solve(program, solution))
    assert_optimal(other, qp.solve(other, solution))


@pytest.mark.parametrize("size", [1e16, 1e20])
def test_a_huge_gradient_does_not_make_a_qp_infeasible(size):
    row, limit = np.array([[1.0, 0]]), np.array([size])
    q = np.array([-3 * size, size])
    solution = qp.solve(qp.QP(np.eye(2), q, *free(2), row, limit, solvable=False))
    assert [*solution.d / size, *solution.rows / size] == approx([1, -1, 2])
