"""Derivatives of solutions, against closed forms and against differences of solves."""

import math
import tracemalloc
from itertools import product

import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from tests.commands.running import INFEASIBLE, fsqp


@pytest.fixture
def solved(tmp_path):
    def solve(text, **options):
        (tmp_path / "p.yaml").write_text(text.replace("; ", "\n"))
        return fsqp_cli.solve(fsqp_cli.load(tmp_path / "p.yaml"), sensitivity=True, **options)

    return solve


X, XY = "variables: {x: 1}", "variables: {x: 1, y: 1}"
#: A value of p, the rest of the file, and the derivatives of the objective and of x.
CLOSED_FORMS = {
    "no constraint": (3, f"{X}; minimize: (x - p^2)^2 + p", 1, [6]),
    "zero": (0, f"{X}; minimize: (x - 2)^2 + p*x^2", 4, [-2]),
    "zero, squared": (0, f"{X}; minimize: (x - p^2)^2", 0, [0]),
    "tiny": (1e-13, f"{X}; minimize: (x - 2)^2 + p*x^2", 4, [-2]),
    "huge": (2e11, f"{X}; minimize: (x - p/1e11)^2 + x", 1e-11, [1e-11]),
    "a date": (1e6, f"{X}; minimize: (x - sin(p - 1e6))^2 + x", 1, [1]),
    "beside a large constant": (1, f"{X}; minimize: 1e8 + x^2 - 2*p*x", -2, [1]),
    "bound": (2, "variables: {x: {start: 9, lower: p^2}}; minimize: x^2", 32, [4]),
    "upper bound": (2, "variables: {x: {upper: 3*p}}; maximize: x", 3, [3]),
    "fixed": (2, "variables: {x: {lower: p, upper: p}, y: 0}; minimize: (y-x)^2 - x", -1, [1, 1]),
    "only a start": (2, "variables: {x: p}; minimize: (x - 1)^2", 0, [0]),
    "equality": (2, f"{XY}; minimize: x^2 + y^2; constraints: [x*y == p]", 2, [8**-0.5] * 2),
    "disc": (2, f"{XY}; maximize: x + y; constraints: [x^2 + y^2 <= p]", 0.5, [0.25] * 2),
    "vertex": (4, f"{XY}; maximize: 2*x + y; constraints: [x + y <= p, x <= 1]", 1, [0, 1]),
    "minimax": (3, f"{X}; minimize: [x^2, (x - p)^2]", 1.5, [0.5]),
    "maximin": (3, f"{X}; maximize: [x, p - 2*x]", 1 / 3, [1 / 3]),
    "absolute": (3, f"{X}; minimize: max(abs(x), abs(x - p))", 0.5, [0.5]),
    "median": (3, f"{X}; minimize: 0.8*abs(x) + abs(x - p) + abs(x - 9)", -0.2, [1]),
    "grid": (2, f"{X}; minimize: sum((x - t)^2 for t in linspace(0, p, 3))", 2, [0.5]),
    "exponent": (2, f"{X}; minimize: (x - 2^p)^2", 0, [4 * math.log(2)]),
    "floor between steps": (2.5, f"{X}; minimize: (x - floor(p))^2 + p", 1, [0]),
    "condition that holds": (2, f"{X}; minimize: (x - (p if p > 1 else 0))^2", 0, [1]),
    "repeated row": (2, f"{X}; minimize: x^2; constraints: [x >= p, 2*x >= 2*p]", 4, [1]),
    "repeated equality": (2, f"{X}; minimize: x^2; constraints: [x == p, 3*x == 3*p]", 4, [1]),
    "idle elsewhere": (2, f"{XY}; minimize: (x-p)^2 + y^2; constraints: [y >= 0]", 0, [1, 0]),
    "row that turns nonlinear": (0, f"{X}; maximize: x; constraints: [x + p*x^2 <= 2]", -4, [-4]),
    "rows that unpack otherwise": (0, f"{X}; minimize: p*x + max(abs(x), abs(x - 4))", 2, [0]),
    "no objective": (4, f"{X}; constraints: [x^2 == p]", None, [0.25]),
    # The line x + y t touches the parabola at t = p, which moves.
    "tangent": (
        0.3,
        f"{XY}; minimize: x + p*y; constraints:; - x + y*t >= -t^2 for all t in [0, 1]",
        -0.6,
        [0.6, -2],
    ),
    "end of an interval": (
        2,
        f"{X}; minimize: x; constraints:; - x >= t^2 for all t in [0, p]",
        4,
        [4],
    ),
    # The best line to t² on [0, p] is p t - p²/8, and errs by p²/8.
    "worst case": (2, f"{XY}; minimize: abs(x + y*t - t^2) for all t in [0, p]", 0.5, [-0.5, 1]),
    "long sum": (
        2,
        "variables: {x: {size: 100}}; minimize: sum(x^2) + (sum(x) - p)^2",
        4 / 101,
        [1 / 101] * 100,
    ),
}


@pytest.mark.parametrize(("p", "text", "objective", "x"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_closed_forms(solved, p, text, objective, x):
    result = solved(f"parameters: {{p: {p}}}; {text}")
    assert not result.no_sensitivity
    found, least = result.sensitivities["p"], 1e-8 / max(p, 1)
    expected = None if objective is None else approx(objective, rel=1e-6, abs=least)
    assert found["objective"] == expected
    assert found["x"] == approx(x, rel=1e-6, abs=least)


ABSENT = {
    "size": (3, "variables: {x: {size: p}}; minimize: sum((x - 1)^2)", "a size"),
    "index": (1, "variables: {x: [1, 2]}; minimize: sum(x^2) + x[p]", "an index"),
    "filter": (2, f"{X}; minimize: x^2; constraints:; - x >= i for i in 1..3 if i <= p", "form"),
    "floor": (2, f"{X}; minimize: (x - floor(p))^2", "jump"),
    "switch": (1, f"{X}; minimize: (x - (1 if p == 1 else 2))^2", "jump"),
    "kink": (1, f"{X}; minimize: (x - max(p, 1))^2", "kink"),
    "slight kink": (0, f"{X}; minimize: (x - p - abs(p)/100)^2", "kink"),
    "root": (0, f"{X}; minimize: (x - sqrt(p))^2", "one side"),
    "infinite": ("inf", "variables: {x: {upper: p}}; minimize: x^2", "infinite"),
    "two limits": (1, f"{X}; minimize: x; constraints: [x >= p, x >= 1]", "degenerate"),
    "tie": (
        1,
        "variables: {x: {lower: 0}, y: {lower: 0}}; minimize: p*x + y; constraints: [x + y == 1]",
        "not unique",
    ),
    "valley": (0, f"{XY}; minimize: (x*y - 2)^2 + p*x", "not unique"),
}


@pytest.mark.parametrize(("p", "text", "reason"), ABSENT.values(), ids=ABSENT)
def test_no_number_where_there_is_no_derivative(solved, p, text, reason):
    result = solved(f"parameters: {{p: {p}}}; {text}")
    assert result.status == "solved" and not result.sensitivities
    assert reason in result.no_sensitivity["p"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("variables: {x: {start: 3, lower: 1}}; minimize: (x - p)^2 + 2*p", "degenerate"),
        (f"{X}; minimize: (x - p)^2 + 2*p; constraints: [x^2 <= 1]", "degenerate"),
        (
            "variables: {x: {lower: 0}, y: {lower: 0}, z: 3}; "
            "minimize: x^2 + y^2 + 4*x*y + 2*z; constraints: [z >= p]",
            "degenerate",
        ),
        (f"{XY}; minimize: (x + y - p)^2 + 2*p", "not unique"),
        (f"{XY}; minimize: 2*(x + y); constraints: [x + y >= p]", "not unique"),
    ],
)
def test_the_objective_may_have_a_derivative_where_x_has_none(solved, text, reason):
    result = solved(f"parameters: {{p: 1}}; {text}")
    assert result.sensitivities["p"] == {"objective": approx(2), "x": None}
    assert reason in result.no_sensitivity["p"]


def test_a_flat_minimum_gives_no_slope_of_x(solved):
    result = solved(f"parameters: {{p: 0}}; {X}; minimize: x^4 - p*x")
    assert result.sensitivities.get("p", {}).get("x") is None
    assert "flat" in result.no_sensitivity["p"]


def test_through_other_parameters_and_with_overrides(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "parameters: {a: 2, b: a^2, v: [b, 1]}\nvariables: {x: 0}\nminimize: (x - v[1] - a)^2"
    )
    for given, by_a in (({}, 5), ({"a": 3}, 7), ({"b": 1}, 1), ({"b": "10*a"}, 11)):
        found = fsqp_cli.solve(fsqp_cli.load(tmp_path / "p.yaml", given), sensitivity=True)
        assert {k: v["x"][0] for k, v in found.sensitivities.items()} == approx({"a": by_a, "b": 1})


def test_the_mode_that_takes_absolute_values(solved):
    result = solved(f"parameters: {{p: 3}}; {X}; minimize: [x, x - p]", mode=101)
    assert result.sensitivities["p"] == {"objective": approx(0.5), "x": approx([0.5])}


@pytest.mark.parametrize(
    ("name", "size", "step"),
    # Over a whole interval, a solve leaves more error in x, which takes a longer step to outweigh.
    [("truss", {}, 1e-3), ("weld", {}, 1e-3), ("controller", {}, 2e-2)],
)
def test_against_differences_of_solves(name, size, step):
    problem = fsqp_cli.load(name, size)
    result = fsqp_cli.solve(problem, sensitivity=True)
    assert result.sensitivities
    for key, found in result.sensitivities.items():
        value = problem.written.parameters[key]
        up, down = (
            fsqp_cli.solve(fsqp_cli.load(name, size | {key: value * factor}), start=result.x)
            for factor in (1 + step, 1 - step)
        )
        rise = (up.objective - down.objective) / (2 * step)
        assert found["objective"] * value == approx(rise, rel=step / 10, abs=1e-6)
        assert found["x"] * value == approx(
            (up.x - down.x) / (2 * step), abs=1e-3 * abs(result.x).max()
        )


def test_a_large_problem_takes_no_dense_matrix(tmp_path):
    """The mean of x is held at p, against springs that pull it to 0."""
    n = 20_000
    (tmp_path / "p.yaml").write_text(
        f"parameters: {{p: 3}}\nvariables: {{x: {{size: {n}, start: 3, lower: 0}}}}\n"
        "minimize: mean(x^2) + sum(diff(x)^2)\nconstraints: [mean(x) == p]"
    )
    problem = fsqp_cli.load(tmp_path / "p.yaml")
    tracemalloc.start()
    found = fsqp_cli.solve(problem, sensitivity=True).sensitivities["p"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found["objective"] == approx(6) and found["x"] == approx(np.ones(n))
    assert peak < n * n / 2


def test_limits_that_repeat_one_another_along_a_trajectory():
    """Once the rocket is dry, both its mass and its thrust are at their bounds."""
    result = fsqp_cli.solve(fsqp_cli.load("rocket"), sensitivity=True)
    masses = np.array([name.startswith("mass") for name in result._labels.components()])
    assert result.sensitivities["dry"]["x"][masses][-100:] == approx(np.ones(100))


def test_data_are_kept_as_they_were_loaded(tmp_path):
    (tmp_path / "d.csv").write_text("y\n1\n3\n")
    (tmp_path / "p.yaml").write_text(
        "data: d.csv\nparameters: {p: 1}\nvariables: {x: 0}\nminimize: sum((x - p*y)^2)"
    )
    problem = fsqp_cli.load(tmp_path / "p.yaml")
    (tmp_path / "d.csv").unlink()
    assert fsqp_cli.solve(problem, sensitivity=True).sensitivities["p"]["x"] == approx([2])


def test_the_command(tmp_path):
    path = tmp_path / "p.yaml"
    path.write_text("parameters: {n: 2, a: 3}\nvariables: {x: {size: n}}\nminimize: sum((x - a)^2)")
    for more in ((), ("--starts", 2, "--jobs", 1)):
        data = fsqp("solve", path, "--sensitivity", "--json", *more).json
        assert data["sensitivities"] == {"a": {"objective": approx(0), "x": approx([1, 1])}}
        assert data["no_sensitivity"] == {"n": "it sets a size or an index"}
    assert "sensitivities" not in fsqp("solve", path, "--json").json
    out = fsqp("solve", path, "--sensitivity").out
    assert out.startswith(fsqp("solve", path).out) and "No derivative for n: it sets a size" in out
    assert np.array(out.splitlines()[-3].split()[1:], float) == approx([3, 0, 1, 1])


def test_vectors_and_tables(tmp_path):
    """The solution of least squares is linear in b, and its slope along A has a closed form too."""
    A, b = np.array([[2.0, 1], [0, 3], [1, 1]]), np.array([1.0, 2, 4])
    (path := tmp_path / "p.yaml").write_text(
        f"parameters: {{A: {A.tolist()}, b: {b.tolist()}, top: [9, inf]}}\n"
        "variables: {x: {upper: top}}\nminimize: sum((A@x - b)^2)"
    )
    result = fsqp_cli.solve(fsqp_cli.load(path), sensitivity=["top", "b", "A"])
    found, r = result.sensitivities, A @ result.x - b
    assert found["b"]["x"] == approx(np.linalg.pinv(A).T, abs=1e-12)
    assert found["A"]["objective"] == approx(2 * np.outer(r, result.x))
    assert result.no_sensitivity == {"top[2]": "it is infinite"}
    data = fsqp("solve", path, "--sensitivity-of", "b,A", "--json").json["sensitivities"]
    assert data["b[2]"]["objective"] == approx(-2 * r[1]) and len(data) == 9
    assert "no parameter or column 'c'" in fsqp("solve", path, "--sensitivity-of", "c").err


@pytest.mark.parametrize("curve", ["spline", "pchip"])
def test_the_table_of_a_curve(curve):
    table = {"xs": np.array([0, 1, 2.5, 4]), "ys": np.array([3, 1.2, 0.4, 0.1])}
    goal = f"{curve}(x, xs, ys) + x^2/4"
    problem = fsqp_cli.load({"parameters": table, "variables": {"x": 1.2}, "minimize": goal})
    found = fsqp_cli.solve(problem, sensitivity=[*table]).sensitivities
    for name, step in product(table, 1e-3 * np.eye(4)):
        up, down = (
            fsqp_cli.solve(problem, parameters={name: table[name] + s}) for s in (step, -step)
        )
        assert step @ found[name]["x"] == approx((up.x - down.x) / 2, abs=1e-6)
        rise = (up.objective - down.objective) / 2
        assert step @ found[name]["objective"] == approx(rise, abs=1e-8)


def test_an_unsolved_run_has_none(tmp_path):
    (tmp_path / "p.yaml").write_text("parameters: {a: 1}\n" + INFEASIBLE)
    ran = fsqp("solve", tmp_path / "p.yaml", "--sensitivity", "--json")
    assert (ran.code, ran.json["sensitivities"]) == (1, {})
    assert "infeasible" in ran.json["no_sensitivity"]["a"]
