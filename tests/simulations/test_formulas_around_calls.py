"""Problem files with `functions`, supplied from Python."""

import math

import numpy as np
import pytest
from pytest import approx

import fsqp_cli

NEAREST = np.array([2, 1]) / math.sqrt(5)
PLANE = "functions: {f: {arguments: 2}}\nvariables: {x: 0, y: 0}\n"


def distance(x, y):
    return (x - 2) ** 2 + (y - 1) ** 2


@pytest.fixture
def solve(tmp_path):
    def solved(text, function=distance, **options):
        calls = []

        def recorded(*arguments):
            calls.append(arguments)
            return function(*arguments)

        (tmp_path / "p.yaml").write_text(text)
        problem = fsqp_cli.load(tmp_path / "p.yaml", functions={"f": recorded})
        result = fsqp_cli.solve(problem, **options)
        assert len(set(calls)) == len(calls) == result.calls
        return result, np.array(calls)

    return solved


@pytest.mark.parametrize("start", [(0, 0), (3, -3)])
@pytest.mark.parametrize("limit", ["", ", 'f(x, y) <= 3'"])
def test_no_call_is_spent_outside_an_inequality_that_needs_none(solve, start, limit):
    text = PLANE + f"minimize: f(x, y)\nconstraints: [x^2 + y^2 <= 1, x + y <= 1.5{limit}]"
    result, calls = solve(text, start=start)
    assert (result.status, result.x) == ("solved", approx(NEAREST, abs=1e-6))
    assert (calls**2).sum(axis=1).max() <= 1


def test_a_corner_of_such_inequalities(solve):
    text = PLANE + "maximize: x\nconstraints: [y >= 2*x - 1, y <= 1 - x^2, 'f(x, y) >= 0.1']"
    result, calls = solve(text)
    assert (result.status, result.objective) == ("solved", approx(3**0.5 - 1))
    assert np.all(calls[:, 1] >= 2 * calls[:, 0] - 1 - 1e-11)


def test_inequalities_that_cannot_hold_cost_no_call(solve):
    result, calls = solve(PLANE + "constraints: {a: 'f(x, y) <= 1', never: x^2 + y^2 <= -1}")
    assert (result.status, len(calls)) == ("infeasible", 0)
    assert "never" in result.message


def test_only_the_call_is_differenced(solve):
    text = """
    functions: {f: {arguments: 1}}
    variables: {x: 0, v: {size: 20, start: 0}}
    minimize: f(x) + sum(exp(v[i]) - 2*v[i] for i in 1..20)
    """
    result, calls = solve(text, lambda x: (x - 1) ** 2)
    assert result.objective == approx(40 - 40 * math.log(2), rel=1e-10)
    assert len(calls) < 21 * result.iterations / 2  # Differencing the whole row takes 21 a time.


def test_vectors_families_and_calls_of_calls(solve):
    text = """
    functions: {f: {arguments: 2, results: 2}}
    variables: {v: {size: 2, start: 1}}
    definitions: {both: f(v), sum_of: "both[1]"}
    minimize: sum((f(f(v)[1], k)[2] - 3*k)^2 for k in 1..3) + (f(v[1], v[2])[2] - 2)^2
    constraints: [both <= 10, "v[1] >= v[2] + 0.5"]
    """
    result, _ = solve(text, lambda a, b: (a + b, a * b))
    assert (result.status, result.x) == ("solved", approx([2, 1], abs=1e-5))
    assert result.definitions["sum_of"] == approx(3)


def test_an_equality_on_a_call(solve):
    result, _ = solve(PLANE + "minimize: x^2 + y^2\nconstraints: f(x, y) == 1")
    assert (result.status, result.x) == ("solved", approx([2, 1] - NEAREST, abs=1e-6))


@pytest.mark.parametrize("budget", [None, 5])
def test_kinks_around_calls_are_removed(solve, budget):
    result, _ = solve(
        PLANE + "minimize: f(x, y) + 3*abs(x) + abs(f(y, y) - 9)/100", max_calls=budget
    )
    assert result.status == ("call-limit" if budget else "solved")
    assert budget or result.x == approx([0.5, 0.97 / 0.98], abs=1e-5)


def test_a_rounded_call_inside_exact_formulas(solve):
    result, _ = solve(PLANE + "minimize: f(x, y) + x^2", lambda *x: round(distance(*x), 4))
    assert (result.status, result.objective) == ("solved", approx(2, abs=2e-4))


@pytest.mark.parametrize("budget", [1, 2, 4, 9])
def test_the_budget_returns_the_best_point(solve, budget):
    text = PLANE + "minimize: f(x, y)\nconstraints: x^2 + y^2 <= 1"
    result, calls = solve(text, max_calls=budget)
    assert (result.status, result.feasible, len(calls)) == ("call-limit", True, budget)
    assert result.objective == approx(min(distance(*call) for call in calls), abs=1e-6)


def test_an_exception_carries_the_best_point(solve):
    values = []

    def fragile(x, y):
        # It breaks in the first difference step from the first better point.
        values.append(distance(x, y) / (min(values, default=5) > 4))
        return values[-1]

    with pytest.raises(ZeroDivisionError) as raised:
        solve(PLANE + "minimize: f(x, y)", fragile)
    assert raised.value.fsqp_result.objective == values[-1] < 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLANE + "minimize: f(x)", "takes 2 arguments, not 1"),
        (PLANE + "minimize: f", "is a function"),
        (PLANE + "minimize: f(x, y)[2]", "one number"),
        (PLANE + "minimize: x\nparameters: {a: 'f(1, 2)'}", "only constants"),
        (PLANE.replace("2}", "2, program: rm}"), "names no code"),
        (PLANE.replace("2}", "two}"), "must be a count"),
        (PLANE.replace("arguments", "results"), "arguments is missing"),
        (PLANE.replace("{arguments: 2}", "x^2"), "under 'definitions'"),
        (PLANE.replace("f:", "x:"), "already a variable"),
        (PLANE.replace("}}", "}, g: {arguments: 1}}"), "--function g=FILE.py:g"),
        ("variables: {x: 0}", "declares no function 'f'"),
        (PLANE.replace("2}", "2, results: 3}") + "minimize: f(x, y)", "must return 3 numbers"),
    ],
)
def test_mistakes(solve, text, message):
    with pytest.raises(fsqp_cli.InputError, match=message):
        solve(text)
