"""Solving again: a control loop beside IPOPT, restarts, sweeps, sensitivities and memory.

    python benchmarks/resolving.py [loop] [restarts] [sweeps] [sensitivity] [memory] [--old FOLDER]

`loop` needs CasADi. The sweeps are set against those of `--old`, a checkout of another release.
Times are of the processor, with one thread for BLAS.
"""

import argparse
import gc
import json
import os
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

import fsqp_cli
from fsqp_cli.readers.bundled import bundled_problems

STEPS, N, H = 200, 20, 0.05
UPRIGHT, Q = np.array([0, np.pi, 0, 0]), np.array([10, 10, 0.1, 0.1])
SWEEPS = {"truss": "load=linspace(10, 60, 50)", "rocket": "dry=linspace(0.55, 0.65, 50)"}


def timed(work, *arguments, **keywords):
    began = time.process_time()
    found = work(*arguments, **keywords)
    return time.process_time() - began, found


def advance(x, u):
    """One step of the cart and pole of `balance`."""
    import casadi as ca

    def rates(x):
        sin, cos = ca.sin(x[1]), ca.cos(x[1])
        mass, push = 1 + 0.3 * sin**2, u + 0.15 * sin * x[3] ** 2
        turn = -(push * cos + 1.3 * 9.81 * sin) / (0.5 * mass)
        return ca.vertcat(x[2], x[3], (push + 0.3 * 9.81 * cos * sin) / mass, turn)

    k1 = rates(x)
    k2 = rates(x + H / 2 * k1)
    k3 = rates(x + H / 2 * k2)
    return x + H / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + H * k3))


def by_ipopt():
    import casadi as ca

    X, U, now = ca.SX.sym("x", 4, N + 1), ca.SX.sym("u", N), ca.SX.sym("now", 4)
    errors = [ca.dot(Q, (X[:, k] - UPRIGHT) ** 2) for k in range(1, N + 1)]
    rows = ca.vertcat(X[:, 0] - now, *(X[:, k + 1] - advance(X[:, k], U[k]) for k in range(N)))
    cost = sum(errors) + 10 * errors[-1] + 0.01 * ca.sumsqr(U)
    options = {"print_level": 0, "sb": "yes", "warm_start_init_point": "yes", "mu_init": 1e-6}
    options |= {"warm_start_bound_push": 1e-8, "warm_start_mult_bound_push": 1e-8}
    model = {"x": ca.vertcat(ca.vec(X), U), "p": now, "f": cost, "g": rows}
    solver = ca.nlpsol("s", "ipopt", model, {"print_time": False, "ipopt": options})
    reach, last = np.r_[np.tile([0.8, np.inf, np.inf, np.inf], N + 1), np.full(N, 10)], {}

    def control(x):
        start = last or {"x0": np.r_[np.tile(x, N + 1), np.zeros(N)]}
        found = solver(p=x, lbx=-reach, ubx=reach, lbg=0, ubg=0, **start)
        last.update(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"])
        return float(found["x"][-N])

    return control


def by_fsqp():
    problem, last = fsqp_cli.load("balance"), None

    def control(x):
        nonlocal last
        last = fsqp_cli.solve(problem, parameters={"x0": x}, start=last)
        assert last.status == "solved", last.message
        return last.x[-N]

    return control


def closed_loop(control):
    """The time and the cost of each step, under noise and a kick at every fiftieth."""
    rng, x = np.random.default_rng(1), np.array([0, 2.8, 0, 0])
    for k in range(STEPS):
        seconds, u = timed(control, x)
        x = advance(x, u).full().ravel() + rng.normal(size=4) * [0, 0, 0.01, 0.02]
        x[3] += k % 50 == 49
        yield seconds, Q @ (x - UPRIGHT) ** 2 + 0.01 * u * u


def loop(_):
    # They take turns, so that a busy machine slows both alike.
    steps = np.array([*zip(closed_loop(by_fsqp()), closed_loop(by_ipopt()), strict=True)])
    (ours, theirs), costs = np.median(steps[..., 0], axis=0), steps[..., 1].sum(axis=0)
    print(f"A step: {1e3 * ours:.2f} ms, IPOPT {1e3 * theirs:.2f} ms, ratio {ours / theirs:.2f}")
    print(f"The loop's cost: {costs[0]:.4f}, IPOPT {costs[1]:.4f}")


def restarts(_):
    counts = {}
    for name, path in bundled_problems().items():
        if path.parent.name not in ("scale", "sparse"):
            problem = fsqp_cli.load(path)
            if (first := fsqp_cli.solve(problem)).status == "solved":
                again = fsqp_cli.solve(problem, start=first)
                counts[name] = again.iterations + again.phase1_iterations
    over = {name: count for name, count in counts.items() if count > 3}
    print(f"Restarts of {len(counts)} problems: at most {max(counts.values())} iterations; {over}")


def swept(folder, name):
    """The time of the whole command with its worker, and of the solves and loads in it."""
    command = [sys.executable, "-m", "fsqp_cli", "sweep", name, "--vary", SWEEPS[name]]
    before, place = os.times(), {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder)}}
    ran = subprocess.run([*command, "--json", "-j", "1"], capture_output=True, check=False, **place)
    seconds, rows = sum(os.times()[2:4]) - sum(before[2:4]), json.loads(ran.stdout)
    solved = sum(row["status"] == "solved" for row in rows)
    steps = sum(row["iterations"] + row["phase1_iterations"] for row in rows)
    return seconds, f"{seconds:.2f} s, {solved} solved, {steps} iterations"


def sweeps(old):
    for name in SWEEPS:
        seconds, text = swept(Path(fsqp_cli.__file__).parents[1], name)
        if old:
            theirs, their_text = swept(old, name)
            text += f"; before {their_text}; ratio {seconds / theirs:.2f}"
        print(f"A sweep of {name}: {text}")


def sensitivity(_):
    """A string is drawn towards 300 places, each a parameter. Its solve is short, and then long."""
    for each in (1, 30):
        keys = {
            "parameters": {f"p{i}": 1 + np.sin(i / 7) for i in range(300)},
            "variables": {"x": {"size": 300 * each, "lower": 0.1, "start": 0.5}},
            "minimize": f"{each}*sum(diff(x)^2) + "
            + " + ".join(f"cosh(x[{each * i + 1}] - p{i})" for i in range(300)),
            "constraints": [f"({each}*diff(x))^2 <= 0.01", "mean(x^2) <= 1"],
        }
        fsqp_cli.solve(fsqp_cli.load(keys), sensitivity=["p0"])  # For the imports.
        plain, _ = timed(fsqp_cli.solve, fsqp_cli.load(keys))
        both, result = timed(fsqp_cli.solve, fsqp_cli.load(keys), sensitivity=True)
        print(
            f"{len(result.sensitivities)} sensitivities of {len(result.x)} variables: "
            f"{both - plain:.2f} s after a solve of {plain:.2f} s, ratio {both / plain - 1:.2f}"
        )


def memory(_):
    text = "parameters: {p: 1}\nvariables: {x: 1}\nminimize: spline(x, [0, 1, 3], [2, p, 4])"
    problem, result, sizes = fsqp_cli.loads(text), None, []
    for count in (100, 100, 10_000):
        for p in np.random.default_rng(len(sizes)).random(count):
            result = fsqp_cli.solve(problem, parameters={"p": p}, start=result)
        gc.collect()
        tracemalloc.start()
        sizes.append(tracemalloc.get_traced_memory()[0])
    print(f"10,000 solves, each with a new spline: {(sizes[2] - sizes[1]) / 1e3:.0f} kB more")


if __name__ == "__main__":
    measures = {each.__name__: each for each in (loop, restarts, sweeps, sensitivity, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(measures))
    parser.add_argument("--old", type=Path)
    arguments = parser.parse_args()
    for each in arguments.names:
        measures[each](arguments.old)
