"""The installed SciPy's own tests of SLSQP, with our method put in its place."""

import inspect

import numpy as np
import pytest
import scipy.optimize

import fsqp_cli

slsqp, conversion, constrained = (
    pytest.importorskip(f"scipy.optimize.tests.test_{name}", reason="this SciPy has no tests")
    for name in ("slsqp", "constraint_conversion", "minimize_constrained")
)

#: Each is an intended difference, which docs/python.md lists.
DIFFERENT = {
    "test_warn_mixed_constraints": "mixing equalities and inequalities costs nothing here",
    "test_warn_ignored_options": "unused attributes of a constraint give no warning",
}
if "were outside bounds" in inspect.getsource(slsqp.TestSLSQP):  # Until SciPy 1.16.
    DIFFERENT["test_parameters_stay_within_bounds"] = "no step leaves the bounds, so none warns"
#: These compare SLSQP with other methods, which must then stay as they are.
COMPARISONS = ("test_multiple_constraint_objects", "test_individual_constraint_objects")
#: These are written for trust-constr, but ask nothing that is peculiar to it.
GENERAL = ("test_default_jac_and_hess", "test_default_hess", "test_no_constraints")
GENERAL += ("test_issue_15093", "test_bug_11886", "test_gh11649")


def cases(owner, only=None):
    for name in vars(owner):
        if name.startswith("test_") and (only is None or name in only):
            marks = []
            if name in DIFFERENT:
                failure = (pytest.fail.Exception, AssertionError)  # From pytest, or from NumPy.
                marks = [pytest.mark.xfail(reason=DIFFERENT[name], raises=failure, strict=True)]
            yield pytest.param(owner, name, id=name, marks=marks)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        *cases(slsqp),
        *cases(slsqp.TestSLSQP),
        *cases(conversion.TestOldToNew),
        *cases(conversion.TestNewToOldSLSQP),
        *cases(conversion.TestNewToOld, COMPARISONS),
        *cases(constrained, GENERAL),
        *cases(constrained.TestTrustRegionConstr, GENERAL),
    ],
)
def test_scipys_own(owner, name, monkeypatch):
    reached = []

    def ours(*args, **keywords):
        reached.append(True)
        return fsqp_cli.minimize(*args, **keywords)

    def minimize(*args, method=None, **keywords):
        if name not in COMPARISONS or method == "slsqp":
            method = ours
        elif method != "trust-constr":
            method = "SLSQP"  # The test is of ours against trust-constr, and the rest are slow.
        return scipy.optimize.minimize(*args, method=method, **keywords)

    for module in (slsqp, conversion, constrained):
        monkeypatch.setattr(module, "minimize", minimize)
    monkeypatch.setattr("scipy.optimize._slsqp_py._minimize_slsqp", ours)  # For fmin_slsqp.
    if inspect.isclass(owner):
        owner = owner()
        getattr(owner, "setup_method", lambda: None)()
    test = getattr(owner, name)
    # Some versions take a fixture of SciPy's that counts the threads.
    test(**{key: 1 for key in inspect.signature(test).parameters if key == "num_parallel_threads"})
    assert reached


@pytest.mark.parametrize("with_gradient", [True, False])
@pytest.mark.parametrize(
    "problem",
    [p for p in constrained.TestTrustRegionConstr.list_of_problems if p.x_opt is not None],
    ids=lambda problem: type(problem).__name__,
)
def test_the_problems_of_trust_constr(problem, with_gradient):
    result = scipy.optimize.minimize(
        problem.fun,
        problem.x0,
        method=fsqp_cli.minimize,
        jac=problem.grad if with_gradient or problem.grad is True else None,
        bounds=problem.bounds,
        constraints=problem.constr,
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, problem.x_opt, atol=1e-4)
