"""Starts that are far too high, or that lead where derivatives cannot vouch for the end."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.engine.recovery.multistart import StartElsewhere
from tests.engine.support import compiled, fenced, keeps_the_promise, problem, solve, watch

WAYS = [{}, {"hessian": "bfgs"}, {"gradients": "forward"}, {"algorithm": "interior"}]
#: Its least value is 1, at x = 0.
SLOPE = "exp(x) - x"


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("height", [3, 40, 300])
@pytest.mark.parametrize(
    ("term", "least"), [("(y^2 - 1)^2", 0), ("y^6 - y^4", -4 / 27), ("y^3 + y^4", -27 / 256)]
)
def test_a_high_start_does_not_hide_a_saddle(term, least, height, options):
    result = solve(f"variables: {{x: {height}, y: 0}}\nminimize: {SLOPE} + {term}\n", **options)
    assert (result.status, result.objective) == ("solved", approx(1 + least, abs=1e-7))


@pytest.mark.parametrize("options", WAYS[:2], ids=str)
@pytest.mark.parametrize(
    ("start", "term"), [(1e6, "(x - 2)^2"), (1, "1e6*(x - 2)^2"), (60, f"{SLOPE} - 1")]
)
@pytest.mark.parametrize(
    ("rest", "trap", "least"),
    [
        ("y: 0", "(y^2 - 1)^2", 0),
        ("y: 1", "y^3 + y^4", -27 / 256),
        ("y: 1, z: 2", "z + y^4\nconstraints: [z == y^3]", -27 / 256),
    ],
)
def test_a_stiff_variable_does_not_hide_a_saddle(rest, trap, least, start, term, options):
    result = solve(f"variables: {{x: {start}, {rest}}}\nminimize: 1 + {term} + {trap}\n", **options)
    assert (result.status, result.objective) == ("solved", approx(1 + least, abs=1e-7))


def test_a_variable_that_the_barrier_has_pushed_far_out_is_brought_back():
    text = f"""
    variables: {{x: 60, y: 1, z: 2}}
    minimize: {SLOPE} + z - y^2 + y^3 + y^4
    constraints: [z >= y^2]
    """
    result = solve(text, algorithm="interior")
    assert (result.status, result.objective) == ("solved", approx(1 - 27 / 256, abs=1e-7))


@pytest.mark.parametrize("options", WAYS[:3], ids=str)
def test_a_plateau_that_ends_on_the_other_side_of_zero(options):
    text = f"variables: {{x: 20, y: 0}}\nminimize: {SLOPE} + (exp(-(y + 50)) - 0.5)^2\n"
    assert solve(text, **options).x == approx([0, np.log(2) - 50], abs=1e-4)


@pytest.mark.parametrize("first", [1, 0], ids=["from the plateau", "after a descent"])
def test_a_plateau_behind_a_weight_that_is_held_at_zero(first):
    text = f"""
    variables: {{weight: {{start: 0, lower: 0}}, rate: {{start: 1, lower: 0}}, z: {first}}}
    minimize: (1 - weight*(2*exp(-rate) - 1))^2 + weight^2 + (z - 1)^2
    """
    result = solve(text)
    assert (result.objective, result.x) == (approx(0.5), approx([0.5, 0, 1], abs=1e-7))


def from_start(name, start):
    return replace(fenced(name, strict=True), start=np.array(start, float))


#: From here hs057 falls for ever along x1 x2 = -0.09, towards 95.96.
VALLEY_STARTS = [[1.24546, -4], [3.37471, -1.50013]]


@pytest.mark.parametrize("start", VALLEY_STARTS)
def test_a_valley_to_infinity_is_left_for_a_true_minimum(start):
    result, seen = watch(from_start("hs057", start), strict=True)
    assert (result.status, result.objective) == ("solved", approx(0.02845966972))
    assert all(keeps_the_promise(problem("hs057"), each.x) for each in seen.phase(2))


@pytest.mark.parametrize("start", VALLEY_STARTS)
def test_a_valley_to_infinity_is_no_minimum(start, monkeypatch):
    monkeypatch.setattr(StartElsewhere, "__call__", lambda *_: False)
    result = solve(from_start("hs057", start), strict=True, algorithm="sqp")
    assert result.status in ("stalled", "iteration-limit")
    assert "Running away: x[1] = " in result.message


@pytest.mark.parametrize(
    ("name", "start"),
    [
        # These two come to a point at which an equality's gradient vanishes.
        ("hs046", [2.91, 6.05, 2.38, -3.01, 5.54]),
        ("hs046", [-0.15, 1.56, 2.21, -2.87, -0.2]),
        # No point near these leads to a feasible one.
        ("hs067", [-303.87, 39245.99, -141.3]),
        ("hs089", [-0.4, -2.2, 2.67]),
    ],
)
def test_the_published_minimum_from_afar(name, start):
    result = solve(replace(problem(name), start=np.array(start)))
    expected = compiled(name).expected.objective
    assert (result.status, result.objective) == ("solved", approx(expected, rel=1e-6, abs=1e-9))


def test_the_rounding_of_an_equality_does_not_hide_the_objectives_slope():
    text = f"""
    variables: {{x: 300, y: 1, z: 2}}
    minimize: 1e-8*({SLOPE} - 1 + (z + y^4))
    constraints: [z == y^3]
    """
    result = solve(text, hessian="bfgs")
    assert (result.status, result.x[0]) == ("solved", approx(0, abs=1e-3))


def test_the_truncation_error_of_a_difference_does_not_pass_for_curvature():
    result = solve(f"variables: {{x: 300, y: 1}}\nminimize: 1e8*({SLOPE} - 1 + (y^3 + y^4))\n")
    assert (result.status, result.x[1]) == ("solved", approx(-3 / 4))
