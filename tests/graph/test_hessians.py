"""Second derivatives, against closed forms and differences of the gradients."""

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.graph.evaluation import shapes
from fsqp_cli.graph.operations import ELEMENTARY
from tests.graph.differences import assert_hessians_agree
from tests.readers.yaml.support import load, objectives

#: Many copies of the rows make a block run on arrays rather than on floats.
either_way = pytest.mark.parametrize("copies", [1, 200])


@either_way
@pytest.mark.parametrize(
    "term",
    [
        *(f"{name}(x[1]*x[2] + {int(name == 'acosh')})" for name in ELEMENTARY),
        *("x[1]^x[2]", "2^(x[1]*x[2])", "x[1]^2.5*x[2]^3", "x[1]/x[2]", "3/x[1]", "x[1]*x[1]"),
        *("atan2(x[1], x[2])", "atan2(2, x[1]*x[2])", "atan2(x[1]*x[2], 2)"),
    ],
)
def test_each_shape(term, copies):
    block = objectives(f"{term} for copy in 1..{copies}", "{x: {size: 2}}")
    assert_hessians_agree(block, np.array([0.7, 0.4]))


@either_way
def test_rosenbrocks_function(copies):
    text = f"100*(x[2] - x[1]^2)^2 + (1 - x[1])^2 for copy in 1..{copies}"
    H = objectives(text, "{x: {size: 2}}").hessian(np.ones(2), np.ones(copies) / copies)
    assert approx(np.array([[802, -400], [-400, 200]])) == H


@either_way
def test_powers_at_0(copies):
    block = objectives(f"x^3 + x^2.5 + (x + 1)^4 for copy in 1..{copies}", "{x: 0}")
    assert block.hessian(np.zeros(1), np.ones(copies)) == approx(12 * copies)


def test_a_branch_or_a_row_that_does_not_count_may_be_undefined():
    block = objectives("(x^3 if x < 0 else sqrt(x)) if i == 1 else log(x) for i in 1..2", "{x: 0}")
    x, weights = np.array([-2.0]), np.array([1.0, 0.0])
    with np.errstate(all="ignore"):
        assert block.hessian(x, weights) == block.sparse_hessian(x, weights).dense(1) == -12


def test_long_sums_keep_the_hessian_sparse():
    n = 3000
    text = "exp(sum(x)/3000)*x[1] + sum((x[i]*sum_of_squares)^2 for i in 1..3000)"
    definitions = "definitions: {sum_of_squares: '1 + sum(x[i]^2 for i in 1..3000)'}"
    block = objectives(text, f"{{x: {{size: {n}}}}}", definitions)
    x = np.random.default_rng(0).uniform(0, 0.01, n)
    hessian = block.sparse_hessian(x, np.ones(1))
    assert len(hessian.upper.values) + len(hessian.sums.values) < 10 * n
    v = np.cos(np.arange(n))
    measured = (block.gradients(x + 1e-6 * v) - block.gradients(x - 1e-6 * v))[0] / 2e-6
    assert hessian.dense(n) @ v == approx(measured, abs=1e-6)


def test_a_recursion():
    text = """
    variables: {u: {size: 90}}
    definitions: {v(k): '1 if k == 0 else v(k-1) + 0.1*sin(u[k]*v(k-1))'}
    minimize: v(k)^2 for k in 1..90
    """
    assert_hessians_agree(load(text).problem.objectives, np.linspace(-1, 1, 90))


def test_loading_and_gradients_need_no_second_slopes(monkeypatch):
    monkeypatch.setattr(shapes, "second_shape", None)
    block = objectives("sin(x)*x", "{x: 0}")
    assert block.gradients(np.array([np.pi])) == approx(-np.pi)


@pytest.mark.parametrize(
    ("text", "is_fit"),
    [
        ("7 + sum((x[1]*t - sin(x[2]*t))^2/t for t in 1..5)/3 + 2*x[1]^2", True),
        ("x[1]^2 - x[2]^2", False),
        ("x[1]^2 + x[2]", False),
        ("exp(x[1]^2 + x[2]^2)", False),
    ],
)
def test_a_sum_of_squares_is_recognised(text, is_fit):
    block, x = objectives(text, "{x: {size: 2}}"), np.array([0.3, 0.8])
    assert (block.residuals() is not None) == is_fit
    if is_fit:
        r = block.residuals().values(x)
        assert 7 + r @ r == approx(block.values(x)[0])
