"""Every way in which a run can end, and what it then says."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Listener, StopRun
from tests.engine.support import (
    NO_ROOT,
    TWO_DISCS,
    Fenced,
    keeps_the_promise,
    problem,
    solve,
    watch,
)

either_way = pytest.mark.parametrize("classic", [True, False])


@either_way
def test_linear_rows_that_conflict_are_proved_to_and_named(classic):
    text = """
    variables: {x: {upper: 1}, y: {upper: 1}, z: 0}
    minimize: z^2
    constraints: {harmless: z <= 5, demand: x + y >= 3}
    """
    result = solve(text, classic=classic)
    assert (result.inform, result.status, result.feasible) == (1, "infeasible", False)
    assert (result.objective, result.violation) == (None, approx(1))
    assert "These cannot all hold: demand, the bound on x, the bound on y." in result.message
    assert "demand by 1." in result.message
    assert "harmless" not in result.message


@either_way
def test_nonlinear_conflict_is_not_claimed_as_proved(classic):
    result = solve(TWO_DISCS, classic=classic, strict=True)
    assert (result.inform, result.iterations, result.ncallf) == (2, 0, 0)
    assert result.violation == approx(3, rel=1e-4)
    assert "though one may exist elsewhere" in result.message
    assert "left by 3" in result.message
    assert "right by 3" in result.message


@either_way
def test_phase_1_finds_a_feasible_point_without_the_objective(classic):
    text = "variables: {x: 9, y: -7}\nminimize: x + y\nconstraints: [x^2 + y^2 <= 2]\n"
    result, seen = watch(text, classic=classic)
    assert result.x == approx([-1, -1])
    assert result.phase1_iterations == len(seen.phase(1)) > 0
    assert result.iterations == len(seen.phase(2))
    assert all(each.objective is None and each.ncallf == 0 for each in seen.phase(1))


@either_way
def test_the_start_moves_to_the_nearest_point_of_the_linear_constraints(classic):
    text = (
        "variables: {x: 3, y: {start: 1, lower: 0.5}}\nminimize: x^2\nconstraints: [x + y <= 2]\n"
    )
    assert watch(text, classic=classic)[1].iterates[0].x == approx([1.5, 0.5])


@either_way
@pytest.mark.parametrize("miter", [1, 2, 5])
def test_the_iteration_limit_returns_a_usable_design(classic, miter):
    result, seen = watch("hs100", classic=classic, miter=miter)
    assert (result.inform, result.status, result.iterations) == (3, "iteration-limit", miter)
    assert result.feasible
    assert keeps_the_promise(problem("hs100"), result.x)
    assert result.objective == min(each.objective for each in seen.iterates)


def test_the_limit_covers_both_phases():
    result = solve("hs023", miter=3)
    assert (result.inform, result.phase1_iterations + result.iterations) == (3, 3)


@pytest.mark.parametrize("miter", range(2, 12))
def test_a_nonmonotone_run_that_stops_early_returns_its_best(miter):
    result, seen = watch("hs001", search="nonmonotone", miter=miter)
    assert result.objective == min(each.objective for each in seen.iterates)


@either_way
def test_a_jump_stalls_the_search(classic):
    text = "variables: {x: {start: 1, lower: 0}, y: 1}\nminimize: x + y^2 + (5 if x < 0.5 else 0)\n"
    result = solve(text, classic=classic)
    assert (result.inform in (4, 8), result.status, result.feasible) == (True, "stalled", True)
    assert ("without classic" if classic else "smooth") in result.message


@pytest.mark.parametrize(("kind", "inform"), [("d0", 5), ("d1", 6)])
def test_a_qp_that_fails(monkeypatch, kind, inform):
    from fsqp_cli.engine.linalg import qp

    real = qp.solve

    def failing(program, guess=None):
        return None if (program.term_gradients is None) == (kind == "d0") else real(program, guess)

    monkeypatch.setattr(qp, "solve", failing)
    result = solve("hs012", classic=True)
    assert (result.inform, result.status, result.feasible) == (inform, "stalled", True)


def test_a_step_lost_in_rounding():
    result = solve("variables: {x: 1e20}\nminimize: x\n", classic=True)
    assert (result.inform, result.iterations) == (8, 1)


def test_a_penalty_past_bigbnd():
    assert solve(NO_ROOT, classic=True, bigbnd=1e4).inform == 9


def test_equalities_with_no_root():
    result = solve(NO_ROOT)
    assert (result.inform, result.status, result.feasible) == (14, "infeasible", False)
    assert "round by 1." in result.message


def test_a_low_iteration_limit_does_not_make_equalities_infeasible():
    result = solve(replace(problem("hs080"), start=np.zeros(5)), miter=30)
    assert (result.status, result.violation < 1e-8) == ("solved", True)


def test_a_best_value_at_infinity_is_said_to_be_so():
    assert "only at infinity: x = " in solve("variables: {x: 1}\nminimize: 1/x\n").message
    assert "infinity" not in solve("variables: {x: 1}\nminimize: (x - 1e9)^2\n").message


def test_redundant_equalities_are_named_when_they_disagree():
    text = """
    variables: {x: 1, y: 2}
    minimize: x + y
    constraints: {one: x*y == 1, two: x*y == 2}
    """
    result = solve(text)
    assert result.status == "infeasible"
    assert "Redundant" in result.message


def test_the_variable_that_runs_away_is_named():
    text = "variables: {stays: 1, goes: 1}\nminimize: stays^2 - goes\n"
    result = solve(text)
    assert (result.inform, result.status, result.feasible) == (10, "unbounded", True)
    assert "Running away: goes = " in result.message
    assert "stays" not in result.message


def test_a_logarithm_is_unbounded_too():
    assert solve("variables: {x: 1}\nminimize: -log(x)\n").status == "unbounded"


def test_a_slow_runaway_is_not_told_to_raise_miter():
    result = solve("variables: {x: 0, y: 0}\nminimize: (x - y)^2 - 0.001*(x + y)\n", miter=200)
    assert "Running away: x = " in result.message
    assert "raise the iteration limit" not in result.message


def test_a_constraint_with_no_interior_is_named():
    text = "variables: {x: 1, y: 0}\nminimize: x^2 + y^2\nconstraints: {thin: (x + y - 1)^2 <= 0}\n"
    result = solve(text, classic=True)
    assert "No room was found inside: thin." in result.message


def test_rounding_in_linear_rows_is_not_blamed():
    text = TWO_DISCS + "  line: 0.1*x + 0.7*y == 0.3\n"
    assert "line by" not in solve(text).message


@either_way
def test_a_function_that_is_nowhere_defined_is_named(classic):
    text = "variables: {x: 2}\nminimize: {cost: log(-1 - x^2)}\n"
    result = solve(text, classic=classic)
    assert (result.inform, result.status) == (13, "undefined")
    assert "The value of the objective cost is not finite at x = 2." in result.message


@either_way
def test_an_undefined_trial_point_shortens_the_step(classic):
    result = solve("variables: {x: 10}\nminimize: 30*x - log(x)\n", classic=classic)
    assert (result.inform, result.x[0]) == (0, approx(1 / 30))


def test_the_edge_of_a_domain_is_not_called_a_minimum():
    result = solve("variables: {x: 1, y: 1}\nminimize: {cost: x + x^1.5 + (y - 3)^2}\n")
    assert result.status == "stalled"
    assert "cost is not finite" in result.message


def test_the_time_limit(monkeypatch):
    plain, calls = problem("hs001"), []
    monkeypatch.setattr("time.perf_counter", lambda: float(len(calls)))
    slow = replace(plain, objectives=Fenced(plain.objectives, lambda x: not calls.append(x)))
    result = solve(slow, time_limit=5)
    assert (result.inform, result.status, result.feasible) == (11, "time-limit", True)


@pytest.mark.parametrize("signal", [StopRun, KeyboardInterrupt])
def test_an_interrupt_returns_the_best_iterate(signal):
    class Impatient(Listener):
        def iterate(self, iterate):
            self.objective = iterate.objective
            if iterate.iteration == 3:
                raise signal

    listener = Impatient()
    result = solve("hs100", listener)
    assert (result.inform, result.iterations, result.objective) == (12, 3, listener.objective)


@pytest.mark.parametrize("kind", [RuntimeError, StopIteration])
def test_an_exception_passes_through_with_the_result_so_far(kind):
    plain, calls = problem("hs100"), []

    def fails_later(x):
        calls.append(x)
        if len(calls) > 12:
            raise kind(x)
        return True

    with pytest.raises(kind) as caught:
        solve(replace(plain, objectives=Fenced(plain.objectives, fails_later)))
    assert caught.value.fsqp_result.feasible


@either_way
@pytest.mark.parametrize(
    ("test", "passes"),
    [
        ({"objeps": 0.1}, lambda last, this: abs(last.objective - this.objective) <= 0.1),
        ({"objrep": 1e-3}, lambda last, this: this.objective == approx(last.objective, rel=1e-3)),
        ({"gLgeps": 0.1}, lambda last, this: this.ktnorm <= 0.1),
    ],
)
def test_an_optional_test_stops_the_run_when_first_met(classic, test, passes):
    result, seen = watch("hs043", classic=classic, hessian="bfgs", **test)
    met = [passes(*pair) for pair in zip(seen.iterates, seen.iterates[1:], strict=False)]
    assert result.inform == 0
    assert result.d0norm > 1e-5
    assert met[-1]
    assert not classic or not any(met[:-1])


@either_way
def test_no_objective_asks_for_a_feasible_point(classic):
    text = "variables: {x: 3, y: 1}\nconstraints: [x^2 + y^2 == 2, x^3 == y^3, x >= 0]\n"
    result = solve(text, classic=classic)
    assert (result.status, result.objective, result.ncallf) == ("solved", None, 0)
    assert result.x == approx([1, 1])


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"lower": np.full(4, 6.0)}, {}, r"no value of x\[1\] lies between its bounds"),
        ({"start": np.array([1, np.nan, 1, 1])}, {}, r"the start of x\[2\] is nan"),
        ({}, {"epseqn": 0}, "epseqn must be at least"),
        ({}, {"eps": 1e-20}, "at least machine epsilon"),
        ({}, {"mode": 120}, "three digits"),
        ({"maximize": True}, {"mode": 101}, "cannot maximize"),
    ],
)
def test_inconsistent_input(changes, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(replace(problem("hs071"), **changes), **options)
