import csv

import pytest

from tests.commands.running import PARABOLA, fsqp, written


def test_a_grid_gives_each_rows_parameters_and_variables(tmp_path):
    text = "parameters: {a: 0, b: 0, c: 0}\nvariables: {x: 0}\nminimize: (x - a*b - c)^2\n"
    path, output = written(tmp_path / "p.yaml", text), tmp_path / "r.csv"
    grid = ("--vary", "a=1..2", "--vary", "b=[10, 20]", "--set", "c=0.5")
    ran = fsqp("sweep", path, *grid, "-j", 1, "-o", output)
    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert [(float(r["a"]), float(r["b"])) for r in rows] == [(1, 10), (1, 20), (2, 10), (2, 20)]
    assert [float(row["x"]) for row in rows] == pytest.approx([10.5, 20.5, 20.5, 40.5])
    assert ran.code == 0
    assert ran.out.split()[:6] == ["a", "b", "status", "objective", "iter", "x"]


def test_a_bad_point_costs_one_row_and_is_drawn_as_such(tmp_path):
    plot = tmp_path / "p.svg"
    ran = fsqp("sweep", "filter", "--vary", "n=[4.5, 5]", "-j", 1, "--json", "--plot", plot)
    assert ran.code == 1
    assert [(row["parameters"], row["verdict"]) for row in ran.json] == [
        ({"n": 4.5}, "error"),
        ({"n": 5}, "unchecked"),
    ]
    assert all(f"<!-- {text} -->" in plot.read_text() for text in ("not solved", "tap[5]"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--vary", "b=1..2"], "no parameter 'b'"),
        (["--vary", "a=2..1"], "at least one number"),
        (["--vary", "a=[1, inf]"], "finite"),
        (["--vary", "a=1..400", "--vary", "b=1..400"], "160,000 points"),
        (["--vary", "a=1..2", "--set", "a=1"], "both"),
    ],
)
def test_bad_sweeps_are_refused(tmp_path, arguments, cause):
    ran = fsqp("sweep", written(tmp_path / "p.yaml", PARABOLA), "-j", 1, *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


def test_each_point_starts_from_the_last():
    sweep = ("sweep", "weld", "--vary", "P=linspace(5000, 7000, 27)", "--json")
    warm, apart, cold = (fsqp(*sweep, *more).json for more in (("-j", 1), ("-j", 2), ("--cold",)))
    assert [row["x"] for row in warm] == [row["x"] for row in apart]
    assert [row["objective"] for row in warm] == pytest.approx([row["objective"] for row in cold])
    steps = [sum(row["iterations"] for row in rows) for rows in (warm, cold)]
    assert steps[0] < 0.7 * steps[1]
