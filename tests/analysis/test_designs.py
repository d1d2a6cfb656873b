"""Whole designs, checked by analyses that share no code with the solver."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
import yaml
from pytest import approx

import fsqp_cli
from fsqp_cli import load, loads, solve
from fsqp_cli.readers.bundled import bundled_problems

HERE = Path(__file__).parent


def iterates(problem, **options):
    seen = []
    result = solve(problem, callback=seen.append, **options)
    return result, [each.x for each in seen if each.phase == 2]


@pytest.mark.parametrize("path", sorted(HERE.glob("*.yaml")), ids=lambda path: path.stem)
def test_expected_values(path):
    result = solve(load(path))
    assert result.status == "solved"
    expected = yaml.safe_load(path.read_text())["expected"]["objective"]
    assert result.objective == approx(expected, rel=2e-5)


@pytest.mark.parametrize("algorithm", ["auto", "interior"])
def test_every_iterate_of_the_ten_bar_truss_is_safe(algorithm):
    result, points = iterates(load("ten-bar"), algorithm=algorithm)
    data = yaml.safe_load(bundled_problems()["ten-bar"].read_text())["parameters"]
    root = {"s": 0.5**0.5, "-s": -(0.5**0.5)}
    B = np.array([[root.get(entry, entry) for entry in row] for row in data["B"]])
    L = np.r_[[360] * 6, [360 * 2**0.5] * 4]
    assert len(points) > 5
    for area in points:
        u = np.linalg.solve(B.T * (1e4 * area / L) @ B, data["load"])
        assert abs(u).max() <= 2 + 1e-12 and abs(1e4 * B @ u / L).max() <= 25 + 1e-11
    assert result.status == "solved"
    assert min(abs(result.objective / np.array([5060.85366, 5076.6693]) - 1)) < 2e-5


def test_a_long_chain_of_springs_keeps_its_limit():
    """It is large enough for the engine to get the displacements as variables."""
    n = 200
    problem = loads(
        "parameters: {D: [[1]], f: [1]}\nvariables: {k: {size: len(f), start: 500, lower: 0.01}}\n"
        "minimize: sum(k)\nconstraints:\n- solve(D' @ diag(k) @ D, f)[len(f)] <= 1",
        {"D": np.eye(n) - np.eye(n, k=-1), "f": np.full(n, 1 / n)},
    )
    result, points = iterates(problem)
    force = np.arange(n, 0, -1) / n
    assert result.status == "solved"
    assert result.objective == approx(np.sqrt(force).sum() ** 2, rel=1e-6)
    assert len(points) > 3 and max((force / k).sum() for k in points) <= 1


#: A joint held by three bars at 0, 60 and 120 degrees. The trace of K is the sum of the areas.
JOINT = """
parameters:
  B: "[cos(k*pi/3), sin(k*pi/3)] for k in 0..2"
variables: {a: {start: [3, 5, 9], lower: 0.01}}
definitions:
  K: B' @ diag(a) @ B
"""


@pytest.mark.parametrize(
    ("rest", "objective"),
    [
        ("minimize: sum(a)\nconstraints: [min(eig(K)) >= 1]", 2),
        ("maximize: min(eig(K))\nconstraints: [sum(a) <= 2]", 1),
        ("minimize: max(eig(K))\nconstraints: [sum(a) == 2]", 1),
        ("minimize: sum(a)\nconstraints:\n- min(eig(K, (1 + sum(a)/4)*eye(2))) >= 2/3", 2),
    ],
)
def test_a_double_eigenvalue(rest, objective):
    result = solve(loads(JOINT + rest))
    assert result.status == "solved"
    assert result.objective == approx(objective, rel=2e-6)
    assert result.x == approx([2 / 3] * 3, rel=1e-4)


def test_the_fastest_mixing_chain_on_a_star():
    """Four eigenvalues meet. Xiao and Boyd (2004) give (n - 1)/(n + 1) for n nodes."""
    result = solve(
        loads(
            "parameters: {B: [[1]]}\nvariables: {w: [0.1, 0.2, 0.05, 0.15, 0.12]}\n"
            "definitions: {e: eig(eye(6) - B' @ diag(w) @ B - 1/6)}\nminimize: [max(e), -min(e)]",
            {"B": np.hstack([np.ones((5, 1)), -np.eye(5)])},
        )
    )
    assert result.status == "solved"
    assert result.objective == approx(5 / 7, rel=2e-6)


def test_a_modulus_that_starts_at_zero():
    result = solve(
        loads("variables: {a: 0, b: 0}\nmaximize: 3*a + 4*b\nconstraints: [abs(a + j*b) <= 1]")
    )
    assert result.status == "solved" and result.objective == approx(5)


def test_a_solve_at_every_frequency():
    """The peak of x'' + c x' + x = f is 1/(c sqrt(1 - c^2/4))."""
    result = solve(
        loads(
            "variables: {c: {start: 1, lower: 0.01}}\nminimize: c\nconstraints:\n"
            "- abs(solve(j*w*eye(2) - [[0, 1], [-1, -c]], [0, 1])[1]) <= 2 for all w in [0.1, 10]"
        )
    )
    assert result.status == "solved"
    assert result.objective == approx(np.sqrt(2 - np.sqrt(3)), rel=1e-6)


INSIDE = """
parameters: {p: 0, q: 0, top: 3}
variables: {x: 0}
tolerances: {p: 1, q: 1}
maximize: x
constraints:
  hill: x + 2 - (p - x/4)^2 - (q + 0.3)^2 <= top
"""


def test_a_worst_case_inside_the_box():
    result = solve(loads(INSIDE))
    assert result.status == "solved" and result.objective == approx(1, rel=1e-6)
    assert "hill at p = 0.25, q = -0.3" in result.message
    worst = result.to_dict()["worst_points"]["hill"]
    assert [*worst["p"], *worst["q"]] == approx([0.25, -0.3], abs=1e-5)


def test_the_objective_is_the_worst():
    result = solve(loads("variables: {x: 3}\ntolerances: {x: 0.5}\nminimize: exp(x) - x"))
    assert result.status == "solved"
    assert result.x == approx([-np.log(2 * np.sinh(0.5))], abs=1e-6)
    assert result.objective == approx(np.exp(result.x[0] + 0.5) - result.x[0] - 0.5)


def test_every_iterate_of_the_shaft_holds_at_every_corner():
    _, points = iterates(load(HERE / "shaft-tolerance.yaml"))
    assert points
    for (outer, inner), a, b in product(points, (-0.3, 0.3), (0.99, 1.01)):
        D, d = outer + a, inner * b
        assert np.pi * (D**4 - d**4) / (16 * D) * 240 * 0.92 >= 4e6 * (1 - 1e-12)
        assert D - d >= 6 - 1e-12


def test_twenty_tolerances_through_a_solve():
    """Springs in series are softest when each is."""
    problem = loads(
        "parameters: {D: [[1]], f: [1]}\nvariables: {k: {size: 20, start: 50, lower: 1}}\n"
        "tolerances: {k: 5%}\nminimize: sum(k)\n"
        "constraints:\n- solve(D' @ diag(k) @ D, f)[20] <= 1",
        {"D": np.eye(20) - np.eye(20, k=-1), "f": np.eye(20)[-1]},
    )
    result = solve(problem)
    assert result.status == "solved" and result.objective == approx(400 / 0.95 * 1.05, rel=1e-6)


def test_other_parameters_with_tolerances():
    problem = loads(INSIDE)
    found = [fsqp_cli.solve(problem, parameters={"top": top}).objective for top in (2.5, 4, 7)]
    # At the last, the peak has left the box.
    assert found == approx([0.5, 2, 12 - 4 * np.sqrt(3)], rel=1e-6)
