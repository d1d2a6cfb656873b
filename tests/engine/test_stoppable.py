"""The time limit and Ctrl-C act while a large run is deep in a call of compiled code."""

import importlib
import itertools
import os
import signal
import threading

import daqp
import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from fsqp_cli.core.watch import Overdue, Watch, is_work_left_behind
from fsqp_cli.engine import stoppable
from tests.commands.running import wait_for

TARGET = np.linspace(0, 1, 400)


def cost(x):
    return ((x - TARGET) ** 4).sum()


def slope(x):
    return 4 * (x - TARGET) ** 3


@pytest.fixture
def stuck(monkeypatch):
    """Make the next QP hang, where nothing can interrupt them, until the test ends."""
    release, solve, calls = threading.Event(), daqp.solve, []

    def arrange(then):
        def hanging(*arguments, **settings):
            calls.append(None)
            then()
            release.wait(120)
            return solve(*arguments, **settings)

        monkeypatch.setattr(daqp, "solve", hanging)

    yield arrange
    assert is_work_left_behind()
    made = len(calls)
    release.set()
    wait_for(lambda: not is_work_left_behind())
    assert len(calls) == made


def minimize(fun=cost, **keywords):
    return fsqp_cli.minimize(fun, np.zeros(400), bounds=[(0, 0.9)] * 400, **keywords)


@pytest.mark.parametrize("classic", [False, True])
def test_the_time_limit_leaves_a_long_call_behind(stuck, monkeypatch, classic):
    clock = [0.0]
    monkeypatch.setattr("time.perf_counter", lambda: clock[-1])
    stuck(then=lambda: clock.append(2.0))
    result = minimize(jac=slope, time_limit=1, classic=classic, hessian="bfgs")
    assert (result.inform, result.feasible, result.fun) == (11, True, cost(np.zeros(400)))


def test_ctrl_c_gives_the_point_whose_direction_was_being_sought(stuck):
    seen = []

    def hang_from_now_on(x):
        seen.append(cost(x))
        stuck(then=lambda: os.kill(os.getpid(), signal.SIGINT))

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(jac=slope, callback=hang_from_now_on, classic=True)
    result = caught.value.fsqp_result
    assert (result.inform, result.feasible) == (12, True)
    assert result.fun == cost(result.x) < seen[-1]


@pytest.mark.parametrize("with_gradient", [True, False])
def test_the_users_code_stays_on_the_calling_thread_and_no_digit_changes(
    monkeypatch, with_gradient
):
    threads = set()

    def noting(function):
        return lambda x: threads.add(threading.get_ident()) or function(x)

    keywords = {
        "jac": noting(slope) if with_gradient else None,
        "constraints": {"type": "ineq", "fun": noting(lambda x: 50 - x @ x)},
        "callback": noting(lambda x: threads.add(is_work_left_behind())),
        "maxiter": 3,
    }
    watched = minimize(noting(cost), **keywords)
    assert threads == {threading.get_ident(), True}
    monkeypatch.setattr(stoppable, "_LONG_FACTORISATION", np.inf)
    assert minimize(noting(cost), **keywords).x.tolist() == watched.x.tolist()


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
def test_an_exception_in_the_users_code_reaches_the_caller(error):
    def failing(x):
        if x.any():
            raise error
        return cost(x)

    with pytest.raises(error) as caught:
        minimize(failing, jac=slope)
    assert caught.value.fsqp_result.fun == cost(np.zeros(400))
    wait_for(lambda: not is_work_left_behind())


def test_a_small_solve_starts_no_thread(monkeypatch):
    # However long the loading seems to have taken, as on a busy machine.
    ticks = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: float(next(ticks)))
    problem = fsqp_cli.load("hs071")
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("started a thread"))
    assert fsqp_cli.solve(problem, time_limit=1e9).status == "solved"


def test_the_time_limit_acts_between_the_calls_for_one_gradient(monkeypatch):
    calls = []
    monkeypatch.setattr("time.perf_counter", lambda: float(len(calls)))
    result = fsqp_cli.minimize(lambda x: calls.append(x) or x @ x, np.ones(50), time_limit=5.5)
    assert (len(calls), result.inform, result.feasible, result.fun) == (6, 11, True, approx(50))


def test_an_import_is_not_broken_off(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(0.3)\nis_whole = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    imported = []

    def work():
        imported.append(importlib.import_module("slow_to_import"))
        wait_for(lambda: False)

    with pytest.raises(Overdue):
        Watch().over(work, deadline=0)
    wait_for(lambda: not is_work_left_behind())
    assert imported[0].is_whole
