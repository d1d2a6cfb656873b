"""Linear solves and tolerances at scale.

    python benchmarks/analysis.py

A truss is timed beside IPOPT, which has the displacements as variables, and a filter with
tolerances beside the same filter without them.
"""

from speed import header, row  # It limits BLAS, so is first.

# isort: split
import time

import casadi
import numpy as np
from scipy.sparse import csc_matrix

import fsqp_cli

TRUSS = """
parameters: {B: [[1]], L: [1], load: [1], E: 1e4}
variables:
  area: {size: len(L), start: 30, lower: 0.1}
definitions:
  u: solve(B' @ diag(E*area/L) @ B, load)
minimize: sum(area*L)
constraints:
  stress: abs(E*(B @ u)/L) <= 25
"""
FILTER = """
parameters:
  R: [10, 10, 10, 10, 10]
  S: [10, 10, 10, 10, 10]
variables:
  C: {size: 5, start: 3, lower: 0.1, upper: 100}
  D: {size: 5, start: 1.5, lower: 0.1, upper: 100}
definitions:
  H(s): prod(1/(1 + s*D*(R + S)*1e-6 + s^2*R*S*C*D*1e-12))
  dB(f): 20*log10(abs(H(2*pi*f*j)))
minimize: dB(3000)
constraints:
  pass: abs(dB(f)) <= 1.5 for all f in [10, 1000]
"""
TOLERANCES = "tolerances: {R: 1%, S: 1%, C: 2%, D: 2%}"


def wall(bays, storeys):
    """A braced cantilever, held at its left edge and loaded along its top."""
    joints = [(i, k) for i in range(bays + 1) for k in range(storeys + 1)]
    ways = (1, 0), (0, 1), (1, 1), (1, -1)
    bars = [(a, (a[0] + i, a[1] + k)) for a in joints for i, k in ways]
    bars = [(a, b) for a, b in bars if b in joints and (a[0] or b[0])]
    free = {joint: 2 * k for k, joint in enumerate(j for j in joints if j[0])}
    B, L, load = np.zeros((len(bars), 2 * len(free))), np.zeros(len(bars)), np.zeros(2 * len(free))
    for k, (a, b) in enumerate(bars):
        along = np.subtract(b, a)
        L[k] = 100 * np.hypot(*along)
        for joint, sign in ((a, -1), (b, 1)):
            if joint in free:
                B[k, free[joint] : free[joint] + 2] = sign * 100 * along / L[k]
    load[[free[i, storeys] + 1 for i in range(1, bays + 1)]] = -10
    return {"B": B, "L": L, "load": load}


def ipopt(B, L, load):
    area, u = casadi.SX.sym("area", len(L)), casadi.SX.sym("u", len(load))
    matrix = casadi.DM(csc_matrix(B))
    stress = 1e4 * (matrix @ u) / L
    rows = casadi.vertcat(matrix.T @ (area * stress) - load, stress)
    model = {"x": casadi.vertcat(area, u), "f": casadi.dot(area, L), "g": rows}
    quiet = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    solver, limits = casadi.nlpsol("peer", "ipopt", model, quiet), np.r_[0 * load, 25 + 0 * L]
    start = np.r_[30 + 0 * L, np.linalg.solve(B.T * (30e4 / L) @ B, load)]
    began = time.perf_counter()
    found = solver(x0=start, lbx=np.r_[0.1 + 0 * L, load - np.inf], lbg=-limits, ubg=limits)
    return float(found["f"]), solver.stats()["iter_count"], time.perf_counter() - began


def trusses():
    header(
        "bars",
        "status",
        "weight",
        "IPOPT's",
        "iterations",
        "IPOPT's",
        "load, s",
        "solve, s",
        "to IPOPT's",
    )
    for size in ((8, 3), (15, 5), (31, 8)):
        data = wall(*size)
        problem = fsqp_cli.loads(TRUSS, data)
        ours = min((fsqp_cli.solve(problem) for _ in range(2)), key=lambda each: each.seconds)
        weight, iterations, seconds = ipopt(**data)
        counts = ours.iterations + ours.phase1_iterations, iterations
        times = ours.load_seconds, ours.seconds, ours.seconds / seconds
        row(problem.n, ours.status, f"{ours.objective:.8g}", f"{weight:.8g}", *counts, *times)


def filters():
    header(
        "tolerances", "status", "dB at 3 kHz", "solve, s", "to nominal", "worst of 10,000 samples"
    )
    runs = [
        min((fsqp_cli.solve(problem) for _ in range(2)), key=lambda each: each.seconds)
        for problem in map(fsqp_cli.loads, (FILTER, FILTER + TOLERANCES))
    ]
    random, s = np.random.default_rng(0), 2j * np.pi * np.linspace(10, 1000, 200)[:, None, None]
    # Half of the samples are corners.
    off = np.hstack([random.uniform(-1, 1, (4, 5000, 5)), random.choice([-1, 1], (4, 5000, 5))])
    for count, result in zip((0, 20), runs, strict=True):
        nominal = np.array([[10] * 5, [10] * 5, result.x[:5], result.x[5:]])[:, None]
        R, S, C, D = nominal * (1 + off * np.array([0.01, 0.01, 0.02, 0.02])[:, None, None])
        gain = abs(1 + s * D * (R + S) * 1e-6 + s**2 * R * S * C * D * 1e-12).prod(axis=2)
        times = result.seconds, result.seconds / runs[0].seconds
        row(count, result.status, result.objective, *times, abs(20 * np.log10(gain)).max())


if __name__ == "__main__":
    trusses()
    filters()
