"""Supplied functions in many solves, in answers, and beside sparse rows."""

import math

import numpy as np
import pytest
from pytest import approx

from fsqp_cli import InputError, load, solve
from tests.commands.running import fsqp, written

WELLS = """
parameters: {tilt: 0.1}
functions: {f: {arguments: 1}}
variables: {x: {start: 0.9, lower: -2, upper: 2}}
minimize: f(x) + tilt*x
"""


def test_beside_sparse_rows():
    keys = {
        "functions": {"f": {"arguments": 1}},
        "variables": {"x": {"size": 600, "start": 0}},
        "minimize": "f(x[1]) + sum((x - 1)^2)",
        "constraints": ["x[i] - x[i+1] <= 1 for i in 1..599"],
    }
    problem = load(keys, functions={"f": lambda a: a * a})
    assert problem.A.shape == (599, 600) and problem.A.nnz == 2 * 599
    assert solve(problem).objective == approx(0.5)


def test_starts_sweeps_and_batches(tmp_path):
    path = written(tmp_path / "wells.yaml", WELLS)
    code = written(tmp_path / "f.py", "def f(x):\n    return (x*x - 1)**2\n")
    flags = ("--function", f"f={code}", "--json", "-j", 1)
    found = fsqp("solve", path, "--starts", 3, "--sensitivity", *flags).json
    assert found["x"] == approx([-1.0123], abs=1e-4) and len(found["minima"]) == 2
    assert found["sensitivities"]["tilt"]["objective"] == approx(found["x"][0], 1e-5)
    rows = fsqp("sweep", path, "--vary", "tilt=[0, 0.1]", *flags).json
    assert [row["x"][0] for row in rows] == approx([1, 0.9873], abs=1e-4)
    rows = fsqp("batch", path, "hs071", *flags).json
    assert [(row["status"], "calls" in row) for row in rows] == [
        ("solved", True),
        ("solved", False),
    ]
    assert "one solve" in fsqp("batch", path, *flags, "--evaluations", tmp_path / "e").err


#: The rest of a file, which uses f(a, b) and the parameters p and q.
SENSITIVE = {
    "free": {"minimize": "f(x - p, y) + q*y"},
    "parameter as argument": {"minimize": "f(x, p) + f(y, q*x) - 2*x"},
    "nested": {"minimize": "f(f(x, y) - p, x) + q*y + y^2"},
    "on a simulated limit": {"minimize": "q*y - x", "constraints": ["f(x, y) <= 2*p"]},
    "in a corner": {"minimize": "f(x, y)", "constraints": ["x + y >= 2*p", "x*x - y >= 3*q"]},
    "dependent arguments": {"minimize": "f(x, p*x^2) - q*x + (y - p)^2"},
}


def both(keys, formula, function):
    """The problem with f supplied, and with f written out."""
    supplied = load(keys | {"functions": {"f": {"arguments": 2}}}, functions={"f": function})
    return supplied, load(keys | {"definitions": {"f(a, b)": formula}})


@pytest.mark.parametrize("rest", SENSITIVE.values(), ids=SENSITIVE)
def test_sensitivities_agree_with_those_of_the_formula(rest):
    keys = {"parameters": {"p": 1.3, "q": 0.7}, "variables": {"x": 1, "y": 0.5}} | rest
    calls = []

    def f(a, b):
        calls.append((a, b))
        return math.cosh(a) + b * b + a * b / 2

    ours, theirs = (solve(p, sensitivity=True) for p in both(keys, "cosh(a) + b^2 + a*b/2", f))
    assert not ours.no_sensitivity and ours.calls == len(calls)
    for name, found in theirs.sensitivities.items():
        assert ours.sensitivities[name]["objective"] == approx(found["objective"], 1e-5, 1e-6)
        assert ours.sensitivities[name]["x"] == approx(found["x"], 2e-3, 1e-4)
    if "x + y >= 2*p" in rest.get("constraints", ()):
        assert all(x + y >= 2.6 - 1e-11 and x * x - y >= 2.1 - 1e-11 for x, y in calls)


def test_standard_errors_agree_with_those_of_the_formula():
    t = np.linspace(0, 3, 9)
    keys = {
        "parameters": {"t": t, "y": 2 * np.exp(-0.8 * t) + 0.02 * np.sin(9 * t)},
        "variables": {"c": 1, "k": 1},
        "minimize": "sum((c*f(k, t[i]) - y[i])^2 for i in 1..9)",
    }
    problems = both(keys, "exp(-a*b)", lambda a, b: math.exp(-a * b))
    ours, theirs = (solve(problem, errors=True).fit for problem in problems)
    assert ours["degrees_of_freedom"] == theirs["degrees_of_freedom"] == 7
    for key in ("standard_errors", "correlation"):
        assert ours[key] == approx(theirs[key], 1e-4)


def test_a_coarse_function_gives_no_sensitivities():
    keys = {"parameters": {"p": 2}, "variables": {"x": {"start": 3, "lower": "p"}}}
    problem, _ = both(keys | {"minimize": "f(x, 1) + x"}, "a", lambda a, b: round(a * a, 3))
    result = solve(problem, sensitivity=True)
    assert result.status == "solved" and "noisy" in result.no_sensitivity["p"]


OVER_INTERVALS = {
    "limit": {
        "maximize": "x + y",
        "constraints": ["f(x, y)*sin(t) + y*t <= p for all t in [0, 3]"],
    },
    "objective": {"minimize": "abs(f(x, y)*t + y - exp(p*t/3)) for all t in [0, 2]"},
    "apart": {"minimize": "f(x, y)", "constraints": ["x + y*t >= p*t*(1 - t) for all t in [0, 1]"]},
    "at an end": {"maximize": "x - y^2", "constraints": ["t*t <= p for all t in [0, f(x, y)]"]},
}


@pytest.mark.parametrize("rest", OVER_INTERVALS.values(), ids=OVER_INTERVALS)
def test_whole_intervals(rest):
    keys = {"parameters": {"p": 3}, "variables": {"x": 2, "y": 0.5}} | rest
    supplied, formula = both(keys, "cosh(a) + b^2", lambda a, b: math.cosh(a) + b * b)
    for values in ({}, {"p": 3.5}):
        ours, theirs = (solve(each, parameters=values) for each in (supplied, formula))
        assert ours.status == "solved" and ours.feasible and ours.calls < 500
        assert ours.objective == approx(theirs.objective, 1e-6)
    assert solve(supplied, max_calls=8).status == "call-limit"


def test_a_call_cannot_move_along_an_interval():
    keys = {"variables": {"x": 1}, "minimize": "f(x, t) for all t in [0, 1]"}
    with pytest.raises(InputError, match="thousands of calls"):
        both(keys, "a", max)
