"""How many `hs` problems the SciPy method solves when it is given no gradients, beside SLSQP.

    python benchmarks/no_gradients.py [NAME ...]

Every constraint, linear or not, is handed over as an opaque function. A problem counts as
solved if `fsqp batch` would call it `best` or `local`.
"""

import sys
import warnings
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import scipy.optimize

import fsqp_cli
from fsqp_cli.readers.bundled import suite
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from fsqp_cli.runs.verdicts import verdict

METHODS = {
    "fsqp": {"method": fsqp_cli.minimize},
    "SLSQP": {"method": "SLSQP", "options": {"maxiter": 1000, "ftol": 1e-8}},
}


class Score(NamedTuple):
    solved: bool
    #: Whether it reported success at a point that is not a listed minimum.
    wrong: bool
    calls: int
    calls_outside: int


def score(compiled, method):
    problem, calls, calls_outside = compiled.problem, 0, 0

    def room(x):
        return np.r_[-problem.inequalities.values(x), problem.b - problem.A @ x]

    def residuals(x):
        return np.r_[problem.equalities.values(x), problem.E @ x - problem.e]

    def objective(x):
        nonlocal calls, calls_outside
        calls += 1
        calls_outside += not (np.r_[room(x), x - problem.lower, problem.upper - x] >= 0).all()
        return problem.objectives.values(x).max()

    result = scipy.optimize.minimize(
        objective,
        problem.start,
        bounds=scipy.optimize.Bounds(problem.lower, problem.upper),
        constraints=[{"type": "ineq", "fun": room}, {"type": "eq", "fun": residuals}],
        **method,
    )
    judged = SimpleNamespace(
        inform=result.status,
        objective=-result.fun if problem.maximize else result.fun,
        violation=np.r_[0, -room(result.x), np.abs(residuals(result.x))].max(),
    )
    word = verdict(judged, compiled.expected, problem.maximize)
    return Score(word in ("best", "local"), word == "missed", calls, calls_outside)


def main(names):
    problems = [compile_source(locate(name)) for name in names or suite("hs")]
    for label, method in METHODS.items():
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            scores = {compiled.problem.name: score(compiled, method) for compiled in problems}
        solved, wrong, calls, outside = zip(*scores.values(), strict=True)
        print(
            f"{label}: solved {sum(solved)} of {len(scores)} ({np.mean(solved):.0%}), "
            f"success at an unlisted value {sum(wrong)}, median calls {np.median(calls):.0f}, "
            f"problems with a call outside {np.count_nonzero(outside)}"
        )
        missed = (name + "*" * int(s.wrong) for name, s in scores.items() if not s.solved)
        print("  not solved (* reported success):", *missed)


if __name__ == "__main__":
    main(sys.argv[1:])
