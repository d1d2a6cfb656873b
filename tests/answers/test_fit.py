"""Standard errors, against NIST's certified values and the formulas of linear regression."""

import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from tests.commands.running import fsqp

T, Y = np.array([0, 1, 2, 3, 3, 5.0]), np.array([0.4, 2.1, 3.8, 6.3, 6.3, 9.7])
DATA = f"parameters: {{t: {T.tolist()}, y: {Y.tolist()}}}\n"
LINE = "variables: {a: 1, b: 1}\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "p.yaml"


@pytest.fixture
def fitted(path):
    def fit(text):
        path.write_text(DATA + text)
        return fsqp_cli.solve(fsqp_cli.load(path), errors=True).fit

    return fit


def regression(columns, y=Y):
    X = np.column_stack(columns)
    sd = np.sqrt(np.linalg.lstsq(X, y)[1][0] / (len(y) - len(columns)))
    inverse = np.linalg.inv(X.T @ X)
    spreads = np.sqrt(np.diag(inverse))
    return sd * spreads, sd, inverse / np.outer(spreads, spreads)


def test_certified_values(path):
    """DanWood, from NIST's Statistical Reference Datasets."""
    path.write_text(
        "parameters:\n  y: [2.138, 3.421, 3.597, 4.34, 4.882, 5.66]\n"
        "  x: [1.309, 1.471, 1.49, 1.565, 1.611, 1.68]\n"
        "variables: {b: [1, 5]}\nminimize: sum((y - b[1]*x^b[2])^2)"
    )
    fit = fsqp("solve", path, "--errors", "--json").json["fit"]
    assert fit["standard_errors"] == approx([1.8281973860e-02, 5.1726610913e-02], rel=1e-6)
    assert fit["degrees_of_freedom"] == 4
    assert "0.05173" in fsqp("solve", path, "--errors").out


@pytest.mark.parametrize(
    "objective",
    [
        "minimize: sum((a + b*t - y)^2)",
        "minimize: mean((a + b*t - y)^2)",
        "minimize: sum((a + b*t - y)^2)/3 + 7",
        "minimize: norm(y - a - b*t)^2",
        "maximize: -0.5*sum((a + b*t[i] - y[i])^2 for i in 1..6)",
        "definitions: {r: a + b*t - y}\nminimize: r @ r",
        "definitions:\n  r(u, v): a + b*u - v\nminimize: sum(r(t[i], y[i])^2 for i in 1..6)",
        "minimize: " + " + ".join(f"(a + b*{t} - {y})^2" for t, y in zip(T, Y, strict=True)),
    ],
)
def test_a_line_however_it_is_written(fitted, objective):
    fit, (errors, sd, correlation) = fitted(LINE + objective), regression([T**0, T])
    assert fit["standard_errors"] == approx(errors) and fit["correlation"] == approx(correlation)
    assert (fit["residual_sd"], fit["degrees_of_freedom"]) == (approx(sd), 4)


def test_a_residual_that_no_variable_enters_is_an_observation(fitted):
    fit = fitted("variables: {b: 1}\nminimize: sum((b*t - y)^2)")
    assert fit["standard_errors"] == approx(regression([T])[0]) and fit["degrees_of_freedom"] == 5


def test_weights(fitted):
    fit, w = fitted(LINE + "minimize: sum((1 + t)*(a + b*t - y)^2)"), np.sqrt(1 + T)
    assert fit["standard_errors"] == approx(regression([w, w * T], w * Y)[0])


def test_an_active_bound_holds_its_variable(fitted):
    fit = fitted("variables: {a: {lower: 1}, b: {upper: 9}}\nminimize: sum((a + b*t - y)^2)")
    assert fit["standard_errors"] == approx([0, *regression([T], Y - 1)[0]])
    assert (fit["held"], fit["degrees_of_freedom"]) == (["a"], 5)


@pytest.mark.parametrize("limit", ["a + b == 3", "a + b >= 3", "exp(a + b) >= exp(3)"])
def test_an_active_constraint_ties_variables(fitted, limit):
    fit = fitted(LINE + f"minimize: sum((a + b*t - y)^2)\nconstraints: [{limit}, a <= 50]")
    assert fit["standard_errors"] == approx(regression([T - 1], Y - 3)[0].repeat(2))
    assert fit["correlation"][0, 1] == approx(-1)


def test_variables_that_the_data_cannot_tell_apart_are_named(fitted, path):
    fit = fitted("variables: {a: 1, b: 1, c: 2}\nminimize: sum((a + b*c*t - y)^2)")
    assert (fit["undetermined"], fit["degrees_of_freedom"]) == (["b", "c"], 4)
    errors = fsqp("solve", path, "--errors", "--json").json["fit"]["standard_errors"]
    assert errors == [approx(regression([T**0, T])[0][0]), None, None]
    assert "cannot tell b, c apart" in fsqp("solve", path, "--errors").out


@pytest.mark.parametrize(
    "objective",
    ["sum(abs(a + b*t - y))", "norm(a + b*t - y)", "sum((a + b*t - y)^2) + a", "(a + b*t - y)^2"],
)
def test_another_objective_is_refused(path, objective):
    path.write_text(f"{DATA}{LINE}minimize: {objective}")
    ran = fsqp("solve", path, "--errors")
    assert (ran.code, ran.out) == (2, "") and "sum of squares" in ran.err


def test_no_scatter_is_left(path):
    path.write_text(LINE + "minimize: (a - 2)^2 + (b - a)^2")
    data = fsqp("solve", path, "--errors", "--json").json
    assert data["fit"] is None and "no more observations" in data["no_fit"]
