"""The result's `verified` says which tolerance was met, and whether curvature was checked."""

import pytest

from tests.engine.support import solve

STRICT = {"tolerance": "strict", "second_order": True}
UNVERIFIED = {"tolerance": None, "second_order": False}


@pytest.mark.parametrize(
    "options",
    [{}, {"hessian": "bfgs"}, {"gradients": "forward"}, {"algorithm": "interior"}],
    ids=str,
)
def test_a_regular_minimum_meets_the_strict_tolerance(options):
    assert solve("hs071", **options).verified == STRICT


@pytest.mark.parametrize(
    "text",
    [
        "variables: {x: 0, spare: 4}\nminimize: 1 + (x - 2)^2 + 0*sin(spare)\n",
        "variables: {x: 3, y: 1}\nminimize: abs(x - 1) + abs(y + 2) + x^2\n",
        "variables: {x: 0}\nminimize: -x\nconstraints: ['x*sin(t) <= 1 for all t in [0, 3]']\n",
    ],
    ids=["plateau", "kinks", "interval"],
)
def test_it_survives_further_tries_and_restatements(text):
    assert solve(text).verified == STRICT


def test_a_run_that_can_get_no_closer_meets_only_the_loose_tolerance():
    result = solve("hs112", gradients="forward")
    assert (result.status, result.verified) == ("solved", {**STRICT, "tolerance": "loose"})


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("hs071", {"classic": True}, "solved"),
        ("hs043", {"objeps": 0.1}, "solved"),
        ("hs071", {"miter": 2}, "iteration-limit"),
        ("infeasible-parallel-limits", {}, "infeasible"),
        ("unbounded-cubic", {}, "unbounded"),
    ],
)
def test_any_other_ending_claims_nothing(name, options, status):
    result = solve(name, **options)
    assert (result.status, result.verified) == (status, UNVERIFIED)
