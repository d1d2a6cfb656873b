"""How many problems each solver solves with its default options.

    python benchmarks/dependability.py [SET ...] [--solvers fsqp,nonmonotone,classic,ipopt,slsqp]

A set is `hs`, `minimax`, `cases`, a folder or a problem. `hs:units1` changes the units with
seed 1, `hs:moved1` moves the starts a little, and `hs:far1` by up to three times their size. Each
cell counts the right answers, and in brackets the successes claimed at a point that is not a local
minimum.
"""

import argparse
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import geometric_mean

from fsqp_cli.runs.blas import default_to_one_thread

default_to_one_thread()

import solvers  # noqa: E402
from ablation import ABLATIONS  # noqa: E402
from trials import Trial, problem_files  # noqa: E402

SOLVERS = {
    "fsqp": lambda trial: solvers.fsqp(trial.problem),
    "nonmonotone": lambda trial: solvers.fsqp(trial.problem, search="nonmonotone"),
    "strict": lambda trial: solvers.fsqp(trial.problem, strict=True),
    "forward": lambda trial: solvers.fsqp(trial.problem, gradients="forward"),
    "classic": lambda trial: solvers.fsqp(trial.problem, classic=True),
    "ipopt": lambda trial: solvers.ipopt(trial.problem, trial.model),
    "slsqp": lambda trial: solvers.slsqp(trial.problem),
}


def run(solver, trial):
    if solver in SOLVERS:
        return SOLVERS[solver](trial)
    with ABLATIONS[solver.removeprefix("no-")]():
        return solvers.fsqp(trial.problem, time_limit=10)


def verdicts(path, disguise, chosen):
    trial = Trial(path, disguise)
    answers = [run(solver, trial) for solver in chosen]
    return [(trial.verdict(answer), answer.iterations) for answer in answers]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sets", nargs="*", default=["hs", "minimax", "cases", "hs:units1"])
    parser.add_argument("--solvers", default="fsqp,nonmonotone,classic,ipopt,slsqp")
    parser.add_argument("--ablate", action="store_true", help="switch off each safeguard in turn")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    chosen = arguments.solvers.split(",")
    if arguments.ablate:
        chosen = ["fsqp", *(f"no-{name}" for name in ABLATIONS)]
    print("| set | problems |", " | ".join(chosen), "|")
    print("| --- " * (len(chosen) + 2) + "|")
    misses, iterations = [], {solver: [] for solver in chosen}
    totals = {solver: Counter() for solver in chosen}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for label in arguments.sets:
            name, _, disguise = label.partition(":")
            paths, cells = problem_files(name), []
            rows = list(pool.map(partial(verdicts, disguise=disguise, chosen=chosen), paths))
            for solver, outcomes in zip(chosen, zip(*rows, strict=True), strict=True):
                column = [word for word, _ in outcomes]
                iterations[solver] += [max(count, 1) for _, count in outcomes]
                counts = Counter(column)
                totals[solver] += counts
                cells.append(f"{counts['right']} ({counts['wrong']})")
                missed = [
                    path.stem + "*" * (word == "wrong")
                    for path, word in zip(paths, column, strict=True)
                    if word != "right"
                ]
                misses += [f"{label}, {solver}: {' '.join(missed)}"] * bool(missed)
            print(f"| {label} | {len(paths)} |", " | ".join(cells), "|", flush=True)
    cells = (f"{total['right']} ({total['wrong']})" for total in totals.values())
    print(f"| all | {len(iterations[chosen[0]])} |", " | ".join(cells), "|")
    means = (f"{geometric_mean(counts):.1f}" for counts in iterations.values())
    print("| iterations, geometric mean | |", " | ".join(means), "|")
    print("\nNot solved (* claimed success):", *misses, sep="\n")


if __name__ == "__main__":
    main()
