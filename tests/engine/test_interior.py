"""The interior iteration: its promise, its answers, its endings, and its want of dense matrices."""

import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from fsqp_cli.readers.bundled import suite
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from fsqp_cli.runs.verdicts import verdict
from tests.engine.support import compiled, fenced, keeps_the_promise, problem, solve, watch


def interior(name, **options):
    """Solve with functions that fail the test outside, and check every iterate on the way."""
    result, seen = watch(fenced(name, strict=True), **({"algorithm": "interior"} | options))
    assert all(keeps_the_promise(problem(name), iterate.x) for iterate in seen.phase(2))
    assert [each.phase for each in seen.iterates] == sorted(each.phase for each in seen.iterates)
    return result, seen


@pytest.mark.parametrize("name", [path.stem for path in suite("sparse")])
def test_the_sparse_suite_by_default(name):
    result, seen = interior(name, algorithm="auto")
    assert (result.algorithm, seen.tags[0]) == ("interior", "interior")
    assert verdict(result, compiled(name).expected, problem(name).maximize) == "best"
    assert seen.iterates[-1].ktnorm < 1e-4
    assert result.phase1_iterations <= 5 and result.iterations <= 60


def test_mu_is_not_raised_again_and_again():
    rocket = fsqp_cli.load("rocket")
    cold = fsqp_cli.solve(rocket, parameters={"dry": 0.56})
    warm = fsqp_cli.solve(rocket, parameters={"dry": 0.562}, start=cold)
    assert cold.status == warm.status == "solved" and warm.iterations < cold.iterations < 50


def test_a_variable_with_far_to_go_is_not_taken_as_settled():
    cube = fsqp_cli.load(Path(__file__).parents[1] / "hard" / "size-klee-minty-cube.yaml")
    assert fsqp_cli.solve(cube, algorithm="interior").objective == approx(1e18)


def test_bounds_are_reached_where_the_objective_has_become_tiny():
    text = "variables: {x: 1e6, y: {size: 2, lower: 0, upper: 1}}\n"
    result = solve(text + "minimize: 1e-8*((x - 2)^2 - y[1]*y[2])", algorithm="interior")
    assert result.x == approx([2, 1, 1])


def test_small_problems_too():
    words, known = {}, {"hs013": "failed"}  # Its minimum is in a cusp, and has no multipliers.
    for name in [path.stem for path in suite("hs")[::2] + suite("minimax")[::3]]:
        words[name] = verdict(interior(name)[0], compiled(name).expected, problem(name).maximize)
    assert {name: word for name, word in words.items() if word not in ("best", "local")} == known


@pytest.mark.parametrize("name", ["hs071", "mad6", "lowpass"])
def test_small_problems_and_minimax_stay_with_sqp(name):
    assert solve(name).algorithm == "sqp"


@pytest.mark.parametrize("name", ["hs032", "hs043", "hs071", "hs073", "hs114", "mad6"])
def test_the_multipliers_are_those_of_sqp(name):
    ours, theirs = interior(name)[0], solve(name)
    assert ours.x == approx(theirs.x, rel=1e-5, abs=1e-6)
    for key, multipliers in theirs.multipliers.items():
        assert ours.multipliers[key] == approx(multipliers, rel=1e-3, abs=1e-4), key


def test_the_answer_lies_on_its_bounds():
    text = """
    variables: {x: {size: 300, start: 0.5, lower: 0, upper: 1}}
    minimize: sum((x[i] - 2*sin(i))^2 for i in 1..300)
    """
    wanted = np.clip(2 * np.sin(np.arange(1, 301)), 0, 1)
    x, is_held = interior(text)[0].x, (wanted == 0) | (wanted == 1)
    assert np.array_equal(x[is_held], wanted[is_held])
    assert x == approx(wanted, abs=1e-8)


def test_rows_that_can_only_be_active():
    text = """
    variables: {x: {size: 200, start: 3, lower: 0}, y: {size: 200, start: 1}}
    minimize: sum((x[i] - 1)^2 + (y[i] - 2)^2 for i in 1..200)
    constraints:
      none: sum(x[i] for i in 1..100) <= 0
      below: y[i] + x[i] <= 1 for i in 1..200
      above: 2*y[i] + 2*x[i] >= 2 for i in 1..200
    """
    result, _ = interior(text)
    assert (result.status, result.objective) == ("solved", approx(400))
    assert result.phase1_iterations < 30
    given, multipliers = problem(text), result.multipliers
    forces = np.array([*multipliers["constraints"].values()])
    slope = given.objectives.gradients(result.x)[0] + forces @ given.A + multipliers["bounds"]
    assert abs(slope).max() < 1e-5
    assert forces.min() >= -1e-9 and max(multipliers["bounds"]) <= 1e-9


@pytest.mark.parametrize(
    ("text", "minimum"),
    [
        ("minimize: sum(x[i]^2 for i in 1..199) + cos(x[200])", -1),
        ("minimize: sum((x[i]^2 - 1)^2 for i in 1..200)", 0),
        ("minimize: sum((x[i] - 1)^2 for i in 2..200) + (x[1] + 1)^3 + (x[1] + 1)^4", -27 / 256),
        ("minimize: x[1]\nconstraints: ['(x[1] + 1)^2 + sum(x[i]^2 for i in 2..200) == 1']", -2),
        (
            "minimize: sum(x[i]^2 for i in 3..200) + x[1]\n"
            "constraints: ['(x[1] + 1)^2 + x[2]^2 >= 1', 'x[1] >= -1', '(x[2]/5)^2 <= 1']",
            -1,
        ),
    ],
)
def test_a_saddle_or_an_inflection_is_not_called_solved(text, minimum):
    result, _ = interior("variables: {x: {size: 200}}\n" + text + "\n")
    assert (result.status, result.objective) == ("solved", approx(minimum, abs=1e-7))


CHAIN = "variables: {x: {size: 600, lower: 0, upper: 9}}\nminimize: sum(x)\nconstraints:\n"


@pytest.mark.parametrize(
    ("text", "status", "evidence"),
    [
        (
            CHAIN + "  up: x[i+1] >= x[i] + 1 for i in 1..599",
            "infeasible",
            "cannot all hold: up[1]",
        ),
        (CHAIN + "  ball: sum(x^2) <= 1\n  far: x[7] >= 2", "infeasible", "Violated: ball by 3"),
        (CHAIN + "  root: x[i]^2 == -1 for i in 1..600", "infeasible", "root["),
        (CHAIN + "  domain: sqrt(-1 - x[5]) <= 1", "undefined", "the constraint domain"),
        ("variables: {x: {size: 600, lower: 0}}\nminimize: -sum(x)", "unbounded", "Running away"),
    ],
)
def test_a_diagnosis(text, status, evidence):
    result, _ = interior(text + "\n", algorithm="auto")
    assert (result.status, result.algorithm) == (status, "interior")
    assert evidence in result.message


@pytest.mark.parametrize("miter", [1, 3, 8])
def test_a_stopped_run_returns_its_best(miter):
    result, seen = interior("cantilever", miter=miter)
    assert (result.status, result.feasible, len(seen.iterates)) == ("iteration-limit", True, miter)
    assert result.objective == min(iterate.objective for iterate in seen.iterates)


def test_a_feasible_start_on_its_bounds_is_the_first_iterate():
    answer = solve("cantilever")
    result, seen = watch(replace(problem("cantilever"), start=answer.x), miter=3)
    assert np.array_equal(seen.iterates[0].x, answer.x)
    assert result.objective == answer.objective


def test_rows_with_no_interior_are_held_to_a_tolerance_and_named():
    text = """
    variables: {x: {size: 100, start: 2}}
    minimize: sum(x)
    constraints: ['sum(x^2) <= 100', 'sum(x^2) >= 100']
    """
    result = solve(text)
    assert (result.status, result.objective) == ("solved", approx(-100))
    assert result.algorithm == "interior" and result.violation <= 1e-8
    assert "leave no interior" in result.message
    result, seen = watch(text, strict=True)
    assert (result.status, result.algorithm, result.objective) == ("solved", "sqp", approx(-100))
    assert seen.tags[0] == "interior" and "switch" in seen.tags


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"algorithm": "sqp"}, "too large for the dense matrices"),
        ({"classic": True}, "cannot be used with classic"),
        ({"algorithm": "interior", "gradients": "forward"}, "without the gradient"),
    ],
)
def test_a_refusal(options, words):
    with pytest.raises(fsqp_cli.InputError, match=words):
        solve("variables: {x: {size: 20000}}\nminimize: sum(x^2)\n", **options)


def test_a_hessian_too_dense_for_memory_is_refused():
    text = "variables: {x: {size: 30000}}\nconstraints: ['x[i]*sum(x) <= 1 for i in 1..30000']\n"
    with pytest.raises(fsqp_cli.InputError, match="nonzeros"):
        solve(text)


@pytest.mark.parametrize(
    ("goal", "minimum"),
    [
        # Each x is 1/(n + 1), in closed form.
        ("minimize: (sum(x) - 1)^2 + sum(x^2)", 1 / 20001),
        ("minimize: (x[i] - sin(i))^2 + x[i] for i in 1..20000", np.sin(range(20001)).max() - 0.25),
        ("minimize: sum(abs(x[i] - 1) + abs(x[i] + 1) + x[i]^2 for i in 1..20000)", 40000),
    ],
)
def test_nothing_is_dense(goal, minimum, tmp_path):
    rows = "constraints: ['x[i] - x[i+1] <= 9 for i in 1..19999']"
    (tmp_path / "p.yaml").write_text(f"variables: {{x: {{size: 20000}}}}\n{goal}\n{rows}\n")
    tracemalloc.start()
    result = fsqp_cli.solve(fsqp_cli.load(tmp_path / "p.yaml"))
    result.to_dict()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.status, result.objective) == ("solved", approx(minimum, rel=1e-6))
    assert peak < 20000**2  # An eighth of one square matrix.


@pytest.mark.parametrize(
    "path",
    [
        "hard/degenerate-constraint-that-only-seems-to-bind",
        "hard/degenerate-discs-packed-from-one-point",
        "cases/fixed-weight-single-point",
    ],
)
def test_a_want_of_interior_does_not_block_the_run(path):
    loaded = compile_source(locate(Path(__file__).parents[1] / f"{path}.yaml"))
    result = fsqp_cli.solve(loaded.problem, algorithm="interior")
    assert verdict(result, loaded.expected, False) == "best"
    assert result.phase1_iterations + result.iterations < 300


def test_a_start_far_steeper_than_the_answer_does_not_loosen_the_test():
    text = """
    variables: {x: 30, y: 0}
    minimize: exp(x) + exp(-x) + 1e-3*(y - 500)^2
    """
    result, _ = interior(text)
    assert (result.status, result.objective) == ("solved", approx(2))
