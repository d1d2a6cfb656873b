"""The options of `minimize` that were new: Hessians, noise, workers and a budget of calls."""

import numpy as np
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod

import fsqp_cli


def solve(fun, options, **keywords):
    return minimize(fun, [-1.2, 1], method=fsqp_cli.minimize, options=options, **keywords)


for curvature in ({"hess": rosen_hess}, {"hessp": rosen_hess_prod}):
    result = solve(rosen, {"hessian": "exact"}, jac=rosen_der, **curvature)
    assert result.success and result.nhev > 0 and np.allclose(result.x, 1)

batches = []


def side_by_side(function, points):
    batches.append(list(points))
    return map(function, batches[-1])


result = solve(rosen, {"workers": side_by_side, "verify": "thorough"})
assert result.success and batches and np.allclose(result.x, 1, atol=1e-4)

result = solve(rosen, {"max_calls": 10})
assert (result.success, result.status, result.inform, result.feasible) == (False, 115, 15, True)
assert result.nfev <= 10 and result.fun <= rosen([-1.2, 1])

result = solve(lambda x: float(f"{1 + (x[0] - 1) ** 2 + (x[1] - 2) ** 2:.6g}"), {"noise": 1e-5})
assert result.success and np.allclose(result.x, [1, 2], atol=2e-2)
