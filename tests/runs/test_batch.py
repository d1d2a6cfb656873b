import json
import os
import pickle
import signal
from pathlib import Path, PureWindowsPath

import psutil
import pytest

from fsqp_cli.readers.bundled import suite
from fsqp_cli.readers.sources import Source, locate
from fsqp_cli.runs import processes
from fsqp_cli.runs.batch import expand
from fsqp_cli.runs.tasks import Task
from fsqp_cli.runs.worker import perform
from tests.commands.running import (
    INFEASIBLE,
    PARABOLA,
    SLOW,
    finish,
    fsqp,
    has_ended,
    line_count,
    started,
    timeless,
    wait_for,
    written,
)

HILL = "variables: {x: 0}\nmaximize: 1 - (x - 1)^2\n"


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        (PARABOLA, "best"),
        (PARABOLA.replace("objective: 1", "objective: 2"), "best"),
        (PARABOLA.replace("objective: 1", "objective: 0.9999995"), "best"),
        (PARABOLA.replace("objective: 1", "objective: 0.999998"), "missed"),
        (PARABOLA.replace("objective: 1", "objective: 0, local: [1]"), "local"),
        (PARABOLA.replace("objective: 1", "objective: 0, local: [2]"), "missed"),
        (HILL + "expected: {objective: 0.5}", "best"),
        (HILL + "expected: {objective: 2}", "missed"),
        (HILL, "unchecked"),
        (INFEASIBLE, "failed"),
        (HILL + "options: {mode: 101}", "error"),
        ("variables: [", "error"),
    ],
)
def test_verdicts(text, verdict):
    assert perform(Task(Source("p.yaml", text.encode())))["verdict"] == verdict


def test_a_violation_above_the_tolerance_is_a_miss():
    row = perform(Task(locate("hs071"), {"eps": 10, "epseqn": 20, "classic": True}))
    assert (row["inform"], row["objective"], row["verdict"]) == (0, 16, "missed")


def test_set_leaves_a_row_unchecked():
    row = perform(Task(locate("truss"), parameters={"load": "40"}))
    assert (row["verdict"], row["expected"]) == ("unchecked", None)


def test_folders_and_suites_expand(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.yml", "a.YAML", "c.nl", "data.csv", ".hidden.yaml"):
        written(tmp_path / "mine" / name, "")
    os.mkfifo("mine/pipe.yaml")
    assert [Path(name).name for name in expand(["mine"])] == ["a.YAML", "b.yml", "c.nl"]
    assert list(expand(["minimax"])) == [path.stem for path in suite("minimax")]
    Path("empty").mkdir()
    assert fsqp("batch", "empty").code == 2


def test_a_pattern_that_no_shell_has_expanded_is_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b.yaml", "a.yaml", ".hidden.yaml", "what?.nl", "whats.nl"):
        written(tmp_path / "run[1]" / name, "")
    found = expand(["run[1]/*.yaml", "run[1]/what?.nl", "*.absent"])
    assert [Path(name).name for name in found] == ["a.yaml", "b.yaml", "what?.nl", "*.absent"]


def test_a_task_from_windows_can_be_read_anywhere():
    source = Source("models\\hill.yaml", HILL.encode(), PureWindowsPath("C:/work/models"))
    sent = pickle.dumps(Task(source))
    assert b"pathlib" not in sent
    assert perform(pickle.loads(sent))["problem"] == "hill"


def test_the_examples_reach_their_values_whatever_the_jobs():
    one, three = (fsqp("batch", "examples", "--json", "--jobs", jobs) for jobs in (1, 3))
    assert (one.code, one.err) == (0, "")
    assert [row["file"] for row in one.json] == [path.stem for path in suite("examples")]
    others = {row["file"]: row["verdict"] for row in one.json if row["verdict"] != "best"}
    assert others in ({}, {"ten-bar": "local"})  # It has two published minima, 0.3% apart.
    assert timeless(one.json) == timeless(three.json)


def test_a_bad_file_costs_one_row(tmp_path):
    broken = written(tmp_path / "broken.yaml", "variables: {x: 0}\nminimize: 2x\n")
    ran = fsqp("batch", broken, "absent.yaml", "hs021", "-j", 1, "-o", tmp_path / "r.json")
    rows = json.loads((tmp_path / "r.json").read_text())
    assert (ran.code, [row["verdict"] for row in rows]) == (1, ["error", "error", "best"])
    assert "broken.yaml:2:" in ran.err
    assert ran.out.endswith(": 1 best, 2 error\n")


def test_an_output_of_unknown_kind_is_refused(tmp_path):
    ran = fsqp("batch", "hs021", "-o", tmp_path / "r.xlsx")
    assert (ran.code, ran.out) == (2, "")
    assert ".json, .csv or .md" in ran.err


def test_a_worker_that_hangs_costs_one_row(monkeypatch):
    workers, quick = processes.Workers(), Task(locate("hs021"))
    before = set(psutil.Process().children())
    try:
        assert workers.solve(quick)["verdict"] == "best"
        (worker,) = set(psutil.Process().children()) - before
        assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
        worker.suspend()
        monkeypatch.setattr(processes, "GRACE_SECONDS", 0)
        hung = workers.solve(Task(quick.source, {"time_limit": 0.05}))
        assert (hung["verdict"], "time limit" in hung["message"]) == ("error", True)
        assert workers.solve(quick)["verdict"] == "best"
    finally:
        workers.release_idle()


@pytest.fixture
def midway(tmp_path):
    """A batch whose one worker has finished the first row, and is busy with the second."""
    journal, slow = tmp_path / "journal", written(tmp_path / "slow.yaml", SLOW)
    files = ("--journal", journal, "-o", tmp_path / "r.json")
    with started("batch", "hs021", slow, "hs035", "-j", 1, *files, start_new_session=True) as batch:
        wait_for(lambda: line_count(journal))
        (worker,) = psutil.Process(batch.pid).children()
        idle = worker.cpu_times().user
        wait_for(lambda: worker.cpu_times().user > idle + 0.05)
        yield batch, worker


def verdicts(path):
    return [row["verdict"] for row in json.loads(path.read_text())]


def test_a_worker_that_dies_costs_one_row(midway, tmp_path):
    batch, worker = midway
    worker.kill()
    ran = finish(batch)
    assert (ran.code, verdicts(tmp_path / "r.json")) == (1, ["best", "error", "best"])
    assert "signal 9" in ran.err


def test_ctrl_c_keeps_the_finished_rows_and_leaves_no_worker(midway, tmp_path):
    batch, worker = midway
    os.killpg(batch.pid, signal.SIGINT)
    ran = finish(batch)
    assert (ran.code, ran.err) == (130, "")
    assert ran.out.endswith(": 1 best, 2 not run\n")
    assert verdicts(tmp_path / "r.json") == ["best", "error", "error"]
    assert has_ended(worker)


def test_sigterm_to_every_process_of_a_job_is_as_ctrl_c(midway, tmp_path):
    batch, worker = midway
    worker.terminate()
    busy = worker.cpu_times().user
    wait_for(lambda: worker.cpu_times().user > busy + 0.05)
    batch.terminate()
    ran = finish(batch)
    assert (ran.code, ran.err, has_ended(worker)) == (130, "", True)
    assert verdicts(tmp_path / "r.json") == ["best", "error", "error"]


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
def test_a_worker_does_not_wait_on_standard_input(midway):
    assert os.readlink(f"/proc/{midway[1].pid}/fd/0") == os.devnull


def test_a_killed_batch_leaves_no_worker_and_its_journal_serves_again(midway, tmp_path):
    batch, worker = midway
    batch.kill()
    wait_for(lambda: has_ended(worker))
    again = fsqp("batch", "hs021", "--journal", tmp_path / "journal", "--json")
    assert again.json[0]["seconds"] == json.loads((tmp_path / "journal").read_text())["seconds"]
