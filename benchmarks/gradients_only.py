"""Large models without Hessians, beside IPOPT with L-BFGS, L-BFGS-B and NLopt's MMA.

    python benchmarks/gradients_only.py [topology] [million] [MODEL ...]

The models are in gradient_models.py. Each solver gets the same Python functions, and one thread.
"""

import resource
import sys
import time

from speed import header, row  # It limits BLAS, so is first.

# isort: split
import casadi
import gradient_models
import numpy as np
import scipy.optimize
from scipy import sparse

import fsqp_cli

_MODELS = (
    "denoising logistic factorisation torsion rosenbrock surface entropy portfolio discs "
    "oscillator charges"
)
#: The seconds that IPOPT may take.
_LIMIT = 10.0


def fsqp(fun, **given):
    result = fsqp_cli.minimize(fun, jac=True, **given)
    return result.fun, result.success


def lbfgsb(fun, **given):
    options = {"ftol": 1e-14, "gtol": 1e-9}
    result = scipy.optimize.minimize(fun, jac=True, method="L-BFGS-B", options=options, **given)
    return result.fun, result.success


class _Callback(casadi.Callback):
    """A Python function of x that gives the entries of matrices with these patterns."""

    def __init__(self, n, patterns, function):
        super().__init__()
        self.patterns, self.function = patterns, function
        self.inputs = casadi.Sparsity.dense(n), casadi.Sparsity.dense(0)
        self.construct("python", {})

    def get_n_in(self):
        return 2

    def get_n_out(self):
        return len(self.patterns)

    def get_sparsity_in(self, k):
        return self.inputs[k]

    def get_sparsity_out(self, k):
        return self.patterns[k]

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, arguments, results):
        for entries, memory in zip(
            self.function(np.frombuffer(arguments[0])), results, strict=True
        ):
            if memory is not None and len(memory):
                np.frombuffer(memory)[:] = entries
        return 0


def ipopt(fun, x0, bounds=None, constraints=(), **_):
    n, last, dense = len(x0), {}, casadi.Sparsity.dense

    def both(x):
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = fun(x.copy())
        return last[key]

    def values(x):
        parts = (c.A @ x if hasattr(c, "A") else np.ravel(c.fun(x)) for c in constraints)
        return np.concatenate([[], *parts])

    def jacobian(x):
        parts = [c.A if hasattr(c, "A") else c.jac(x) for c in constraints] or [np.zeros((0, n))]
        return sparse.vstack([sparse.coo_array(M).reshape(-1, n) for M in parts], "csc")

    J = jacobian(x0 + np.random.default_rng(0).random(n))
    pattern, cells = casadi.Sparsity(*J.shape, J.indptr.tolist(), J.indices.tolist()), J.nonzero()
    cells = tuple(side[np.lexsort(cells)] for side in cells)
    x, p, m = casadi.MX.sym("x", n), casadi.MX.sym("p", 0), J.shape[0]
    f, g = (
        _Callback(n, [dense(1)], lambda x: both(x)[:1]),
        _Callback(n, [dense(m)], lambda x: [values(x)]),
    )
    options = {
        "grad_f": _Callback(n, [dense(1), dense(n)], both),
        "jac_g": _Callback(
            n, [dense(m), pattern], lambda x: [values(x), jacobian(x)[cells] if m else 0]
        ),
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "print_time": False,
        "ipopt": {"hessian_approximation": "limited-memory", "max_cpu_time": _LIMIT},
    }
    # With its default tolerance it often goes on long after it has found the value.
    options["ipopt"] |= {"tol": 1e-6, "bound_relax_factor": 0, "print_level": 0, "sb": "yes"}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f(x, p), "g": g(x, p)}, options)
    sizes = [c.A.shape[0] if hasattr(c, "A") else np.size(c.fun(x0)) for c in constraints]
    lbg, ubg = (
        np.concatenate([[], *map(np.broadcast_to, [getattr(c, side) for c in constraints], sizes)])
        for side in ("lb", "ub")
    )
    bounds = bounds or scipy.optimize.Bounds()
    answer = solver(x0=x0, lbx=bounds.lb, ubx=bounds.ub, lbg=lbg, ubg=ubg)
    return float(answer["f"]), solver.stats()["success"]


def mma(fun, x0, bounds, constraints):
    import nlopt

    def filled(function):
        def with_gradient(x, gradient):
            value, slope = function(x)
            gradient[:] = slope[: gradient.size]  # It is empty where none is wanted.
            return value

        return with_gradient

    solver, slope, limit = nlopt.opt(nlopt.LD_MMA, len(x0)), constraints[0].A[0], constraints[0].ub
    solver.set_min_objective(filled(fun))
    solver.add_inequality_constraint(filled(lambda x: (slope @ x - limit[0], slope)), 1e-8)
    solver.set_lower_bounds(float(bounds.lb[0]))
    solver.set_upper_bounds(float(bounds.ub[0]))
    solver.set_maxeval(400)
    solver.optimize(x0)
    return solver.last_optimum_value(), True


def measured(solve, model):
    """The final value, whether it is called a solution, the value at each call, and the seconds."""
    values = []

    def counted(x):
        answer = model["fun"](x)
        values.append(answer[0])
        return answer

    began = time.process_time()
    final, is_solved = solve(**model | {"fun": counted})
    return final, is_solved, np.array(values), time.process_time() - began


def beside_peers(models):
    header("model", "variables", "calls", "seconds", "times IPOPT", "times L-BFGS-B", "above best")
    ratios = [], []
    for name, model in models:
        peers = (ipopt,) if "constraints" in model else (ipopt, lbfgsb)
        (final, is_solved, values, seconds), *theirs = (measured(s, model) for s in (fsqp, *peers))
        shown = ["", ""]
        for k, (_, has_solved, _, taken) in enumerate(theirs):
            ratios[k].extend([seconds / taken] * bool(has_solved and is_solved))
            shown[k] = f"{seconds / taken:.2g}" + " (it failed)" * (not has_solved)
        best = min(final, *(peer[0] for peer in theirs))
        above = f"{(final - best) / max(abs(best), 1):.0e}" if is_solved else "failed"
        row(name, len(model["x0"]), len(values), seconds, *shown, above)
    means = (float(np.exp(np.log(each).mean())) if each else "" for each in ratios)
    row("geometric mean", "", "", "", *means, "")


def topology():
    header("topology, 120 by 40", "final value", "calls", "calls to within 1%", "seconds")
    for solve in (fsqp, mma):
        final, _, values, seconds = measured(solve, gradient_models.topology())
        near = int(np.argmax(values <= 1.01 * final)) + 1
        row(solve.__name__, f"{final:.2f}", len(values), near, seconds)


def million():
    header("denoising, a million variables", "solved", "calls", "seconds", "peak MB")
    model, began = gradient_models.denoising(1000), time.process_time()
    result = fsqp_cli.minimize(jac=True, **model)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    row("fsqp", str(result.success), result.nfev, time.process_time() - began, peak)


if __name__ == "__main__":
    words = sys.argv[1:] or [*_MODELS.split(), "topology"]
    if names := [word for word in words if word not in ("topology", "million")]:
        beside_peers((name, getattr(gradient_models, name)()) for name in names)
    for table in (topology, million):
        if table.__name__ in words:
            table()
