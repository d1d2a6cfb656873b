"""Sets of labels, parameters by label, and variables over either."""

import numpy as np
import pytest

import fsqp_cli
from tests.readers.yaml.support import LOCATED, load, refusal

HEAD = """\
sets:
  plants: [North Works, NO, "St John's"]
  steps: 0..n
  years: [2030, 2025]
parameters:
  n: 2
  cost: {NO: 2, St John’s: 3, North  Works: 1}
  gain: {2025: 10, 2030: 20}
  road: {North Works: {NO: 5, "St John's": 6}, NO: {"St John's": 7}}
  rate: 1 + k for k in steps
  plan: {NO: [4, 5], North Works: [1, 2], "St John's": [7, 8]}
variables: {x: {index: plants}}
"""


def value(formula, parameters=None):
    problem = load(
        f"{HEAD}definitions:\n  f(p): 2*cost[p]\n  v: >-\n    {formula}", parameters
    ).problem
    return problem.definitions(np.array([100.0, 10, 1]))["v"]


@pytest.mark.parametrize(
    ("formula", "result"),
    [
        ("cost @ x", 123),
        ("sum(cost[p]*x[p] for p in plants)", 123),
        ("x[\"North Works\"] + x['NO'] + x[“St John’s”]", 111),
        ("cost[1] + len(plants)", 4),
        ('sum(f(p) for p in plants if p != "NO")', 8),
        ("sum(road[p, q] for p in plants for q in plants if p < q)", 18),
        ("rate[0] + rate[n]", 4),
        ('gain[2025] + gain["2030"] + sum(gain[y]*(y - 2025) for y in years)', 130),
        ('plan["NO", :]', [4, 5]),
        ("x @ plan", [147, 258]),
        ('sum(x[["NO", "North Works"]])', 110),
        ("gain", {2030: 20, 2025: 10}),
        ("k*y for k in steps for y in [1]", [0, 1, 2]),
    ],
)
def test_a_formula_over_labels_has_its_value(formula, result):
    assert value(formula) == result


def test_a_parameter_by_label_can_be_set_from_outside():
    assert value("cost @ x", {"cost": {"St John's": 1, "NO": 2, "North Works": 3}}) == 321
    assert value("sum(rate)", {"n": 3}) == 10


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("x[NO]", 'has quotes: "NO"'),
        ("x[North Works]", "in quotes"),
        ('x["North works"]', "Did you mean 'North Works'?"),
        ("sum(x[p + 1] for p in plants)", "this is a label, where p = 'North Works'"),
        ("sum(plants)", "a set of labels"),
        ("sum(p[] for p in plants)", "takes no index"),
        ('road["NO", "NO"]', "no value"),
        ("sum(road)", "no value for 'NO', 'NO'"),
        ("gain[1]", "The labels here are '2030', '2025'"),
        ("rate[3]", "Indices start at 0"),
    ],
)
def test_a_misused_label_is_refused(formula, words):
    message = refusal(f"{HEAD}minimize: {formula}")
    assert LOCATED.match(message)
    assert words in message


def test_arrays_with_no_declared_set_pair_up_by_label():
    text = "parameters: {a: {p: 1, q: 2}, b: {q: 10, %s: 20}}\nvariables:\n  x: a*b"
    assert load(text % "p").problem.start.tolist() == [20, 20]
    assert load(text % "P").problem.start.tolist() == [20, 20]
    assert "'p', 'q' in one, and 'q', 'r' in the other" in refusal(text % "r")


def test_results_and_rows_use_the_indices_and_labels():
    text = """\
sets: {towns: [Ashby, "Carr, East"]}
variables:
  sent: {index: [towns, 0..1], min: {Ashby: [1, 2]}, max: 9}
  plain: {index: 1..2}
minimize: sum(sent^2) + sum(plain^2)
constraints:
  need: sum(sent[t, :]) >= 2 for t in towns
"""
    problem = load(text).problem
    assert problem.labels.components()[1:3] == ["sent[Ashby,1]", "sent['Carr, East',0]"]
    result = fsqp_cli.solve(problem)
    assert list(result.constraints) == ["need[Ashby]", "need['Carr, East']"]
    assert result.variables["sent"]["Ashby"] == {0: 1, 1: 2}
    assert result.to_dict()["variables"]["sent"]["Carr, East"] == pytest.approx({"0": 1, "1": 1})
    assert result.variables["plain"] == [0, 0]


def test_control_characters_never_reach_a_label():
    problem = load('sets: {s: ["a\\e[2J\\nb"]}\nvariables: {x: {index: s}}').problem
    assert problem.labels.components()[0].isprintable()
