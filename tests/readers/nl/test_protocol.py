"""The ways in which clients call, and the `.sol` file that they read."""

from dataclasses import replace
from pathlib import Path

import pytest
from scipy.optimize import brentq
from scipy.special import expit

from fsqp_cli.core.options import DECLARATIONS, Options
from fsqp_cli.core.result import Inform
from fsqp_cli.solving import solve_problem
from tests.commands.running import fsqp, in_process
from tests.readers.nl.support import SAMPLE, load, objective_file

CASES = Path(__file__).parent / "cases"
ROSENBROCK = objective_file("o0 o2 n100 o5 o1 v1 o5 v0 n2 n2 o5 o1 n1 v0 n2")


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Call as AMPL does, and give the lines of the `.sol` file that follow the message."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("fsqp_options", raising=False)

    def call(text, *options):
        (tmp_path / "solve.v1.nl").write_text(text)
        assert fsqp("solve.v1", "-AMPL", *options).code == 0
        return (tmp_path / "solve.v1.sol").read_text().split("\n\n")[1].splitlines()

    return call


def test_the_file_has_the_options_sizes_duals_values_and_code(answer):
    lines = answer(SAMPLE.replace("0 1 8", "0 1.5 8"))
    assert lines[:9] == ["Options", "3", "1", "1", "0", "2", "2", "2", "2"]
    # At (1, 0.5) the gradient (4, 3) is 7/5 of (2, 3), plus 6/5 of (1, -1).
    assert list(map(float, lines[9:13])) == pytest.approx([1.4, 1.2, 1, 0.5])
    assert lines[13:16] == ["objno 0 0", "suffix 4 2 18 0 0", "lower_bound_duals"]


def test_a_tolerance_in_the_header_is_repeated(answer):
    lines = answer(SAMPLE.replace("g3 1 1 0", "g3 1 3 0 1e-05"))
    assert lines[1:10] == ["5", "1", "3", "0", "2", "2", "2", "2", "1e-05"]


@pytest.mark.parametrize(
    ("first_line", "lines"),
    [
        ("g", "3 0 0 0 2 2 2 2"),
        ("g1 1", "3 1 0 0 2 2 2 2"),
        ("g2 1 3 0.5", "5 1 3 0 2 2 2 2 0.5"),
        ("g9 1 3 0 0 0 0 0 0 0 0.5", "9 1 3 0 0 0 0 0 2 2 2 2 0.5"),
    ],
)
def test_the_count_of_options_is_from_3_to_9_as_the_ampl_library_demands(answer, first_line, lines):
    expected = ["Options", *lines.split()]
    assert answer(SAMPLE.replace("g3 1 1 0", first_line))[: len(expected)] == expected


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("dead_branch", [2]),
        ("fixed_integer", [2, 1]),
        ("g0", [2]),
        ("inf_const", [2]),
        ("less", [1.5]),
        ("logistic", [brentq(lambda x: 2 * (x - 2) + expit(x) * expit(-x), 0, 2)]),
        ("signpow", [(13**0.5 - 1) / 3]),
    ],
)
def test_what_ampl_and_jump_may_write_is_solved(answer, name, x):
    lines = answer((CASES / f"{name}.nl").read_text())
    assert list(map(float, lines[9 : 9 + len(x)])) == pytest.approx(x)
    assert lines[9 + len(x)] == "objno 0 0"


@pytest.mark.parametrize("options", [[], ["classic"]])
def test_crossed_bounds_are_infeasible(answer, options):
    assert answer((CASES / "crossed_bounds.nl").read_text(), *options)[-1] == "objno 0 200"
    assert "x[1].upper, the bound on x[1]" in Path("solve.v1.sol").read_text()
    for crossed in (SAMPLE.replace("0 1 8", "0 8 1"), SAMPLE.replace("4 0.5", "0 1 0")):
        assert "objno 0 200" in answer(crossed, *options)


def test_a_minimax_model_is_solved(answer):
    lines = answer(objective_file("o12 3 o5 o1 v0 n2 n2 o5 v0 n2 o15 o1 v1 v0"))
    assert float(lines[9]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("variable", "arguments", "code"),
    [
        ("miter=2", [], 403),
        ('classic miter 2 search = "nonmonotone"', [], 403),
        ("miter=2", ["miter=500"], 0),
        ("", ["strict", "max_iter=2", "classic=False"], 403),
        ("", ["time-limit=1e-9"], 402),
        ("", ['search="nonmonotone"', "gradients='central'", 'miter="2"'], 403),
    ],
)
def test_options_come_from_the_variable_and_then_the_arguments(
    answer, monkeypatch, variable, arguments, code
):
    monkeypatch.setenv("fsqp_options", variable)
    assert f"objno 0 {code}" in answer(ROSENBROCK, *arguments)


def test_a_model_that_is_nowhere_defined_is_a_failure_without_duals(answer):
    lines = answer(SAMPLE.replace("o2\nv2\nv1", "o43\no1\nn-1\no5\nv1\nn2"))
    assert (lines[6], lines[-1]) == ("0", "objno 0 500")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["m.nl", "-AMPL", "epps=1"], "did you mean 'eps'"),
        (["m.nl", "-AMPL", "miter", "eps=1"], "miter needs a value"),
        (["m.nl", "-AMPL", "miter=0"], "above 0"),
        (["missing", "-AMPL"], "missing.nl: there is no such file"),
        (["m.nl", "-AMPL", "option_file_name=m.opt"], "m.opt: no such file"),
        (["-AMPL"], "needs a model"),
        (["-s"], "needs a model"),
        (["m.nl", "-AMPL", "objno=-1"], "objno must be a whole number"),
        (["m.nl", "-AMPL", "outlev", "wantsol=1"], "outlev needs a value"),
    ],
)
def test_a_bad_call_is_explained(answer, arguments, words):
    ran = fsqp(*arguments)
    assert (ran.code, words in ran.err) == (2, True)


def test_every_ending_has_its_codes():
    file = load(SAMPLE)
    solved = solve_problem(file.problem, Options())

    def text(status, feasible):
        return file.solution_text(replace(solved, status=status, feasible=feasible))

    codes = {
        status: [int(text(status, f).split("objno 0")[1].split()[0]) for f in (True, False)]
        for status in {inform.status for inform in Inform} - {"solved"}
    }
    assert codes == {
        "infeasible": [200, 200],
        "unbounded": [300, 300],
        "interrupted": [401, 471],
        "call-limit": [403, 473],
        "time-limit": [402, 472],
        "iteration-limit": [403, 473],
        "stalled": [420, 470],
        "undefined": [500, 500],
    }
    assert "time limit, feasible solution" in text("time-limit", True)
    assert "feasible solution" not in text("time-limit", False)


def test_the_options_are_listed():
    listed = [line.split()[0] for line in fsqp("-=").out.splitlines()]
    assert listed == [*DECLARATIONS, "objno", "outlev", "wantsol"]


@pytest.mark.parametrize(
    ("variable", "words", "is_written", "printed"),
    [
        ("", "m -AMPL wantsol=0", True, set()),
        ("wantsol 7", "m -AMPL", True, set()),
        ("", "-s m", True, {"solved"}),
        ("", "m.nl -s wantsol=8", True, set()),
        ("wantsol=1", "m", True, {"solved"}),
        ("", "m.nl wantsol=2", False, {"solved", "variable"}),
        ("", "m.nl WantSol 13", True, {"constraint"}),
    ],
)
def test_what_is_wanted_is_written_or_printed(
    answer, monkeypatch, variable, words, is_written, printed
):
    Path("m.nl").write_text(SAMPLE)
    monkeypatch.setenv("fsqp_options", variable)
    ran = fsqp(*words.split(), "outlev=0")
    assert (ran.code, Path("m.sol").exists()) == (0, is_written)
    assert {word for word in ("solved", "variable", "constraint") if word in ran.out} == printed


@pytest.mark.parametrize("first_line", ["g3 1 1 0", "g3 1 3 0 1e-05", "g"])
def test_the_values_and_duals_that_are_printed(answer, first_line):
    Path("m.nl").write_text(SAMPLE.replace("0 1 8", "0 1.5 8").replace("g3 1 1 0", first_line))
    rows = [line.split() for line in fsqp("m", "wantsol=14", "outlev=0").out.splitlines() if line]
    assert [row[0] for row in rows] == ["variable", "1", "2", "constraint", "1", "2"]
    assert [float(rows[i][1]) for i in (1, 2, 4, 5)] == pytest.approx([1, 0.5, 1.4, 1.2])


def test_without_a_file_the_exit_code_tells_the_outcome(answer):
    Path("m.nl").write_text(ROSENBROCK)
    assert [fsqp("m", f"wantsol={bits}", "miter=2").code for bits in (0, 1)] == [1, 0]


@pytest.mark.parametrize(("outlev", "iprint"), [(0, 0), (1, 1), (2, 2), (5, 2)])
def test_outlev_sets_the_level_of_the_log(answer, outlev, iprint):
    Path("m.nl").write_text(ROSENBROCK)
    assert fsqp("m", "-AMPL", f"outlev={outlev}") == fsqp("m", "-AMPL", f"iprint={iprint}")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_log_that_cannot_be_written_spares_the_answer(tmp_path):
    (tmp_path / "model.nl").write_text(SAMPLE)
    with open("/dev/full", "w") as full:
        in_process(tmp_path / "model.nl", "-AMPL", stdout=full)
    assert "objno 0 0" in (tmp_path / "model.sol").read_text()


def test_a_flow_through_signed_powers_is_found_from_zero(answer):
    """Two pipes in parallel carry 3 units backwards, at an equal loss of head."""
    losses = "o5 o1 o80 v0 n1.852 o2 n4 o80 v1 n1.852 n2"
    lines = answer(objective_file(f"o0 {losses} o5 o0 v0 o0 v1 n3 n2"))
    ratio = 4 ** (1 / 1.852)
    assert list(map(float, lines[9:11])) == pytest.approx([-3 + 3 / (1 + ratio), -3 / (1 + ratio)])
    assert lines[11] == "objno 0 0"


@pytest.mark.parametrize(("objno", "x"), [(1, 1), (2, 3), (3, 5), (0, 4), (4, None)])
def test_objno_chooses_among_the_objectives_that_pyomo_wrote(answer, objno, x):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=4)
    m.room = pyo.Constraint(expr=m.x**2 <= 25)
    m.near = pyo.Objective(expr=(m.x - 1) ** 2)
    m.gain = pyo.Objective(expr=6 * m.x - m.x**2, sense=pyo.maximize)
    m.far = pyo.Objective(expr=-m.x)
    m.write("m.nl", io_options={"symbolic_solver_labels": True})
    ran = fsqp("m", "-AMPL", f"objno={objno}")
    if x is None:
        assert (ran.code, ran.err) == (2, "objno is 4, but m.nl has 3 objectives\n")
        return
    before, after = Path("m.sol").read_text().split("\nobjno ")
    assert (ran.code, ran.err, float(before.split()[-1])) == (0, "", pytest.approx(x))
    assert after.split()[:2] == [str(max(objno - 1, 0)), "0"]
