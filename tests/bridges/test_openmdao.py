"""`FsqpDriver` on real OpenMDAO models."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar import SellarDerivatives
from pytest import approx

from fsqp_cli.openmdao import FsqpDriver

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem_of(model=None, **options):
    return om.Problem(model, driver=FsqpDriver(disp=False, **options), reports=False)


def sellar(z, x):
    model = SellarDerivatives()
    model.nonlinear_solver = om.NonlinearBlockGS(atol=1e-13, rtol=1e-15, maxiter=99, iprint=-1)
    model.linear_solver = om.DirectSolver()
    model.add_design_var("z", lower=[-10, 0], upper=10)
    model.add_design_var("x", lower=0, upper=10)
    model.add_objective("obj")
    model.add_constraint("con1", upper=0)
    model.add_constraint("con2", upper=0)
    problem = problem_of(model, invalid_desvar_behavior="ignore")
    problem.setup()
    problem["z"], problem["x"] = z, x
    return problem


@pytest.mark.parametrize(("z", "x"), [((5, 2), 1), ((-1, -1), 2), ((2, 5), 9)])
def test_sellar_with_one_run_for_each_point(z, x):
    problem, peer, points = sellar(z, x), sellar(np.maximum(z, [-10, 0]), x), []
    run = problem.driver._run_solve_nonlinear
    problem.driver._run_solve_nonlinear = lambda: (
        points.append((*problem["z"], *problem["x"])),
        run(),
    )
    assert problem.run_driver().success
    peer.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-12, disp=False)
    peer.run_driver()
    assert problem["obj"] == approx(peer["obj"]) and problem["z"] == approx(peer["z"], abs=1e-4)
    assert len(set(points[:-1])) == len(points) - 1 < 40


@pytest.mark.parametrize("linear", [False, True])
def test_scaling_indices_and_every_kind_of_limit(linear):
    problem = problem_of()
    formulas = ["f = -sum((v - 3)**2)", "sums = v[:2] + v[2:] + 1", "ball = v[1]**2 + v[3]**2"]
    parts = om.ExecComp(formulas, v=np.array([0.0, 1, 0, 0.5]), sums=np.ones(2))
    problem.model.add_subsystem("parts", parts, promotes=["*"])
    problem.model.add_design_var("v", lower=-5, upper=[0.5, 5, 5, 5], ref0=1, ref=11)
    problem.model.add_objective("f", scaler=-0.1)
    problem.model.add_constraint("sums", indices=[0], equals=3, linear=linear, ref=4, ref0=1)
    problem.model.add_constraint("ball", lower=1, upper=2, scaler=5)
    problem.setup()
    assert problem.run_driver().success
    assert problem["v"] == approx([0.5, 1, 1.5, 1], abs=1e-6)


class Fragile(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", 0.9)
        self.add_output("f")
        self.declare_partials("f", "x")
        self.failures = 0

    def compute(self, inputs, outputs):
        if inputs["x"] > 1.05:
            self.failures += 1
            raise om.AnalysisError("no convergence")
        outputs["f"] = 5 * (inputs["x"] - 1) ** 2

    def compute_partials(self, inputs, partials):
        partials["f", "x"] = 10 * (inputs["x"] - 1)


@pytest.mark.parametrize("maxiter", [1, 100])
def test_a_failed_analysis_shortens_the_step(maxiter):
    problem = problem_of(maxiter=maxiter)
    part = problem.model.add_subsystem("part", Fragile(), promotes=["*"])
    problem.model.add_design_var("x")
    problem.model.add_objective("f")
    problem.setup()
    assert problem.run_driver().success == (maxiter > 1) == (part.failures > 0)
    assert problem["x"] == approx(1 if maxiter > 1 else 0.9)
