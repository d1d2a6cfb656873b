"""Two arrays with labels are paired by them, or not at all."""

import numpy as np
import pytest

from tests.readers.yaml.support import LOCATED, load, refusal

PROBLEM = """\
sets: {P: [North Works, S], M: [a, b, c], T: 0..1, Y: 2024..2025, Z: 2025..2026}
parameters:
  cost: {North Works: 1, S: 10}
  shouted: {s: 3, NORTHWORKS: 2}
  other: {E: 1, W: 2}
  by_case: {a: 1, A: 10}
  by_case_too: {A: 3, a: 2}
  years: {2024: 1, 2025: 10}
  later: {2025: 1, 2026: 2}
  decimals: {2025.0: 3, 2024.0: 2}
  from_one: {1: 5, 2: 6}
  turned: {a: {S: 4, North Works: 1}, b: {S: 5, North Works: 2}, c: {S: 6, North Works: 3}}
  square: {E: {North Works: 1, S: 2}, W: {North Works: 3, S: 4}}
  by_year: {10: {2024: 1, 2025: 2}, 20: {2024: 3, 2025: 4}}
  shared: {a: {a: 1, b: 2}, c: {a: 3, b: 4}}
  A: {csv: d.csv}
variables:
  x: {index: [P, M], start: turned}
  t: {index: T, start: [1, 2]}
  y: {index: Y, start: [1, 2]}
  z: {index: Z, start: [1, 2]}
definitions:
  v: >-
    %s
"""
FROM_ZERO = ",0,1\n0,1,2\n1,3,4"


def value(formula):
    problem = load(PROBLEM % formula, d=FROM_ZERO).problem
    return problem.definitions(np.array(problem.start))["v"]


@pytest.mark.parametrize(
    ("formula", "result"),
    [
        ("cost @ shouted", 32),
        ("sum(cost[p]*shouted[p] for p in P)", 32),
        ("by_case @ by_case_too", 32),
        ("years @ decimals", 32),
        ("by_case @ [1, 0] + by_case_too @ [1, 0]", 3),
        ("years @ y", 21),
        ("years[2024..2025] @ later", 21),
        ("cost @ t + t @ y", 26),
        ('x["S", "a"]', 4),
        ("sum((x - turned)^2) + sum((turned - x)^2) + sum((x - turned')^2)", 0),
        ("cost @ turned", {"a": 41, "b": 52, "c": 63}),
        ("sum(turned[p, m]*x[p, m] for p in P for m in M)", 91),
        ('turned["S", "b"] + 10*turned["b", "S"] + 100*turned["S", 3]', 655),
        ('turned["S", :]', {"a": 4, "b": 5, "c": 6}),
        ("sum(by_year[k, 20] for k in Y)", 7),
        ("A[1, 1] + 10*A[0, 1]", 24),
    ],
)
def test_labels_decide_what_is_paired(formula, result):
    assert value(formula) == result


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("cost*other", "'North Works', 'S' in one, and 'E', 'W' in the other"),
        ("t + cost + other", "'North Works', 'S' in one, and 'E', 'W' in the other"),
        ("years*later", "'2024', '2025' in one, and '2025', '2026' in the other"),
        ("y @ later", "different labels"),
        ("y - z", "different labels"),
        ("t*from_one", "'0', '1' in one, and '1', '2' in the other"),
        ("square - square'", "different labels"),
        ("square @ years", "different labels"),
    ],
)
def test_other_labels_are_refused_with_both_sets(formula, words):
    message = refusal(PROBLEM % formula, d=FROM_ZERO)
    assert LOCATED.match(message)
    assert words in message


@pytest.mark.parametrize("formula", ["turned[1, 3]", 'shared["b", "c"]', 'x["a", "S"]'])
def test_only_labels_that_leave_no_doubt_turn_a_table(formula):
    assert LOCATED.match(refusal(PROBLEM % formula, d=FROM_ZERO))


def test_a_matrix_has_its_columns_in_the_order_of_its_rows():
    text = "parameters: {Q: {csv: d.csv}}\nvariables:\n  x: Q @ [1, 0]"
    assert load(text, d=",b,a\na,2,1\nb,4,3").problem.start.tolist() == [1, 3]


def test_a_choice_between_arrays_keeps_each_entry_with_its_label():
    text = """\
sets: {P: [a, b], Q: [b, a]}
variables: {x: {index: P, start: [1, 2]}, y: {index: Q, start: [30, 40]}}
definitions:
  v: sum((x if i == 1 else y) for i in 1..2)
"""
    problem = load(text).problem
    assert problem.definitions(problem.start)["v"] == {"a": 41, "b": 32}


@pytest.mark.parametrize(
    "members",
    [
        "1, 2, ..., 10",
        "1, 2, … 10",
        "a, b, .., z",
        "1..3, 7",
        "1…9",
        "1, '...', 9",
        "Jan...Dec, X",
        "0.5..2.5, 7",
        "1:10",
    ],
)
def test_dots_are_no_member_of_a_set(members):
    assert "not a run of them" in refusal(f"sets:\n  T: [{members}]\nvariables: {{x: 0}}")


def test_a_label_in_quotes_may_have_dots():
    problem = load("sets:\n  T: [St. Ives, 'etc...']\nvariables: {x: {index: T}}").problem
    assert problem.n == 2


PRIMES = "parameters: {b: [1, 2], A: [[1, 2], [3, 4]]}\nvariables: {x: [1, 2], v: [3, 5]}\n"


@pytest.mark.parametrize(
    "row",
    [
        "x' == v",
        "2*v' + x == 0",
        "x' <= 1",
        "x'' == -x",
        "x' == -v'",
        "sum(x'^2) <= 1",
        "norm(x') <= 1",
    ],
)
def test_a_prime_that_meant_a_derivative_is_refused(row):
    assert "no derivative" in refusal(f"{PRIMES}constraints:\n  - {row}")


@pytest.mark.parametrize(
    "row",
    [
        "x'*A == v",
        "x'*A == v'",
        "x' <= b'",
        "A*x <= b'",
        "(2*x' - v')*b <= 1",
        "b == [x[1], v[1]]'",
    ],
)
def test_a_prime_that_transposes_is_read(row):
    assert load(f"{PRIMES}constraints:\n  - {row}").problem.labels.constraints
