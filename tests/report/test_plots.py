"""Matplotlib's SVG repeats each piece of text in a comment, which shows what was drawn."""

import io
import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.font_manager import findSystemFonts, get_font

import fsqp_cli
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from fsqp_cli.report.plots import draw_sweep, fit
from fsqp_cli.report.plots.fonts import cover_all_letters
from fsqp_cli.report.plots.path import draw as draw_path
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


FIT = """\
parameters:
  sigma: [1, 2, 1, 3, 1]
  hours: [0, 1, 2, 4, 9]
  level: [1.2, 2.9, 5.1, 9.3, 18.8]
variables: {a: 1, b: 1}
minimize: """


@pytest.mark.parametrize(
    "objective",
    [
        "sum((a + b*hours - level)^2)",
        "sum(((level[i] - a - b*hours[i])/sigma[i])^2 for i in 1..5)",
        "sum((level - (a + b*hours))^2) + 0.1*b^2",
        "sum(abs(a + b*hours - level))",
        "max(abs(level - a - b*hours))",
    ],
)
def test_a_fit_is_found_however_it_is_written(tmp_path, objective):
    file = compile_source(locate(str(written(tmp_path / "p.yaml", FIT + objective))))
    curve = fit.curve_of(file, np.array([1.0, 2.0]))
    assert (curve.name, curve.found.name) == ("hours", "level")
    hours, level = curve.line
    assert len(hours) > 100 and level == pytest.approx(1 + 2 * hours)


def test_a_recursion_is_drawn_against_its_times(tmp_path):
    text = FIT + (
        "sum((state(i) - level[i])^2 for i in 1..5)\ndefinitions:\n"
        "  state(i): a if i == 1 else state(i-1) + b*(hours[i] - hours[i-1])"
    )
    file = compile_source(locate(str(written(tmp_path / "p.yaml", text))))
    curve = fit.curve_of(file, np.array([1.0, 2.0]))
    assert curve.name == "hours" and curve.line[1] == pytest.approx([1, 3, 5, 9, 19])


def test_a_fit_to_a_table_by_label(tmp_path):
    written(tmp_path / "d.csv", "Run,Load,Sag\nA,1,1.1\nB,2,3.9\nC,4,16.5\nD,3,9.2\n")
    text = "data: {csv: d.csv, key: Run}\nvariables: {c: 1}\n"
    text += "minimize: sum((c*Load[r]^2 - Sag[r])^2 for r in Run)"
    curve = fit.curve_of(
        compile_source(locate(str(written(tmp_path / "p.yaml", text)))), np.ones(1)
    )
    assert curve.name == "Load" and curve.line[1] == pytest.approx(curve.line[0] ** 2)


def test_a_plan_is_no_fit():
    assert fit.curve_of(compile_source(locate("diet")), np.ones(7)) is None


def test_a_fit_shows_its_data_and_residuals(tmp_path):
    assert {"ohms", "celsius", "fit", "residual"} <= drawn(tmp_path, "solve", "thermistor")


def test_long_arrays_are_drawn_against_their_indices(tmp_path):
    text = (
        "variables: {u: {index: 100..120, upper: 1}, v: {size: [10, 8]}, w: {size: [2, 10]}}\n"
        "definitions: {twice: 2*u}\nminimize: sum((u - 2)^2) + sum(v^2) + sum(w^2)"
    )
    words = drawn(tmp_path, "solve", written(tmp_path / "p.yaml", text))
    assert {"index of u", "110", "bound", "second index of v", "w[2,:]", "twice"} <= words


def test_a_constraint_is_drawn_over_its_interval(tmp_path):
    assert {"w", "robust", "worst points", "limit"} <= drawn(tmp_path, "solve", "controller")


def test_contour_labels_lie_in_the_feasible_set_and_above_the_shade():
    problem, axes = fsqp_cli.load("truss"), Figure().subplots()
    draw_path(axes, problem, [], fsqp_cli.solve(problem))
    assert len(axes.texts) > 3
    for label in axes.texts:
        assert problem.inequalities.values(np.array(label.get_position())).max() < 0
        assert label.zorder > max(each.zorder for each in axes.collections)


def test_letters_are_drawn_in_an_installed_font_that_has_them():
    if not any(get_font(each).get_char_index(ord("漢")) for each in findSystemFonts()):
        pytest.skip("no Chinese font is installed")
    figure = Figure()
    figure.suptitle("漢")
    cover_all_letters(figure)
    with warnings.catch_warnings(action="error", category=UserWarning):
        figure.savefig(io.BytesIO())
    assert len(figure.texts[0].get_fontfamily()) == 2
