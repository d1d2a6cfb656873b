"""Functions with no gradients: few calls when they are smooth, and a right answer when not."""

from zlib import crc32

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize as scipy_minimize
from scipy.optimize import rosen

import fsqp_cli

#: The least area of an open tank that holds 20.
LEAST = 3 * 40 ** (2 / 3)


def area(x):
    return x[0] * x[1] + 2 * x[2] * (x[0] + x[1])


def exact(function):
    return function


def printed(digits):
    return lambda function: lambda x: float(f"{function(x):.{digits - 1}e}")


def noisy(share):
    return lambda function: lambda x: function(x) * (1 + share * (crc32(x.tobytes()) / 2**31 - 1))


def reading(rounded):
    return lambda function: lambda x: function(rounded(x))


def tank(cost=exact, holds=exact, start=(5, 2, 4), kind="ineq", **options):
    volume = holds(np.prod)

    def objective(x):
        assert kind == "eq" or volume(x) >= 20
        return cost(area)(x)

    constraint = {"type": kind, "fun": lambda x: volume(x) - 20}
    bounds = [(0.5, 10)] * 3
    return fsqp_cli.minimize(objective, start, bounds=bounds, constraints=constraint, **options)


ALL_INPUTS = reading(lambda x: x.round(4))
ONE_INPUT = reading(lambda x: np.r_[x[0].round(3), x[1:]])


@pytest.mark.parametrize(
    ("flaws", "error"),
    [
        ({"cost": printed(6)}, 1e-5),
        ({"cost": printed(10)}, 1e-8),
        ({"cost": noisy(1e-5)}, 1e-4),
        ({"cost": noisy(1e-9)}, 1e-7),
        ({"cost": noisy(1e-5), "start": (10, 10, 10)}, 1e-4),
        ({"cost": noisy(1e-5), "noise": 1e-5}, 1e-4),
        ({"cost": reading(np.float32)}, 1e-5),
        ({"cost": lambda function: lambda x: function(x) + 1e10}, 1e-5),
        ({"holds": printed(4)}, 1e-3),
        ({"holds": printed(4), "start": (1, 1, 1)}, 1e-3),
        ({"holds": noisy(1e-5), "start": (1, 1, 1)}, 1e-4),
        ({"holds": noisy(1e-5), "kind": "eq"}, 1e-4),
        ({"cost": ALL_INPUTS, "holds": ALL_INPUTS}, 1e-3),
        ({"cost": ONE_INPUT, "holds": ONE_INPUT}, 1e-3),
    ],
)
def test_a_flawed_simulation_is_solved_and_said_to_be_noisy(flaws, error):
    result = tank(**flaws)
    assert result.success
    assert area(result.x) == approx(LEAST, rel=error)
    assert "noisy, so the objective is good to about" in result.message
    assert result.nfev < 500


def test_a_rounded_part_of_a_smooth_function():
    result = fsqp_cli.minimize(lambda x: round((x[0] - 2) ** 2, 4) + 0.1 * x @ x, [5, 5])
    assert result.success
    assert result.x == approx([20 / 11, 0], abs=1e-2)


def test_rounding_that_shows_only_after_the_start():
    # At the start the value is 0, so that its six digits show any step.
    result = fsqp_cli.minimize(printed(6)(lambda x: np.sin(x[0] / 4)), [0])
    assert (result.success, result.fun) == (True, approx(-1, abs=1e-5))


def test_noise_does_not_hold_a_saddle_on_its_bound():
    # Problem 33 of Hock and Schittkowski, which passes a saddle at -4.
    cost = noisy(1e-6)(lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2])
    room = {"type": "ineq", "fun": lambda x: [x[2] ** 2 - x[:2] @ x[:2], x @ x - 4]}
    result = fsqp_cli.minimize(cost, [0, 0, 3], bounds=[(0, 5)] * 3, constraints=room)
    assert (result.success, result.fun) == (True, approx(2**0.5 - 6, rel=1e-4))


def test_minimax_with_rounded_errors():
    t = np.linspace(0, 1, 21)
    result = fsqp_cli.minimax(lambda p: (t * t - p[0] - p[1] * t).round(5), [0, 0], absolute=True)
    assert (result.success, result.fun) == (True, approx(1 / 8, abs=1e-4))


def test_a_smooth_function_pays_nothing_for_noise():
    result, unmeasured = tank(), tank(noise=0)
    assert (result.nfev, result.fun) == (unmeasured.nfev, approx(LEAST, rel=1e-10))
    assert "nois" not in result.message


def test_a_constraint_with_no_slope_costs_the_objective_nothing():
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    calls = [fsqp_cli.minimize(np.sum, [0, 0], constraints=disc, noise=n).nfev for n in (None, 0)]
    assert calls[0] == calls[1]


def test_the_classic_call_with_a_rounded_objective():
    cost, bounds = printed(6)(area), ([0.5] * 3, [10] * 3)
    functions = (lambda x, j: cost(x), lambda x, j: 20 - x.prod(), None, None)
    x, *_, inform = fsqp_cli.fsqp(
        100, 0, *functions, 1, 1, 1, 0, 0, 500, 0, 1e10, *bounds, [5, 2, 4], 1e-8, 0
    )
    assert (inform, area(x)) == (0, approx(LEAST, rel=1e-5))


def test_classic_knows_nothing_of_noise():
    assert tank(printed(6), classic=True).x.tolist() == [5, 2, 4]


def test_the_thorough_check_is_on_request():
    quick, thorough = (fsqp_cli.minimize(rosen, [2] * 6, verify=v) for v in ("auto", "thorough"))
    assert quick.x == approx(1, abs=1e-4) and thorough.x == approx(1, abs=1e-4)
    assert quick.nfev < thorough.nfev


def test_a_vertex_is_checked_for_no_calls():
    arguments = {"fun": lambda x: np.exp(x).sum(), "x0": np.ones(30), "bounds": [(0, 2)] * 30}
    ours, theirs = (scipy_minimize(**arguments, method=m) for m in (fsqp_cli.minimize, "SLSQP"))
    assert ours.success and not ours.x.any()
    assert ours.nfev <= theirs.nfev + 31


def test_a_saddle_that_no_step_has_explored_is_left():
    result = fsqp_cli.minimize(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0])
    assert (result.success, result.fun) == (True, approx(0, abs=1e-10))


@pytest.mark.parametrize("start", [[0], [0, 0]])
def test_a_minimum_on_the_edge_of_failure_is_named(start):
    result = fsqp_cli.minimize(lambda x: ((x - 2) ** 2).sum() if x @ x < 1 else np.nan, start)
    assert "on the edge of a region where the objective fun fails" in result.message
    assert "Add a bound or constraint" in result.message


@pytest.mark.parametrize("seed", range(8))
def test_a_noisy_equality_at_the_origin_does_not_make_the_variables_look_tiny(seed):
    # Problem 9 of Hock and Schittkowski. The first Jacobian is all noise.
    random = np.random.default_rng(seed)
    line = {"type": "eq", "fun": lambda x: 4 * x[0] - 3 * x[1] + random.normal(0, 1e-7)}
    result = fsqp_cli.minimize(
        lambda x: np.sin(np.pi * x[0] / 12) * np.cos(np.pi * x[1] / 16), [0, 0], constraints=line
    )
    assert (result.success, result.fun) == (True, approx(-0.5, abs=1e-6))


def test_a_slow_phase_one_in_a_trial_does_not_spoil_a_minimum():
    # Problem 13 of Hock and Schittkowski, whose minimum is in a cusp.
    cost = printed(6)(lambda x: (x[0] - 2) ** 2 + x[1] ** 2)
    cusp = {"type": "ineq", "fun": lambda x: (1 - x[0]) ** 3 - x[1]}
    result = fsqp_cli.minimize(cost, [-2, -2], bounds=[(0, None)] * 2, constraints=cusp)
    assert (result.success, result.fun) == (True, approx(1, abs=1e-4))
