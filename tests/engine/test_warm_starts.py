"""A solve that starts from a result is short, and its verdict means what it always does."""

import json
import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fsqp_cli import InputError
from fsqp_cli.commands.start_point import started
from fsqp_cli.core.starting import started_from
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.readers.bundled import suite
from tests.engine.support import fenced, keeps_the_promise, problem, solve, watch

ALGORITHMS = ("sqp", "interior")


def iterations(result):
    return result.iterations + result.phase1_iterations


def disc(radius=1, target=(3, 4), weight=1):
    """The nearest point of a disc, which is on the line to the target."""
    return f"""
    variables: {{x: 0, y: 0}}
    minimize: {weight}*((x - {target[0]})^2 + (y - {target[1]})^2)
    constraints: ["x^2 + y^2 <= {radius}^2"]
    """


@pytest.mark.parametrize("name", ["hs", "minimax", "examples", "sparse"])
def test_every_bundled_problem_from_its_own_result(name):
    slow = {}
    for path in suite(name):
        if "functions:" in path.read_text(encoding="utf-8"):
            continue
        cold = solve(path.stem)
        warm = solve(started_from(problem(path.stem), cold))
        assert warm.status == "solved" and warm.objective == approx(cold.objective, 1e-7, 1e-9)
        slow |= {path.stem: iterations(warm)} if iterations(warm) > 3 else {}
    assert slow == {}


@pytest.mark.parametrize("name", ["hs071", "cantilever", "bands"])
def test_a_saved_result_is_as_warm(name, tmp_path):
    cold, path = solve(name), tmp_path / "result.json"
    path.write_text(json.dumps(cold.to_dict()))
    warm = solve(started(str(path), problem(name)))
    assert warm.status == "solved" and iterations(warm) <= 3 < iterations(cold)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("strict", [False, True])
@pytest.mark.parametrize("radius", [0.95, 1.05, 10])
def test_other_limits(algorithm, strict, radius):
    options = {"algorithm": algorithm, "strict": strict}
    last = solve(disc(), **options)
    result, seen = watch(started_from(fenced(disc(radius), strict), last), **options)
    assert result.status == "solved"
    assert result.x == approx(np.array([0.6, 0.8]) * min(radius, 5), abs=1e-6)
    assert all(keeps_the_promise(problem(disc(radius)), each.x) for each in seen.phase(2))


@pytest.mark.parametrize("options", [{}, {"algorithm": "interior"}, {"hessian": "bfgs"}])
def test_a_tiny_objective_is_not_judged_by_the_last_one(options):
    last = solve(disc(10), **options)
    result = solve(started_from(problem(disc(10, (3.1, 4), weight=1e-12)), last), **options)
    assert result.status == "solved" and result.x == approx([3.1, 4], abs=1e-4)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_minimum_that_has_become_a_saddle_is_left(algorithm):
    text = "variables: {{x: 1, y: 0}}\nminimize: 1 + x^2 + ({})*y^2 + y^4\n"
    last = solve(text.format(2), algorithm=algorithm)
    result = solve(started_from(problem(text.format(-2)), last), algorithm=algorithm)
    assert result.status == "solved" and np.abs(result.x) == approx([0, 1], abs=1e-4)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("junk", [None, "text", -1.0, 1e300, [], {"a": 1}, "negated", "huge"])
def test_a_spoilt_memory_costs_only_time(algorithm, junk):
    last = solve("hs071", algorithm=algorithm)
    for key, value in last._warm.memory.items():
        factor = {"negated": -1, "huge": 1e30}.get(junk) if isinstance(junk, str) else None
        spoilt = (
            factor * np.array(value) if factor and isinstance(value, float | np.ndarray) else junk
        )
        warm = WarmStart(last.x, last._warm.memory | {key: spoilt})
        result = solve(replace(problem("hs071"), start=last.x, warm=warm), algorithm=algorithm)
        assert result.status == "solved" and result.objective == approx(17.0140173), key


def test_a_stopped_run_goes_on_where_it_was():
    whole, part = solve("rocket"), solve("rocket", miter=20)
    rest = solve(started_from(problem("rocket"), part))
    assert part.feasible and rest.objective == approx(whole.objective, 1e-7)
    assert iterations(rest) < iterations(whole) - 10


def test_a_result_can_be_used_twice_and_pickled():
    small = replace(problem("hs071"), options={})
    second = solve(started_from(small, solve(small, algorithm="interior")))
    starts = [second, second, pickle.loads(pickle.dumps(second._warm))]
    moved = replace(small, upper=np.array([5, 4.7, 5, 5]))
    answers = [solve(started_from(moved, each)).x for each in starts[:2]]
    answers.append(solve(replace(moved, start=second.x, warm=starts[2])).x)
    assert answers[0][1] == approx(4.7) and all((x == answers[0]).all() for x in answers)


def test_a_result_of_another_problem_lends_its_point_or_is_refused():
    last = solve("variables: {y: 0, x: 0}\nminimize: (x - 1)^2 + (y - 2)^2\n")
    other = started_from(problem(disc()), last)
    assert other.warm is None and other.start == approx([1, 2])
    with pytest.raises(InputError, match="a result with 2 variables, but the problem has 4"):
        started_from(problem("hs071"), last)


def test_a_warm_step_with_a_time_limit_starts_no_thread(monkeypatch):
    text = "variables: {x: {size: 600, lower: 0}}\nminimize: sum((x - 1)^4 + x^2)\n"
    last = solve(text)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    assert solve(started_from(problem(text), last), time_limit=60).status == "solved"
