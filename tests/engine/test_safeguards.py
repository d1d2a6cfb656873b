"""One kind of trouble each, with an answer known in closed form or from the literature."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tests.engine.support import (
    CASES,
    Fenced,
    compiled,
    fenced,
    in_other_units,
    problem,
    solve,
    watch,
)


def assert_minimum(result, value, unit=1.0):
    assert result.status == "solved", result.message
    assert result.objective * unit == approx(value, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "minimum"),
    [
        ("variables: {x: 0, y: 0}\nminimize: x^2 - y^2 + y^4\n", -1 / 4),
        ("variables: {x: 0, y: 0}\nminimize: (x^2 + y^2 - 1)^2\n", 0),
        ("variables: {x: {lower: -1}}\nminimize: x^3\n", -1),
        ("variables: {x: {upper: 1}, y: 1}\nminimize: 1e-3 + 1e3*y^2 - x^5\n", -0.999),
        ("variables: {x: 1, y: 0}\nminimize: x\nconstraints: [x^2 + y^2 == 1]\n", -1),
        ("variables: {x: {size: 2, lower: 0, upper: 1}}\nminimize: -x[1]*x[2]\n", -1),
        ("variables: {x: 0, y: 0}\nminimize: max(cos(y) + x, cos(y) - x)\n", -1),
        (
            "variables: {x: {size: 80}}\nminimize: sum(x[i]^2 for i in 1..79) + cos(x[80])\n",
            -1,
        ),
    ],
)
def test_a_stationary_start_that_is_no_minimum(text, minimum):
    result, seen = watch(text)
    assert_minimum(result, minimum)
    assert "saddle" in seen.tags
    assert solve(text, classic=True).objective > minimum + 0.1


def test_a_saddle_along_a_variable_of_unknown_size():
    result = solve(in_other_units("hs033", [1, 1e-3, 300], 1e6))
    assert_minimum(result, np.sqrt(2) - 6, 1e6)


@pytest.mark.parametrize("seed", range(8))
def test_a_saddle_where_the_start_is_projected_onto_bounds(seed):
    x_unit = 10 ** np.random.default_rng(seed).uniform(-3, 3, 4)
    assert_minimum(solve(in_other_units("hs041", x_unit, 1e6)), 52 / 27, 1e6)


def test_a_plateau():
    text = "variables: {x: 5}\nminimize: -exp(-x^2)\n"
    assert solve(text, classic=True).objective > -1e-9
    assert_minimum(solve(text), -1)


@pytest.mark.parametrize("f_unit", [1e-12, 1e12])
def test_the_objectives_unit_does_not_matter(f_unit):
    assert_minimum(solve(in_other_units("hs071", np.ones(4), f_unit)), 17.01401729, f_unit)


def test_a_large_constant_does_not_hide_the_minimum():
    result = solve("variables: {x: 3}\nminimize: (x - 1)^2 + 1e30\n")
    assert (result.status, result.x[0]) == ("solved", approx(1))


def test_many_variables_in_mixed_units():
    text = """
    variables: {x: {size: 70}}
    minimize: (x[1] - 1)^2 + sum((x[i] - x[i-1])^2 for i in 2..70)
    """
    x_unit = 10 ** np.random.default_rng(0).uniform(-3, 3, 70)
    result = solve(in_other_units(text, x_unit))
    assert_minimum(result, 0)
    assert result.x * x_unit == approx(np.ones(70), rel=1e-4)


def test_a_perfect_fit_that_many_parameters_give():
    text = """
    parameters: {px: [9.5, 6.5, -8.5], py: [9.5, -5.5, -8.5]}
    variables: {a: 1, b: 0, c: 1, d: 0, e: 0, x: {start: px}, y: {start: py}}
    minimize: sum((x[i] - px[i])^2 + (y[i] - py[i])^2 for i in 1..3)
    constraints:
      - a*x[i]^2 + 2*b*x[i]*y[i] + c*y[i]^2 + d*x[i] + e*y[i] == 1 for i in 1..3
    """
    assert_minimum(solve(text), 0)


@pytest.mark.parametrize("x_unit", [(1e-3, 1e2), (1e2, 1e-3), (1, 1)])
def test_equalities_with_no_slope_at_the_start(x_unit):
    assert_minimum(solve(in_other_units("zero-gradients-at-start", x_unit)), 16)


def test_a_constant_objective_with_an_equality():
    result = solve("variables: {x: 2, y: 2}\nminimize: 7 + 0*x\nconstraints: [x^2 + y^2 == 1]\n")
    assert_minimum(result, 7)
    assert result.x @ result.x == approx(1)


def test_opposite_inequalities_are_named_and_keep_their_own_rows():
    text = """
    variables: {x: 2, y: 1}
    minimize: x + y
    constraints: {inside: x^2 + y^2 <= 2, outside: 3*x^2 + 3*y^2 >= 6}
    """
    result = solve(text)
    assert_minimum(result, -2)
    assert "inside with outside" in result.message
    assert result.multipliers["constraints"] == approx({"inside": 0.5, "outside": 0})


def test_dependent_linear_equalities_with_large_limits():
    text = """
    variables: {x: 0, y: 0, z: 0}
    minimize: x^2 + y^2 + z^2
    constraints: [0.1*x + 0.1*y == 1e7, 0.7*y + 0.7*z == 7e7, 0.3*x + 0.6*y + 0.3*z == 6e7]
    """
    assert_minimum(solve(text), 2e16 / 3)


@pytest.mark.parametrize("seed", range(3))
def test_objectives_that_repeat_each_other(seed):
    x_unit = 10 ** np.random.default_rng(seed).uniform(-3, 3, problem("mad8-50").n)
    result = solve(in_other_units("mad8-50", x_unit, 1e6))
    assert_minimum(result, compiled("mad8-50").expected.objective, 1e6)


def test_d0norm_is_judged_in_the_users_units():
    result = solve("mad8-10", gradients="forward", strict=True)
    assert_minimum(result, compiled("mad8-10").expected.objective)


def test_forward_differences_do_not_leave_a_bias():
    # In Rosenbrock's valley their slopes vanish 1e-5 away from the minimum.
    result = solve("hs001", gradients="forward")
    assert (result.status, result.x) == ("solved", approx([1, 1], abs=2e-7))


def test_landing_on_the_minimum_ends_a_run_on_differences():
    plain, calls = problem("variables: {x: 0}\nminimize: (x - 2)^2\n"), []
    counted = Fenced(plain.objectives, lambda x: not calls.append(x))
    assert_minimum(solve(replace(plain, objectives=counted), gradients="forward"), 0)
    assert len(calls) <= 10


@pytest.mark.parametrize("gradients", ["forward", "central"])
def test_strict_differences_at_a_corner_that_blocks_every_axis(gradients):
    text = """
    variables: {x: 0, y: 0}
    minimize: (x - 3)^2 + (y - 3)^2
    constraints: [y <= 2*x - x^2/10, x <= 2*y - y^2/10]
    """
    assert_minimum(solve(fenced(text, strict=True), strict=True, gradients=gradients), 0)


def test_a_wrong_gradient_ends_the_run_early():
    plain = problem("hs001")
    wrong = Fenced(plain.objectives, lambda x: True)
    wrong.gradients, wrong.gradients_by_hand = (
        lambda x: plain.objectives.gradients(x) * [1, -1],
        True,
    )
    result = solve(replace(plain, objectives=wrong), hessian="bfgs")
    assert result.status == "stalled"
    assert "supplied gradient of the objective" in result.message
    assert "along x[2]" in result.message
    assert result.ncallf < 500


HARD = {path.stem: path.read_text() for path in sorted(CASES.with_name("hard").glob("*.yaml"))}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_kind(name):
    text = HARD[name]
    assert_minimum(solve(fenced(text, strict=False)), compiled(text).expected.objective)


@pytest.mark.parametrize("name", [n for n in HARD if "degenerate" in n and "chain" not in n])
def test_a_degenerate_start_on_strict_differences(name):
    result = solve(fenced(HARD[name], strict=True), strict=True, gradients="forward")
    assert_minimum(result, compiled(HARD[name]).expected.objective)


@pytest.mark.parametrize("terms", [5, 7])
@pytest.mark.parametrize("start", [0, 1])
def test_a_fit_in_raw_powers(terms, start):
    text = f"""
    variables: {{c: {{size: {terms}, start: {start}}}}}
    minimize: abs(sum(c[k]*t^(k-1) for k in 1..{terms}) - log(t)) for t in linspace(300, 1500, 61)
    """
    # The same linear program, in a basis that is well conditioned.
    basis = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, 61), terms - 1)
    data, ones = np.log(np.linspace(300, 1500, 61)), np.ones((61, 1))
    rows = np.block([[basis, -ones], [-basis, -ones]])
    best = linprog(np.eye(terms + 1)[-1], rows, np.r_[data, -data], bounds=(None, None))
    assert_minimum(solve(text), best.fun)


def test_a_line_of_minima_is_not_followed_for_the_sake_of_rounding():
    text = """
    variables: {x: {start: i - 25.5 for i in 1..50}, t: 0}
    minimize: t
    constraints: ['t >= 50*x[i] - sum(x) for i in 1..50']
    """
    result = solve(text)
    assert_minimum(result, 0)
    assert np.abs(result.x).max() < 1e3


@pytest.mark.parametrize(
    ("objective", "others", "status"),
    [
        ("log(x)", "", "stalled"),
        ("-1/x", "", "unbounded"),
        ("log(x) + (y - 2)^2/(2*x^2)", "y: 1, ", "stalled"),
    ],
)
def test_the_side_of_a_pole_is_not_called_a_minimum(objective, others, status):
    text = f"variables: {{{others}x: {{start: 1, lower: 0}}}}\nminimize: {objective}"
    assert solve(text, miter=300).status == status


def test_an_infinite_slope_across_a_constraint_does_not_hide_the_one_along_it():
    text = """
    variables: {x: 0.2, y: 0.2}
    minimize: sqrt(1 - x^2 - y^2) + x
    constraints: [x^2 + y^2 <= 1]
    """
    result = solve(text)
    # It gets there, but with no finite gradient it cannot prove that.
    assert (result.status, result.objective) == ("stalled", approx(-1))


def test_slopes_that_strict_differences_cannot_reach_do_not_pass_for_zero():
    text = """
    variables: {x: {size: 4, lower: 0}}
    minimize: x[1] + 3*x[2] + 2*x[3] + 1.5*x[4]
    constraints:
      - exp(x[1] + x[2]) <= exp(0.3)
      - exp(x[3] + x[4]) <= exp(0.7)
      - exp(x[1] + x[3]) >= exp(0.6)
      - exp(x[2] + x[4]) >= exp(0.4)
    """
    result = solve(fenced(text, strict=True), strict=True, gradients="forward")
    assert_minimum(result, 1.5)


@pytest.mark.parametrize(("name", "minimum"), [("hs013", 1), ("hs108", -(3**0.5) / 2)])
def test_strict_differences_in_a_cusp_and_in_a_corner_with_no_interior(name, minimum):
    result = solve(fenced(name, strict=True), strict=True, gradients="forward")
    assert (result.status, result.objective) == ("solved", approx(minimum, rel=1e-6))


def test_differences_across_a_pole_do_not_make_it_a_minimum():
    text = (CASES.with_name("hard") / "edge-start-projected-onto-a-pole.yaml").read_text()
    result = solve(text, gradients="forward")
    # The pole passes for noise, so the run claims only three digits.
    assert (result.status, result.objective) == ("solved", approx(4, abs=1e-3))
