"""The `hs` problems as opaque functions with no gradients, for fsqp, SLSQP and COBYQA.

    python benchmarks/no_gradients.py [NAME ...] [--methods fsqp SLSQP] [--flaws none digits]

Every constraint, linear or not, is handed over as a function. With no flaw, a problem counts as
solved if `fsqp batch` would call it `best` or `local`. With one, the solver must report success
where the true objective is within 1e-4 of a listed minimum, relative to its size if above 1.
"""

import argparse
import warnings
from types import SimpleNamespace
from typing import NamedTuple
from zlib import crc32

import numpy as np
import scipy.optimize

import fsqp_cli
from fsqp_cli.readers.bundled import suite
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from fsqp_cli.runs.verdicts import verdict

METHODS = {
    "fsqp": {"method": fsqp_cli.minimize},
    "thorough": {"method": fsqp_cli.minimize, "options": {"verify": "thorough"}},
    "SLSQP": {"method": "SLSQP", "options": {"maxiter": 1000, "ftol": 1e-8}},
    "COBYQA": {"method": "COBYQA", "options": {"maxfev": 2000}},
}
#: What becomes of an objective f at x.
FLAWS = {
    "none": lambda f, x: f(x),
    "digits": lambda f, x: float(f"{f(x):.5e}"),
    "float32": lambda f, x: float(np.float32(f(x))),
    "noise": lambda f, x: f(x) * (1 + 1e-6 * (crc32(x.tobytes()) / 2**31 - 1)),
}
NEAR = 1e-4


class Score(NamedTuple):
    solved: bool
    #: Whether it reported success at a point that is not a listed minimum.
    wrong: bool
    calls: int
    calls_outside: int


def score(compiled, method, flaw):
    problem, calls, calls_outside = compiled.problem, 0, 0

    def room(x):
        return np.r_[-problem.inequalities.values(x), problem.b - problem.A @ x]

    def residuals(x):
        return np.r_[problem.equalities.values(x), problem.E @ x - problem.e]

    def true_objective(x):
        return problem.objectives.values(x).max()

    def objective(x):
        nonlocal calls, calls_outside
        calls += 1
        calls_outside += not (np.r_[room(x), x - problem.lower, problem.upper - x] >= 0).all()
        return FLAWS[flaw](true_objective, x)

    kinds = {"ineq": room, "eq": residuals}
    result = scipy.optimize.minimize(
        objective,
        problem.start,
        bounds=scipy.optimize.Bounds(problem.lower, problem.upper),
        constraints=[{"type": k, "fun": f} for k, f in kinds.items() if len(f(problem.start))],
        **method,
    )
    judged = SimpleNamespace(
        inform=int(not result.success),
        objective=true_objective(result.x) * (-1 if problem.maximize else 1),
        violation=np.r_[0, -room(result.x), np.abs(residuals(result.x))].max(),
    )
    solved = verdict(judged, compiled.expected, problem.maximize) in ("best", "local")
    if flaw != "none" and result.success and judged.violation <= 1e-6:
        minima = (compiled.expected.objective, *compiled.expected.local)
        solved |= any(abs(judged.objective - v) <= NEAR * max(1, abs(v)) for v in minima)
    return Score(solved, result.success and not solved, calls, calls_outside)


def report(label, scores, peer):
    solved, wrong, calls, outside = zip(*scores.values(), strict=True)
    print(
        f"{label}: solved {sum(solved)} of {len(scores)}, false successes {sum(wrong)}, "
        f"median calls {np.median(calls):.0f}, "
        f"problems with a call outside {np.count_nonzero(outside)}"
    )
    if both := [name for name in peer if peer[name].solved and scores[name].solved]:
        ratio = np.exp(np.mean([np.log(scores[name].calls / peer[name].calls) for name in both]))
        print(f"  calls, to SLSQP's, on the {len(both)} that both solve: {ratio:.2f}")
    missed = [name + "*" * int(s.wrong) for name, s in scores.items() if not s.solved]
    print(
        "  not solved (* reported success):", *missed[:25], "..." * (len(missed) > 25), flush=True
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--flaws", nargs="+", choices=FLAWS, default=["none", "digits"])
    arguments = parser.parse_args()
    problems = [compile_source(locate(name)) for name in arguments.names or suite("hs")]
    for flaw in arguments.flaws:
        scores = {}
        for label in sorted(arguments.methods, key="SLSQP".__ne__):
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                scores[label] = {p.problem.name: score(p, METHODS[label], flaw) for p in problems}
            report(f"{label}, flaw {flaw}", scores[label], scores.get("SLSQP", {}))


if __name__ == "__main__":
    main()
