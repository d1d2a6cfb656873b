"""Real Pyomo calls the installed command."""

import os
import re
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common import Executable
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.mpec import Complementarity, complements
from pyomo.opt import TerminationCondition

from fsqp_cli import __version__
from tests.commands.running import fsqp
from tests.readers.nl import models


@pytest.fixture(scope="module")
def solver():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        Executable("fsqp").rehash()
        yield pyo.SolverFactory("asl:fsqp")


def test_the_solver_is_found(solver):
    assert solver.available()
    assert solver.version()[:2] == tuple(map(int, __version__.split(".")[:2]))


@pytest.mark.parametrize("build", models.MODELS, ids=lambda build: build.__name__)
def test_values_and_duals_are_the_known_ones(solver, build):
    m, known = models.built(build)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(solver.solve(m))
    parts = {name: m.find_component(name) for name in known}
    found = {n: m.dual[p] if p.ctype is pyo.Constraint else pyo.value(p) for n, p in parts.items()}
    assert found == pytest.approx(known, abs=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bounds_have_duals(solver, sense):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
    m.f = pyo.Objective(expr=int(sense) * (3 * m.x - 5 * m.y), sense=sense)
    m.lower_bound_duals = lower = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.upper_bound_duals = upper = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(m)
    found = [lower[m.x], upper[m.x], lower[m.y], upper[m.y]]
    assert found == pytest.approx([3 * int(sense), 0, 0, -5 * int(sense)])


def test_options_arrive_and_tee_shows_the_log(solver, capsys):
    m, _ = models.built(models.hs071)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.dual[m.product] = 1.0
    options = {"max_iter": 2, "iprint": 2, "classic": True, "search": "nonmonotone"}
    results = solver.solve(m, tee=True, options=options, symbolic_solver_labels=True)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert "objective max4" in capsys.readouterr().out
    assert m.x[2].value < 5
    assert pyo.value(m.product.body) >= 25


def test_the_usual_options_of_ampl_solvers_are_taken(solver, capsys):
    m, _ = models.built(models.hs071)
    results = solver.solve(m, tee=True, options={"wantsol": 1, "objno": 1, "outlev": 0})
    assert pyo.check_optimal_termination(results) and "inform" not in capsys.readouterr().out


def test_an_infeasible_model_is_reported_by_name(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.f, m.never = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x**2 <= -1)
    results = solver.solve(m, symbolic_solver_labels=True)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert "never by 1" in results.solver.message


def test_an_unbounded_model_is_reported(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.f, m.c = pyo.Objective(expr=m.x + m.y), pyo.Constraint(expr=m.x <= m.y)
    assert solver.solve(m).solver.termination_condition == TerminationCondition.unbounded


KINDS = ("both", "constraint", "objective", "linear", "binary")


def with_integers(free=None, bounds=(1, 1)):
    """An integer and a real of each kind that a `.nl` file tells apart."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(KINDS, bounds=(-5, 5))
    m.k = pyo.Var(KINDS, domain=pyo.Integers, bounds=lambda m, k: (0, 1) if k == free else bounds)
    m.k["binary"].domain = pyo.Binary
    linear = sum(v[kind] for v in (m.x, m.k) for kind in ("linear", "binary"))
    squares = {kind: (m.x[kind] - 2 * m.k[kind]) ** 2 for kind in KINDS}
    m.f = pyo.Objective(expr=squares["both"] + squares["objective"] + linear)
    m.c = pyo.Constraint(expr=squares["both"] + squares["constraint"] <= 100)
    return m


@pytest.mark.parametrize("bounds", [(1, 1), (0.5, 1.5)])
def test_an_integer_that_has_no_choice_is_taken(solver, bounds):
    m = with_integers(bounds=bounds)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert (m.f(), m.x["objective"].value) == pytest.approx((-8, 2))


def test_an_integer_between_two_whole_numbers_is_infeasible(solver):
    results = solver.solve(with_integers(bounds=(0.2, 0.8)), load_solutions=False)
    assert results.solver.termination_condition == TerminationCondition.infeasible


@pytest.mark.parametrize("kind", KINDS)
def test_an_integer_that_has_a_choice_is_named(tmp_path, kind):
    with_integers(kind).write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    assert f"like 'k[{kind}]'" in fsqp(tmp_path / "m.nl", "-AMPL").err


def test_the_newer_driver_gets_values_duals_and_reduced_costs(solver):
    m, known = models.built(models.hs071)
    options = {"search": "nonmonotone", "iprint": 3, "tol": 1e-9}
    newer = SolverFactory("ipopt", executable="fsqp")
    results = newer.solve(m, solver_options=options, time_limit=600)
    assert "objective max4" in results.solver_log
    assert results.incumbent_objective == pytest.approx(known["f"])
    assert results.solution_loader.get_duals()[m.product] == pytest.approx(known["product"])
    # IPOPT's own figure for the lower bound of x[1].
    assert results.solution_loader.get_reduced_costs()[m.x[1]] == pytest.approx(1.087871)


def test_a_refusal_reaches_the_user_of_the_newer_driver(solver):
    settings = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}
    results = SolverFactory("ipopt", executable="fsqp").solve(with_integers("both"), **settings)
    assert results.termination_condition.name == "error"
    assert "cannot solve for integer" in results.solver_log


def _integer(m):
    m.x.domain = pyo.Integers


def _binary(m):
    m.y.domain = pyo.Binary


def _complementarity(m):
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    pyo.TransformationFactory("mpec.nl").apply_to(m)


def _sos(m):
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.one, m.c = pyo.SOSConstraint(var=m.z, sos=1), pyo.Constraint(expr=m.z[1] + m.z[2] >= m.x)


def _floor(m):
    m.c = pyo.Constraint(expr=pyo.floor(m.x) <= 3)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (_integer, "relax"),
        (_binary, "relax"),
        (_complementarity, "complementarity"),
        (_sos, "SOS"),
        (_floor, "'floor' works only on constants"),
    ],
)
def test_what_cannot_be_solved_is_refused(tmp_path, spoil, words):
    m, _ = models.built(models.rosenbrock)
    spoil(m)
    m.write(str(tmp_path / "m.nl"))
    ran = fsqp(tmp_path / "m.nl", "-AMPL")
    assert (ran.code, words in ran.err) == (2, True)
    assert not (tmp_path / "m.sol").exists()


def test_a_refusal_reaches_the_user(solver, caplog):
    m, _ = models.built(models.rosenbrock)
    _integer(m)
    with pytest.raises(ApplicationError):
        solver.solve(m)
    assert "cannot solve for integer" in caplog.text


def test_the_commands_take_a_written_model_with_its_names(tmp_path):
    m, known = models.built(models.hs071)
    path = tmp_path / "hs.nl"
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    (row,) = fsqp("batch", tmp_path, "--json", "--jobs", 1).json
    for result in (fsqp("solve", path, "--json").json, row):
        assert result["variables"]["x[2]"] == pytest.approx(known["x[2]"])
        assert result["objectives"] == pytest.approx({"f": known["f"]})
        assert list(result["constraints"]) == ["product", "sphere"]
    assert "nonlinear equality" in fsqp("check", path, "--gradients").out
    assert fsqp("trace", path).code == 0
    assert "is an input" in fsqp("solve", path, "--output", tmp_path / "hs.col").err
    assert "no parameters" in fsqp("solve", path, "--set", "a=1").err


def test_equalities_can_be_kept(solver, capsys):
    m, _ = models.built(models.hs071)
    results = solver.solve(m, tee=True, options={"keep_equalities": 1, "iprint": 2})
    misses = re.findall(r"SNECV +(\S+)", capsys.readouterr().out)
    assert pyo.check_optimal_termination(results)
    assert len(misses) > 2 and max(map(float, misses)) <= 1e-8
