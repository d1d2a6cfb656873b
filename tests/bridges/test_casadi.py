"""`from_casadi`, against IPOPT on the same models."""

import pickle

import casadi
import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from fsqp_cli.bridges.casadi_model import from_casadi

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_a_dictionary_for_nlpsol(kind):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    rows = [
        x[0] * x[1] * x[2] * x[3],
        p[1] * x[1] - x[2] + p[0],
        casadi.sumsqr(x) - p[0],
        -2 * x[3],
    ]
    nlp = {"x": x, "p": p, "f": x[0] * x[3] * casadi.sum1(x[:3]) + x[2], "g": casadi.vertcat(*rows)}
    limits = {"lbg": [25, -9, 0, -9], "ubg": [np.inf, 41, 0, -2.9]}
    given = {"x0": [1, 5, 5, 1], "lbx": 1, "ubx": 5} | limits
    problem, ipopt = from_casadi(nlp, p=[40, 1], **given), casadi.nlpsol("s", "ipopt", nlp, QUIET)
    assert problem.lower == approx([1, 1, 1, 1.45]) and problem.A.shape == (2, 4)
    for values in ([41, 0.9], [40, 1]):
        result = fsqp_cli.solve(problem, parameters={"p": values}, hessian="exact")
        assert result.status == "solved"
        assert result.x == approx(ipopt(p=values, **given)["x"].full().ravel(), abs=1e-6)


def test_an_opti_with_named_parameters():
    opti, steps = casadi.Opti(), 60
    state, u = opti.variable(2, steps + 1), opti.variable(1, steps)
    first, most = opti.parameter(2), opti.parameter()
    a, b = state[0, :-1], state[1, :-1]
    opti.minimize(casadi.sumsqr(state) + casadi.sumsqr(u))
    opti.subject_to(state[:, 1:] == state[:, :-1] + 0.1 * casadi.vertcat((1 - b**2) * a - b + u, a))
    opti.subject_to([state[:, 0] == first, opti.bounded(-most, u, most)])
    opti.set_value(first, [0, 1])
    opti.set_value(most, 1)
    opti.set_initial(u, 0.2)
    opti.solver("ipopt", QUIET)
    problem = from_casadi(opti, {"first": first, "most": most, "u": u})
    assert problem.start[-1] == 0.2 and problem.upper[-1] == 1
    result = fsqp_cli.solve(problem)
    assert result.algorithm == "interior" and result.objective == approx(opti.solve().value(opti.f))
    problem, changes = pickle.loads(pickle.dumps(problem)), {"first": [0.1, 0.9], "most": 0.7}
    result = fsqp_cli.solve(problem, parameters=changes, start=result)
    opti.set_value(first, changes["first"])
    opti.set_value(most, changes["most"])
    assert result.definitions["u"] == approx(opti.solve().value(u), abs=1e-5)


def test_a_step_is_not_taken_for_a_linear_row():
    x = casadi.SX.sym("x", 2)
    problem = from_casadi(
        {"x": x, "f": casadi.sumsqr(x - 1), "g": x[0] + casadi.floor(x[1])}, ubg=9
    )
    assert problem.inequalities.count == 1 and fsqp_cli.solve(problem).x == approx([1, 1])


def test_what_is_refused():
    opti, x = casadi.Opti(), casadi.SX.sym("x", 2)
    opti.minimize((opti.variable() - opti.parameter()) ** 2)
    whole = casadi.Opti()
    whole.minimize((count := whole.variable()) ** 2)
    whole.set_domain(count, "integer")
    plain = {"x": x, "f": x[0] ** 2}
    for attempt, words in [
        (lambda: from_casadi(opti), "a parameter has no value"),
        (lambda: from_casadi(whole), "integer variables"),
        (lambda: from_casadi([x]), "takes an Opti, or a dict"),
        (lambda: from_casadi({"x": x, "f": x}), "f must be one number"),
        (lambda: from_casadi({"x": x[0], "f": x[1]}), "cannot make functions"),
        (lambda: from_casadi(plain, lb=0), "unknown argument 'lb'"),
        (lambda: from_casadi(plain, x0=[1, 2, 3]), "x0 must have 2 numbers"),
        (lambda: fsqp_cli.solve(from_casadi(plain), parameters={"q": 1}), "no parameter 'q'"),
    ]:
        with pytest.raises(fsqp_cli.InputError, match=words):
            attempt()
