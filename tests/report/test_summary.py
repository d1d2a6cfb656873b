"""The summary on a terminal, the table of `--output`, and the wrapping of warnings."""

import csv

import pytest
from pytest import approx

import fsqp_cli
from fsqp_cli.report.screen import Screen
from fsqp_cli.report.streams import wrapped
from fsqp_cli.report.summary import show_summary
from tests.commands.running import INFEASIBLE, fsqp

PLAN = """\
parameters: {most: 4}
variables: {x: {start: 1, lower: 0, upper: 3}, y: 0, z: 0}
definitions: {total: x + y, pair: [x, 2*y]}
maximize: {profit: 5*x + 2*y - (z - 9)^2}
constraints:
  budget: most >= total
  spread: 1 <= x^2 - y <= 20
  "=cap": abs(z) <= 7
""".replace("[x, 2*y]", '"[x, 2*y]"')


@pytest.fixture
def path(tmp_path):
    (tmp_path / "p.yaml").write_text(PLAN)
    return tmp_path / "p.yaml"


@pytest.fixture
def summary(path, capsys):
    def lines(text):
        path.write_text(text)
        problem = fsqp_cli.load(path)
        show_summary(Screen(), problem, fsqp_cli.solve(problem))
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_it_is_in_the_users_words(summary):
    lines = summary(PLAN)
    assert lines[1].startswith("p: solved") and "3 constraints have room." in lines
    assert {"profit 13", "x 3 at upper bound 3", "y 1", "total 4", "pair[2] 2"} < set(lines)
    assert {"budget 4 >= 4 2", "=cap.upper 7 <= 7 4"} < set(lines)


def test_large_families_are_summarised(summary):
    lines = summary(
        "variables: {x: {size: 50, lower: 3}}\nminimize: sum(x^2)\n"
        "constraints:\n  floor: x[i] >= i for i in 11..50"
    )
    assert {"x (50) 3 to 50 10 at lower bound", "floor (40 of 40) 22 to 100"} < set(lines)
    assert "floor[50] 50 >= 50 100" in lines and len(lines) < 20


def test_sides_over_an_interval_are_those_at_its_worst_point(summary):
    lines = summary(
        "variables: {a: 9}\nminimize: a\nconstraints:\n  over: a + t^2 >= 4*t for all t in [0, 3]"
    )
    assert "over 8 >= 8 1 at t = 2" in lines


def test_an_infeasible_run_shows_what_fails(summary):
    lines = summary(INFEASIBLE)
    assert lines[1].startswith("p: infeasible") and lines[-2].startswith("violated")
    assert lines[-1].startswith("never") and lines[-1].endswith("<= -1")


def test_a_pipe_gets_no_summary(path):
    assert fsqp("solve", path).out.rstrip().endswith("You have obtained a solution !!")


def test_a_table_of_the_result(path):
    target = path.with_name("r.CSV")
    assert fsqp("solve", path, "-o", target, "--sensitivity").code == 0
    rows = {row["name"]: row for row in csv.DictReader(target.read_text().splitlines())}

    def numbers(name, *titles):
        return [float(rows[name][title]) for title in titles]

    assert rows["solved"]["kind"] == "status"
    assert numbers("profit", "value", "d/d most") == approx([13, 2])
    assert numbers("x", "value", "upper", "price") == approx([3, 3, 3])
    assert numbers("pair[2]", "value") == approx([2])
    assert numbers("spread.lower", "left", "right", "value") == approx([1, 8, -7])
    assert numbers("'=cap.lower", "left", "right") == approx([-7, 7])
    assert (rows["budget"]["relation"], rows["budget"]["state"]) == ("at least", "binding")


@pytest.mark.parametrize("name", ["r.csv", "r.md", "r.txt"])
def test_what_is_saved_is_a_start(path, name):
    target = path.with_name(name)
    fsqp("solve", "diet", "-o", target)
    assert target.read_text()[0] == {"r.csv": "k", "r.md": "|", "r.txt": "{"}[name]
    started = fsqp("solve", "diet", "--start", target, "--miter", 1, "--json").json
    assert started["x"] == approx(fsqp("solve", "diet", "--json").json["x"])


def test_json_is_a_start_whatever_its_name(path):
    path.with_name("r.csv").write_text(fsqp("solve", path, "--json").out)
    assert fsqp("solve", path, "--start", path.with_name("r.csv")).code == 0


def test_a_workbook_is_refused(path):
    ran = fsqp("solve", path, "-o", path.with_name("r.xlsx"))
    assert (ran.code, ran.out) == (2, "") and ".csv" in ran.err
    assert not path.with_name("r.xlsx").exists()


def test_warnings_wrap_at_words_and_keep_their_caret():
    cause, source = "no objective or constraint uses the variable", "    " + "x + " * 20 + "y + 1"
    *words, line, caret = wrapped([cause, source, " " * source.index("y") + "^"], 30)
    assert " ".join(words) == cause and max(map(len, [*words, line])) <= 30
    assert line[caret.index("^")] == "y"


def test_a_simulation_is_summed_up_without_another_call(path, capsys):
    path.write_text(
        "functions: {stress: {arguments: 1}}\nparameters: {most: 4}\nvariables: {x: 1}\n"
        "maximize: x\nconstraints: {safe: stress(x) <= most}"
    )
    calls = []
    problem = fsqp_cli.load(path, functions={"stress": lambda x: calls.append(x) or x**2})
    result = fsqp_cli.solve(problem)
    show_summary(Screen(), problem, result)
    assert "safe 4 <= 4 0.25" in " ".join(capsys.readouterr().out.split())
    assert len(calls) == result.calls
