"""In place of SLSQP, and a minimax fit, against closed forms."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

import fsqp_cli


def cost(x, weight):
    return -weight * (x[0] + x[1] + math.sqrt(1 - x @ x))  # It raises outside the disc.


disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
result = minimize(cost, [2, 0], (2,), fsqp_cli.minimize, bounds=[(0, 2)] * 2, constraints=disc)
assert (result.success, result.status, result.inform, result.feasible) == (True, 0, 0, True)
assert math.isclose(result.fun, -2 * math.sqrt(3), rel_tol=1e-9)
assert result.nfev > result.nit > 0 and result.njev == result.maxcv == 0

seen = []
result = fsqp_cli.minimize(
    lambda x: (x.sum(), np.ones(3)),
    [1, 0, 0],
    jac=True,
    hess=lambda x: np.zeros((3, 3)),
    bounds=Bounds(-5, 5),
    constraints=[
        NonlinearConstraint(lambda x: x @ x, -np.inf, 2, jac=lambda x: 2 * x),
        LinearConstraint([[0, 0, 1]], 0, 0),
    ],
    callback=lambda intermediate_result: seen.append(intermediate_result.fun),
    options={"ftol": 1e-9, "maxiter": 100},
)
assert np.allclose(result.x, [-1, -1, 0]) and np.allclose(result.jac, 1)
assert np.allclose(result.multipliers, [1, 0.5])
assert len(seen) == result.nit and isinstance(result.message, str)

t = np.linspace(0, 1, 201)
result = fsqp_cli.minimax(lambda c: c[0] + c[1] * t - t**2, [0, 0], absolute=True)
assert np.allclose([*result.x, result.fun], [-1 / 8, 1, 1 / 8], atol=1e-7)
assert np.allclose(t[result.weights != 0], [0, 0.5, 1]) and len(result.objectives) == 201


def collapses(x):
    if x[0] > 2:
        raise RuntimeError("the mesh collapsed")
    return -x[0]


try:
    fsqp_cli.minimize(collapses, [0.5], bounds=[(0, 3)])
except RuntimeError as error:
    assert error.fsqp_result.feasible and error.fsqp_result.x[0] <= 2
else:
    raise AssertionError("the exception was lost")
