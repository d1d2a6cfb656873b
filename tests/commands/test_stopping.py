"""A run that is stopped keeps what it has found, and what earlier runs had saved."""

import json
import math
import os
import signal
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from fsqp_cli.commands.signals import SIGNALS
from fsqp_cli.core.watch import skippable
from tests.commands.running import (
    SLOW,
    finish,
    fsqp,
    has_ended,
    in_process,
    line_count,
    started,
    wait_for,
    written,
)

HEADER = {"format": 1, "problem": "p"}


@contextmanager
def under_way(tmp_path, trace, *flags, **settings):
    """A solve that has written a few iterates to `trace`."""
    with started("solve", written(tmp_path / "p.yaml", SLOW), *flags, **settings) as process:
        wait_for(lambda: line_count(trace) > 3)
        yield process


def records(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_saves_as_ctrl_c_does_even_if_it_is_repeated(name, tmp_path):
    trace, output = tmp_path / "t.jsonl", tmp_path / "r.json"
    with under_way(tmp_path, trace, "--trace", trace, "-o", output) as process:
        process.send_signal(getattr(signal, name))
        process.send_signal(getattr(signal, name))
        ran = finish(process)
    result = json.loads(output.read_text())
    assert (ran.code, ran.err, result["status"], result["feasible"]) == (
        130,
        "",
        "interrupted",
        True,
    )
    assert result["objective"] < records(trace)[1]["objective"]
    assert records(trace)[-1]["status"] == "interrupted"


@pytest.mark.parametrize("command", ["solve", "batch"])
def test_a_terminal_that_closes_spares_the_result(command, tmp_path):
    ours, theirs = pytest.importorskip("pty").openpty()
    problem, output = written(tmp_path / "p.yaml", SLOW), tmp_path / "r.json"
    grows = tmp_path / "lines.jsonl"
    flags = {"solve": ("--trace", grows), "batch": ("hs021", "-j", 2, "--journal", grows)}[command]
    streams = {"stdout": theirs, "stderr": theirs, "env": {"TERM": "xterm"}}
    with started(command, problem, *flags, "-o", output, **streams) as process:
        os.close(theirs)
        wait_for(lambda: line_count(grows) > (command == "solve"))
        os.close(ours)
        process.send_signal(signal.SIGHUP)
        finish(process)
    saved = json.loads(output.read_text())
    assert (saved if command == "solve" else saved[1])["feasible"]


def test_a_second_ctrl_c_ends_a_command_that_cannot_finish_saving(tmp_path):
    trace, unread = tmp_path / "t.jsonl", tmp_path / "pipe"
    os.mkfifo(unread)
    with under_way(tmp_path, trace, "--trace", trace, "-o", unread, "--iprint", 0) as process:
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.stderr.readline()
        time.sleep(0.2)  # Any sooner, it would be taken for an echo of the first.
        process.send_signal(signal.SIGINT)
        ran = finish(process)
    assert (ran.code, "Traceback" in ran.err) == (130, False)


#: Under --classic, one of its QPs would take longer than any test waits.
HUGE = """\
variables: {x: {size: 6000, start: 0, lower: -1, upper: 2}}
minimize: sum((x[i] - i/6000)^2 for i in 1..6000)
constraints: ["sum(x) <= 1500"]
"""


@pytest.mark.parametrize("command", [["solve"], ["batch", "hs021", "-j", 1]])
def test_the_time_limit_ends_the_command_in_the_middle_of_a_qp(tmp_path, command):
    problem = written(tmp_path / "p.yaml", HUGE)
    ran = in_process(command[0], problem, *command[1:], "--classic", "--time-limit", 1.5, "--json")
    first, *others = ran.json if command[0] == "batch" else [ran.json]
    assert (ran.code, ran.err, first["status"], first["feasible"]) == (1, "", "time-limit", True)
    assert all(row["verdict"] == "best" for row in others)


def test_a_signal_while_the_log_waits_for_its_reader_spares_the_answer(tmp_path):
    text = "variables: {x: 1}\nminimize: x\nconstraints: ['x >= -i for i in 1..20000']\n"
    problem, output = written(tmp_path / "p.yaml", text), tmp_path / "r.json"
    with started("solve", problem, "-o", output, "--plain") as process:
        # The last block has begun, and is more than the pipe holds.
        assert any("iteration" in line for line in process.stdout)
        process.terminate()
        wait_for(output.exists)
    assert json.loads(output.read_text())["x"] == pytest.approx([-1])


def solving_child(pid):
    """A worker's third thread is the solver's. Some versions of NumPy start other children."""
    with suppress(psutil.NoSuchProcess):
        return next((c for c in psutil.Process(pid).children() if c.num_threads() == 3), None)


def test_many_starts_give_the_best_point_of_the_solves_in_hand(tmp_path):
    with started(
        "solve", written(tmp_path / "p.yaml", SLOW), "--starts", 5, "-j", 1, "--json"
    ) as p:
        worker = wait_for(lambda: solving_child(p.pid))
        busy = worker.cpu_times().user
        wait_for(lambda: worker.cpu_times().user > busy + 0.3)
        p.terminate()
        ran = finish(p)
    assert (ran.code, ran.err, ran.json["status"]) == (130, "", "interrupted")
    assert (ran.json["feasible"], has_ended(worker)) == (True, True)


def test_an_interrupted_solve_leaves_finished_files_as_they_were(tmp_path):
    files = {"--trace": "t.jsonl", "--output": "r.json", "--plot": "a.svg"}
    flags = [word for flag, name in files.items() for word in (flag, tmp_path / name)]
    fsqp("solve", "hs071", *flags)
    before = {name: (tmp_path / name).read_bytes() for name in files.values()}
    with under_way(tmp_path, tmp_path / "t.partial.jsonl", *flags) as process:
        process.send_signal(signal.SIGINT)
        ran = finish(process)
    assert {name: (tmp_path / name).read_bytes() for name in before} == before
    for name in ("t.partial.jsonl", "r.partial.json", "a.partial.svg"):
        assert f"saved as {tmp_path / name}" in ran.err
        assert "interrupted" in (tmp_path / name).read_text()

    # A finished run replaces them, and an unfinished trace is spent.
    fsqp("solve", "hs021", *flags)
    assert records(tmp_path / "t.jsonl")[0]["problem"] == "hs021"
    assert not (tmp_path / "t.partial.jsonl").exists()


def test_a_killed_run_can_be_continued_again_and_again_under_the_same_names(tmp_path):
    trace, output = tmp_path / "t.jsonl", tmp_path / "r.json"
    written(output, json.dumps({"status": "interrupted"}, indent=2))
    with under_way(tmp_path, trace, "--trace", trace) as process:
        process.kill()
    reached = min(json.loads(line)["objective"] for line in trace.read_text().split("\n")[1:-1])
    with started(
        "solve", tmp_path / "p.yaml", "--start", trace, "--trace", trace, "-o", output
    ) as p:
        assert "fsqp" in p.stdout.readline()
        assert "is feasible" in p.stdout.readline()
        p.terminate()
        assert finish(p).err == ""
    assert records(trace)[1]["objective"] == pytest.approx(reached)
    assert json.loads(output.read_text())["objective"] <= reached


def test_an_interrupted_batch_leaves_a_whole_table_and_other_files_alone(tmp_path):
    table, journal = tmp_path / "full.csv", tmp_path / "journal"
    fsqp("batch", "hs021", "-j", 1, "-o", table)
    before, mine = table.read_text(), written(tmp_path / "full.partial.csv", "my own notes")
    problems = "hs035", written(tmp_path / "p.yaml", SLOW)
    with started("batch", *problems, "-j", 1, "-o", table, "--journal", journal) as process:
        wait_for(lambda: line_count(journal))
        process.terminate()
        ran = finish(process)
    assert (ran.code, table.read_text(), mine.read_text()) == (130, before, "my own notes")
    assert "full.partial2.csv" in ran.err
    assert "hs035,hs035,best" in (tmp_path / "full.partial2.csv").read_text()


def test_a_new_trace_keeps_a_link_and_its_permissions(tmp_path):
    real, link = written(tmp_path / "runs" / "7.jsonl", "earlier"), tmp_path / "latest"
    real.chmod(0o600)
    link.symlink_to(real)
    assert fsqp("solve", "hs021", "--trace", link).err == ""
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o600)
    assert (os.listdir(real.parent), records(real)[-1]["inform"]) == (["7.jsonl"], 0)


def start_from(problem, path):
    ran = fsqp("solve", problem, "--start", path, "--miter", 1, "--json")
    assert ran.err == ""
    return ran.json["x"]


def test_a_whole_trace_gives_its_answer_by_name(tmp_path):
    first = written(tmp_path / "a.yaml", "variables: {u: 0, v: 0}\nminimize: (u-1)^2 + (v-2)^2\n")
    second = written(tmp_path / "b.yaml", "variables: {v: 0, u: 0}\nminimize: u^2 + v^2\n")
    fsqp("solve", first, "--trace", tmp_path / "run.log", "-o", tmp_path / "result.jsonl")
    for name in ("run.log", "result.jsonl"):
        assert start_from(second, tmp_path / name) == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("goal", "objectives", "snecv", "chosen"),
    [
        ("minimize", [None, 5, 1, 3], None, 2),
        ("maximize", [None, 5, 1, 3], None, 1),
        ("minimize", [None, 5, 1, 3], 0.1, 3),
        ("minimize", [None, None], None, 1),
    ],
)
def test_a_trace_that_was_cut_off_gives_its_best_iterate(tmp_path, goal, objectives, snecv, chosen):
    fsqp("solve", "hs021", "--trace", tmp_path / "model.jsonl")
    model = records(tmp_path / "model.jsonl")[1] | {"snecv": snecv}
    iterates = [model | {"x": [i], "objective": value} for i, value in enumerate(objectives)]
    text = "".join(f"{json.dumps(record)}\n" for record in (HEADER, *iterates)) + '{"phase": 2, "x'
    problem = written(tmp_path / "p.yaml", f"variables: {{x: 9}}\n{goal}: sin(x)\n")
    assert start_from(problem, written(tmp_path / "t.jsonl", text)) == [chosen]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(HEADER) + '\n{"pha', "cut off before its first iterate"),
        ("", "the trace is empty"),
        ('{"hash": "a"}\n', "t.jsonl:1: this is not a line of a trace"),
    ],
)
def test_a_trace_without_a_point_is_refused(tmp_path, text, cause):
    ran = fsqp("solve", "hs021", "--start", written(tmp_path / "t.jsonl", text))
    assert (ran.code, cause in ran.err) == (2, True)


def test_a_second_ctrl_c_during_the_projection_only_skips_it(monkeypatch):
    monkeypatch.setattr(os, "_exit", lambda _: pytest.fail("the command was ended"))
    monkeypatch.setattr(SIGNALS, "_first", -math.inf)
    with skippable(), pytest.raises(KeyboardInterrupt):
        SIGNALS._stop(signal.SIGINT, None)
