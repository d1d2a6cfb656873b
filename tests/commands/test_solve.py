import json
import signal
import subprocess

import pytest

from fsqp_cli.core.options import DECLARATIONS
from tests.commands.running import (
    INFEASIBLE,
    PARABOLA,
    SLOW,
    finish,
    fsqp,
    line_count,
    started,
    wait_for,
    written,
)


def test_json_replaces_the_log_and_output_saves_the_same(tmp_path):
    ran = fsqp("solve", "hs071", "--json", "--iprint", 3, "--output", tmp_path / "r.json")
    assert (ran.code, ran.err) == (0, "")
    assert ran.json["objective"] == pytest.approx(17.0140172891563)
    assert json.loads((tmp_path / "r.json").read_text()) == ran.json
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


def test_every_solver_option_is_a_flag():
    for command in ("solve", "trace", "batch", "sweep"):
        text = fsqp(command, "--help").out
        assert all(
            f"--{name.replace('_', '-')} " in text.replace(",", " ") for name in DECLARATIONS
        )


def test_only_the_flags_given_override_the_file(tmp_path):
    text = "variables: {x: 5}\nminimize: cosh(x)\noptions: {miter: 2}\n"
    path = written(tmp_path / "p.yaml", text)
    assert fsqp("solve", path, "--json", "--eps", "1.d-6").json["iterations"] == 2
    assert fsqp("solve", path, "--json", "--max-iter", 3).json["iterations"] == 3


def test_set_overrides_a_parameter(tmp_path):
    ran = fsqp("solve", written(tmp_path / "p.yaml", PARABOLA), "--set", "a=2*3", "--json")
    assert ran.json["variables"] == {"x": pytest.approx(6)}


@pytest.mark.parametrize("start", ["1,2", "1 2", "[1, 2]", "1.d0; 2"])
def test_start_takes_numbers(start):
    ran = fsqp("solve", "hs002", "--start", start, "--miter", 1, "--json")
    assert (ran.code, ran.json["x"]) == (1, [1, 2])


def test_start_takes_a_saved_result_by_name(tmp_path):
    first = written(tmp_path / "a.yaml", "variables: {x: 0, y: 0}\nminimize: (x-1)^2 + (y-2)^2\n")
    second = written(tmp_path / "b.yaml", "variables: {y: 0, x: 0}\nminimize: x^4 + y^4\n")
    saved = tmp_path / "r.json"
    fsqp("solve", first, "-o", saved)
    fsqp("solve", second, "--start", saved, "--miter", 1, "-o", saved)
    assert json.loads(saved.read_text())["x"] == pytest.approx([2, 1])


@pytest.mark.parametrize("content", ["", "[1]", '{"x": [null, 1]}', '{"x": 3}', '{"format": 2}'])
def test_a_start_file_that_is_not_a_result_is_refused(tmp_path, content):
    ran = fsqp("solve", "hs002", "--start", written(tmp_path / "r.json", content))
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.startswith("--start")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["hs71"], "hs071"),
        (["hs071", "--mode", "7"], "three digits"),
        (["hs071", "--time-limit", "soon"], "time-limit must be a number"),
        (["hs071", "--iprint", "11"], "10N + M"),
        (["hs071", "--start", "1,2"], "gives 2 numbers, but the problem has 4"),
        (["hs071", "--start", "1,2,3,nan"], "finite"),
        (["hs071", "--start", "one"], "neither numbers"),
        (["hs071", "--set", "a"], "NAME=VALUE"),
        (["hs071", "--set", "a=1"], "no parameter"),
        (["truss", "--set", "load=1", "--set", "load=2"], "twice"),
        (["hs071", "--seed", "1"], "only with --starts"),
        (["hs071", "--plot", "a.bmp"], ".png, .svg or .pdf"),
    ],
)
def test_bad_input_is_explained_before_any_solve(arguments, cause):
    ran = fsqp("solve", *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


def test_iprint_0_prints_only_what_went_wrong(tmp_path):
    assert fsqp("solve", "hs071", "--iprint", 0) == (0, "", "")
    ran = fsqp("solve", written(tmp_path / "p.yaml", INFEASIBLE), "--iprint", 0)
    assert (ran.code, ran.out) == (1, "")
    assert "never" in ran.err


@pytest.mark.parametrize(
    "command", ["solve", "solve --iprint 0", "solve --starts 2", "trace", "batch"]
)
def test_a_warning_goes_once_to_standard_error_and_into_the_result(tmp_path, command):
    path = written(tmp_path / "p.yaml", "variables: {x: 1, idle: 0}\nminimize: x^2\n")
    ran = fsqp(*command.split(), path, "--json")
    (warning,) = (ran.json[0] if command == "batch" else ran.json)["warnings"]
    assert "'idle'" in warning
    assert (ran.code, ran.err) == (0, f"warning: {warning}\n")


def test_a_problem_on_standard_input():
    with started("solve", "-", "--json", stdin=subprocess.PIPE) as process:
        assert finish(process, PARABOLA).json["objective"] == pytest.approx(1)


def test_time_limit_returns_a_feasible_point(tmp_path):
    ran = fsqp("solve", written(tmp_path / "p.yaml", SLOW), "--time-limit", 0.05, "--json")
    assert (ran.code, ran.json["status"], ran.json["feasible"]) == (1, "time-limit", True)


def test_ctrl_c_returns_and_saves_the_best_iterate(tmp_path):
    trace, output = tmp_path / "t.jsonl", tmp_path / "r.json"
    path = written(tmp_path / "p.yaml", SLOW)
    with started("solve", path, "--trace", trace, "-o", output) as process:
        wait_for(lambda: line_count(trace) > 3)
        process.send_signal(signal.SIGINT)
        ran = finish(process)
    assert (ran.code, ran.err) == (130, "")
    assert "interrupted" in ran.out
    result, first = json.loads(output.read_text()), json.loads(trace.read_text().splitlines()[1])
    assert result["inform"] == 12
    assert result["objective"] < first["objective"]


def test_a_suite_is_pointed_to_batch():
    ran = fsqp("solve", "hs")
    assert (ran.code, "'fsqp batch hs'" in ran.err) == (2, True)
