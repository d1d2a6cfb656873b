"""`load` and `solve`, and what importing the package costs."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fsqp_cli

QUARTIC = """
parameters: {centre: 1}
variables: {t: 0}
minimize: (t - centre)^4
options: {miter: 2}
"""


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_imports_wait_until_they_are_needed():
    heavy = "print(sorted({'numpy', 'sympy'} & set(sys.modules)))"
    code = f"import sys, fsqp_cli; {heavy}; from fsqp_cli import *; {heavy}"
    assert python(code).splitlines() == ["[]", "['numpy']"]


def test_solve_gives_what_the_command_prints(capsys):
    result = fsqp_cli.solve(fsqp_cli.load("hs071"), search="nonmonotone")
    assert capsys.readouterr() == ("", "")
    assert result.objective == pytest.approx(17.0140173)
    main = "from fsqp_cli.commands import main; main()"
    printed = json.loads(python(main, "solve", "hs071", "--search", "nonmonotone", "--json"))
    times = {"seconds": 0, "load_seconds": 0}
    assert result.to_dict() | times == printed | times


def test_parameters_options_and_the_start_override_the_file(tmp_path):
    path = tmp_path / "quartic.yaml"
    path.write_text(QUARTIC)
    problem = fsqp_cli.load(path, parameters={"centre": 3.3})
    assert fsqp_cli.solve(problem).status == "iteration-limit"
    assert fsqp_cli.solve(problem, miter=200).variables["t"] == pytest.approx(3.3, abs=1e-2)
    assert fsqp_cli.solve(problem, start=[7], miter=1).x.tolist() == [7]
    assert problem.start.tolist() == [0]


def test_iprint_prints_the_log(capsys):
    fsqp_cli.solve(fsqp_cli.load("hs032"), iprint=1)
    assert "You have obtained a solution" in capsys.readouterr().out


def test_the_callback_sees_both_phases():
    seen = []
    result = fsqp_cli.solve(fsqp_cli.load("hs071"), start=[1, 1, 1, 1], callback=seen.append)
    phases = [1] * result.phase1_iterations + [2] * result.iterations
    assert [progress.phase for progress in seen] == phases
    assert (seen[0].objective, seen[0].feasible, seen[0].violation) == (None, False, 24)
    assert all(progress.x.prod() >= 25 for progress in seen if progress.phase == 2)
    assert seen[-1].feasible and seen[-1].objective == result.objective


def stop_by_raising(progress):
    if progress.iteration == 2:
        raise StopIteration


@pytest.mark.parametrize(
    ("callback", "status"),
    [
        (stop_by_raising, "interrupted"),
        (lambda progress: np.equal(progress.iteration, 2), "interrupted"),
        (lambda progress: progress.iteration, "solved"),
        (lambda progress: progress.x.fill(np.nan), "solved"),
    ],
)
def test_only_true_or_stop_iteration_stops_the_run(callback, status):
    result = fsqp_cli.solve(fsqp_cli.load("hs032"), callback=callback)
    assert (result.status, result.feasible) == (status, True)
    assert result.iterations == (3 if status == "solved" else 2)


def test_one_problem_may_be_solved_in_several_threads():
    problem, starts = fsqp_cli.load("hs100"), [[k / 4, 2, 0, 4, 0, 1, 1] for k in range(8)]

    def solve(start):
        return fsqp_cli.solve(problem, start=start).x.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, starts)) == [solve(start) for start in starts]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: fsqp_cli.load("hs0711"), "hs071"),
        (lambda: fsqp_cli.load("truss", [40]), "parameters must be a dict"),
        (lambda: fsqp_cli.solve("hs071"), "get one from fsqp_cli.load"),
        (lambda: fsqp_cli.solve(fsqp_cli.load("hs032"), start=[1]), "start must have 3 numbers"),
        (lambda: fsqp_cli.solve(fsqp_cli.load("hs032"), mitre=5), "did you mean 'miter'"),
    ],
)
def test_bad_input_is_named(mistake, cause):
    with pytest.raises(fsqp_cli.InputError, match=cause):
        mistake()
