"""Supplied functions from the command line, with real child processes."""

import json
import shlex
import signal
import sys
from pathlib import Path

import psutil
import pytest
from pytest import approx

from tests.commands.running import fsqp, has_ended, in_process, line_count, started, wait_for
from tests.runs.test_cluster import on_loopback
from tests.test_docs import ROOT, blocks

PROBLEM = "functions: {f: {arguments: 2}}\nvariables: {x: 0, y: 0}\nminimize: f(x, y)\n"
PYTHON = f"{shlex.quote(sys.executable)} -S"
KINDS = {"program": ("--program", f"f={PYTHON} sim.py"), "function": ("--function", "f=sim.py:f")}
SIMULATOR = """
import os, sys, time
def f(x, y):
    with open("calls", "a") as log:
        print(x, y, file=log)
    {}
    return (x - 0.3)**2 + 2*(y - 0.2)**2
if __name__ == "__main__":
    print(f(*map(float, input().split())), end="\\n\\n")
"""
HANG = "import subprocess; print(subprocess.Popen(['sleep', '999']).pid, os.getpid(), file=open('pids', 'a'), flush=True); time.sleep(999)"  # noqa: E501


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.yaml").write_text(PROBLEM)


def command(kind, trouble="pass"):
    Path("sim.py").write_text(SIMULATOR.format(trouble))
    return "solve", "p.yaml", "--json", *KINDS[kind]


def calls():
    return Path("calls").read_text().splitlines()


def all_have_ended():
    pids = map(int, Path("pids").read_text().split())
    try:
        return all(has_ended(psutil.Process(pid)) for pid in pids if psutil.pid_exists(pid))
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("kind", KINDS)
def test_jobs_change_no_answer(kind):
    one, three = (fsqp(*command(kind), "--jobs", jobs).json for jobs in (1, 3))
    assert one["x"] == three["x"] == approx([0.3, 0.2], abs=1e-6)
    assert len(calls()) == 2 * one["calls"] == 2 * len(set(calls()))


@pytest.mark.parametrize(
    ("kind", "trouble", "cause"),
    [
        ("program", "sys.exit(3)", "exited with code 3"),
        ("program", "os.kill(os.getpid(), 9)", "was ended by a signal"),
        ("program", "return 'mesh \\x1b[2J failed'", "as its last line, and not one number"),
        ("program", "return '1 2'", "as its last line, and not one number"),
        ("program", "sys.exit(0)", "printed nothing"),
        ("program", "return 'NaN'", "printed NaN"),
        ("program", HANG, "took more than 2 s"),
        ("function", "os._exit(3)", "exited with code 3"),
    ],
)
def test_a_failure_shortens_the_step(kind, trouble, cause):
    ran = fsqp(*command(kind, f"if y > 0.7: {trouble}"), "--call-timeout", 2)
    assert (ran.code, ran.json["x"]) == (0, approx([0.3, 0.2], abs=1e-6))
    assert cause in ran.err and "\x1b" not in ran.err
    assert trouble != HANG or wait_for(all_have_ended)


def test_a_program_that_prints_a_great_deal():
    trouble = "print('.' * 3_000_000); print('!' * 3_000_000, file=sys.stderr)"
    ran = fsqp(*command("program", trouble), "--max-calls", 4)
    assert (ran.code, ran.json["status"], ran.json["objective"]) == (1, "call-limit", approx(0.17))


def test_a_failure_at_the_start_shows_standard_error_and_is_not_remembered():
    ran = fsqp(*command("program", "sys.exit('no licence')"), "--evaluations", "e")
    assert (ran.code, ran.json["status"], ran.err.count("no licence")) == (1, "undefined", 1)
    assert fsqp(*command("program"), "--evaluations", "e").json["x"] == approx([0.3, 0.2], abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "failure"), [("program", "sys.exit(1)"), ("function", "return 1e999")]
)
def test_the_failures_of_an_outage_are_replayed_with_a_warning_or_retried(kind, failure):
    outage = f"if os.path.exists('outage') and len(open('calls').readlines()) > 3: {failure}"
    arguments = *command(kind, outage), "--evaluations", "e"
    Path("outage").touch()
    fsqp(*arguments, "--max-calls", 8)
    Path("outage").unlink()
    replayed = fsqp(*arguments, "--max-calls", 1)
    assert "warning: 5 calls of f had failed in e" in replayed.err
    assert "--retry-failed" in replayed.json["warnings"][0]
    retried = fsqp(*arguments, "--retry-failed")
    assert (retried.code, retried.err, retried.json["x"]) == (0, "", approx([0.3, 0.2], abs=1e-6))
    assert calls().count(calls()[0]) == 1
    made, again = calls(), fsqp(*arguments)
    assert (again.err, again.json["x"], calls()) == ("", retried.json["x"], made)


def test_evaluations_that_cannot_grow_spare_the_result():
    resource = pytest.importorskip("resource")
    arguments = *command("function"), "--evaluations", "e"
    fsqp(*arguments, "--max-calls", 2)
    with open("e", "a") as file:
        file.write("\n" * 10_000)
    ran = in_process(
        *arguments,
        *("-o", "r.json"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (ran.code, ran.err) == (2, "cannot write e: file too large\n")
    assert json.loads(Path("r.json").read_text())["x"] == approx([0.3, 0.2], abs=1e-6)


def test_an_exception_ends_the_run_with_the_best_point_saved():
    ran = fsqp(*command("function", "assert y < 0.1, 'too far'"), "--output", "best.json")
    assert ran.code == 1
    assert "sim.py" in ran.err and "too far" in ran.err and "fsqp_cli" not in ran.err
    assert json.loads(Path("best.json").read_text())["objective"] == approx(0.17)


@pytest.mark.parametrize(("kind", "number"), [("program", 9), ("function", 9), ("program", 2)])
def test_a_killed_run_leaves_no_child_and_loses_no_call(kind, number):
    trouble = f"if len(open('calls').readlines()) == 6: {HANG}"
    arguments = *command(kind, trouble), "--evaluations", "e"
    with started(*arguments) as process:
        wait_for(lambda: line_count(Path("pids")))
        process.send_signal(number)
        assert process.wait() == (130 if number == signal.SIGINT else -9)
    wait_for(all_have_ended)
    with open("e", "a") as file:
        file.write('{"function": "f", "argu')
    result = fsqp(*arguments).json
    assert (result["status"], len(calls())) == ("solved", result["calls"] + 1)
    assert (fsqp(*arguments).json["x"], len(calls())) == (result["x"], result["calls"] + 1)


def test_the_time_limit_ends_a_call():
    ran = fsqp(*command("program", f"if y > 0.1: {HANG}"), "--time-limit", 2)
    assert ran.json["status"] == "time-limit"
    assert not Path("pids").exists() or wait_for(all_have_ended)


def test_a_file_of_other_evaluations_is_refused():
    fsqp(*command("program"), "--evaluations", "e", "--max-calls", 2)
    Path("notes").write_text("mine")
    for name, message in (("e", "another function f"), ("notes", "not a file of evaluations")):
        before = Path(name).read_bytes()
        ran = fsqp(*command("function"), "--evaluations", name)
        assert (ran.code, Path(name).read_bytes()) == (2, before)
        assert message in ran.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), '--program f="COMMAND"'),
        (("--program", "f=./absent"), "cannot run"),
        (("--program", "f=sim.py"), "name its interpreter"),
        (("--program", "f=cat | cat"), "no shell"),
        (("--program", "f=cat 'a"), "no closing quotation"),
        (("--program", "g=cat"), "declares no function 'g'"),
        (("--program", "f=cat", "--function", "f=sim.py"), "both"),
        (("--program", "f=cat", "--retry-failed"), "needs --evaluations"),
        (("--program", "f=cat", "--starts", 2, "--evaluations", "e"), "one solve"),
        (("--function", "f=absent.py:f"), "no file absent.py"),
        (("--function", "f=sim.py:g"), "has no 'g'"),
    ],
)
def test_mistakes(flags, message):
    command("program")
    ran = fsqp("solve", "p.yaml", *flags)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_check_needs_no_function_but_uses_one():
    command("program")
    assert "No functions are supplied" in fsqp("check", "p.yaml", "--gradients").err
    assert "0.17" in fsqp("check", "p.yaml", *KINDS["program"]).out


def test_a_cluster_makes_the_calls(tmp_path):
    local = fsqp(*command("program")).json
    with on_loopback(1, tmp_path / "dask") as cluster:
        remote = fsqp(*command("program"), "--scheduler", cluster.scheduler_address).json
    assert (remote["x"], len(calls())) == (local["x"], 2 * local["calls"])


def test_the_manuals_example():
    page = ROOT / "docs" / "simulations.md"
    Path("fin.py").write_text(blocks(page, "python")[0], encoding="utf-8")
    Path("fin.yaml").write_text(blocks(page, "yaml")[0])
    words = shlex.split(blocks(page, "sh")[0])[1:]
    result = fsqp(*(word.replace("python", PYTHON) for word in words), "--json").json
    # The best straight fin has m L = 1.4192, and sheds (2 h k t)^½ tanh(m L) for each degree.
    thickness = (300 / 80 / 0.88944) ** 2 / (2 * 50 * 200)
    length = 1.4192 * (200 * thickness / (2 * 50)) ** 0.5
    assert result["objective"] == approx(1e6 * length * thickness, rel=1e-4)
    assert result["x"] == approx([59.8, 0.889], rel=1e-2)
