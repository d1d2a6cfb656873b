"""Whole programs, written as for the original libraries."""

import json
import math
import re
import subprocess
from itertools import groupby
from pathlib import Path

import pytest
from pytest import approx

from tests.bridges.client.running import IS_SANITIZED, numbers, run
from tests.bridges.guide import ANSWERS, assert_as_in_the_guide
from tests.commands.running import written
from tests.report.test_log import HS071, REAL, counts
from tests.test_docs import ROOT, blocks

CALLERS = Path(__file__).with_name("callers")
EXPECTED = json.loads((CALLERS / "expected.json").read_text())["programs"]
#: Old programs are often built so, and the library's NaNs must not trip it.
TRAPS = "-ffpe-trap=invalid,zero,overflow"


@pytest.mark.parametrize("name", EXPECTED)
def test_a_caller_prints_its_known_values(name, build):
    out = run(build(CALLERS / name, TRAPS)).out
    for key, rule in EXPECTED[name]["keys"].items():
        (value,) = numbers(out, key)
        if "value" in rule:
            assert value == approx(rule["value"], abs=rule["tol"], rel=0), key
        assert rule.get("min", -math.inf) <= value <= rule.get("max", math.inf), key


@pytest.mark.parametrize("classic", ["0", "1"])
@pytest.mark.parametrize(
    ("source", "iteration", "ncallf", "ncallg"),
    [("hs032.f", 3, 3, [5]), ("mad6.f", 7, 1141, []), ("hs071.f90", 7, 7, [28])],
)
def test_the_worked_examples_print_the_guides_log(
    source, iteration, ncallf, ncallg, classic, build
):
    name, out = Path(source).stem, run(build(source), env={"FSQP_CLASSIC": classic}).out
    inform, *outputs = numbers(out, "outputs")
    n = len(ANSWERS[name][0])
    assert_as_in_the_guide(name, outputs[:n], [outputs[n]], outputs[n + 1 :], inform)
    logged = [counts(out, label) for label in ("iteration", "ncallf", "ncallg", "inform")]
    assert logged == [[iteration], [ncallf], ncallg, [0]]
    if name == "mad6":
        assert numbers(out.replace(" max4", ""), "objective") == approx([0.11421841], abs=1e-8)
        norms = numbers(out, "d0norm") + numbers(out, "ktnorm")
        assert norms == approx([1.57e-10, 2.06e-11], rel=0.01, abs=0)
    if name == "hs071":
        log = "".join(out.splitlines(keepends=True)[1:-1])
        assert REAL.sub("#", log) == REAL.sub("#", HS071)
        ours, guides = ([*map(float, REAL.findall(text))] for text in (log, HS071))
        assert ours == approx(guides, rel=1e-10, abs=1e-11)


@pytest.mark.parametrize(("classic", "best"), [("", 0.75**2), ("1", 1)])
def test_what_the_routines_cache_is_never_stale(classic, best, build):
    out = run(build("caching.f"), env={"FSQP_CLASSIC": classic}).out
    assert numbers(out, "result") == approx([0, best, 0], abs=1e-8)
    assert numbers(out, "left") == 2 * numbers(out, "x")


def test_a_routine_may_solve_and_keeps_its_own_nstop(build):
    assert numbers(run(build("nested.f90")).out, "result") == approx([2, 2, 0, 1], abs=1e-5)


def test_a_program_keeps_its_own_names_and_may_solve_within_a_print(build):
    out = run(build("own_names.f")).out
    assert numbers(out, "limits") == [-1, -1, 1e-9, 1]
    assert numbers(out, "slope") + numbers(out, "best") == approx([6, 2], abs=1e-6)


@pytest.mark.parametrize(("language", "suffix"), [("fortran", "f90"), ("c", "c")])
def test_the_examples_in_the_manual(language, suffix, build, tmp_path):
    page = ROOT / "docs/fortran.md"
    source = written(tmp_path / f"design.{suffix}", *blocks(page, language))
    assert [run(build(source)).out] == blocks(page, "text")


def events(text):
    words = re.findall(r"before|during|after|problem|iteration|Normal|mode must", text)
    return [word for word, _ in groupby(words)]


@pytest.mark.parametrize("way", ["file", "static", "unit 6"])
def test_the_log_keeps_its_place_in_a_file_as_in_a_pipe(way, build, tmp_path):
    if way == "static" and IS_SANITIZED:
        pytest.skip("the sanitizer does not link statically")
    program = build("chatty.f", *["-static"] * (way == "static"))
    piped = run(program, stderr=subprocess.STDOUT).out
    assert events(piped)[:5] == ["before", "problem", "during", "iteration", "during"]
    assert events(piped)[-5:] == ["Normal", "after", "before", "mode must", "after"]
    if way == "unit 6":
        ran = run(program, "log", cwd=tmp_path)
        assert ran.out == ""
        piped = piped.replace(ran.err, "")
    else:
        with open(tmp_path / "log", "w") as log:
            run(program, stdout=log, stderr=log)
    assert (tmp_path / "log").read_text() == piped


def test_a_c_program_may_use_signals_pipes_forks_and_threads(build):
    ran = run(build("busy_host.c", "-Wall", "-Wextra", "-pthread"))
    labels = "pipe", "ticking", "forked", "parent", "threads"
    printed = [number for label in labels for number in numbers(ran.out, label)]
    assert (printed, ran.err) == (approx([0, 1, 3, 4, 5, 6], abs=1e-6), "")
