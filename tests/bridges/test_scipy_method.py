"""`fsqp_cli.minimize`, against SLSQP and against answers known by hand."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning
from scipy.sparse import csr_array

import fsqp_cli
from tests.bridges.disc import DISC, NEAREST, distance, minimize, recording, slope


def test_the_result_agrees_with_slsqp_for_every_form_of_constraint():
    target = np.array([3.0, -3, 3, -3, 3, -3, 3, -3])
    problem = {
        "fun": lambda x, weight: weight * (x - target) @ (x - target),
        "x0": np.zeros(8),
        "args": 0.5,
        "bounds": [(None, None)] * 7 + [(-2, np.inf)],
        "constraints": [
            NonlinearConstraint(lambda x: [x[0] ** 3, x[1] ** 3, x[2]], [-8, -1, 0.5], [1, 8, 0.5]),
            {"type": "INEQ", "fun": lambda x, r: r - x[3] ** 2, "args": [2.0]},
            LinearConstraint(csr_array(np.eye(8)[4:6]), [-1, -1.5], [0.25, np.inf]),
            {"type": "eq", "fun": lambda x: np.exp(x[6]) - 2},
            LinearConstraint(np.eye(8)[7] - np.eye(8)[6], -1, -1),
        ],
        "tol": 1e-10,
    }
    with pytest.warns(OptimizeWarning, match="same element"):
        theirs = scipy.optimize.minimize(method="SLSQP", **problem)
    ours = minimize(**problem)
    assert theirs.success and ours.success and ours.status == 0
    assert set(theirs) <= set(ours)
    for key in set(theirs) & {"x", "fun", "jac", "multipliers"}:
        assert_allclose(ours[key], theirs[key], atol=1e-5, err_msg=key)


def test_the_callback_sees_only_feasible_iterates_and_may_stop():
    seen = []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        if len(seen) == 2:
            raise StopIteration

    result = minimize(distance, [-3, 3], constraints=DISC, callback=watch)
    assert (result.success, result.status, result.nit) == (False, 99, 2)
    assert all(each.x @ each.x <= 1 and each.fun == distance(each.x) for each in seen)
    assert result.x.tolist() == seen[-1].x.tolist()


def test_a_callback_for_trust_constr_gets_its_state_and_may_stop():
    def states(method, stop_at=None):
        seen = []

        def watch(x, state):
            assert x.tolist() == state.x.tolist()
            seen.append(state)
            return state.nit == stop_at

        disc = scipy.optimize.NonlinearConstraint(lambda x: [x @ x, x[0]], [-np.inf, -5], [1, 5])
        limits = {"constraints": disc, "bounds": [(-2, 2), (0.6, 2)], "callback": watch}
        return scipy.optimize.minimize(distance, [0, 0.7], method=method, **limits), seen

    (result, ours), (_, theirs) = states(fsqp_cli.minimize), states("trust-constr")
    assert result.success and len(ours) == result.nit
    for key in ("x", "fun", "grad", "constr", "v", "optimality", "constr_violation"):
        assert_allclose(np.ravel(ours[-1][key]), np.ravel(theirs[-1][key]), atol=2e-3, err_msg=key)
    assert all(math.isnan(state.tr_radius) and state.nfev >= state.niter for state in ours)
    result, seen = states(fsqp_cli.minimize, stop_at=2)
    assert (result.success, result.status, len(seen)) == (False, 99, 2)


def test_a_callback_with_a_default_keeps_it_and_cannot_stop_by_its_value():
    seen = []
    result = minimize(distance, [0, 0], callback=lambda x, log=seen: log.append(x) or True)
    assert result.success and len(seen) == result.nit


def test_statuses_are_slsqps_where_one_fits():
    apart = [DISC, {"type": "ineq", "fun": lambda x: x[0] - 2}]
    infeasible = minimize(lambda x: pytest.fail("called outside"), [0, 0], constraints=apart)
    assert (infeasible.status, infeasible.inform, infeasible.feasible) == (4, 2, False)
    assert math.isnan(infeasible.fun)
    limited = minimize(scipy.optimize.rosen, [-1.2, 1], options={"maxiter": 3})
    assert (limited.status, limited.inform, limited.nit) == (9, 3, 3)
    assert minimize(lambda x: -(x[0] ** 3), [1.0]).status == 110


def test_eps_is_the_difference_step():
    points = []
    minimize(recording(distance, points), [0, 0], options={"eps": 1e-3, "maxiter": 1})
    assert points[:3] == [(0, 0), (1e-3, 0), (0, 1e-3)]


def test_tolerances_change_the_effort_and_may_be_zero():
    def run(**keywords):
        return minimize(scipy.optimize.rosen, [-1.2, 1], jac=scipy.optimize.rosen_der, **keywords)

    loose, tight = run(tol=1e-2), run(options={"ftol": 0})
    assert loose.success and tight.success and loose.nit < tight.nit
    assert_allclose(tight.x, [1, 1], atol=1e-12)


def test_a_tolerance_below_rounding_does_not_put_an_equality_out_of_reach():
    circle = {"type": "eq", "fun": lambda x: x @ x - 1000 / 3}
    result = minimize(distance, [1, 1], constraints=circle, tol=1e-20)
    assert result.success, result.message
    assert_allclose(result.x, math.sqrt(1000 / 3) * NEAREST)


def test_nothing_prints_without_disp(capsys):
    minimize(distance, [0, 0], options={"iprint": 2})
    assert capsys.readouterr() == ("", "")
    minimize(distance, [0, 0], options={"disp": True})
    assert "Normal termination" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["eps", "finite_diff_rel_step"])
def test_a_negative_difference_step_counts_by_its_size(name):
    points = []
    minimize(recording(distance, points), [0, 0], options={name: [-1e-3, 1e-4], "maxiter": 1})
    assert points[:3] == [(0, 0), (1e-3, 0), (0, 1e-3)]


@pytest.mark.parametrize(
    "bounds",
    [
        np.array([(None, 0.5), (0, None)], dtype=float),
        np.array([(None, 0.5), (0, None)], dtype=np.float32),
        Bounds([np.nan, 0], [0.5, np.nan]),
        Bounds(np.nan, 0.5),
    ],
)
def test_nan_is_no_bound(bounds):
    slsqp = scipy.optimize.minimize(distance, [0, 0], method="SLSQP", bounds=bounds)
    assert_allclose(minimize(distance, [0, 0], bounds=bounds).x, slsqp.x, atol=1e-6)


def test_an_unknown_option_warns_as_in_scipy():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: maxitr"):
        assert minimize(distance, [0, 0], options={"maxitr": 3, "workers": 2}).success


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"x0": [0, np.nan]}, r"x0 must be finite, but has x\[1\] = nan"),
        ({"x0": []}, "x0 is empty"),
        ({"bounds": [(0, 1), (2, 1)]}, r"no value of x\[1\] lies between 2.0 and 1.0"),
        ({"bounds": [(0, 1)] * 3}, "bounds must limit 2 numbers, not 3"),
        ({"bounds": (0, 1)}, r"\(low, high\) pairs"),
        ({"constraints": [DISC, {"fun": distance}]}, r"'type' of constraints\[1\]"),
        ({"constraints": {"type": "eq"}}, r"'fun' of constraints\[0\]"),
        ({"constraints": distance}, r"constraints\[0\] must be a dict"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "each of the 2 variables, not 3"),
        ({"constraints": NonlinearConstraint(distance, 2, 1)}, r"no value of constraints\[0\]"),
        ({"constraints": NonlinearConstraint(slope, [0] * 3, 1)}, "limit 2 numbers, not 3"),
        ({"constraints": DISC | {"jac": lambda x: np.eye(2)}}, "must have 2 numbers, not 4"),
        ({"fun": lambda x: None}, "the value of fun must be numeric, not None"),
        ({"fun": slope}, "fun must return 1 number, not 2"),
        ({"jac": True}, "must return its value and its gradient"),
        ({"jac": "exact"}, "jac must be a function"),
        ({"callback": 3}, "callback must be a function"),
        ({"ftol": -1}, "option ftol must be 0 or more"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(fsqp_cli.InputError, match=cause):
        fsqp_cli.minimize(**{"fun": distance, "x0": [0, 0]} | keywords)


def test_solves_may_run_in_threads_and_inside_one_another():
    def nested(centre):
        def inner(y):
            return minimize(lambda z: (z[0] - y[0]) ** 2 + (z[0] - centre) ** 2, [0.0]).fun

        return minimize(inner, [0.0], bounds=[(None, 2.5)]).x[0]

    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(nested, [1, 2, 3, 4])), [1, 2, 2.5, 2.5], atol=1e-5)


def two_wells(x):
    """The wells are near x[0] = 1 and -1, and the deeper one is cut off at -0.9."""
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + x[1] ** 2


WALL = {"type": "ineq", "fun": lambda x: x[0] + 0.9}


def test_basinhopping():
    local = {"method": fsqp_cli.minimize, "constraints": WALL}
    result = scipy.optimize.basinhopping(
        two_wells, [1, 1], niter=10, stepsize=2, minimizer_kwargs=local, rng=1
    )
    assert_allclose(result.x, [-0.9, 0], atol=1e-6)


def test_shgo():
    local = {"method": fsqp_cli.minimize}
    result = scipy.optimize.shgo(
        two_wells, [(-2, 2)] * 2, constraints=WALL, iters=3, minimizer_kwargs=local
    )
    assert_allclose(result.x, [-0.9, 0], atol=1e-6)


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("by_option", [False, True])
def test_kept_equalities_hold_at_every_call(has_gradient, by_option):
    def height(x):
        assert abs(x @ x - 1) <= 1.001e-8
        return x[0] + 2 * x[1] + 2 * x[2]

    result = fsqp_cli.minimize(
        height,
        [2.0, 1.0, 0.0],
        jac=(lambda x: [1, 2, 2]) if has_gradient else None,
        constraints=NonlinearConstraint(lambda x: x @ x, 1, 1, keep_feasible=not by_option),
        options={"keep_equalities": True} if by_option else {},
    )
    assert result.success and result.fun == pytest.approx(-3, abs=3e-8)
    # Without gradients the run stops on the objective, which fixes x to its square root.
    assert_allclose(result.x, -np.array([1, 2, 2]) / 3, atol=1e-4)


def test_only_an_equality_asks_for_them_to_be_kept():
    def solve(kept):
        both = NonlinearConstraint(lambda x: [x @ x, x[0]], [1, -2], [1, 2], keep_feasible=kept)
        return fsqp_cli.minimize(np.sum, [2.0, 1.0], constraints=both, classic=True)

    assert solve([False, True]).success
    with pytest.raises(fsqp_cli.InputError, match="keep_equalities cannot be used with classic"):
        solve([True, False])
    with pytest.raises(fsqp_cli.InputError, match=r"keep_feasible of constraints\[0\] must have 2"):
        solve([True] * 3)
