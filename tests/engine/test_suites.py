"""The promises, on whole suites: feasible iterates, no call outside, and no false success."""

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.readers.bundled import suite
from fsqp_cli.runs.verdicts import verdict
from tests.engine.support import (
    CASES,
    SEARCHES,
    compiled,
    fenced,
    in_other_units,
    keeps_the_promise,
    problem,
    solve,
    watch,
)

HS, MINIMAX = ([path.stem for path in suite(name)] for name in ("hs", "minimax"))
ANSWERED = [path.stem for path in sorted(CASES.glob("*.yaml")) if "expected" in path.read_text()]


def verdicts(names, **options):
    """Solve each with fenced functions, and check every iterate on the way."""
    found = {}
    for name in names:
        result, seen = watch(fenced(name, options.get("strict", False)), **options)
        points = [iterate.x for iterate in seen.phase(2)]
        assert all(keeps_the_promise(problem(name), x) for x in points), name
        assert not result.feasible or keeps_the_promise(problem(name), result.x), name
        found[name] = verdict(result, compiled(name).expected, problem(name).maximize)
    return found


def unsolved(found):
    return {name: word for name, word in found.items() if word not in ("best", "local")}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("strict", [False, True])
def test_the_default_run(search, strict):
    assert unsolved(verdicts(HS + MINIMAX, search=search, strict=strict)) == {}


#: The published method may fail on these, and says so. On wat20, rounding alone makes d0 as long
#: as eps, so the last bits of the BLAS decide whether the run stops in time.
FAILING_BOTH = {"hs013", "hs046", "hs064", "hs072", "hs108", "hs111", "hs114", "hs116", "wat20"}
FAILING = {
    "monotone": FAILING_BOTH | {"hs059", "hs087", "hs099", "hs104"},
    "nonmonotone": FAILING_BOTH | {"hs049"},
}
#: Its only test is a short d0, which these pass short of a minimum. So does the guide's own
#: nonmonotone run of polk4. `classic` must reproduce that; the default run solves them all.
STOPPING_SHORT = {
    "monotone": {"hs033", "hs047", "hs054"},
    "nonmonotone": {"hs033", "hs047", "hs054", "polk4"},
}


@pytest.mark.parametrize("search", SEARCHES)
def test_the_published_method(search):
    options = {"search": search, "classic": True, "miter": 300}
    left = unsolved(verdicts(HS + MINIMAX, **options))
    failed = {name for name, word in left.items() if word == "failed"}
    assert failed <= FAILING[search]
    assert set(left) - failed <= STOPPING_SHORT[search]
    assert solve("wat20", eps=1e-7, **options).objective < 1e-6


@pytest.mark.parametrize("gradients", ["forward", "central"])
def test_strict_differences(gradients):
    names = (HS + MINIMAX)[:: 1 if gradients == "forward" else 3]
    assert unsolved(verdicts(names, strict=True, gradients=gradients)) == {}


def test_the_published_method_is_strict_too():
    left = unsolved(verdicts(MINIMAX, classic=True, strict=True, gradients="forward"))
    assert left.items() <= {("wong", "failed"), ("wat20", "failed")}


#: Local minima that a problem's file does not list. That of hs070 is strict: at (5.213, 0.009308,
#: 0.06224, 100) the Hessian is positive definite, and the one active bound has a multiplier.
OTHER_MINIMA = {"hs070": [0.1863491221]}


def test_other_units():
    random, left = np.random.default_rng(4), {}
    for name in HS:
        x_unit, f_unit = 10 ** random.uniform(-3, 3, problem(name).n), random.choice([1e-6, 1e6])
        result, expected = solve(in_other_units(name, x_unit, f_unit)), compiled(name).expected
        known = expected.objective, *expected.local, *OTHER_MINIMA.get(name, ())
        minima = [approx(f, rel=1e-6, abs=1e-6) for f in known]
        if result.inform or result.objective * f_unit not in minima:
            left[name] = result.status
    assert left == {}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("name", ANSWERED)
def test_a_case_that_has_let_other_solvers_down(name, search):
    result, expected = solve(fenced(name, strict=False), search=search), compiled(name).expected
    assert result.status == "solved"
    assert result.violation <= 1e-6
    assert result.objective == approx(expected.objective, rel=1e-6, abs=0)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("name", ["infeasible-parallel-limits", "unbounded-cubic"])
def test_a_case_with_no_answer(name, search):
    assert solve(name, search=search).status == name.partition("-")[0]


@pytest.mark.parametrize("name", ["hs043", "hs063", "hs073", "hs107", "hs114", "mad6", "p43m"])
def test_the_multipliers_balance_the_gradients(name):
    given, result = problem(name), solve(name)
    x, multipliers = result.x, result.multipliers
    normals = [given.inequalities.gradients(x), given.A, given.equalities.gradients(x), given.E]
    pull = list(multipliers["objectives"].values()) @ given.objectives.gradients(x)
    forces = np.array(list(multipliers["constraints"].values()))
    residual = pull + forces @ np.concatenate(normals) + multipliers["bounds"]
    assert np.abs(residual).max() <= 1e-5 * np.abs(pull).max()
    assert forces[: given.inequalities.count + len(given.b)].min(initial=0) >= 0


@pytest.mark.parametrize(
    ("name", "most_iterations"),
    [("lowpass", 20), ("portfolio", 60), ("oscillator", 60), ("array", 100), ("electrons", 300)],
)
def test_a_large_problem(name, most_iterations):
    result = solve(name, miter=most_iterations)
    assert result.status == "solved"
    assert result.objective == approx(compiled(name).expected.objective, rel=1e-6)


def test_polygon_is_not_a_crawl():
    result = solve("polygon", miter=200)
    assert result.status == "solved"
    # It has many local maxima, all between the regular polygon's area and the circle's.
    assert 25 * np.sin(2 * np.pi / 50) / 4 < result.objective < np.pi / 4
