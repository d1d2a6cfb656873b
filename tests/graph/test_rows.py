"""How objectives and constraints become named rows, in the solver's order and sign."""

import pickle

import numpy as np
import pytest

from tests.readers.yaml.support import constraint_values, load

HEAD = "variables: {x: 0, y: 0}\ndefinitions:\n  worst: max(x, y^2)\n"
POINT = np.array([2.0, -3.0])


def constraints(*entries):
    loaded = load(HEAD + "constraints:\n" + "".join(f"  - {entry}\n" for entry in entries))
    problem = loaded.problem
    assert not any("smooth" in warning for warning in loaded.warnings)
    return list(zip(problem.labels.constraints, constraint_values(problem, POINT), strict=True))


def test_constraints_are_ordered_by_kind_and_then_as_written():
    assert constraints(
        "x + y = 1", "x*y == 1", "x/2 > y", "1 < x^2", "x^k <= 0 for k in 1..2", "named: y <= 0"
    ) == [
        ("c4", -3),
        ("c5[2]", 4),
        ("c3", -4),
        ("c5[1]", 2),
        ("named", -3),
        ("c2", -7),
        ("c1", -2),
    ]


@pytest.mark.parametrize(
    ("written", "rows"),
    [
        ("0 <= x <= 5", {"c1.lower": -2, "c1.upper": -3}),
        ("5 >= x >= 0", {"c1.upper": -3, "c1.lower": -2}),
        ("-inf <= x <= 5", {"c1.upper": -3}),
        ("x <= u for u in [inf, 4.5]", {"c1[2]": -2.5}),
        (
            "i <= x <= 5 for i in [7, -1]",
            {"c1[7].lower": 5, "c1[7].upper": -3, "c1[-1].lower": -3, "c1[-1].upper": -3},
        ),
        ("x <= i for i in [4, 4]", {"c1[1]": -2, "c1[2]": -2}),
        ("x <= i + t for i in 5..5 for t in [0.5, 1]", {"c1[5,1]": -3.5, "c1[5,2]": -4}),
        ("x <= 1 if i == 2 else y >= i for i in 1..3", {"c1[1]": 4, "c1[2]": 1, "c1[3]": 6}),
        ("x <= 1 for i in 1..0", {}),
        ("abs(x) <= y", {"c1.lower": 1, "c1.upper": 5}),
        ("1 >= max(x, y)", {"c1[1]": 1, "c1[2]": -4}),
        ("min(x, y) >= 1", {"c1[1]": -1, "c1[2]": 4}),
        ("3*worst/2 + x <= 1", {"c1[2]": 14.5, "c1[1]": 4}),
        ("max(x, max(y, 7)) <= 0", {"c1[1]": 2, "c1[2,1]": -3, "c1[2,2]": 7}),
        ("max(x*j for j in i..2) <= 0 for i in 1..2", {"c1[1,1]": 2, "c1[1,2]": 4, "c1[2,2]": 4}),
        ("max(abs(x), y) <= 1", {"c1[1].lower": -3, "c1[1].upper": 1, "c1[2]": -4}),
        ("1 - 2*abs(x - y) >= 0", {"c1.lower": -11, "c1.upper": 9}),
    ],
)
def test_a_constraint_becomes_named_rows(written, rows):
    assert constraints(written) == list(rows.items())


@pytest.mark.parametrize(
    ("written", "rows", "absolute"),
    [
        ("minimize: [x, y^2]", {"f1": 2, "f2": 9}, []),
        ("minimize: {cost: worst}", {"cost[1]": 2, "cost[2]": 9}, []),
        ("maximize: min(x, y^2)", {"f1[1]": -2, "f1[2]": -9}, []),
        ("minimize: -min(x, y) + 1", {"f1[1]": -1, "f1[2]": 4}, []),
        ("minimize: 2*worst + x*y", {"f1[1]": -2, "f1[2]": 12}, []),
        ("minimize: 2*abs(x*y)", {"f1": -12}, [0]),
        ("minimize: max(x, abs(y)/3)", {"f1[1]": 2, "f1[2]": -1}, [1]),
        ("minimize: abs(y) + x", {"f1.lower": 5, "f1.upper": -1}, []),
        ("minimize: abs(x*i + y) for i in 0..1", {"f1[0]": -3, "f1[1]": -1}, [0, 1]),
        ("minimize: max(abs(y) if i == 4 else x for i in 4..5)", {"f1[4]": -3, "f1[5]": 2}, [0]),
    ],
)
def test_an_objective_becomes_smooth_rows(written, rows, absolute):
    loaded = load(HEAD + written)
    problem = loaded.problem
    names = pickle.loads(pickle.dumps(problem.labels)).objectives
    assert list(zip(names, problem.objectives.values(POINT), strict=True)) == list(rows.items())
    assert np.flatnonzero(problem.absolute).tolist() == absolute
    assert problem.maximize == written.startswith("max")
    assert loaded.warnings == ()


@pytest.mark.parametrize(
    ("written", "value", "gradient"),
    [
        ("abs(x) + abs(y)", 5, [1, -1]),
        ("min(x, y^2)", 2, [1, 0]),
        ("worst^2", 81, [0, -108]),
        ("x - 2*worst", -16, [1, 12]),
        ("x*y if x > y else x", -6, [-3, 2]),
    ],
)
def test_other_kinks_are_evaluated_as_written(written, value, gradient):
    block = load(f"{HEAD}minimize: {written}").problem.objectives
    assert (block.values(POINT).tolist(), block.gradients(POINT).tolist()) == ([value], [gradient])


@pytest.mark.parametrize(
    ("written", "linear"),
    [
        ("2*(x - 3*y)/7 + sin(1)", True),
        ("x^1 + y^0*x", True),
        ("sum(c*x^k for c in [0] for k in 2..3) + y", True),
        ("sum((1 if i == 1 else 0*y)*x for i in 1..2)", True),
        ("sqrt(x)^2", False),
        ("0*log(x) + y", False),
        ("x*y/y", False),
    ],
)
def test_a_function_is_linear_only_if_it_is_so_everywhere(written, linear):
    assert load(f"{HEAD}minimize: {written}").problem.objectives.linear == linear


@pytest.mark.parametrize(
    ("written", "grid"),
    [
        ("max(abs(x - t) for t in linspace(0, 1, 3))", [0, 0.5, 1]),
        ("\n  - x*t for t in [0.1, 0.2]\n  - max(y*i for i in 5..6)", [0.1, 0.2, 5, 6]),
        ("\n  - x*t for t in [0.1, 0.2]\n  - y", None),
        ("x*i*j for i in 1..2 for j in 1..2", None),
        ("max(x*j for j in 1..i) for i in 1..2", None),
        ("max(x, y)", None),
    ],
)
def test_families_over_one_index_have_a_grid(written, grid):
    found = load(f"{HEAD}minimize: {written}").objective_grid
    assert (None if found is None else found.tolist()) == grid
