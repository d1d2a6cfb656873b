"""Files that this release wrote, and programs written against it. None of them may be edited."""

import csv
import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from pytest import approx

from tests.bridges.client.running import COMPILER_FLAGS, compile_with, link_flags, run
from tests.commands.running import fsqp
from tests.releases import promises
from tests.releases.promises import text


@promises.each_program(__file__)
def test_a_program_still_runs(program):
    promises.check_program_runs(program)


@promises.each_program(__file__, "*.[cf]*")
def test_a_compiled_program_still_links_and_runs(program, tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("no C compiler is installed")
    flags = link_flags(tmp_path_factory.getbasetemp() / "released")
    compiler = "cc" if program.suffix == ".c" else "gfortran"
    compile_with(compiler, *COMPILER_FLAGS, program, *flags, "-o", "program", cwd=".")
    run("./program")


def test_the_problem_files_mean_the_same():
    promises.check_same_meaning("tables.yaml", "--sensitivity")
    rows = fsqp("batch", "interval.yaml", "fit.yaml", "--json").json
    assert [row["objective"] for row in rows] == approx([0.75, 0.1], abs=1e-6)


@pytest.mark.parametrize("saved", ["result.json", "result.csv", "result.md"])
def test_a_result_is_a_start(saved):
    promises.check_is_a_start("tables.yaml", saved)


def test_the_table_keeps_its_rows_and_columns():
    assert fsqp("solve", "tables.yaml", "--sensitivity", "-o", "now.csv").code == 0
    saved, now = (
        {(row["kind"], row["name"]): row for row in csv.DictReader(text(name).splitlines())}
        for name in ("result.csv", "now.csv")
    )
    for key, row in saved.items():
        assert {column: cell(now[key][column]) for column in row} == approx(
            {column: cell(row[column]) for column in row}, abs=1e-5
        )


def cell(content):
    try:
        return float(content)
    except ValueError:
        return content


def test_the_trace_is_replayed_whole():
    promises.check_trace_is_replayed_whole()


def test_the_journal_spares_every_solve():
    options = "--algorithm", "sqp", "--hessian", "bfgs"
    promises.check_journal_spares_every_solve(
        ("batch", "tables.yaml", "interval.yaml", *options),
        ("sweep", "interval.yaml", "--vary", "top=[1, 2]", *options),
    )


def test_no_call_in_the_evaluations_is_made_again(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    before = text("evaluations.jsonl")
    records = [json.loads(line) for line in before.splitlines()[1:]]
    failed = next(record["arguments"] for record in records if record["results"] is None)
    last = [record["arguments"] for record in records if record["function"] == "offset"][-1]

    def solve(*flags):
        supplied = "--function", "offset=model.py:offset", "--evaluations", "evaluations.jsonl"
        program = "--program", "square=python -I -S square.py"
        return fsqp("solve", "simulated.yaml", "--json", *supplied, *program, *flags).json

    assert solve()["x"] == approx([2 / 5**0.5, 1 / 5**0.5], abs=1e-5)
    # Whatever path the solver takes, it asks for its start.
    for start in (last, [*failed, 0.0]):
        solve("--start", ",".join(map(repr, start)), "--max-calls", 1)
    made = {tuple(line.split()) for line in text("calls.txt").splitlines()}
    assert made.isdisjoint((r["function"], *map(repr, r["arguments"])) for r in records)
    assert text("evaluations.jsonl").startswith(before)
