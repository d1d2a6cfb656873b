"""Exact second derivatives, and the wrong answers that they must not call solved."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from fsqp_cli import InputError
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.methods.sqp.hessians import Bfgs
from tests.engine.support import CASES, compiled, fenced, problem, solve, watch

KINDS = {path.stem: path.read_text() for path in CASES.with_name("curvature").glob("*.yaml")}
either_way = pytest.mark.parametrize("hessian", ["auto", "bfgs"])


@either_way
@pytest.mark.parametrize("name", sorted(KINDS))
def test_one_of_each_kind(name, hessian):
    result = solve(fenced(KINDS[name], strict=True), strict=True, hessian=hessian)
    expected = compiled(KINDS[name]).expected
    assert result.status == "solved"
    assert (result.objective or 0) == approx(expected.objective, rel=1e-9)
    assert expected.x is None or result.x == approx(expected.x, rel=1e-6, abs=0)


def test_newtons_step_solves_a_quadratic_program_at_once():
    result = solve("hs035")
    assert (result.status, result.objective) == ("solved", approx(1 / 9))
    assert result.iterations <= 3 < solve("hs035", hessian="bfgs").iterations


def test_exact_takes_over_from_the_first_iterate():
    assert solve("hs071", hessian="exact").iterations < solve("hs071").iterations


def test_exact_is_refused_where_there_is_none():
    with pytest.raises(InputError, match="needs the gradient and the Hessian"):
        solve("hs071", hessian="exact", gradients="forward")


def test_a_certified_fit():
    """BoxBOD of NIST's Statistical Reference Datasets, from the far start."""
    text = """
    parameters: {y: [109, 149, 149, 191, 213, 224], t: [1, 2, 3, 5, 7, 10]}
    variables: {a: 1, b: 1}
    minimize: sum((y[i] - a*(1 - exp(-b*t[i])))^2 for i in 1..6)
    """
    assert solve(text).x == approx([213.80940889, 0.54723748542], rel=1e-8)


@pytest.mark.parametrize("power", ["abs(x)^1.5", "(x^2)^0.6"])
def test_an_infinite_curvature_does_not_hide_a_slope(power):
    result = solve(f"variables: {{x: 1e-60}}\nminimize: 5 + x + {power}\n")
    assert result.objective < 4.95


@pytest.mark.parametrize("start", [1, 1e-3, 1e-7])
@pytest.mark.parametrize("k", [1.8e-5, 5.6e-10])
def test_a_weak_acid_from_any_start(start, k):
    text = f"""
    variables: {{c: {{size: 4, start: {start}, lower: 0}}}}
    constraints: ['c[1] + c[2] == 1e-4', 'c[3] == c[2] + c[4]', 'c[3]*c[4] == 1e-14',
                  'c[3]*c[2] == {k}*c[1]']
    """
    h = brentq(lambda h: h - 1e-4 * k / (k + h) - 1e-14 / h, 1e-9, 1, xtol=1e-20)
    result = solve(text)
    assert (result.status, result.x[2]) == ("solved", approx(h, rel=1e-5))


@pytest.mark.parametrize("unit", [1e-10, 1e-20])
def test_an_equality_written_in_tiny_units(unit):
    text = f"variables: {{x: 3, y: 1}}\nminimize: x + y\nconstraints: [{unit}*(x^2 + y^2 - 2) == 0]"
    assert solve(text).x == approx([-1, -1])


def test_a_linear_equality_with_a_tiny_limit():
    text = "variables: {x: 0, y: 0}\nconstraints: [x + y == 3e-14, x == 2*y]\n"
    assert solve(text).x == approx([2e-14, 1e-14], rel=1e-9, abs=0)


@pytest.mark.parametrize("row", ["x*y", "x^2", "x^3", "exp(x) - 1", "sin(x + pi)*y", "x^2*y + x^4"])
def test_terms_that_all_vanish(row):
    text = (
        f"variables: {{x: 0.3, y: 2}}\nminimize: (x - 0.1)^2 + (y - 3)^2\nconstraints: [{row} == 0]"
    )
    result = solve(text)
    assert (result.status, result.x) == ("solved", approx([0, 3], abs=1e-5))


def test_a_given_epseqn_is_the_only_test():
    text = "variables: {x: 1e-5}\nconstraints: [x^2 == 1e-14]\n"
    assert solve(text, epseqn=1e-8).x == approx([1e-5])
    assert solve(text).x == approx([1e-7])


@pytest.mark.parametrize(
    "model",
    [
        "a*exp(-t/b) + c",
        "a*exp(-((t - 500*c)/b)^2)",
        "a/(1 + exp(-b*(t - 600))) + c",
        "a*(1 - exp(-b*t)) + c",
        "a*tanh(b*t) + c",
    ],
)
def test_a_fit_that_starts_on_a_plateau(model):
    b = 150 if "/b" in model else 0.004
    data = model.replace("a*", "40*").replace("a/", "40/").replace("b", str(b)).replace("c", "1.2")
    text = f"""
    variables: {{a: 1, b: 1, c: 1}}
    minimize: sum(({model} - ({data}))^2 for t in linspace(45, 1200, 30))
    """
    result = solve(text)
    assert (result.status, np.abs(result.x)) == ("solved", approx([40, b, 1.2], rel=1e-5))
    assert "Not determined" not in result.message


def test_a_variable_with_no_effect_is_named():
    result = solve("variables: {x: 0, spare: 4}\nminimize: 1 + (x - 2)^2 + 0*sin(spare)\n")
    assert result.status == "solved"
    assert result.message.endswith("no effect on the objective here: spare = 4.")


@pytest.mark.parametrize(
    "text",
    [
        "variables: {x: 3}\nminimize: 1 + (x - 1)^4\n",
        "variables: {x: 3, y: 1}\nminimize: 1 + (x - 1)^2\nconstraints: [y^3 == x + 7]\n",
    ],
)
def test_a_variable_that_is_determined_is_not_named(text):
    assert "Not determined" not in solve(text).message


@either_way
def test_no_start_ends_on_the_inflection(hessian):
    cone = problem("hs033")
    for start in np.random.default_rng(0).uniform(0, 5, (40, 3)):
        result = solve(replace(cone, start=start), hessian=hessian)
        assert (result.status, result.objective) == ("solved", approx(np.sqrt(2) - 6)), start


@either_way
@pytest.mark.parametrize("power", [3, 5])
@pytest.mark.parametrize("start", [1e-4, 0.3, 1, 2.5])
def test_an_inflection_along_a_curved_equality(power, start, hessian):
    text = f"""
    variables: {{x: {{start: {start}, lower: -1}}, y: 0}}
    minimize: 4 + y - exp(x) + x^{power}
    constraints: [y == exp(x)]
    """
    assert solve(text, hessian=hessian).objective == approx(3)


@either_way
@pytest.mark.parametrize("constant", [1e9, 1e15, -1e25])
def test_a_constant_costs_no_digits(constant, hessian):
    text = f"""
    variables: {{x: -1, y: 2, z: 1}}
    minimize: {constant} + cosh(x - 2) + (y - x^2)^2 + z*exp(z)
    constraints: [x^2 + y^2 <= 100]
    """
    result = solve(text, hessian=hessian)
    assert (result.status, result.x) == ("solved", approx([2, 4, -1], rel=1e-7))


@pytest.mark.parametrize("miter", [20, 100, 1000])
def test_further_tries_do_not_spoil_a_refusal(miter):
    text = """
    variables: {x: {start: -3, lower: -5, upper: 5}, y: {start: 2, lower: -5, upper: 5}}
    constraints: [x^2 + y^2 <= 1, x + y >= 3]
    """
    result, seen = watch(text, miter=miter)
    assert (result.status, result.violation) == ("infeasible", approx(3.5))
    assert len(seen.iterates) < 15


def test_further_tries_do_not_spoil_a_minimum():
    text = "variables: {x: 0, y: 30}\nminimize: 1 + (x - 2)^2 + exp(-y^2)\n"
    _, seen = watch(text)
    assert "plateau" in seen.tags
    for miter in range(4, len(seen.iterates)):
        assert solve(text, miter=miter).status == "solved"


def test_a_flat_valley_is_followed_to_where_a_weak_bound_lets_go():
    text = """
    variables:
      x: {start: 0, lower: 0, upper: 1}
      y: {start: 0, lower: -1, upper: 1}
      z: {start: 1, lower: 0}
    minimize: x*(1e-6 - y) + z
    """
    assert solve(text).objective == approx(1e-6 - 1)


def test_an_answer_at_zero_between_curved_constraints_is_not_crept_up_to():
    result = solve("hs017")
    assert (result.status, result.x) == ("solved", approx([0, 0], abs=1e-8))
    assert result.iterations + result.phase1_iterations <= 12


def test_a_linear_fit_takes_one_step():
    text = """
    parameters: {y: [1, 3, 2, 5], t: [0, 1, 2, 3]}
    variables: {a: 1, b: 2}
    minimize: sum((y[i] - a - b*t[i])^2 for i in 1..4)
    """
    result = solve(text)
    assert (result.iterations, result.x) == (2, approx([1.1, 1.1], rel=1e-12))


def test_a_step_whose_length_underflows_is_not_extrapolated():
    hessian, state = Bfgs(), SimpleNamespace(H=np.eye(1))
    hessian.last = SimpleNamespace(d=np.array([1e-170]), norm=0.0)
    hessian._extrapolate(state, SimpleNamespace(d=np.array([1e-150]), norm=1e-150), 1.0)
    assert state.H == 1


def test_numpys_public_functions_can_stand_in_for_its_bare_ones(monkeypatch):
    for name in ("cholesky", "solve", "eigh", "eigvalsh"):
        monkeypatch.setattr(lapack, name, getattr(np.linalg, name))
    for name in ("hs040", "hs056", "hs071"):
        assert solve(name, hessian="exact").objective == approx(compiled(name).expected.objective)
