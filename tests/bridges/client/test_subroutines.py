"""The arguments, codes and COMMON blocks, through one long-lived run of `cases.f90`."""

import math
import select
from functools import partial

import pytest
from pytest import approx

from tests.bridges.client.running import run, solved, started
from tests.commands.running import finish
from tests.report.test_log import counts, labels

DISC = "nineqn=1, nineq=1, bend=1, ends=1"
CIRCLE = "neqn=1, neq=1, bend=1, ends=1"
#: The point of either that is nearest (2, 1).
NEAREST = [2 / math.sqrt(5), 1 / math.sqrt(5)]


@pytest.fixture(scope="module")
def program(build):
    with started(build("cases.f90")) as process:
        yield process
        assert finish(process) == (0, "", "")


@pytest.fixture
def solve(program):
    return partial(solved, program)


def complaint(program):
    assert select.select([program.stderr], [], [], 0)[0]
    return program.stderr.readline()


@pytest.mark.parametrize("entry", ["FFSQP", "FSQPD", "FSQP"])
def test_only_the_outputs_are_written(entry, solve):
    got = solve(f"entry='{entry}', nwsize=3, {CIRCLE}")
    assert (got.inform, got.x, got.log) == (0, approx(NEAREST, abs=1e-6), "")
    assert got.g == approx([0, 777, 777], abs=1e-8)
    assert got.w == approx([0, 0, math.sqrt(5) - 1, 777, 777, 777], abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("n=-1", "nparam must be 1 or more, not -1"),
        ("nf=-1", "nf must be a whole number, 0 or more, not -1"),
        ("neqn=1", "neqn is 1, but neq"),
        ("mode=300", "mode must be three digits"),
        ("miter=-1", "miter must be above 0"),
        ("eps=0", "eps must be at least machine epsilon"),
        (f"epseqn=0, {CIRCLE}", "epseqn must be at least machine epsilon"),
        ("entry='FSQP', eps=0", "TOL1 must be at least"),
        ("bl=0,3, bu=1,2", "no value of x(2) lies between 3.0 and 2.0"),
        ("mode=101, nwsize=2", "nwsize must be at least 3"),
        ("entry='FSQP', nwsize=1", "LDWORK must be at least 2"),
    ],
)
def test_bad_input_prints_its_cause_and_changes_only_inform(settings, cause, solve, program):
    got = solve(settings)
    assert cause in complaint(program)
    assert got[:6] == (7, 0, [0.5, 0.5], 777, [777] * 3, [777] * 6)


@pytest.mark.parametrize(
    "settings", ["udelta=-1", "iprint=-1", "iprint=4", "iprint=10", "epseqn=0"]
)
def test_what_the_guides_do_not_forbid_is_solved(settings, solve):
    got = solve(settings)
    assert (got.inform, got.x) == (0, approx([2, 1], abs=1e-6))


@pytest.mark.parametrize(
    ("settings", "ffsqp", "fsqpd", "cause"),
    [
        ("miter=0", 3, 3, "iteration limit"),
        ("curve=0, tilt=1,0", 4, 4, "unbounded"),
        ("curve=NaN", 2, 2, "not finite"),
        (f"{CIRCLE}, ends=-1", 9, 4, "nonlinear equalities"),
        (f"{DISC}, ends=-1", 2, 2, "not feasible"),
    ],
)
def test_inform_keeps_to_each_guide_and_the_log_has_the_cause(settings, ffsqp, fsqpd, cause, solve):
    for entry, inform in (("FFSQP", ffsqp), ("FSQPD", fsqpd)):
        got = solve(f"entry='{entry}', iprint=1, {settings}")
        assert [got.inform] == counts(got.log, "inform") == [inform]
        assert cause in got.log


def test_what_is_unknown_after_a_failure_is_nan(solve):
    got = solve("nineq=1, rows=1,1, ends=-1, bl=0,0")
    assert got.inform == 1
    assert math.isnan(got.f) and got.g[0] == approx(sum(got.x) + 1)


def test_fsqpd_has_its_own_labels(build):
    # Only the published method has psmu.
    with started(build("cases.f90"), env={"FSQP_CLASSIC": "yes"}) as process:
        ours, older = (
            set(labels(solved(process, f"entry='{entry}', iprint=3, {CIRCLE}").log))
            for entry in ("FFSQP", "FSQPD")
        )
    assert (ours - older, older - ours) == ({"SNECV", "P", "psmu"}, {"SCV", "p"})


def test_fsqpd_caps_no_penalty_at_bigbnd(build):
    case = f"bigbnd=5, curve=20, goal=0.2,0.1, eps=1d-6, {CIRCLE}"
    with started(build("cases.f90"), env={"FSQP_CLASSIC": "yes"}) as process:
        assert solved(process, case).inform == 9
        assert solved(process, f"entry='FSQPD', {case}").x == approx(NEAREST, abs=1e-5)


def test_each_subroutine_heeds_only_its_own_block(solve):
    ffsqp, fsqpd = (f"entry='{entry}', {DISC}" for entry in ("FFSQP", "FSQPD"))
    whole = solve(ffsqp).calls
    assert solve(f"{ffsqp}, at=9").calls == solve(f"{fsqpd}, objeps=9").calls == whole
    assert solve(f"{ffsqp}, objeps=9").calls < whole


@pytest.mark.parametrize("start", ["0.5,0.5", "-3,4"])
@pytest.mark.parametrize("at", [1, 2, 7, 20])
def test_nstop_ends_at_a_feasible_point_with_its_own_values(at, start, solve):
    got = solve(f"entry='FSQPD', iprint=1, at={at}, x={start}, {DISC}")
    x, y = got.x
    assert (got.inform, got.f) == (0, approx((x - 2) ** 2 + (y - 1) ** 2))
    assert got.g[0] == approx(x * x + y * y - 1, abs=1e-15) and got.g[0] <= 0
    assert "set nstop to 0" in got.log and "Normal termination" not in got.log
    if start == "0.5,0.5":
        assert got.calls == max(at, 6)  # Two functions and their differences make an iterate.


def test_nstop_does_not_call_an_infeasible_problem_solved(solve):
    assert solve(f"entry='FSQPD', at=1, {DISC}, ends=-1").inform == 2


@pytest.mark.parametrize("wraps", "TF")
def test_no_call_leaves_the_bounds(wraps, solve):
    got = solve(f"wraps={wraps}, bl=0.4,0.5, bu=0.6,0.5, nineq=1, rows=1,1, ends=9")
    assert (got.inform, got.x) == (0, [0.6, 0.5])
    assert got.least[0] >= 0.4 and got.least[1] == 0.5 and got.most == [0.6, 0.5]


def test_grobfd_takes_udelta_from_the_solve(solve):
    assert solve("wraps=T, udelta=0.25, miter=1").most == [0.75, 0.75]


def test_linear_rows_are_read_near_the_start_and_not_at_zero(solve):
    got = solve("x=3,3, goal=4,4, nineq=1, rows=1,1, ends=7")
    assert got.x == approx([3.5, 3.5], abs=1e-6) and min(got.least) > 1


def test_a_linear_row_holds_to_rounding_far_from_where_it_was_read(solve):
    got = solve("curve=0, tilt=-1,-1, bl=0,0, neq=1, rows=0.1,0.3, ends=1d6")
    assert (got.inform, got.x) == (0, approx([1e7, 0], abs=1e-6))
    assert got.g[0] == approx(0, abs=1e-9)


def test_a_curved_row_counted_as_linear_is_not_called_solved(solve, program):
    got = solve(f"{DISC}, nineqn=0")
    assert (got.inform, got.f) == (7, 777)
    assert "constr(x, 1) is counted as linear" in complaint(program)


def test_a_wrong_word_in_the_environment_is_named(build):
    ran = run(build("cases.f90"), text="&case /\n", env={"FSQP_CLASSIC": "maybe"})
    assert ran.err == "fsqp: FSQP_CLASSIC must be 1 or 0, not 'maybe'\n"
    assert ran.out.split()[:2] == ["outcome", "7"]
