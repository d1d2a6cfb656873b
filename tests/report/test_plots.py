"""Matplotlib's SVG repeats each piece of text in a comment, which shows what was drawn."""

import re

import pytest

from fsqp_cli.report.plots import draw_sweep
from tests.commands.running import INFEASIBLE, fsqp, written


def texts(path):
    return set(re.findall(r"<!-- (.*?) -->", path.read_text(encoding="utf-8")))


def drawn(tmp_path, *arguments):
    ran = fsqp(*arguments, "--plot", tmp_path / "p.svg")
    assert ran.code in (0, 1)
    return texts(tmp_path / "p.svg")


def test_two_variables_get_the_path_and_the_infeasible_region(tmp_path):
    expected = {"height", "diameter", "buckling", "infeasible", "iterates", "solution", "d0norm"}
    assert expected <= drawn(tmp_path, "solve", "truss")


def test_the_path_begins_at_the_start_that_was_given(tmp_path):
    # A line from the file's own start to the first iterate would be labelled as phase 1.
    assert "phase 1" not in drawn(tmp_path, "solve", "truss", "--start", "2000,60")


def test_the_contours_are_of_absolute_values_if_the_mode_says_so(tmp_path):
    text = "variables: {x: {lower: 2, start: 3}, y: {lower: 2, start: 3}}\nminimize: -1000 - x - y"
    words = drawn(tmp_path, "solve", written(tmp_path / "p.yaml", text), "--mode", 101)
    assert not any(word.startswith("-100") for word in words)
    assert any(word.startswith("100") for word in words)


def test_a_family_gets_its_error_curve(tmp_path):
    assert {"stopband", "active", "worst case"} <= drawn(tmp_path, "trace", "filter")


@pytest.mark.parametrize(("suffix", "magic"), [(".png", b"\x89PNG"), (".PDF", b"%PDF")])
def test_a_saved_trace_draws_in_any_format(tmp_path, suffix, magic):
    fsqp("solve", "hs071", "--trace", tmp_path / "t.jsonl")
    assert fsqp("trace", tmp_path / "t.jsonl", "--plot", tmp_path / f"p{suffix}").code == 0
    assert (tmp_path / f"p{suffix}").read_bytes().startswith(magic)


@pytest.mark.parametrize(
    "text",
    [
        INFEASIBLE,
        "variables: {x: 1, y: 1}\nminimize: x^3 + y\n",
        "variables: {x: 0, y: 0}\nconstraints: [x + y >= 1, x + y <= 0]\n",
        "variables: {x: {lower: 0, upper: 0}, y: -1}\nmaximize: x + sqrt(-y^2 - 1)\n",
    ],
)
def test_a_run_that_fails_is_still_drawn(tmp_path, text):
    assert "last point" in drawn(tmp_path, "solve", written(tmp_path / "p.yaml", text))


def test_names_are_not_read_as_formulas(tmp_path):
    text = "name: $\\nonsense{$ 漢\nvariables: {x: 2, y: 2}\nminimize: x^2 + y^2\n"
    path = written(tmp_path / "p.yaml", text + "constraints: {_edge: x + y >= 1}\n")
    words = drawn(tmp_path, "solve", path)
    assert "_edge" in words
    assert any(word.startswith("$\\nonsense{$ 漢: solved") for word in words)


def test_a_grid_gets_a_curve_for_each_other_value(tmp_path):
    rows = [
        {"file": "p", "parameters": {"a": a, "b": b}, "objective": a * b, "inform": a // 3}
        for a in (1, 2, 3)
        for b in (1, 2)
    ]
    draw_sweep(tmp_path / "p.svg", rows)
    assert {"a", "b = 1", "b = 2", "not solved"} <= texts(tmp_path / "p.svg")
