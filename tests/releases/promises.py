"""What every release promises of its files and programs. None of it depends on the iterates."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from tests.commands.running import fsqp


def text(name):
    return Path(name).read_text(encoding="utf-8")


def each_program(test_file, pattern="*.py"):
    programs = sorted(Path(test_file).with_name("programs").glob(pattern))
    return pytest.mark.parametrize("program", programs, ids=lambda path: path.stem)


def check_program_runs(program):
    subprocess.run([sys.executable, program], check=True)


def check_same_meaning(problem, *flags):
    saved, now = json.loads(text("result.json")), fsqp("solve", problem, "--json", *flags)
    assert now.code == 0
    assert saved.keys() <= now.json.keys()
    assert list(now.json["variables"]) == list(saved["variables"])
    assert list(now.json["constraints"]) == list(saved["constraints"])
    for key in ("objective", "x", "objectives", "constraints", "definitions"):
        assert now.json[key] == approx(saved[key], abs=1e-6), key
    for key, multipliers in saved["multipliers"].items():
        assert now.json["multipliers"][key] == approx(multipliers, abs=1e-5), key
    assert fsqp("batch", problem, "--json").json[0]["verdict"] == "best"


def check_is_a_start(problem, saved):
    ran = fsqp("solve", problem, "--start", saved, "--miter", 1, "--json")
    assert ran.json["x"] == approx(json.loads(text("result.json"))["x"], abs=1e-9)


def check_trace_is_replayed_whole():
    assert fsqp("trace", "trace.jsonl", "--plain").out.split() == text("trace.txt").split()


def check_journal_spares_every_solve(*commands):
    before, flags = text("journal.jsonl"), ("--journal", "journal.jsonl", "--json")
    rows = [row for command in commands for row in fsqp(*command, *flags).json]
    assert text("journal.jsonl") == before
    saved = [json.loads(line) for line in before.splitlines()]
    assert sorted(row["seconds"] for row in rows) == sorted(row["seconds"] for row in saved)
