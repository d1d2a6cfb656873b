"""The promise for nonlinear equalities: runs that are stopped, and runs that keep them.

    python benchmarks/equalities.py [hs] [sparse] [FOLDER ...]
    python benchmarks/equalities.py --picture docs/feasible.png FILE FILE

The picture has the best feasible objective against time, for fsqp and IPOPT.
"""

import sys
import time
from pathlib import Path
from statistics import geometric_mean, median

from speed import header, row  # It limits BLAS, so is first.

# isort: split
import numpy as np
import solvers
from trials import Trial, problem_files

import fsqp_cli

#: The seconds that either solver may take.
_LIMIT = 30.0
#: A point of either solver counts as feasible if it fails by no more.
_FEASIBLE = 1e-6


def is_feasible(trial, x):
    """The equalities' errors are summed, since along a trajectory they add up."""
    return max(trial.measure(x)[1], np.abs(trial.problem.equalities.values(x)).sum()) <= _FEASIBLE


def measured(trial):
    problem = trial.problem
    whole = solvers.fsqp(problem, time_limit=_LIMIT)
    stopped = fsqp_cli.solve(problem, miter=max(whole.iterations * 2 // 3, 1), time_limit=_LIMIT)
    kept = fsqp_cli.solve(problem, keep_equalities=True, time_limit=_LIMIT)
    theirs = solvers.ipopt(problem, trial.model, max_cpu_time=_LIMIT)
    is_right = trial.verdict(solvers.Answer(kept.x, kept.status, 0, 0))
    return {
        "usable": stopped.feasible and is_feasible(trial, stopped.x),
        "default": trial.verdict(whole),
        "kept": is_right,
        "first": kept.phase1_iterations + 1,
        "ratio": kept.seconds / theirs.seconds
        if is_right == "right" and theirs.status == "solved"
        else None,
    }


def table(names):
    header(
        *("set", "with equalities", "feasible when stopped", "right by default", "right if kept"),
        *("first feasible iterate, median", "time if kept, to IPOPT's", "not right if kept"),
    )
    for name in names:
        trials = (Trial(path) for path in problem_files(name))
        runs = {t.name: measured(t) for t in trials if t.problem.equalities.count}
        each = list(runs.values())
        by_default, kept = ([run[key] for run in each] for key in ("default", "kept"))
        row(
            *(Path(name).name, len(each), sum(run["usable"] for run in each)),
            *(f"{v.count('right')} ({v.count('wrong')})" for v in (by_default, kept)),
            f"{median(run['first'] for run in each if run['kept'] == 'right'):g}",
            geometric_mean(run["ratio"] for run in each if run["ratio"]),
            " ".join(name for name, run in runs.items() if run["kept"] != "right"),
        )


class Timeline:
    """Each iterate and its time. The watching is not counted."""

    def __init__(self):
        self.seen, self.began = [], time.perf_counter()

    def __call__(self, x):
        now = time.perf_counter()
        if x is None:
            self.began = now
            return
        self.seen.append((now - self.began, np.array(x).ravel()))
        self.began += time.perf_counter() - now

    def best_feasible(self, trial):
        """When each better feasible point came, and its objective as it is minimised."""
        feasible = [(at, trial.measure(x)[0]) for at, x in self.seen if is_feasible(trial, x)]
        times, values = np.array(feasible).T
        return times, np.minimum.accumulate(values)


def timelines(trial):
    """The quickest of three runs of each."""
    ours, theirs = [], []
    for _ in range(3):
        ours.append(Timeline())
        fsqp_cli.solve(trial.problem, keep_equalities=True, callback=lambda p: ours[-1](p.x))
        theirs.append(Timeline())
        solvers.ipopt(trial.problem, trial.model, theirs[-1])
    return [min(runs, key=lambda run: run.seen[-1][0]) for runs in (ours, theirs)]


def picture(target, *paths):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.4 * len(paths), 3.3), layout="constrained")
    for axes, path in zip(figure.subplots(1, len(paths), squeeze=False)[0], paths, strict=True):
        trial = Trial(Path(path))
        runs, sign = timelines(trial), -1 if trial.problem.maximize else 1
        end = 1.1 * max(run.seen[-1][0] for run in runs)
        names = ("fsqp --keep-equalities", "C0"), ("IPOPT", "C1")
        for run, (label, colour) in zip(runs, names, strict=True):
            times, values = run.best_feasible(trial)
            axes.step([*times, end], sign * np.append(values, values[-1]), colour, where="post")
            axes.plot(times, sign * values, "o", color=colour, markersize=3.5, label=label)
            row(trial.name, label, "first feasible at", times[0], "done at", run.seen[-1][0])
        axes.set(xlim=(0, end), xlabel="seconds", ylabel="best feasible objective")
        axes.set_title(f"{trial.name}, {trial.problem.n:,} variables", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=9)
    figure.savefig(target, dpi=110)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--picture"]:
        picture(*sys.argv[2:])
    else:
        table(sys.argv[1:] or ["hs", "sparse"])
