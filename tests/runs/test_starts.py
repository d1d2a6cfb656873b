import json

import numpy as np
import pytest

from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source, locate
from fsqp_cli.runs import worker
from fsqp_cli.runs.starts import best_start, distinct_minima, starting_points
from fsqp_cli.runs.tasks import Task
from tests.commands.running import INFEASIBLE, fsqp, timeless, written


def solved_from_starts(source, count):
    problem = compile_source(source).problem
    starts = starting_points(problem, count, seed=0).tolist()
    return problem, [worker.perform(Task(source, start=start)) for start in starts]


@pytest.mark.parametrize(
    "name", ["hs002", "hs016", "hs020", "hs044", "hs055", "hs059", "hs097", "hs108"]
)
def test_30_starts_find_the_best_known_value_and_compile_once(name):
    compilations = worker._compiled.cache_info().misses
    problem, rows = solved_from_starts(locate(name), 30)
    assert rows[best_start(problem, rows)]["verdict"] == "best"
    assert worker._compiled.cache_info().misses <= compilations + 1


def test_starts_fill_the_bounds_or_surround_the_start():
    text = b"variables: {a: {lower: 2, upper: 4}, b: 100, c: {lower: 0, upper: 1e20}}"
    problem = compile_source(Source("p", text)).problem
    points = starting_points(problem, 65, seed=1)
    assert points[0].tolist() == [0, 100, 0]
    assert points[1:].min(axis=0) == pytest.approx([2, -200, 0], rel=0.05, abs=0.05)
    assert points[1:].max(axis=0) == pytest.approx([4, 400, 3], rel=0.05)
    assert np.array_equal(starting_points(problem, 9, seed=1), points[:9])
    assert not np.array_equal(starting_points(problem, 9, seed=2), points[:9])
    assert len(starting_points(problem, 1, seed=1)) == 1


def test_minima_of_equal_value_are_told_apart():
    source = Source("p", b"variables: {x: 0.3}\nminimize: (x^2 - 1)^2")
    minima = distinct_minima(*solved_from_starts(source, 9))
    assert sorted(each["x"][0] for each in minima) == pytest.approx([-1, 1])
    assert sum(each["count"] for each in minima) == 9


def test_the_best_of_a_maximisation_is_the_largest():
    text = b"variables: {x: {start: -0.5, lower: -1, upper: 2}}\nmaximize: x^2"
    problem, rows = solved_from_starts(Source("p", text), 8)
    assert rows[best_start(problem, rows)]["objective"] == 4
    assert [each["objective"] for each in distinct_minima(problem, rows)] == [4, 1]


def test_the_command_gives_the_best_run_whatever_the_jobs(tmp_path):
    search, trace, output = ("solve", "hs002", "--starts", 12), tmp_path / "t", tmp_path / "r"
    result = fsqp(*search, "--jobs", 2, "--json").json
    ran = fsqp(*search, "--jobs", 1, "-o", output, "--trace", trace)
    assert timeless([json.loads(output.read_text())]) == timeless([result])
    assert [each["objective"] for each in result["minima"]] == pytest.approx([0.05042619, 4.941229])
    assert json.loads(trace.read_text().splitlines()[-1])["objective"] == result["objective"]
    assert (ran.code, "12 of 12 starts solved, with 2 distinct minima" in ran.out) == (0, True)


def test_when_no_start_is_solved_the_least_infeasible_is_returned(tmp_path):
    ran = fsqp("solve", written(tmp_path / "p.yaml", INFEASIBLE), "--starts", 3, "-j", 1, "--json")
    assert (ran.code, ran.json["status"], ran.json["minima"]) == (1, "infeasible", [])
    assert ran.json["violation"] == pytest.approx(1)
