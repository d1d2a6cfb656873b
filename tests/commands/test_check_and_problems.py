import pytest

from fsqp_cli.readers.bundled import bundled_problems
from tests.commands.running import fsqp, written

MIXED = """\
variables: {x: {start: 3, upper: 2}, y: 1}
maximize: {gain: x*y}
constraints: {line: x + y <= 5, disc: x^2 + y^2 <= 4, curve: x*y == 7, root: sqrt(-y) <= 1}
"""


def test_check_shows_kinds_values_and_violations(tmp_path):
    ran = fsqp("check", written(tmp_path / "p.yaml", MIXED))
    lines = [" ".join(line.split()) for line in ran.out.splitlines()]
    assert ran.code == 0
    assert {
        "goal: maximize 1 objective",
        "x 3 -inf 2 1.0e+00",
        "gain as written 3",
        "line linear inequality -1 0",
        "disc nonlinear inequality 6 6.0e+00",
        "curve nonlinear equality -4 4.0e+00",
        "root nonlinear inequality undefined -",
        "The start violates 1 bound. The start violates 3 constraints.",
    } <= set(lines)


def test_check_heeds_a_mode_that_takes_absolute_values(tmp_path):
    path = written(tmp_path / "p.yaml", "variables: {x: 1}\nminimize: x\noptions: {mode: 101}\n")
    assert "absolute value" in fsqp("check", path).out


def test_check_prints_gradients_on_request():
    formula = "d f1 / d x[3] = x[1]*x[4] + 1"
    assert formula in fsqp("check", "hs071", "--gradients").out
    assert formula not in fsqp("check", "hs071").out


def test_problems_lists_each_with_its_suite_and_description():
    rows = [line.split(maxsplit=2) for line in fsqp("problems").out.splitlines()[1:]]
    assert [row[0] for row in rows] == list(bundled_problems())
    assert next(row for row in rows if row[0] == "hs071")[1:] == [
        "hs",
        "Cubic objective on a sphere, with a lower limit on the product of the variables.",
    ]


def test_problems_prints_the_file_itself():
    assert fsqp("problems", "truss") == (0, bundled_problems()["truss"].read_text(), "")
    assert "--copy" in fsqp("problems", "thermistor").err


def test_an_unknown_problem_gets_a_suggestion():
    ran = fsqp("problems", "trus")
    assert ran.code == 2
    assert "'truss'" in ran.err


def test_copy_brings_the_data_and_keeps_edits(tmp_path):
    copy = tmp_path / "new" / "thermistor.yaml"
    assert fsqp("problems", "thermistor", "--copy", copy.parent).code == 0
    assert fsqp("solve", copy, "--json").json["objective"] == pytest.approx(0.03323249358)
    copy.write_text("edited")
    assert fsqp("problems", "thermistor", "--copy", copy.parent).code == 2
    assert copy.read_text() == "edited"
