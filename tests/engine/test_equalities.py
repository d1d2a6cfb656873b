"""The promise for nonlinear equalities: at the end of a stopped run, and at every kept iterate."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from fsqp_cli.core.events import Listener
from fsqp_cli.readers.bundled import suite
from fsqp_cli.runs.verdicts import verdict
from tests.engine.support import NO_ROOT, Fenced, compiled, keeps_the_promise, problem, solve, watch

ALGORITHMS = ("sqp", "interior")
#: The total that is allowed, with room for the rounding of terms up to a million, as hs099 has.
EPSEQN = 1e-8 + 1e6 * 2**-50
STEPS = 20
#: The least effort that swings a pendulum of limited speed to the horizontal.
PENDULUM = f"""
parameters: {{n: {STEPS}, h: 4/n}}
variables:
  angle: {{index: 0..n}}
  speed: {{index: 0..n}}
  push: {{index: 0..n-1, lower: -0.9, upper: 0.9}}
minimize: h*sum(push^2)
constraints:
  ends: "[angle[0], speed[0], angle[n], speed[n]] == [0, 0, pi/2, 0]"
  turn: angle[k+1] == angle[k] + h*speed[k+1] for k in 0..n-1
  swing: speed[k+1] == speed[k] + h*(push[k] - sin(angle[k])) for k in 0..n-1
  energy: speed[k]^2 + push[k]^2 <= 1.3 for k in 0..n-1
"""


def swings(x):
    """PENDULUM's constraints by simulation, which owes nothing to the compiler."""
    angle, speed, push, h = 0.0, 0.0, x[-STEPS:], 4 / STEPS
    for u in push:
        if speed**2 + u**2 > 1.3 + 1e-7 or abs(u) > 0.9:
            return False
        speed += h * (u - np.sin(angle))
        angle += h * speed
    return abs(angle - np.pi / 2) < 1e-7 and abs(speed) < 1e-7


def with_equalities(name):
    names = (path.stem for path in suite(name) if "==" in path.read_text(encoding="utf-8"))
    return [name for name in names if problem(name).equalities.count]


def meets_all(plain, x):
    return keeps_the_promise(plain, x) and np.abs(plain.equalities.values(x)).sum() <= EPSEQN


def fenced_in(name):
    """Its objective fails the test wherever a nonlinear constraint does not hold."""
    plain = problem(name)

    def allows(x):
        g, h = plain.inequalities.values(x), plain.equalities.values(x)
        return np.all(g <= 0) and np.abs(h).sum() <= EPSEQN

    return replace(plain, objectives=Fenced(plain.objectives, allows))


class Interrupting(Listener):
    def __init__(self, after):
        self.left = after

    def iterate(self, iterate):
        self.left -= 1
        if not self.left:
            raise KeyboardInterrupt


def test_runs_stopped_at_two_thirds_return_feasible_points():
    missed = []
    for name in with_equalities("hs") + with_equalities("sparse"):
        whole = solve(name)
        result = solve(name, miter=max((whole.iterations + whole.phase1_iterations) * 2 // 3, 1))
        assert result.status != "solved"
        assert not result.feasible or meets_all(problem(name), result.x)
        missed += [name] * (not result.feasible)
    assert set(missed) <= {"hs039"}  # It is stopped by a cusp of its equalities.


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_stopped_run_returns_controls_that_work(algorithm):
    least = solve(PENDULUM, algorithm=algorithm).objective
    at_limit, seen = watch(PENDULUM, algorithm=algorithm, miter=4)
    interrupted = solve(PENDULUM, Interrupting(after=4), algorithm=algorithm)
    assert not any(iterate.feasible for iterate in seen.iterates)
    assert (at_limit.status, interrupted.status) == ("iteration-limit", "interrupted")
    for result in (at_limit, interrupted):
        assert result.feasible and swings(result.x)
        assert result.objective == approx(4 / STEPS * np.sum(result.x[-STEPS:] ** 2))
        assert least <= result.objective < 1.5 * least
        assert "The point returned is feasible" in result.message


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_feasible_start_is_improved_on(algorithm):
    text = "variables: {x: 0.6, y: 0.8}\nminimize: x + 2*y\nconstraints: [x^2 + y^2 == 1]\n"
    result = solve(text, miter=2, algorithm=algorithm)
    assert result.feasible and result.objective < 2.2
    assert result.x @ result.x == approx(1, abs=1e-8)


@pytest.mark.parametrize(("name", "options"), [("rocket", {}), ("hs077", {"hessian": "bfgs"})])
def test_the_time_limit_includes_the_projection(name, options, monkeypatch):
    """The clock ticks once for each Jacobian."""
    plain, ticks = problem(name), []
    block = Fenced(plain.equalities, lambda x: not ticks.append(x))
    block.values, timed = plain.equalities.values, replace(plain, equalities=block)
    block.sparse_hessian = plain.equalities.sparse_hessian
    monkeypatch.setattr("time.perf_counter", lambda: float(len(ticks)))
    limit = 0.7 * solve(timed, **options).seconds
    result, seen = watch(timed, time_limit=limit, **options)
    assert result.status == "time-limit" and result.seconds <= limit + 2
    assert result.feasible and meets_all(plain, result.x)
    assert all(result.objective != iterate.objective for iterate in seen.iterates)


def test_a_second_interrupt_skips_the_projection():
    plain, first = problem(PENDULUM), Interrupting(after=3)

    def second(x):
        if first.left <= 0:
            raise KeyboardInterrupt
        return True

    result = solve(replace(plain, equalities=Fenced(plain.equalities, second)), first)
    assert (result.status, result.feasible) == ("interrupted", False)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("is_kept", [False, True])
def test_a_point_that_is_not_usable_is_called_so(algorithm, is_kept):
    result = solve(NO_ROOT, miter=2, algorithm=algorithm, keep_equalities=is_kept)
    assert not result.feasible and "not usable" in result.message
    assert f"round by {result.x @ result.x + 1:.3g}" in result.message


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("strict", [False, True])
def test_equalities_that_cannot_be_kept(algorithm, strict):
    result = solve(NO_ROOT, algorithm=algorithm, strict=strict, keep_equalities=True)
    assert (result.status, result.feasible, result.iterations) == ("infeasible", False, 0)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_kept_iterate_works_in_simulation(algorithm):
    result, seen = watch(PENDULUM, algorithm=algorithm, keep_equalities=True)
    assert result.status == "solved" and result.objective == approx(solve(PENDULUM).objective)
    assert len(seen.phase(2)) > 2 and all(swings(iterate.x) for iterate in seen.phase(2))
    assert not any(swings(iterate.x) for iterate in seen.phase(1)[:2])


# hs061 has a second local minimum, and the objective of hs087 jumps.
@pytest.mark.parametrize(
    ("names", "options", "known"),
    [
        ("hs", {}, {}),
        ("hs", {"algorithm": "interior"}, {"hs061": "missed", "hs087": "failed"}),
        ("hs", {"hessian": "bfgs"}, {"hs061": "missed", "hs087": "failed"}),
        ("hs", {"gradients": "forward"}, {}),
        ("sparse", {}, {}),
    ],
)
def test_a_strict_run_evaluates_the_objective_only_on_the_equalities(names, options, known):
    words = {}
    for name in with_equalities(names):
        result, seen = watch(fenced_in(name), keep_equalities=True, strict=True, **options)
        assert all(meets_all(problem(name), iterate.x) for iterate in seen.phase(2)), name
        assert [each.phase for each in seen.iterates] == sorted(e.phase for e in seen.iterates)
        words[name] = verdict(result, compiled(name).expected, problem(name).maximize)
    assert {name: word for name, word in words.items() if word not in ("best", "local")} == known


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_several_objectives_on_a_sphere(algorithm):
    text = """
    variables: {x: {size: 3, start: [3, 1, -2]}}
    minimize: ["x[1]", "x[2]", "x[3]"]
    constraints: ["sum(x^2) == 3"]
    """
    result, seen = watch(fenced_in(text), algorithm=algorithm, keep_equalities=True, strict=True)
    assert result.status == "solved" and result.x == approx([-1, -1, -1], abs=1e-6)
    assert all(iterate.x @ iterate.x == approx(3, abs=1e-8) for iterate in seen.phase(2))
