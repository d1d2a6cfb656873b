"""The keywords of `load` and `solve` that were new, against closed forms."""

import math

import numpy as np

import fsqp_cli

for algorithm, hessian in (("interior", "exact"), ("sqp", "bfgs")):
    result = fsqp_cli.solve(fsqp_cli.load("hs071"), algorithm=algorithm, hessian=hessian)
    assert (result.status, result.algorithm) == ("solved", algorithm)
    assert math.isclose(result.objective, 17.0140173, rel_tol=1e-7)

result = fsqp_cli.solve(fsqp_cli.load("fit.yaml"), sensitivity=True, errors=True)
assert np.allclose(result.fit["standard_errors"], np.sqrt([0.1 / 3 / 5, 0.1 / 3 / 10]))
assert np.allclose(result.sensitivities["offset"]["x"], [-1, 0], atol=1e-6)
assert not result.no_sensitivity and not result.no_fit

result = fsqp_cli.solve(fsqp_cli.load("tables.yaml", parameters={"need": 36}))
assert math.isclose(result.variables["eaten"]["cheese"], 2, rel_tol=1e-6)

result = fsqp_cli.solve(fsqp_cli.load("interval.yaml"))
assert np.allclose(result.worst_points["above"]["t"], [0.5], atol=1e-5)

functions = {"offset": lambda x, y: (x - 2, y - 1), "square": lambda x: x * x}
problem = fsqp_cli.load("simulated.yaml", functions=functions)
result = fsqp_cli.solve(problem, noise=0, verify="thorough")
assert result.status == "solved" and np.allclose(result.x, np.array([2, 1]) / math.sqrt(5))
result = fsqp_cli.solve(problem, max_calls=4)
assert (result.status, result.inform, result.feasible) == ("call-limit", 15, True)
assert result.calls <= 4
