"""Differential equations: fsqp against CasADi with IPOPT, and against SciPy's least_squares.

Every answer is judged by `solve_ivp` on equations that were written apart from the files.
"""

import sys
import time
import tracemalloc
from functools import partial
from itertools import pairwise

import casadi
import numpy as np
from dynamics_models import FILES, FREE, MODELS, table
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fsqp_cli

RUNS = 3
TOLERANCE = 1e-5


def simulated(model, x):
    """The objective, and the worst miss of a limit or an end, as a share of the states' size."""
    p, controls = np.split(x, [len(model.variables)])
    edges = np.linspace(0, model.end or p[0], model.pieces + 1)
    y, states, limits = [*model.initial, 0], [], [0.0]
    for (a, b), u in zip(pairwise(edges), controls.reshape(-1, model.pieces).T, strict=True):
        path = solve_ivp(
            lambda _, y, u=u: [*model.rates(np, y, u, p), model.integrand(u)],
            (a, b),
            y,
            "Radau" if len(model.times) else "DOP853",
            dense_output=True,
            rtol=1e-11,
            atol=1e-15,
        )
        y = path.y[:, -1]
        states.append(path.sol(np.linspace(a, b, 200))[:-1])
        limits += [np.max(each) for each in model.limits(np, states[-1], u)]
    states = np.hstack(states)
    sizes = abs(states).max(axis=1)
    misses = [max(limits) / sizes.max()]
    misses += [abs(y[k] - end) / sizes[k] for k, end in enumerate(model.final) if end is not None]
    for own, size, (lower, upper) in zip(states, sizes, model.bounds, strict=False):
        misses.append(max(lower - own.min(), own.max() - upper) / size)
    seen = [path.sol(t) for t in model.times]
    return model.objective(p, y, y[-1], seen), max(misses)


def with_casadi(model, mesh):
    """Radau collocation on the same mesh, from straight lines, in CasADi's SX."""
    count, nodes = len(model.initial), casadi.collocation_points(3, "radau")
    slopes, _, weights = casadi.collocation_coeff(nodes)
    p, y, u = (casadi.SX.sym("s", n) for n in (len(model.variables), count, len(model.controls)))
    parts = [casadi.vertsplit(each) if each.numel() else [] for each in (y, u, p)]
    outputs = model.rates(casadi, *parts), model.limits(casadi, *parts[:2])
    outputs = [*(casadi.vertcat(*each) for each in outputs), casadi.SX(model.integrand(parts[1]))]
    instant = casadi.Function("instant", [y, u, p], outputs).map(3)
    U = casadi.SX.sym("u", len(model.controls), model.pieces)
    unknowns = [p, casadi.vec(U)]
    ranges = [*model.variables, *list(model.controls) * model.pieces]
    first, finals = np.array(model.initial, float), model.final or [None] * count
    ends = [a if b is None else b for a, b in zip(first, model.guess or finals, strict=True)]
    length, last, at_edges = model.end or p[0], casadi.SX(first), [casadi.SX(first)]
    defects, limits, integral = [], [], 0
    for a, b in pairwise(mesh):
        Y, h = casadi.SX.sym("y", count, 3), length * (b - a)
        rates, rows, integrand = instant(Y, U[:, int((a + b) / 2 * model.pieces)], p)
        defects.append(casadi.vec(casadi.horzcat(last, Y) @ slopes - h * rates))
        limits.append(casadi.vec(rows))
        integral += h * (integrand @ weights)
        unknowns.append(casadi.vec(Y))
        for node in nodes:
            line = first + (a + (b - a) * node) * (ends - first)
            bounds = model.bounds or [FREE] * count
            ranges += [(start, *pair) for start, pair in zip(line, bounds, strict=True)]
        at_edges.append(last := Y[:, -1])
    defects += [last[k] - end for k, end in enumerate(model.final) if end is not None]
    seen = [at_edges[abs(mesh - t / model.end).argmin()] for t in model.times]
    h, g = casadi.vertcat(*defects), casadi.vertcat(*limits)
    program = {"x": casadi.vertcat(*unknowns), "g": casadi.vertcat(h, g)}
    program["f"] = model.objective(p, last, integral, seen)
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300}}
    solver = casadi.nlpsol("solver", "ipopt", program, quiet)
    start, lower, upper = np.array(ranges).T
    least = np.append(np.zeros(h.numel()), np.full(g.numel(), -np.inf))
    found = solver(x0=start, lbx=lower, ubx=upper, lbg=least, ubg=0)
    return float(found["f"]) if solver.stats()["success"] else None


def with_least_squares():
    model, data = MODELS["stiff-kinetics"], table("stiff-kinetics")

    def residuals(p):
        rates = lambda _, y: model.rates(np, y, (), p)  # noqa: E731
        span, tolerances = (0, model.end), {"rtol": 1e-8, "atol": 1e-14}
        y = solve_ivp(rates, span, model.initial, "LSODA", model.times, **tolerances).y
        return (y[:2].T / data[:, 1:] - 1).ravel()

    return 2 * least_squares(residuals, [start for start, *_ in model.variables]).cost


def with_fsqp(name, **options):
    return fsqp_cli.solve(fsqp_cli.load(FILES / f"{name}.yaml"), **options)


def timed(*calls):
    """The least processor time of each, taking turns, and what it returned."""
    seconds, found = np.zeros((RUNS, len(calls))), {}
    for run, (k, call) in ((run, pair) for run in range(RUNS) for pair in enumerate(calls)):
        began, found[k] = time.process_time(), call()
        seconds[run, k] = time.process_time() - began
    return zip(seconds.min(axis=0), found.values(), strict=True)


def compare(name):
    model, result = MODELS[name], with_fsqp(name)
    mesh = np.array(result.to_dict()["warm_start"]["mesh"])
    peer = with_least_squares if name == "stiff-kinetics" else partial(with_casadi, model, mesh)
    (ours, _), (theirs, reached) = timed(partial(with_fsqp, name), peer)
    objective, miss = simulated(model, result.x)
    iterations = result.iterations + result.phase1_iterations
    stopped = simulated(model, with_fsqp(name, miter=2 * iterations // 3).x)[1]
    error = abs(abs(objective / result.objective) - 1)
    cells = [f"`{name}`", result.status, f"{objective:.8g}", f"{error:.0e}", f"{miss:.0e}"]
    cells += [f"{stopped:.0e}", iterations, len(mesh) - 1, f"{ours:.2f} s", f"{theirs:.2f} s"]
    print("|", " | ".join(map(str, cells)), f"| {reached or np.nan:.8g} |", flush=True)


def growth():
    """Ten times the pieces, and ten times the data."""
    pieces = (FILES / "goddard.yaml").read_text()
    fit = (FILES / "gas-oil.yaml").read_text().replace("data: gas-oil.csv", "parameters: {}")
    rng, data = np.random.default_rng(0), table("gas-oil")

    def fit_with(count):
        when = np.linspace(0, 0.95, count)
        oil, gasoline = (np.interp(when, data[:, 0], data[:, k]) for k in (1, 2))
        columns = {"when": when, "oil": oil + rng.normal(0, 0.01, count), "gasoline": gasoline}
        return fit.replace("{}", str({name: each.tolist() for name, each in columns.items()}))

    for what, texts in (
        ("200 to 2,000 pieces", [pieces.replace("100}", f"{n}}}") for n in (200, 2000)]),
        ("300 to 3,000 times of data", [fit_with(n) for n in (300, 3000)]),
    ):
        calls = [lambda text=text: fsqp_cli.solve(fsqp_cli.loads(text)) for text in texts]
        (few, _), (many, result) = timed(*calls)
        peaks = []
        for call in calls:
            tracemalloc.start()
            call()
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        ratios = f"{many / few:.1f} times the time, {peaks[1] / peaks[0]:.1f} times the memory"
        print(f"{what}: {result.status} in {many:.1f} s, {ratios}")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*MODELS, "growth"]:
        growth() if name == "growth" else compare(name)
