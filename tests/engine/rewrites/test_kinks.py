"""Sums of abs and max are solved exactly, and the added variables never show."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import fsqp_cli
from fsqp_cli.graph import limits
from tests.readers.yaml.support import load

BALL = """\
variables: {x: [0.5, -0.5]}
minimize: (x[1] - 2)^2 + (x[2] - 0.5)^2 + abs(sin(x[2])) + abs(x[2])
constraints:
  wide: x[1]^2 <= 4
  ball: norm(x, 1) <= 1
"""


def solved(text, parameters=None, **options):
    file = load(text, parameters)
    assert file.warnings == ()
    return fsqp_cli.solve(file.problem, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_in_absolute_errors_agrees_with_a_linear_program(seed):
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(30, 4)), random.standard_cauchy(30)
    text = "parameters: {A: 0, b: 0}\nvariables: {x: {size: 4}}\nminimize: norm(A*x - b, 1)"
    cost, rows = [0] * 4 + [1] * 60, np.hstack([A, np.eye(30), -np.eye(30)])
    theirs = linprog(cost, A_eq=rows, b_eq=b, bounds=[(None, None)] * 4 + [(0, None)] * 60)
    result = solved(text, {"A": A, "b": b})
    assert (result.status, result.x) == ("solved", approx(theirs.x[:4], abs=1e-8))


@pytest.mark.parametrize(
    ("goal", "x"),
    [
        ("minimize: norm(x - c)^2/2 + norm(x, 1)", [2, 0, -1]),
        ("minimize: norm(x - c)^2/2 + 0*norm(x, 1)", [3, 0.5, -2]),
        ("minimize: norm(x - c)^2/2 + sum(max(0, x))", [2, 0, -2]),
        ("maximize: 3*mean(min(x, c)) - sum(x)/2", [3, 0.5, -2]),
        ("minimize: sum(max(0, abs(x - c) - 1)) + sum(x^2)/10", [2, 0, -1]),
        ("minimize: abs(exp(x[1]) - e) + abs(x[2] - x[1]^2) + abs(x[3])", [1, 1, 0]),
        ("minimize: sum(abs(x - c)) + k*sum(x)/9 for k in -1..1", [3, 0.5, -2]),
    ],
)
def test_a_kinked_optimum_is_met_exactly(goal, x):
    result = solved(f"parameters: {{c: [3, 0.5, -2]}}\nvariables: {{x: {{size: 3}}}}\n{goal}")
    assert (result.status, result.x) == ("solved", approx(x, abs=1e-7))


def test_only_what_was_declared_is_reported():
    problem, seen = load(BALL).problem, []
    result = fsqp_cli.solve(problem, callback=seen.append)
    assert (problem.n, {len(each.x) for each in seen}) == (2, {2})
    assert (result.objective, result.x) == (approx(1.25), approx([1, 0], abs=1e-9))
    assert result.constraints == approx({"wide": -3, "ball": 0})
    assert result.multipliers["constraints"] == approx({"wide": 0, "ball": 2})
    assert len(result.multipliers["bounds"]) == 2


@pytest.mark.parametrize("miter", [1, 2, 3])
def test_a_feasible_start_stays_feasible_and_the_objective_is_as_written(miter):
    seen = []
    result = solved(BALL, miter=miter, callback=seen.append)
    assert seen[0].x.tolist() == [0.5, -0.5]
    for each in (*seen, result):
        a, b = each.x
        assert each.feasible and abs(a) + abs(b) <= 1 + 1e-14
        assert each.objective == approx((a - 2) ** 2 + (b - 0.5) ** 2 + abs(np.sin(b)) + abs(b))


def test_a_conflict_names_the_rows_as_written():
    result = solved(BALL + "  far: sum(x) >= 2")
    assert result.status == "infeasible"
    assert "These cannot all hold: ball, far." in result.message


def test_a_kink_that_is_also_pushed_up_stays():
    text = "variables: {x: 2, y: 2}\nminimize: abs(x) + abs(y - 3)\nconstraints: [abs(x) >= 1]"
    file = load(text)
    assert "not smooth" in file.warnings[0]
    assert fsqp_cli.solve(file.problem).x == approx([1, 3])


def test_absolute_mode_takes_the_objective_as_it_stands():
    result = solved("variables: {x: 1, y: 1}\nminimize: abs(x) + abs(y) - 5", mode=101)
    assert abs(result.x).sum() == approx(5)


def test_an_exception_in_a_callback_carries_the_users_own_point():
    with pytest.raises(ZeroDivisionError) as caught:
        solved(BALL, callback=lambda progress: 1 / 0)
    assert caught.value.fsqp_result.x.tolist() == [0.5, -0.5]


def test_kinks_that_would_pass_a_limit_stay_and_say_so(monkeypatch):
    monkeypatch.setattr(limits, "VARIABLES", limits.VARIABLES._replace(most=3))
    too_many, not_smooth = load(BALL).warnings
    assert "each of the 4 kinks would pass a limit" in too_many
    assert "not smooth" in not_smooth
