"""Functions that share an analysis, as code written for SLSQP often has them do."""

from functools import lru_cache

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import NonlinearConstraint

import fsqp_cli
from tests.bridges.disc import NEAREST, distance, minimize

LOADS = np.array([3.0, 2.0, 1.0])
#: Of three bars in a row that may stretch by 2.
LEAST_WEIGHT = np.sqrt(LOADS).sum() ** 2 / 2
START, BOUNDS = np.full(3, 10.0), [(0.1, 20)] * 3


class Bars:
    def weight(self, area):
        self.stretch, self.slopes = np.sum(LOADS / area), -LOADS / area**2
        return area.sum()

    def margin(self, area):
        return 2 - self.stretch


@pytest.fixture
def bars():
    bars = Bars()
    bars.weight(START)
    return bars


def assert_is_named(result, name="constraints[0]"):
    assert (result.success, result.feasible, result.status) == (False, False, 107)
    assert np.isnan(result.maxcv)
    assert f"{name} gave two values at the same point" in result.message


FORMS = {
    "inequality": lambda bars: {"type": "ineq", "fun": bars.margin},
    "with its gradient": lambda bars: {
        "type": "ineq",
        "fun": bars.margin,
        "jac": lambda area: -bars.slopes,
    },
    "equality": lambda bars: {"type": "eq", "fun": bars.margin},
    "in part": lambda bars: {"type": "ineq", "fun": lambda a: bars.margin(a) + a.sum() / 100},
    "in small units": lambda bars: NonlinearConstraint(lambda a: bars.stretch / 1e6, 0, 2e-6),
    "only when overloaded": lambda bars: {"type": "ineq", "fun": lambda a: min(bars.margin(a), 1)},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("jac", [None, np.ones_like])
@pytest.mark.parametrize("method", [fsqp_cli.minimize, fsqp_cli.minimax])
def test_a_constraint_that_reads_what_the_objective_left(method, jac, form, bars):
    result = method(bars.weight, START, jac=jac, bounds=BOUNDS, constraints=FORMS[form](bars))
    assert_is_named(result, "constraints[0]" + " (lb)" * (form == "in small units"))


def test_neither_the_log_nor_an_early_stop_claims_more(bars, capsys):
    limits = {"bounds": BOUNDS, "constraints": FORMS["inequality"](bars)}
    minimize(bars.weight, START, options={"disp": True}, **limits)
    log = capsys.readouterr().out
    assert "same point" in log and "Normal termination" not in log
    bars.weight(START)
    assert_is_named(minimize(bars.weight, START / 10, callback=lambda x, state: True, **limits))


def test_the_order_is_explained_where_the_objective_is_never_reached(bars):
    limit = FORMS["inequality"](bars)
    bars.weight(START / 10)
    result = minimize(bars.weight, START / 10, bounds=BOUNDS, constraints=limit)
    assert not result.feasible and "constraints[0] does not change with x" in result.message
    with pytest.raises(AttributeError) as raised:
        minimize(bars.weight, START, constraints=FORMS["inequality"](Bars()))
    assert "constraints before fun" in raised.value.__notes__[0]


def test_the_order_is_explained_where_an_equality_never_moves(bars):
    result = minimize(
        lambda area: 0 * bars.weight(area),
        START,
        jac=np.zeros_like,
        constraints=FORMS["equality"](bars),
    )
    assert not result.feasible and "constraints before fun" in result.message


def test_an_analysis_that_each_function_calls_is_solved():
    analysis = lru_cache(1)(lambda *area: (sum(area), np.sum(LOADS / area)))
    limit = {"type": "ineq", "fun": lambda area: 2 - analysis(*area)[1]}
    result = minimize(lambda area: analysis(*area)[0], START, bounds=BOUNDS, constraints=limit)
    assert result.success and result.fun == approx(LEAST_WEIGHT)


@pytest.mark.parametrize("start", [(0, 0), NEAREST])
@pytest.mark.parametrize("seed", range(3))
def test_jitter_is_not_taken_for_it(seed, start):
    random = np.random.default_rng(seed)
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x + random.normal(0, 1e-6)}
    result = minimize(distance, start, constraints=disc)
    assert result.feasible and result.x == approx(NEAREST, abs=1e-2)


@pytest.mark.parametrize("start", [(0.1, 0.1), NEAREST])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
def test_nor_is_an_analysis_that_starts_from_its_last_solution(tolerance, start):
    radius = 3.0

    def margin(x):
        nonlocal radius
        while abs(error := radius**2 - x @ x) > tolerance:
            radius -= error / (2 * radius)
        return 1 - radius

    limit = {"type": "ineq", "fun": margin, "jac": lambda x: -x / np.linalg.norm(x)}
    result = minimize(distance, start, constraints=limit)
    assert result.feasible and result.x == approx(NEAREST, abs=1e-3)
