"""Time and calls beside SLSQP and IPOPT, in one run and with one BLAS thread.

    python benchmarks/speed.py [commands] [hs] [scale] [growth]

Each time is the best of a few. Solvers are compared only where both reach a minimum.
"""

import json
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from fsqp_cli.runs.blas import ONE_THREAD

os.environ.update(ONE_THREAD)

import solvers
from trials import Trial, problem_files

FSQP = [str(Path(sys.executable).with_name("fsqp"))]
IMPORT = [sys.executable, "-c", "import sympy, scipy.optimize"]
#: CasADi can take far longer to derive a dense Hessian than IPOPT to solve. That is not repeated.
_LONG_SETUP = 10
SOLVERS = {
    "fsqp": lambda trial: solvers.fsqp(trial.problem),
    "SLSQP": lambda trial: solvers.slsqp(trial.problem),
    "IPOPT": lambda trial: solvers.ipopt(trial.problem, trial.model, tol=1e-10),
}


def row(*cells):
    print("|", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells), "|")
    sys.stdout.flush()


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def seconds_of(command):
    began = time.perf_counter()
    subprocess.run(command, capture_output=True, check=False)
    return time.perf_counter() - began


def solved_in_process(name, **parameters):
    """The status, iterations, seconds to load and to solve, and peak megabytes (on Linux)."""
    script = (
        "import sys, json, re, fsqp_cli; "
        "r = fsqp_cli.solve(fsqp_cli.load(sys.argv[1], json.loads(sys.argv[2]))); "
        "peak = int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]) // 1024; "
        "print(json.dumps([r.status, r.iterations, r.load_seconds, r.seconds, peak]))"
    )
    command = [sys.executable, "-c", script, name, json.dumps(parameters)]
    return json.loads(subprocess.check_output(command))


def fastest(solver, trial, budget):
    """The quickest of up to five runs, or None if the solver does not reach a minimum."""
    began, answers = time.perf_counter(), [SOLVERS[solver](trial)]
    while len(answers) < 5 and sum(answer.seconds for answer in answers) < budget:
        if time.perf_counter() - began > _LONG_SETUP:
            break
        answers.append(SOLVERS[solver](trial))
    best = min(answers, key=lambda answer: answer.seconds)
    return best if trial.verdict(best) == "right" else None


def commands():
    def compared(label, measure, repeats):
        # In turns, so that a slow spell of the machine touches both alike.
        pairs = [(measure(), seconds_of(IMPORT)) for _ in range(repeats)]
        ours, reference = map(min, *pairs)
        row(label, ours, ours / reference)

    header("command", "seconds", "times the import of SymPy and SciPy")
    for words, repeats in (
        ("--version", 5),
        ("--help", 5),
        ("solve hs071", 9),
        ("batch hs -j 1", 4),
    ):
        compared(f"`fsqp {words}`", partial(seconds_of, FSQP + words.split()), repeats)
    for path in problem_files("scale"):
        compared(f"loading `{path.stem}`", lambda name=path.stem: solved_in_process(name)[2], 3)


def hs():
    times, values, gradients = {"SLSQP": [], "IPOPT": []}, [], []
    for path in problem_files("hs"):
        trial = Trial(path)
        answers = {solver: fastest(solver, trial, 0.1) for solver in SOLVERS}
        for peer, ratios in times.items():
            if answers["fsqp"] and answers[peer]:
                ratios.append(answers["fsqp"].seconds / answers[peer].seconds)
        if answers["fsqp"] and answers["SLSQP"]:
            ours, theirs = solvers.counted(trial.problem), solvers.counted(trial.problem)
            solvers.fsqp(ours), solvers.slsqp(theirs)
            values.append(ours.objectives.value_calls / theirs.objectives.value_calls)
            gradients.append(ours.objectives.gradient_calls / theirs.objectives.gradient_calls)
    header("on `hs`", "against", "problems", "geometric mean of the ratio")
    row("real calls of the objective", "SLSQP", len(values), geometric_mean(values))
    row("real calls of its gradient", "SLSQP", len(gradients), geometric_mean(gradients))
    for peer, ratios in times.items():
        row("solver time", peer, len(ratios), geometric_mean(ratios))


def scale():
    header("problem", "variables", "iterations", "seconds", "times SLSQP", "times IPOPT")
    ratios = {"SLSQP": [], "IPOPT": []}
    for path in problem_files("scale"):
        trial = Trial(path)
        ours, cells = fastest("fsqp", trial, 3), []
        if ours is None:
            row(trial.name, trial.problem.n, "not solved")
            continue
        for peer, known in ratios.items():
            theirs = fastest(peer, trial, 3)
            known += [ours.seconds / theirs.seconds] if theirs else []
            cells.append(known[-1] if theirs else "no minimum")
        row(trial.name, trial.problem.n, ours.iterations, ours.seconds, *cells)
    row("geometric mean", "", "", "", *map(geometric_mean, ratios.values()))


def growth():
    header("problem", "status", "iterations", "load, s", "solve, s", "peak MB")
    for name, parameter, sizes in (
        ("lowpass", "points", (5_000, 50_000, 500_000)),
        ("portfolio", "n", (250, 500, 1000, 2000)),
        ("electrons", "n", (25, 50, 100)),
    ):
        for size in sizes:
            runs = [solved_in_process(name, **{parameter: size}) for _ in range(2)]
            row(f"`{name}`, {parameter} = {size:,}", *map(min, *runs))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (commands, hs, scale, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
