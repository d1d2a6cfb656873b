"""Degenerate LPs and convex QPs, with redundant rows and units that span eight decades."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from tests.engine.random_programs import random_program
from tests.engine.support import keeps_the_promise, problem, solve

RUNS = [
    *((12, "auto", seed) for seed in range(8)),
    *((12, "interior", seed) for seed in range(8)),
    *((40, "auto", seed) for seed in range(4)),
    *((120, "auto", seed) for seed in range(4)),
]


@pytest.mark.parametrize("is_linear", [True, False], ids=["lp", "qp"])
@pytest.mark.parametrize(("n", "algorithm", "seed"), RUNS)
def test_the_minimum_is_the_one_it_was_built_from(n, algorithm, seed, is_linear):
    program = random_program(seed, n, is_linear)
    stated = problem(program.text())
    result = solve(stated, algorithm=algorithm)
    value = np.sum((program.R @ result.x) ** 2) / 2 + program.c @ result.x
    assert result.status == "solved"
    assert keeps_the_promise(stated, result.x)
    assert [result.objective, value] == approx([program.minimum] * 2, rel=1e-6, abs=1e-6)
    if is_linear:
        # HiGHS has absolute tolerances, so it is given the same program in plain units.
        _, c, A, b, E, e, lower, upper, _ = random_program(seed, n, is_linear, decades=0)
        highs = linprog(c, A, b, E, e, np.column_stack((lower, upper)))
        assert result.objective == approx(highs.fun, rel=1e-6, abs=1e-6)
