"""Large sparse problems beside IPOPT with exact Hessians, in one run and with one BLAS thread.

    python benchmarks/sparse.py [sparse] [growth] [whole:FILE] [FOLDER or FILE ...]

`whole:FILE` times a new process from the file to the answer. Both solvers keep their defaults.
"""

import subprocess
import sys
from pathlib import Path
from statistics import geometric_mean

from speed import FSQP, header, row, seconds_of, solved_in_process  # It limits BLAS, so is first.

# isort: split
import solvers
from trials import Trial, problem_files

#: A solver that takes less than so many seconds is run again, and its best time counts.
_QUICK = 0.5
#: The seconds that either may take.
_LIMIT = 30.0


def beside_ipopt(name):
    header(
        Path(name).name, "variables", "iterations", "IPOPT's", "seconds", "times IPOPT", "verdict"
    )
    paths, ratios, verdicts = problem_files(name), [], []
    for path in paths:
        trial = Trial(path)
        ours = _best(solvers.fsqp, trial.problem, time_limit=_LIMIT)
        theirs = _best(solvers.ipopt, trial.problem, trial.model, max_cpu_time=_LIMIT)
        verdicts.append(trial.verdict(ours))
        ratio = ours.seconds / theirs.seconds
        ratios += [ratio] * (verdicts[-1] == "right" and theirs.status == "solved")
        sizes = trial.problem.n, ours.iterations, theirs.iterations
        row(trial.name, *sizes, ours.seconds, ratio, verdicts[-1])
    counts = f"{verdicts.count('right')} ({verdicts.count('wrong')}) of {len(paths)}"
    row("geometric mean", "", "", "", "", geometric_mean(ratios) if ratios else "", counts)


def _best(solve, *arguments, **options):
    answers = [solve(*arguments, **options)]
    answers += [solve(*arguments, **options)] if answers[0].seconds < _QUICK else []
    return min(answers, key=lambda answer: answer.seconds)


def growth():
    header("problem, n = 50,000", "status", "iterations", "solve, s", "peak MB", "growth")
    for name in ("cantilever", "chain", "slalom"):
        _, few, _, short, _ = solved_in_process(name, n=5_000)
        status, iterations, _, seconds, peak = solved_in_process(name, n=50_000)
        row(name, status, iterations, seconds, peak, (seconds / iterations) / (short / few))


def whole(path):
    script = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); "
        "import pathlib, time, solvers, trials; trial = trials.Trial(pathlib.Path(sys.argv[1])); "
        "began = time.perf_counter(); solvers.ipopt(trial.problem, trial.model); "
        "print(time.perf_counter() - began)"
    )
    theirs = float(subprocess.check_output([sys.executable, "-c", script, path]))
    header(Path(path).stem, "seconds")
    row("`fsqp solve`", seconds_of([*FSQP, "solve", path, "--iprint", "0"]))
    row("CasADi's building and IPOPT's solving", theirs)


if __name__ == "__main__":
    for word in sys.argv[1:] or ("sparse", "growth"):
        if word == "growth":
            growth()
        elif word.startswith("whole:"):
            whole(word.removeprefix("whole:"))
        else:
            beside_ipopt(word)
