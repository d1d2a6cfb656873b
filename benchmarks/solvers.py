"""fsqp and its peers behind one call, each with exact first derivatives and 1000 iterations."""

import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.sparse import csc_matrix

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Functions
from fsqp_cli.solving import solve_problem


class Answer(NamedTuple):
    x: np.ndarray
    #: `solved`, or the solver's word for how else it ended.
    status: str
    iterations: int
    seconds: float


class Counted(Functions):
    """A block that counts how often it is really evaluated."""

    def __init__(self, block):
        self.block, self.count, self.linear = block, block.count, block.linear
        self.hessian, self.without_hessian = block.hessian, block.without_hessian
        self.residuals = block.residuals
        self.sparse_gradients, self.sparse_hessian = block.sparse_gradients, block.sparse_hessian
        self.value_calls = self.gradient_calls = 0

    def values(self, x, rows=None):
        self.value_calls += 1
        return self.block.values(x, rows)

    def gradients(self, x):
        self.gradient_calls += 1
        return self.block.gradients(x)


def counted(problem):
    return replace(problem, objectives=Counted(problem.objectives))


def terms(problem, f):
    """The objectives, or their gradients, with each absolute one repeated in the other sign."""
    return f if problem.absolute is None else np.concatenate((f, -f[problem.absolute]))


def fsqp(problem, **options):
    result = solve_problem(problem, Options().updated(options))
    iterations = result.iterations + result.phase1_iterations
    return Answer(result.x, result.status, iterations, result.seconds)


def slsqp(problem):
    """A minimax problem is given as its epigraph: minimise t subject to f_i(x) <= t."""
    n, f = problem.n, problem.objectives
    start = np.clip(problem.start, problem.lower, problem.upper)
    bounds = list(zip(problem.lower, problem.upper, strict=True))
    is_minimax = len(terms(problem, np.zeros(f.count))) > 1

    def padded(rows, column=0.0):
        return np.column_stack((rows, np.full(len(rows), column))) if is_minimax else rows

    def nonlinear(kind, block):
        return {
            "type": kind,
            "fun": lambda z: -block.values(z[:n]),
            "jac": lambda z: padded(-block.gradients(z[:n])),
        }

    def linear(kind, rows, limits):
        slopes = padded(-rows)
        return {"type": kind, "fun": lambda z: limits + slopes @ z, "jac": lambda z: slopes}

    constraints = [
        *[nonlinear("ineq", problem.inequalities)] * bool(problem.inequalities.count),
        *[nonlinear("eq", problem.equalities)] * bool(problem.equalities.count),
        *[linear("ineq", problem.A, problem.b)] * bool(len(problem.b)),
        *[linear("eq", problem.E, problem.e)] * bool(len(problem.e)),
    ]
    began = time.perf_counter()
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if is_minimax:
            objective, gradient = (lambda z: z[n]), (lambda z: np.eye(1, n + 1, n)[0])
            start = np.append(start, terms(problem, f.values(start)).max())
            bounds.append((None, None))
            constraints.append(
                {
                    "type": "ineq",
                    "fun": lambda z: z[n] - terms(problem, f.values(z[:n])),
                    "jac": lambda z: padded(-terms(problem, f.gradients(z[:n])), 1.0),
                }
            )
        elif f.count:
            objective, gradient = (lambda z: f.values(z)[0]), (lambda z: f.gradients(z)[0].copy())
        else:
            objective, gradient = (lambda z: 0.0), np.zeros_like
        result = scipy.optimize.minimize(
            objective,
            start,
            jac=gradient,
            bounds=bounds,
            constraints=constraints,
            method="SLSQP",
            options={"ftol": 1e-10, "maxiter": 1000},
        )
    seconds = time.perf_counter() - began
    return Answer(
        result.x[:n], "solved" if result.success else "failed", result.get("nit", 0), seconds
    )


_IPOPT_STATUS = {
    "Solve_Succeeded": "solved",
    "Solved_To_Acceptable_Level": "solved",
    "Feasible_Point_Found": "solved",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
}


def ipopt(problem, model, watch=None, **options):
    """With exact Hessians of `model`, from `casadi_model`. Deriving them is not timed.

    `watch` is called with None at the start, and then with each iterate.
    """
    import casadi

    z, start, lower, upper = model.x, problem.start, problem.lower, problem.upper
    f = model.objectives
    if problem.absolute is not None:
        f = casadi.vertcat(f, -f[np.flatnonzero(problem.absolute).tolist()])
    below = [model.inequalities, casadi.DM(csc_matrix(problem.A)) @ z - problem.b]
    zero = [model.equalities, casadi.DM(csc_matrix(problem.E)) @ z - problem.e]
    if f.numel() > 1:
        t = casadi.SX.sym("t")
        with np.errstate(all="ignore"):
            highest = terms(problem, problem.objectives.values(np.clip(start, lower, upper))).max()
        start = np.append(start, highest)
        lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
        z, f, below = casadi.vertcat(z, t), t, [*below, f - t]
    below, zero = (casadi.vertcat(*(r for r in rows if r.numel())) for rows in (below, zero))
    settings = {"print_level": 0, "sb": "yes", "max_iter": 1000, "bound_relax_factor": 0}
    rows = below.numel() + zero.numel()
    watching = {"iteration_callback": _watcher(z.numel(), rows, watch)} if watch else {}
    solver = casadi.nlpsol(
        "peer",
        "ipopt",
        {"x": z, "f": f if f.numel() else 0, "g": casadi.densify(casadi.vertcat(below, zero))},
        {"ipopt": settings | options, "print_time": False, "show_eval_warnings": False} | watching,
    )
    floor = np.r_[np.full(below.numel(), -np.inf), np.zeros(zero.numel())]
    if watch:
        watch(None)
    began = time.perf_counter()
    found = solver(x0=start, lbx=lower, ubx=upper, lbg=floor, ubg=0)
    seconds, stats = time.perf_counter() - began, solver.stats()
    status = _IPOPT_STATUS.get(stats["return_status"], "failed")
    return Answer(found["x"].full().ravel()[: problem.n], status, stats["iter_count"], seconds)


def _watcher(n, rows, watch):
    import casadi

    class Watcher(casadi.Callback):
        def get_n_in(self):
            return casadi.nlpsol_n_out()

        def get_sparsity_in(self, i):
            sizes = {"f": 1, "x": n, "lam_x": n, "g": rows, "lam_g": rows}
            size = sizes.get(casadi.nlpsol_out(i))
            return casadi.Sparsity.dense(size) if size else casadi.Sparsity(0, 0)

        def eval(self, arguments):
            watch(arguments[0])
            return [0]

    watcher = Watcher()
    watcher.construct("watcher", {})
    return watcher
