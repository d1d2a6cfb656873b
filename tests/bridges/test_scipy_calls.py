"""Where and how often `fsqp_cli.minimize` calls functions, and what if they misbehave."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import fsqp_cli
from tests.bridges.disc import DISC, NEAREST, distance, minimize, recording, slope


@pytest.mark.parametrize("start", [(0, 0), (3, 3), (-5, 0.2), (0.6, 0.8)])
@pytest.mark.parametrize("jac", [None, "3-point", slope])
@pytest.mark.parametrize("search", ["monotone", "nonmonotone"])
def test_the_objective_is_never_called_outside(start, jac, search):
    def guarded(function):
        def inside_only(x):
            assert 1 - x @ x >= 0 and x[0] >= -0.5 and x[0] - x[1] <= 0.2 + 1e-11, x
            return function(x)

        return inside_only

    def disc(x):
        assert x[0] >= -0.5
        return 1 - x @ x

    result = fsqp_cli.minimize(
        guarded(distance),
        start,
        jac=guarded(jac) if callable(jac) else jac,
        bounds=Bounds([-0.5, -np.inf], np.inf),
        constraints=[{"type": "ineq", "fun": disc}, LinearConstraint([1, -1], ub=0.2)],
        search=search,
    )
    assert result.success, result.message
    assert_allclose(result.x, [0.8, 0.6], atol=1e-7)


def test_each_function_is_called_once_per_point_and_counted():
    objective, constraint = [], []
    mixed = recording(lambda x: [x @ x, x[0] * x[1], x[0] - 2 * x[1]], constraint)
    result = minimize(
        recording(distance, objective),
        [3, 3],
        constraints=NonlinearConstraint(mixed, [0.1, -1, 0], [1, 1, 0]),
    )
    assert_allclose(result.x, NEAREST, atol=1e-7)
    assert len(constraint) - len(set(constraint)) == 2  # The check for two values at one point.
    assert len(set(objective)) == len(objective) == result.nfev


def test_a_constraint_is_not_called_at_a_trial_point_that_another_has_refused():
    steep, slack = [], []
    constraints = [
        NonlinearConstraint(recording(lambda x: (x @ x) ** 4, steep), -np.inf, 1),
        NonlinearConstraint(recording(lambda x: x[0], slack), -100, np.inf),
    ]
    # The safeguards' corrections need every constraint, so only the published search saves calls.
    result = minimize(distance, [0, 0], constraints=constraints, options={"classic": True})
    assert_allclose(result.x, NEAREST, atol=1e-7)
    refused = {x for x in steep if np.dot(x, x) > 2}
    assert refused and not refused & set(slack)


def test_value_and_gradient_may_come_together():
    for door in (minimize, fsqp_cli.minimize):
        points = []
        both = recording(lambda x: (distance(x), slope(x)), points)
        assert_allclose(door(both, [0, 0], jac=True, constraints=DISC).x, NEAREST, atol=1e-7)
        assert len(set(points)) == len(points)


def test_functions_may_overwrite_their_argument_and_reuse_their_answer():
    start, buffer = np.zeros(2), np.empty(2)

    def careless(x):
        buffer[:] = 1 - x @ x, x[0] + 5
        x[:] = np.nan
        return buffer

    result = minimize(
        distance,
        start,
        constraints={"type": "ineq", "fun": careless},
        callback=lambda x: x.fill(np.nan),
    )
    assert_allclose(result.x, NEAREST, atol=1e-7)
    assert not start.any()


@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf, 1j])
def test_an_undefined_value_shortens_the_step(failure):
    failures = []

    def barrier(x):
        if x[0] <= 0:
            failures.append(x)
            return failure
        return 10 * x[0] - math.log(x[0])

    assert_allclose(minimize(barrier, [2.0]).x, [0.1], atol=1e-6)
    assert failures


def test_a_lone_nan_stands_for_a_whole_vector_even_at_the_start():
    def simulation(x):
        return [x @ x, x[0]] if x[0] < 1.5 else np.nan

    for start in ([0, 0], [1.501, 0]):
        result = minimize(distance, start, constraints=NonlinearConstraint(simulation, -9, [1, 9]))
        assert_allclose(result.x, NEAREST, atol=1e-7)


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_reaches_the_caller_with_the_last_feasible_iterate(kind):
    iterates = []

    def fragile(x):
        if len(iterates) >= 2:
            raise kind
        return distance(x)

    with pytest.raises(kind) as raised:
        minimize(fragile, [0, -0.5], constraints=DISC, callback=iterates.append)
    so_far = raised.value.fsqp_result
    assert so_far.feasible and not so_far.success
    assert so_far.x.tolist() == iterates[-1].tolist()
    assert so_far.fun == distance(so_far.x) < distance([0, -0.5])


def test_a_wrong_gradient_of_the_objective_is_named():
    result = minimize(distance, [0, 0], jac=lambda x: slope(x) * [1, -1], constraints=DISC)
    assert not result.success
    assert "supplied gradient of the objective fun" in result.message
    assert "along x[1]" in result.message


def test_a_wrong_gradient_of_a_constraint_is_named():
    wrong = {
        "type": "ineq",
        "fun": lambda x: [x[0] + 5, 1 - x @ x],
        "jac": lambda x: [[1, 0], [2 * x[0], -2 * x[1]]],
    }
    result = minimize(distance, [0, 0], constraints=[LinearConstraint([1, 1], -9), wrong])
    assert not result.success
    assert "supplied gradient of the constraint constraints[1][1]" in result.message
    assert "along x[0]" in result.message


@pytest.mark.parametrize("workers", [2, map])
def test_workers_change_neither_the_answer_nor_the_calls(workers):
    alone = minimize(distance, [0, 0], constraints=DISC)
    shared = minimize(distance, [0, 0], constraints=DISC, options={"workers": workers})
    assert (shared.x.tolist(), shared.nfev) == (alone.x.tolist(), alone.nfev)


def test_workers_get_the_feasible_steps_of_a_gradient_together():
    batches = []

    def recording_map(function, points):
        batches.append(points)
        return map(function, points)

    minimize(distance, [0, 0], constraints=DISC, options={"workers": recording_map})
    assert len(batches[0]) == 2
    assert all(x @ x <= 1 for batch in batches for x in batch)


def test_a_budget_of_calls():
    result = minimize(distance, [0, 0], constraints=DISC, options={"max_calls": 5})
    assert (result.status, result.nfev, result.feasible) == (115, 5, True)
    assert result.fun < distance([0, 0])
