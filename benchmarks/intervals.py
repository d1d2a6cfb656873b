"""A low-pass filter over whole bands, against the same filter on a grid of 10,000 points."""

import time

import numpy as np

import fsqp_cli

RUNS = 15


def true_error(taps):
    """On two million points, by NumPy's Chebyshev series."""
    bands = ((np.linspace(0, 0.3, 10**6), 1), (np.linspace(0.35, 1, 10**6), 0))
    series = np.polynomial.Chebyshev(taps)
    return max(abs(series(np.cos(np.pi * w)) - wanted).max() for w, wanted in bands)


def timed(name):
    began = time.process_time()
    problem = fsqp_cli.load(name)
    loaded = time.process_time()
    result = fsqp_cli.solve(problem)
    return loaded - began, time.process_time() - loaded, result


if __name__ == "__main__":
    names = ("lowpass", "bands")
    rounds = [[timed(name) for name in names] for _ in range(RUNS)]
    for name, runs in zip(names, zip(*rounds, strict=True), strict=True):
        load, solve = (1000 * np.median([run[i] for run in runs]) for i in (0, 1))
        result = runs[0][2]
        error = true_error(result.x)
        times = " | ".join(f"{each:.0f} ms" for each in (load, solve, load + solve))
        print(f"| `{name}` | {error:.10f} | {max(error - result.objective, 0):.0e} | {times} |")
