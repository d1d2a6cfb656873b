"""The classic calling sequence in Python."""

import re
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fsqp_cli
from tests.bridges.guide import assert_as_in_the_guide

SETTINGS = {"mode": 100, "iprint": 0, "miter": 500, "udelta": 0, "bigbnd": 1e10}
SETTINGS |= {"gradob": None, "gradcn": None, "tol1": 1e-8, "tol2": 0}


def counts(*numbers):
    return dict(zip(("nf", "nineqn", "nineq", "neqn", "neq"), numbers, strict=True))


def hs032_gradient(x, j):
    total, gap = x[0] + 3 * x[1] + x[2], x[0] - x[1]
    return [2 * total + 8 * gap, 6 * total - 8 * gap, 2 * total]


def hs071_gradient(x, j):
    return [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]


def lobe(x, j):
    u = np.sin(np.radians(8.5 + 0.5 * j))
    return 1 / 15 + 2 / 15 * (np.cos(2 * np.pi * x * u).sum() + np.cos(7 * np.pi * u))


EXAMPLES = {
    "hs032": {
        "obj": lambda x, j: (x[0] + 3 * x[1] + x[2]) ** 2 + 4 * (x[0] - x[1]) ** 2,
        "constr": lambda x, j: [x[0] ** 3 - 6 * x[1] - 4 * x[2] + 3, 1 - x.sum()][j - 1],
        "gradob": hs032_gradient,
        "gradcn": lambda x, j: [[3 * x[0] ** 2, -6, -4], [-1, -1, -1]][j - 1],
        **counts(1, 1, 1, 0, 1),
        "bl": [0] * 3,
        "bu": [1e10] * 3,
        "x0": [0.1, 0.7, 0.2],
    },
    "mad6": {
        "mode": 111,
        "obj": lobe,
        "constr": lambda x, j: 0.425 - np.diff([0, *x, 3.5])[j - 1],
        **counts(163, 0, 7, 0, 0),
        "bl": [-1e10] * 6,
        "bu": [1e10] * 6,
        "x0": [0.5, 1, 1.5, 2, 2.5, 3],
    },
    "hs071": {
        "obj": lambda x, j: x[0] * x[3] * x[:3].sum() + x[2],
        "constr": lambda x, j: [25 - x.prod(), x @ x - 40][j - 1],
        "gradob": hs071_gradient,
        "gradcn": lambda x, j: [-x.prod() / x, 2 * x][j - 1],
        **counts(1, 1, 1, 1, 1),
        "bl": [1] * 4,
        "bu": [5] * 4,
        "x0": [1, 5, 5, 1],
        "tol1": 1e-7,
        "tol2": 7e-6,
    },
}


def call(name, **changes):
    return fsqp_cli.fsqp(**SETTINGS | EXAMPLES[name] | changes)


def counted(name, calls):
    def wrapped(key):
        def function(x, j):
            calls[key, j] += 1
            return EXAMPLES[name][key](x, j)

        return function

    return {key: wrapped(key) for key in ("obj", "constr", "gradob", "gradcn")}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_worked_examples(name):
    x, f, g, multipliers, info = call(name)
    assert_as_in_the_guide(name, x, f, multipliers, info)
    example = EXAMPLES[name]
    assert f.tolist() == [example["obj"](x, j + 1) for j in range(example["nf"])]
    rows = range(example["nineq"] + example["neq"])
    assert_allclose(g, [example["constr"](x, j + 1) for j in rows], atol=1e-14)


@pytest.mark.parametrize(("name", "ncallf", "ncallg"), [("hs032", 3, 5), ("hs071", 7, 28)])
def test_no_more_is_called_than_the_published_method_counts(name, ncallf, ncallg, capsys):
    calls = Counter()
    call(name, iprint=1, **counted(name, calls))
    logged = dict(re.findall(r"(ncall[fg]) +(\d+)", capsys.readouterr().out))
    assert logged == {"ncallf": str(ncallf), "ncallg": str(ncallg)}
    if name == "hs032":
        # It is linear, so it is read once, and checked at the answer.
        assert (calls.pop(("constr", 2)), calls.pop(("gradcn", 2))) == (2, 1)
    assert calls["obj", 1] <= ncallf
    assert calls["constr", 1] + calls["constr", 2] <= ncallg


def test_all_four_kinds_of_constraint_and_several_objectives_keep_their_order():
    def constr(x, j):
        return [x[0] ** 2 - 1, x[1] - 2, 27 - x[2] ** 3, 2 * x[3] - 8][j - 1]

    def obj(x, j):
        return -x @ [2, 3, 27, 10, 0, -7] + (3 * x[4] if j == 1 else -x[4])

    bounds = {"bl": [-np.inf] * 5 + [0], "bu": [np.inf] * 6, "x0": [0, 0, 1, 0, 1, 1]}
    x, f, g, multipliers, info = fsqp_cli.fsqp(
        **SETTINGS | counts(2, 1, 2, 1, 2) | bounds | {"tol2": 1e-9}, obj=obj, constr=constr
    )
    assert info == 0
    assert_allclose(x, [1, 2, 3, 4, 0, 0], atol=1e-7)
    assert_allclose([*f, *g], [-129, -129, 0, 0, 0, 0], atol=1e-6)
    assert_allclose(multipliers, [0, 0, 0, 0, 0, -7, 1, 3, -1, 5, 0.25, 0.75], atol=1e-5)


def test_one_absolute_objective_has_a_signed_multiplier():
    problem = counts(1, 0, 0, 0, 0) | {"bl": 0, "bu": 1, "x0": 0.5, "mode": 101}
    outputs = fsqp_cli.fsqp(**SETTINGS | problem, obj=lambda x, j: x[0] - 3, constr=None)
    assert_allclose(np.hstack(outputs), [1, -2, 1, -1, 0], atol=1e-7)


def test_without_objectives_it_finds_a_feasible_point():
    x, f, _, multipliers, info = call("hs071", nf=0, obj=[], gradob="", x0=[1, 1, 1, 1])
    assert (info, len(f), len(multipliers)) == (0, 0, 6)
    assert x.prod() >= 25 and abs(x @ x - 40) <= 7e-6


def test_vectors_may_be_columns():
    columns = {key: np.c_[EXAMPLES["hs032"][key]] for key in ("bl", "bu", "x0")}
    x, f, _, multipliers, info = call(
        "hs032", gradob=lambda x, j: np.c_[hs032_gradient(x, j)], **columns
    )
    assert_as_in_the_guide("hs032", x, f, multipliers, info)


def test_a_bound_at_bigbnd_is_infinite():
    problem = counts(1, 0, 0, 0, 0) | {"bl": -100, "bu": 100, "x0": 0, "constr": None}
    for bigbnd, best in ((100, 300), (101, 100)):
        settings = SETTINGS | problem | {"bigbnd": bigbnd}
        x, *_ = fsqp_cli.fsqp(**settings, obj=lambda x, j: (x[0] - 300) ** 2)
        assert x[0] == pytest.approx(best)


def test_linear_rows_are_read_once_by_unit_steps_inside_the_bounds_if_they_fit():
    points = []

    def row(x, j):
        points.append(x.tolist())
        return x @ [0.5, 0.25, 2] - 1

    problem = counts(1, 0, 0, 0, 1) | {"bl": [0, -9, 2], "bu": [9, -1, 2], "x0": [1e-3, -7, 2]}
    x, *_ = fsqp_cli.fsqp(**SETTINGS | problem, obj=lambda x, j: x[0], constr=row)
    assert points == [[0, -1, 2], [1, -1, 2], [0, -2, 2], [0, -1, 3], [0, -9, 2]]
    assert x.tolist() == [0, -9, 2]


def with_one_linear_row(obj, row, is_equality=False, **changes):
    """In two variables that are not negative."""
    problem = counts(1, 0, 1 - is_equality, 0, is_equality) | {"bl": [0, 0], "bu": [np.inf] * 2}
    problem |= {"x0": [0, 0], "bigbnd": 1e20} | changes
    return fsqp_cli.fsqp(**SETTINGS | problem, obj=lambda x, j: obj(x), constr=lambda x, j: row(x))


@pytest.mark.parametrize(("x0", "miter"), [([0, 0], 500), ([3, -2], 1)])
@pytest.mark.parametrize("is_equality", [False, True])
def test_a_curved_row_counted_as_linear_is_refused_with_its_true_value(
    is_equality, x0, miter, capsys
):
    def disc(x):
        return x @ x - 1

    settings = {"bl": [-9, -9], "x0": x0, "miter": miter, "iprint": 1}
    x, _, g, _, info = with_one_linear_row(
        lambda x: (x[0] - 2) ** 2 + (x[1] + 1) ** 2, disc, is_equality, **settings
    )
    out, err = capsys.readouterr()
    assert (info, g.tolist()) == (7, [disc(x)])
    assert "constr(x, 1) is counted as linear" in err and "Normal termination" not in out


def test_a_curved_row_that_is_slack_is_reported_as_it_is():
    *_, g, _, info = with_one_linear_row(lambda x: sum((x - 0.25) ** 2), lambda x: x @ x - 1)
    assert (info, g[0]) == (0, pytest.approx(-0.875))


@pytest.mark.parametrize("size", [1e6, 1e10, 1e14])
def test_a_linear_row_holds_to_rounding_far_from_where_it_was_read(size):
    def row(x):
        return 0.1 * x[0] + 0.3 * x[1] - size

    x, _, g, _, info = with_one_linear_row(
        lambda x: sum((x / size - [20, 10]) ** 2), row, x0=[size, size]
    )
    assert (info, g.tolist()) == (0, [row(x)]) and g[0] <= 3e-12 * size
    assert_allclose(x / size, [10, 0], atol=1e-6)


def test_a_wrong_gradient_is_named(capsys):
    def gradcn(x, j):
        return [x.prod() / x, 2 * x][j - 1]

    assert call("hs071", iprint=1, gradcn=gradcn)[-1] != 0
    assert "supplied gradient of the constraint constr(x, 1)" in capsys.readouterr().out


def test_other_options_are_keywords():
    assert call("hs071", time_limit=1e-9)[-1] == 11


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mode": 120}, "mode must be three digits"),
        ({"iprint": -1}, "iprint must be"),
        ({"nf": 1.5}, "nf must be a whole number, 0 or more, not 1.5"),
        ({"nineqn": 2}, "nineqn is 2, but nineq"),
        ({"neq": 0}, "neqn is 1, but neq"),
        ({"miter": 0}, "miter must be above 0, not 0"),
        ({"tol1": 0}, "tol1 must be at least machine epsilon"),
        ({"tol2": 0}, "tol2 must be at least machine epsilon"),
        ({"bl": [1, 6, 1, 1]}, "no value of x(2) lies between 6.0 and 5.0"),
        ({"bu": [5, 5]}, "bu must have 4 numbers, not 2"),
        ({"x0": np.ones((2, 2))}, "x0 must be a vector"),
        ({"obj": None}, "obj must be a function"),
        ({"gradcn": 3}, "gradcn must be a function"),
        ({"gradob": lambda x, j: [1, 2]}, "the gradient of obj(x, 1) must have 4 numbers, not 2"),
        ({"constr": lambda x, j: x}, "constr(x, 1) must return 1 number, not 4"),
        ({"clasic": True}, "did you mean 'classic'?"),
    ],
)
def test_inconsistent_input_prints_the_cause_and_gives_7(changes, cause, capsys):
    assert call("hs071", **changes)[-1] == 7
    assert cause in capsys.readouterr().err


def test_a_strict_run_that_keeps_the_equalities_calls_the_objective_only_on_them():
    def on_the_sphere(x, j):
        assert abs(x @ x - 40) <= 1e-8
        return EXAMPLES["hs071"]["obj"](x, j)

    given = SETTINGS | EXAMPLES["hs071"] | {"obj": on_the_sphere, "mode": 200, "tol2": 1e-8}
    _, f, *_, inform = fsqp_cli.fsqp(**given, keep_equalities=True)
    assert inform == 0
    assert_allclose(f, 17.0140173)
