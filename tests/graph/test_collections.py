"""Every problem in the collections loads, with the right values and derivatives."""

import sys
from pathlib import Path

import numpy as np
import pytest

from fsqp_cli.readers.bundled import bundled_problems
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from tests.graph.differences import assert_gradients_agree
from tests.graph.oracle import Oracle
from tests.readers.yaml.support import constraint_values

TESTS = Path(__file__).parents[1]
#: The oracle knows no arrays, sets or intervals. Those have tests of their own against NumPy.
BEYOND_THE_ORACLE = ("balance", "bands", "controller", "diet", "rebalance", "sallen-key", "ten-bar")
#: The oracle is too slow for the sparse suite, whose published answers are tested instead.
FILES = [path for name, path in bundled_problems().items() if name not in BEYOND_THE_ORACLE]
#: It knows no differential equations either.
FILES = [path for path in FILES if path.parent.name not in ("sparse", "dynamics")]
FILES += sorted((TESTS / "cases").glob("*.yaml"))


@pytest.fixture(autouse=True)
def _room_for_the_oracle():
    """Python's compiler recurses once for each term of a sum."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(5000)
    yield
    sys.setrecursionlimit(before)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_values_match_the_oracle_and_gradients_match_differences(path):
    loaded = compile_source(locate(path))
    assert bool(loaded.warnings) == (path.stem == "hs087")  # Its objective jumps.
    problem = loaded.problem
    rng = np.random.default_rng(0)
    sizes = np.maximum(abs(problem.start), 0.1)
    margin = np.minimum(0.01 * sizes, (problem.upper - problem.lower) / 4)
    x = np.clip(problem.start, problem.lower + margin, problem.upper - 2 * margin)
    x += margin * rng.uniform(0.1, 1, problem.n)

    oracle = Oracle(path, x)
    assert problem.start == pytest.approx(oracle.start, rel=1e-14)
    values = problem.objectives.values(x)
    if problem.absolute is not None:
        values = np.where(problem.absolute, abs(values), values)
    assert max(values, default=-np.inf) == pytest.approx(oracle.objective(), rel=1e-10)
    expected = sorted(oracle.constraints())
    assert sorted(constraint_values(problem, x)) == pytest.approx(expected, rel=1e-9, abs=1e-11)

    directions = rng.uniform(-1, 1, (3, problem.n)) * sizes
    for block in (problem.objectives, problem.inequalities, problem.equalities):
        assert_gradients_agree(block, x, directions)
