"""True verdicts on degenerate and badly scaled models, whichever method their size selects."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from benchmarks.traps import Case
from fsqp_cli.core.findings import Findings, Function, WrongSlope
from fsqp_cli.core.options import Options
from fsqp_cli.core.result import Inform
from fsqp_cli.engine import _may_be_mended
from tests.engine.support import CASES, Fenced, compiled, problem, solve, watch

MODELS = {
    path.stem: path.read_text() for path in sorted(CASES.with_name("verdicts").glob("*.yaml"))
}
#: The first method changes between these numbers of variables.
SIZES = {99: "sqp", 101: "interior"}


@pytest.mark.parametrize("name", [name for name in MODELS if "unbounded" not in name])
def test_a_model_with_a_minimum_is_solved(name):
    result = solve(MODELS[name])
    assert (result.status, result.feasible) == ("solved", True)
    assert result.objective == approx(compiled(MODELS[name]).expected.objective, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("name", [name for name in MODELS if "unbounded" in name])
def test_a_model_without_one_is_unbounded(name):
    assert solve(MODELS[name]).status == "unbounded"


def of_size(n, start, objective):
    return problem(f"variables: {{x: {{size: {n}, start: {start}}}}}\nminimize: {objective}\n")


def on_both_sides(build):
    """The results of the two methods, which must say the same but for their figures."""
    results = []
    for n, algorithm in SIZES.items():
        result, seen = watch(build(n))
        assert ("interior" in seen.tags[:1]) == (algorithm == "interior")
        results.append(result)
    small, large = (
        (each.status, re.sub(r"-?\d[\d.e+-]*", "#", "\n".join((each.message, *each.warnings))))
        for each in results
    )
    assert small == large
    return results


def test_a_plateau_is_left():
    for result in on_both_sides(lambda n: of_size(n, -50, "sum((exp(x) - 2)^2)")):
        assert result.status == "solved"
        assert result.x == approx(np.log(2), abs=1e-5)


def test_a_saddle_is_left():
    objective = "(x[1]^2 - 1)^2 + sum(x[2..{}]^2)"
    for result in on_both_sides(lambda n: of_size(n, 0, objective.format(n))):
        assert result.status == "solved"
        assert [abs(result.x[0]), result.objective] == approx([1, 0], abs=1e-6)


def test_a_variable_that_lowers_the_objective_without_limit():
    objective = "-log(x[1]) + sum((x[2..{}] - 2)^2)"
    for result in on_both_sides(lambda n: of_size(n, 1, objective.format(n))):
        assert result.status == "unbounded"
        assert "x[1]" in result.message


def test_a_variable_that_runs_away_towards_an_infimum():
    objective = "1 + 1/x[1] + sum((x[2..{}] - 2)^2)"
    for result in on_both_sides(lambda n: of_size(n, 1, objective.format(n))):
        assert result.status == "solved"
        assert result.objective == approx(1, abs=1e-6)
        assert "may be reached only at infinity: x[1]" in result.message


class WrongSign(Fenced):
    """Its slope along the second variable has the wrong sign."""

    gradients_by_hand = True

    def gradients(self, x):
        return super().gradients(x) * np.where(np.arange(len(x)) == 1, -1, 1)

    def sparse_gradients(self, x):
        right = super().sparse_gradients(x)
        return right._replace(values=np.where(right.columns == 1, -1, 1) * right.values)


def test_a_wrong_gradient_is_named():
    def build(n):
        right = of_size(n, 0, "sum(cosh(x - 1))")
        return replace(right, objectives=WrongSign(right.objectives, lambda x: True))

    for result in on_both_sides(build):
        assert result.status == "stalled"
        assert "supplied gradient of the objective" in result.message
        assert "along x[2]" in result.message


#: Those on which the interior method has been fooled, or has crawled.
HARD_TRAPS = [
    ("flat-saddle", "very-high", "tiny", 0),
    ("saddle-on-circle", "far", "plain", 0),
    ("saddle-on-circle", "far", "units", 0),
    ("inflection", "high", "tiny", 0),
    ("inflection-on-inequality", "mild", "plain", 0),
    ("inflection-on-inequality", "high", "plain", 0),
    ("plateau", "high", "tiny", 0),
    ("saddle", "very-high", "constant", 100),
    ("saddle", "mild", "units", 100),
]


@pytest.mark.parametrize("algorithm", ["sqp", "interior"])
@pytest.mark.parametrize(("trap", "companion", "disguise", "pad"), HARD_TRAPS)
def test_a_trap_is_left(trap, companion, disguise, pad, algorithm):
    assert Case(trap, companion, disguise).verdict(Options(algorithm=algorithm), pad) == "right"


@pytest.mark.parametrize("algorithm", ["sqp", "interior"])
@pytest.mark.parametrize(
    ("objective", "is_unbounded"), [("x^-0.1 - 5", False), ("-log(x)", True), ("5 - x^0.1", True)]
)
def test_only_a_steady_fall_is_unbounded(objective, is_unbounded, algorithm):
    text = f"variables: {{x: {{start: 1, lower: 1}}}}\nminimize: {objective}\n"
    result = solve(text, algorithm=algorithm)
    assert (result.status == "unbounded") == is_unbounded
    assert is_unbounded or result.objective == approx(-5, abs=1e-4)


@pytest.mark.parametrize("by_hand", [False, True])
def test_only_a_gradient_written_by_hand_can_rule_out_the_other_method(by_hand):
    slope = WrongSlope(Function("objective", 0), 0, 1.0, 2.0, by_hand)
    outcome = SimpleNamespace(inform=Inform.D0_FAILED, findings=Findings(wrong_slope=slope))
    assert _may_be_mended(outcome) != by_hand
