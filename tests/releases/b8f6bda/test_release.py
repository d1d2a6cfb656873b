"""Files that this release wrote, and programs written against it. None of them may be edited."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from tests.commands.running import fsqp

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "files", tmp_path / "files"))


def text(name):
    return Path(name).read_text(encoding="utf-8")


@pytest.mark.parametrize("program", sorted(HERE.glob("programs/*.py")), ids=lambda path: path.stem)
def test_a_program_still_runs(program):
    subprocess.run([sys.executable, program], check=True)


def test_the_problem_file_means_the_same():
    saved, now = json.loads(text("result.json")), fsqp("solve", "wide.yaml", "--json")
    assert now.code == 0
    assert saved.keys() <= now.json.keys()
    assert list(now.json["variables"]) == list(saved["variables"])
    assert list(now.json["constraints"]) == list(saved["constraints"])
    for key in ("objective", "x", "objectives", "constraints", "definitions"):
        assert now.json[key] == approx(saved[key], abs=1e-6), key
    for key, multipliers in saved["multipliers"].items():
        assert now.json["multipliers"][key] == approx(multipliers, abs=1e-5), key
    assert fsqp("batch", "wide.yaml", "--json").json[0]["verdict"] == "best"


def test_the_result_is_a_start():
    ran = fsqp("solve", "wide.yaml", "--start", "result.json", "--miter", 1, "--json")
    assert ran.json["x"] == approx(json.loads(text("result.json"))["x"], abs=1e-9)


def test_the_trace_is_replayed_whole():
    assert fsqp("trace", "trace.jsonl", "--plain").out.split() == text("trace.txt").split()


def test_the_journal_spares_every_solve():
    before = text("journal.jsonl")
    flags = "--journal", "journal.jsonl", "--json"
    rows = fsqp("batch", "wide.yaml", "hs071", *flags).json
    rows += fsqp("sweep", "wide.yaml", "--vary", "volume=[300, 330]", *flags).json
    assert text("journal.jsonl") == before
    saved = [json.loads(line) for line in before.splitlines()]
    assert sorted(row["seconds"] for row in rows) == sorted(row["seconds"] for row in saved)
