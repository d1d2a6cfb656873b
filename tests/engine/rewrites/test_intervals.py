"""Rows over whole intervals hold between any points, at the answer and on the way to it."""

from math import exp, log, pi, sin, sqrt

import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from tests.commands.running import fsqp
from tests.graph.differences import assert_gradients_agree
from tests.readers.yaml.support import load

FINE = np.linspace(0, 1, 200_001)
ABOVE = """\
variables: {c: {size: 3, start: %s}}
minimize: c @ [1, 1/2, 1/3]
constraints:
  above: c @ t^(0..2) >= tan(t) for all t in [0, 1]
"""


def shortfall(c):
    return (np.tan(FINE) - np.polyval(c[::-1], FINE)).max()


def solved(text, **options):
    file = load(text.replace("; ", "\n"))
    assert file.warnings == ()
    return fsqp_cli.solve(file.problem, **options)


LINE = (exp(1) - 1) * log(exp(1) - 1) / 2 + 1 - exp(1) / 2
ZETA = -log(0.05) / sqrt(pi**2 + log(0.05) ** 2)
XY = "variables: {x: 0, y: 0}; "
KNOWN = {
    "a line": (XY + "minimize: abs(exp(t) - x - y*t) for all t in [0, 1]", LINE),
    "tiny units": (
        XY + "minimize: abs(exp(1e6*t)/1e9 - x - y*t) for all t in [0, 1e-6]",
        LINE / 1e9,
    ),
    "a disc": (
        XY + "maximize: x + 2*y; constraints:;  - x*cos(t) + y*sin(t) <= 1 for all t in [0, 2*pi]",
        sqrt(5),
    ),
    "the worst of a maximum": (XY + "maximize: 1 - (x - t)^2 - y^2 for all t in [0, 1]", 0.75),
    "two worst cases": (
        XY + "minimize: max(x + y*t - t^2 for all t in [0, 1]) + x^2"
        " - min(x + y*t - t^2 for all t in [0, 1])",
        0.25,
    ),
    "a family": (
        "variables: {r: {size: 3}}; minimize: sum(r); constraints:;"
        "  - r[i] >= sin(i*t) for all t in [0, 0.2*i] for i in 1..3",
        sin(0.2) + sin(0.8) + 1,
    ),
    "arrays on two sides": (
        "variables: {a: [0, 0]}; maximize: sum(a); constraints:;"
        "  - -1 <= a*sin([1, 2]*t) <= 2 for all t in [0, 2]",
        2 - 1 / sin(4),
    ),
    "a free end": (
        "variables: {T: 0.1}; maximize: T; constraints:;  - t*(4 - t) <= 3 for all t in [0, T]",
        1,
    ),
    "overshoot": (
        "variables: {z: {start: 0.9, lower: 0.1, upper: 0.99}}; definitions: {w: sqrt(1 - z^2)};"
        " minimize: z; constraints:;"
        "  - -exp(-z*t)*(cos(w*t) + z/w*sin(w*t)) <= 5% for all t in [0, 30]",
        ZETA,
    ),
    "a spike with a kink": (
        "variables: {a: 0}; maximize: a; constraints:;"
        "  - a*max(0, 1 - abs(t - 0.777123)/0.0005) <= 1 for all t in [0, 1]",
        1,
    ),
    "a jump": (XY + "minimize: abs(x + y*t - (1 if t > 0.3 else 0)) for all t in [0, 1]", 0.5),
    "a guarded hole": (
        "variables: {a: 0}; minimize: abs(a - (sin(t)/t if t > 0 else 1)) for all t in [0, pi]",
        0.5,
    ),
    "pinned to 0 at an end": (
        "variables: {c: {size: 3}}; minimize: norm(c - [-1, 2, -3])^2; constraints:;"
        "  - c @ t^(1..3) >= 0 for all t in [0, 1]",
        1.5,
    ),
    "kinks as well": (
        XY + "minimize: abs(x) + 2*abs(y); constraints:;  - x + y*t >= sin(t) for all t in [0, 3]",
        1,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_optimum_is_reached(name):
    text, objective = KNOWN[name]
    result = solved(text)
    assert (result.status, result.feasible) == ("solved", True)
    assert result.objective == approx(objective, rel=1e-6, abs=0)


def test_a_filter_meets_its_ripple_between_the_points_where_one_on_a_grid_does_not():
    def excess(name):
        result = fsqp_cli.solve(fsqp_cli.load(name))
        bands = ((0.3 * FINE, 1), (0.35 + 0.65 * FINE, 0))
        gains = ((np.polynomial.chebyshev.chebval(np.cos(pi * w), result.x), g) for w, g in bands)
        return max(abs(gain - wanted).max() for gain, wanted in gains) / result.objective - 1

    assert excess("bands") < 1e-8 < 1e-6 < excess("lowpass")


def test_the_worst_points_of_a_best_polynomial_are_chebyshevs():
    result = solved(
        "variables: {c: {size: 4}}; minimize: abs(c @ t^(0..3) - t^4) for all t in [-1, 1]"
    )
    assert result.worst_points == {"f1": {"t": approx(-np.cos(np.arange(5) * pi / 4), abs=1e-5)}}
    assert result.multipliers["objectives"] == {"f1": approx(1)}


@pytest.mark.parametrize("start", [3, 0])
def test_each_iterate_speaks_of_the_whole_interval_and_stays_feasible(start):
    seen = []
    result = solved(ABOVE % start, callback=seen.append)
    assert [each.feasible for each in seen] == sorted(each.feasible for each in seen)
    assert sum(not each.feasible for each in seen) <= (0 if start else 3)
    for each in (*seen, result):
        assert each.violation == approx(max(shortfall(each.x), 0), abs=1e-10)
        assert each.feasible == (each.violation < 1e-9)
    assert result.multipliers["constraints"] == {"above": approx(1)}


@pytest.mark.parametrize("miter", [1, 4, 9, 14])
def test_an_early_stop_returns_a_point_that_holds(miter):
    result = solved(ABOVE % 3, miter=miter)
    assert (result.status, result.feasible) == ("iteration-limit", True)
    assert result.iterations <= miter
    assert shortfall(result.x) < 1e-9
    assert result.objective == approx(result.x @ [1, 1 / 2, 1 / 3])


@pytest.mark.parametrize("start", [3, 0])
def test_a_callback_or_the_clock_stops_the_run(start):
    assert solved(ABOVE % start, callback=lambda progress: True).status == "interrupted"
    result = solved(ABOVE % start, time_limit=1e-9)
    assert (result.status, result.feasible) == ("time-limit", shortfall(result.x) < 1e-9)


def test_a_conflict_between_the_first_points_is_found():
    row = "a >= exp(-((t - 0.3201)/0.001)^2) for all t in [0, 1]"
    result = solved(f"variables: {{a: {{upper: 0.5}}}}; minimize: a; constraints:;  spike: {row}")
    assert (result.status, result.feasible) == ("infeasible", False)
    assert result.violation == approx(1 - result.x[0])
    assert result.worst_points == {"spike": {"t": [approx(0.3201)]}}


def test_a_pole_that_the_start_hides_is_not_called_solved():
    text = "variables: {a: {lower: 1}, b: 0}; minimize: b; constraints:;"
    result = solved(text + "  - b >= 1/(t - a/3)^2 for all t in [0, a]")
    assert (result.status, result.feasible) == ("undefined", False)


def test_the_rows_as_written_have_their_gradients():
    block = load(ABOVE % 3).problem.inequalities
    x = np.array([0.1, 0.2, 2.0])
    assert block.values(x) == approx([shortfall(x)])
    assert_gradients_agree(block, x, np.eye(3))


def test_the_log_and_the_trace_show_each_refinement(tmp_path):
    (tmp_path / "p.yaml").write_text(ABOVE % 3)
    log = fsqp("solve", tmp_path / "p.yaml", "--iprint", 3, "--trace", tmp_path / "t").out
    count = log.count("interval: added")
    assert count == (tmp_path / "t").read_text().count('"refine"') > 0
    assert f"after {count} refinements" in log


@pytest.mark.parametrize("miter", [2, 4, 7])
def test_an_early_stop_reports_the_true_worst_case_whether_or_not_anybody_listens(miter):
    text = "variables: {c: {size: 4}}; minimize: abs(c @ t^(0..3) - exp(3*t)) for all t in [0, 1]"
    seen = []
    heard, unheard = solved(text, miter=miter, callback=seen.append), solved(text, miter=miter)
    assert unheard.objective == heard.objective == min(each.objective for each in seen)
    assert unheard.iterations == heard.iterations == len(seen)
    error = abs(np.polyval(unheard.x[::-1], FINE) - np.exp(3 * FINE)).max()
    assert unheard.objective == approx(error, rel=1e-8)
