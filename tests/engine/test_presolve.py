"""Presolve is undone for the user, and linear rows are said to conflict only with a proof."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.conflict import linear_conflict
from fsqp_cli.engine.methods.interior.presolve import Presolve
from tests.engine.random_programs import random_program
from tests.engine.support import problem, solve

TARGET = np.array([3, -1, 2, 5, 0.5])
#: The rows, the variables that presolve should fix, and the nearest point to the target.
REDUCIBLE = {
    "fixed": (["x[4] + x[5] <= 3"], [], [3, 0, 2, 2, 1]),
    "singleton": (["2*x[1] == 3", "x[1] + x[3] <= 2"], [0], [1.5, 0, 0.5, 4, 1]),
    "chain": (
        ["x[1] + x[5] == 2", "x[2] - 2*x[1] == 1", "x[2] + x[3] == 4"],
        [0, 1, 2],
        [1, 3, 1, 4, 1],
    ),
    "forced to lower": (["x[1] + 2*x[2] + x[3] <= 0"], [0, 1, 2], [0, 0, 0, 4, 1]),
    "forced to upper": (["x[1] + 3*x[2] == 16"], [0, 1], [4, 4, 2, 4, 1]),
    "forced both ways": (["x[2] - x[4] >= 4", "x[3] - x[4] == 1"], [1, 2, 3], [3, 4, 1, 0, 1]),
    "redundant": (
        ["x[1] + x[3] == 3", "2*x[1] + 2*x[3] == 6", "x[1] + x[3] + x[5] <= 4", "x[5] <= 7"],
        [],
        [2, 0, 1, 4, 1],
    ),
    "no interior": (
        ["x[1] <= x[3]", "x[3] <= x[2]", "x[2] <= x[1]"],
        [],
        [4 / 3, 4 / 3, 4 / 3, 4, 1],
    ),
}


def text_of(rows):
    return f"""
    parameters: {{t: {TARGET.tolist()}}}
    variables: {{x: {{size: 5, lower: [0, 0, 0, 0, 1], upper: [4, 4, 4, 4, 1]}}}}
    minimize: sum((x - t)^2)
    constraints: {rows}
    """


@pytest.mark.parametrize("kind", REDUCIBLE)
def test_what_the_rows_fix(kind):
    rows, fixed, x = REDUCIBLE[kind]
    presolve, fixed = Presolve(problem(text_of(rows))), [*fixed, 4]
    assert np.flatnonzero(presolve.lower == presolve.upper).tolist() == fixed
    assert presolve.lower[fixed] == approx(np.array(x)[fixed])


@pytest.mark.parametrize("kind", REDUCIBLE)
def test_the_answer_meets_the_original_optimality_conditions(kind):
    rows, _, nearest = REDUCIBLE[kind]
    stated = problem(text_of(rows))
    result = solve(stated, algorithm="interior")
    x, z = result.x, np.array(result.multipliers["bounds"])
    of_A, of_E = np.split(np.array([*result.multipliers["constraints"].values()]), [len(stated.b)])
    assert result.status == "solved"
    assert x == approx(nearest, abs=1e-6)
    assert 2 * (x - TARGET) + of_A @ stated.A + of_E @ stated.E + z == approx(0, abs=1e-6)
    assert (of_A >= 0).all()
    assert of_A * (stated.A @ x - stated.b) == approx(0, abs=1e-6)
    assert z * np.where(z < 0, x - stated.lower, stated.upper - x) == approx(0, abs=1e-6)


#: The rows, and those rows and bounds that cannot hold together.
CONFLICTS = {
    "parallel": (["x[1] + x[2] <= 1", "x[3] <= x[4]", "x[1] + x[2] >= 2"], [0, 2], []),
    "narrowly": (["x[1] + x[2] <= 1", "x[1] + x[2] >= 1.000001"], [0, 1], []),
    "cycle": (["x[1] - x[2] == 1", "x[2] - x[3] == 1", "x[3] - x[1] == -1"], [0, 1, 2], []),
    "with bounds": (["x[3] <= x[4]", "x[1] + x[2] >= 9"], [1], [0, 1]),
    "in tiny units": (["1e-11*x[1] + 1e-11*x[2] >= 9e-11"], [0], [0, 1]),
}


@pytest.mark.parametrize("kind", CONFLICTS)
def test_a_conflict_is_proved_and_located(kind):
    rows, guilty_rows, guilty_bounds = CONFLICTS[kind]
    conflict = linear_conflict(problem(text_of(rows)))
    assert (conflict.rows.tolist(), conflict.bounds.tolist()) == (guilty_rows, guilty_bounds)
    for algorithm in ("sqp", "interior"):
        assert solve(text_of(rows), algorithm=algorithm).inform == Inform.LINEAR_INFEASIBLE


@pytest.mark.parametrize("seed", range(6))
def test_bad_scaling_neither_makes_a_conflict_nor_hides_one(seed):
    stated = problem(random_program(seed, 24, is_linear=True).text())
    assert not linear_conflict(stated).is_proved
    # The last row is minus the sum of two others, and all three hold with nothing to spare.
    b = stated.b.copy()
    b[-1] -= 1e-2 * np.abs(stated.A[-1]).max() + 1e-2 * abs(b[-1])
    assert linear_conflict(replace(stated, b=b)).is_proved


@pytest.mark.parametrize(
    "rows",
    [
        ["1e-12*x + y >= 1", "y <= 0"],
        ["x - y >= 1", "x - 1.000001*y <= 0"],
        ["x + y == 0.1 + 0.2", "x + y == 0.3"],
    ],
    ids=["tiny coefficient", "nearly parallel", "rounding"],
)
def test_rows_that_only_seem_to_conflict(rows):
    text = f"variables: {{x: 0, y: 0}}\nminimize: x^2 + y^2\nconstraints: {rows}\n"
    assert not linear_conflict(problem(text)).is_proved
