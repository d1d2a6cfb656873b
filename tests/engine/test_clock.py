"""Only the time limit reads the clock, and it is kept inside every layer of the QP solver."""

import itertools

import daqp
import numpy as np
import pytest

from fsqp_cli.core.options import Options
from fsqp_cli.engine import Run
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.linalg.qp import dense, maximum
from fsqp_cli.engine.linalg.qp.orthogonal import solve_orthogonally
from tests.engine.support import NO_ROOT, TWO_DISCS, problem, random_program, solve, watch


class OutOfTime(Exception):
    pass


class Clock:
    """It ticks at each call of DAQP or of the SVD, which is where a QP spends its time."""

    def __init__(self, monkeypatch):
        self.now, self.deadline = 0, np.inf
        for owner, name in ((daqp, "solve"), (np.linalg, "svd")):
            monkeypatch.setattr(owner, name, self._ticking(getattr(owner, name)))

    def _ticking(self, function):
        def ticking(*arguments, **settings):
            self.now += 1
            return function(*arguments, **settings)

        return ticking

    def check(self, work):
        if self.now >= self.deadline:
            raise OutOfTime


def from_a_wrong_active_set(program):
    n, m = len(program.q), len(program.limits)
    return solve_orthogonally(program, qp.Solution(np.zeros(n), np.zeros(n), np.zeros(m)))


#: How to solve, the program's variables, rows and terms, and what is made to fail.
LAYERS = {
    "rows": (qp.solve, (10, 2000, 0), None),
    "terms": (qp.solve, (10, 3, 5000), None),
    "bounds": (qp.solve, (350, 3, 0), None),
    "leaders": (qp.solve, (6, 1, 40), None),
    "epigraph": (qp.solve, (4, 3, 9), (maximum, "_with_leader")),
    "retries": (qp.solve, (30, 3, 0), (dense, "is_optimal")),
    "exchanges": (from_a_wrong_active_set, (8, 6, 0), None),
}


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_begins_a_factorisation_after_the_time_limit(layer, monkeypatch):
    solver, shape, broken = LAYERS[layer]
    program, clock = random_program(np.random.default_rng(0), *shape, 1), Clock(monkeypatch)
    if broken:
        monkeypatch.setattr(*broken, lambda *_: None)
    assert solver(program) is not None
    needed = clock.now
    assert needed > 1
    for deadline in range(1, needed):
        clock.now, clock.deadline = 0, deadline
        with qp.charged_to(clock.check), pytest.raises(OutOfTime):
            solver(program)
        assert clock.now == deadline


@pytest.mark.parametrize("classic", [False, True])
@pytest.mark.parametrize("deadline", range(1, 6))
def test_a_run_passes_its_time_limit_to_the_qps(deadline, classic, monkeypatch):
    text = """
    variables: {c: {size: 6}}
    minimize: abs(sum(c[k]*t^(k-1) for k in 1..6) - exp(t)) for t in linspace(-1, 1, 501)
    """
    clock = Clock(monkeypatch)
    monkeypatch.setattr("time.perf_counter", lambda: float(clock.now))
    result = solve(text, time_limit=deadline - 0.5, classic=classic)
    assert (result.status, result.feasible, clock.now) == ("time-limit", True, deadline)


@pytest.mark.parametrize("text", [TWO_DISCS, NO_ROOT], ids=["inequalities", "equalities"])
def test_the_fallback_is_the_same_under_a_frozen_clock_and_a_fast_one(text, monkeypatch):
    runs = []
    for seconds_per_reading in (0.0, 1000.0):
        for name in ("perf_counter", "monotonic", "process_time"):
            monkeypatch.setattr(f"time.{name}", itertools.count(0.0, seconds_per_reading).__next__)
        result, seen = watch(text)
        assert "switch" in seen.tags
        counts = result.phase1_iterations, result.iterations, result.ncallf, result.ncallg
        runs.append((result.message, result.algorithm, result.x.tolist(), counts, seen.tags))
    assert runs[0] == runs[1]


def test_a_second_try_has_a_budget_for_steps_that_make_no_iterate():
    run = Run(problem(NO_ROOT), Options(), [])
    run.allow_only(20)
    assert run.limit == 20
    assert [run.spend_inner() for _ in range(21)] == [True] * 20 + [False]
