"""Problem 71 of Hock and Schittkowski, and a file, through `load` and `solve`."""

import json
import math

import numpy as np

import fsqp_cli

assert isinstance(fsqp_cli.__version__, str)
problem = fsqp_cli.load("hs071")
assert isinstance(problem, fsqp_cli.Problem)
assert (problem.name, problem.n) == ("hs071", 4)
assert np.array_equal(
    [problem.start, problem.lower, problem.upper], [[1, 5, 5, 1], [1] * 4, [5] * 4]
)

path = []
result = fsqp_cli.solve(problem, eps=1e-7, epseqn=7e-6, callback=path.append)
assert isinstance(result, fsqp_cli.Result) and isinstance(path[0], fsqp_cli.Progress)
assert (result.status, result.inform, result.feasible) == ("solved", 0, True)
assert math.isclose(result.objective, 17.0140173, rel_tol=1e-8)
assert [(step.phase, step.iteration) for step in path] == [(2, k) for k in range(1, 8)]
assert (path[0].objective, path[0].violation, path[0].feasible) == (16, 12, False)
assert np.array_equal(path[-1].x, result.x) and result.variables == {"x": result.x.tolist()}
assert math.isclose(result.multipliers["constraints"]["c1"], 0.5522937, rel_tol=1e-6)
with open("result.json", encoding="utf-8") as file:
    keys = json.load(file).keys()
assert keys <= result.to_dict().keys()
assert all(hasattr(result, key) for key in keys - {"format"})

stopped = fsqp_cli.solve(problem, start=[2, 4, 4, 2], callback=lambda step: step.iteration == 2)
assert (stopped.status, stopped.inform) == ("interrupted", 12)
assert fsqp_cli.solve(problem, max_iter=2, classic=True).status == "iteration-limit"

smaller = fsqp_cli.solve(fsqp_cli.load("wide.yaml", parameters={"volume": 300}), strict=True)
assert math.isclose(smaller.definitions["can"], 2 * math.pi * 3.3**2 + 600 / 3.3, rel_tol=1e-7)

try:
    fsqp_cli.solve(problem, eps=-1)
except fsqp_cli.InputError as error:
    assert isinstance(error, ValueError)
else:
    raise AssertionError("a negative eps was accepted")
