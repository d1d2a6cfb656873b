"""`fsqp_cli.minimax`, against Chebyshev's polynomials and answers known by hand."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fsqp_cli
from tests.bridges.disc import DISC

# The grid holds the extrema of T3, so the best quadratic for t³ is 3t/4, with error 1/4.
GRID = np.linspace(-1, 1, 41)
POWERS = np.vander(GRID, 3, increasing=True)


def error(c):
    return POWERS @ c - GRID**3


@pytest.mark.parametrize(
    "given",
    [
        {"fun": error},
        {"fun": error, "jac": lambda c: POWERS},
        {"fun": lambda c: (error(c), POWERS), "jac": True},
    ],
)
def test_a_chebyshev_fit(given):
    result = fsqp_cli.minimax(x0=[1, 1, 1], absolute=True, **given)
    assert result.success, result.message
    assert_allclose(result.x, [0, 0.75, 0], atol=1e-7)
    assert result.fun == pytest.approx(0.25)
    assert_allclose(result.objectives, error(result.x))
    assert_allclose(result.weights[[0, 10, 30, 40]], [1 / 6, -1 / 3, 1 / 3, -1 / 6], atol=1e-6)


@pytest.mark.parametrize(("absolute", "best"), [(False, -2), ([True, False], -0.5), (True, 1)])
def test_absolute_values_apply_where_asked(absolute, best):
    def lines(x):
        return [x[0], x[0] + 1, x[0] - 3]

    marks = [*absolute, False] if isinstance(absolute, list) else absolute
    result = fsqp_cli.minimax(lines, [5], absolute=marks, bounds=[(-2, None)])
    assert result.x[0] == pytest.approx(best)


def test_an_infeasible_start_costs_no_call_outside_and_no_needless_repeat():
    objective, constraint = [], []

    def sides(x):
        assert 1 - x @ x >= 0
        objective.append(tuple(x))
        return -x

    def disc(x):
        constraint.append(tuple(x))
        return 1 - x @ x

    result = fsqp_cli.minimax(sides, [-4, 3], constraints={"type": "ineq", "fun": disc})
    assert_allclose(result.x, [math.sqrt(0.5)] * 2, atol=1e-7)
    assert len(set(objective)) == len(objective) == result.nfev
    assert len(constraint) - len(set(constraint)) == 2  # The check for two values at one point.


def test_without_a_feasible_point_the_function_is_never_called():
    result = fsqp_cli.minimax(
        lambda x: pytest.fail("called outside"), [0, 0], bounds=[(2, 3)], constraints=DISC
    )
    assert (result.success, result.status, result.nfev) == (False, 4, 0)


def test_a_lone_nan_at_the_start_does_not_fix_the_size():
    result = fsqp_cli.minimax(lambda x: [x[0], 1 / x[0]] if x[0] > 0 else np.nan, [0])
    assert result.x[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"absolute": [True, False]}, "absolute has 2 entries, but fun has 41"),
        ({"absolute": 7}, "absolute must be True, False"),
        ({"jac": lambda c: POWERS.T}, r"must have shape \(41, 3\), not \(3, 41\)"),
        ({"fun": lambda c: []}, "at least 1 number"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(fsqp_cli.InputError, match=cause):
        fsqp_cli.minimax(**{"fun": error, "x0": [1, 1, 1]} | keywords)
