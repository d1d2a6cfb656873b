"""A method for `scipy.optimize.minimize` in place of SLSQP, and its minimax sibling."""

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from fsqp_cli.bridges.api import log_listeners
from fsqp_cli.bridges.scipy_options import translated
from fsqp_cli.bridges.scipy_problem import Constrained, component_names, constrained
from fsqp_cli.bridges.scipy_result import Reporter
from fsqp_cli.bridges.user_blocks import block_of, whole
from fsqp_cli.bridges.user_functions import Memory, UserFunction
from fsqp_cli.bridges.user_hessians import of_objective
from fsqp_cli.bridges.user_input import read_vector
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Functions, Matrix, Problem, Rows, Vector
from fsqp_cli.core.result import Result
from fsqp_cli.solving import solve_problem

Jacobian = Callable[..., Any] | bool | str | None


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Jacobian = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise `fun(x, *args)`, calling it only where the bounds and inequalities hold.

    Pass it as `scipy.optimize.minimize(..., method=fsqp_cli.minimize)`, or call it directly.
    The arguments, options and result are those of SLSQP, so `eps` is a difference step and
    `tol` the tolerance. `hess` and `hessp` are used as trust-constr uses them. The options of
    `fsqp_cli.solve` are accepted too. An exception from one of the functions carries the result
    so far, as its attribute `fsqp_result`.
    """
    chosen, objective = translated(options, jac), _objective(fun, jac, args, size=1)
    objective.hessian = of_objective(options.get("hess"), options.get("hessp"), objective.args)
    given = constrained("minimize", x0, bounds, constraints, objective.memory)
    chosen = _with_kept_equalities(chosen, given)
    problem, reporter = given.problem, Reporter(objective, given, callback)
    with _side_by_side(objective, chosen, options):
        return reporter.report(lambda: _solve(problem, objective, chosen, reporter))


# `scipy.optimize.shgo` asks its method for its name in lower case, and knows this one.
minimize.lower = lambda: "_custom"  # type: ignore[attr-defined]


def minimax(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    absolute: ArrayLike = False,
    jac: Jacobian = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise the largest entry of the vector `fun(x, *args)`. The rest is as for `minimize`.

    `absolute` takes the entries in absolute value: True for all, or one truth value for each.
    `jac` gives one row for each entry. The result adds `objectives`, the signed entries, and
    `weights`, their multipliers.
    """
    chosen, objective = translated(options, jac), _objective(fun, jac, args, size=None)
    marks = read_vector(absolute, "absolute")
    if not np.isin(marks, (0, 1)).all():
        raise InputError("absolute must be True, False, or one truth value for each objective")
    given = constrained("minimax", x0, bounds, constraints, objective.memory)
    chosen = _with_kept_equalities(chosen, given)
    problem, reporter = given.problem, Reporter(objective, given, callback, several=True)

    def solve() -> Result:
        if failure := _find_size(problem, objective, chosen, reporter):
            return failure
        if len(marks) not in (1, objective.size):
            raise InputError(f"absolute has {len(marks)} entries, but fun has {objective.size}")
        mask = np.broadcast_to(marks == 1, objective.size or 0) if marks.any() else None
        return _solve(replace(problem, absolute=mask), objective, chosen, reporter)

    with _side_by_side(objective, chosen, options):
        return reporter.report(solve)


def _with_kept_equalities(options: Options, given: Constrained) -> Options:
    return replace(options, keep_equalities=True) if given.keeps_equalities else options


@contextmanager
def _side_by_side(fun: UserFunction, options: Options, given: Mapping[str, Any]) -> Iterator[None]:
    """Give the objective its budget, and SciPy's `workers`: a `map`, or a number of processes."""
    fun.budget.begin(options)
    workers = given.get("workers", (given.get("options") or {}).get("workers"))
    if workers is None or callable(workers) or workers == 1:
        fun.workers = workers if callable(workers) else None
        yield
        return
    if not (isinstance(workers, int | np.integer) and (workers > 0 or workers == -1)):
        raise InputError(f"workers must be a count, -1 or a function like map, not {workers!r}")
    from multiprocessing import Pool

    try:
        pickle.dumps((fun.fun, fun.args))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        fix = "Define it at the top of a module, or give the map of a pool of threads."
        raise InputError(f"with workers={workers}, fun must pickle: {error}\n{fix}") from None
    with Pool(None if workers == -1 else int(workers)) as pool:
        fun.workers = pool.map
        yield


def _objective(fun: Callable[..., Any], jac: Jacobian, args: Any, size: int | None) -> UserFunction:
    if isinstance(jac, str) and jac in ("2-point", "3-point", "cs"):
        jac = None
    if not (jac is None or isinstance(jac, bool) or callable(jac)):
        raise InputError(f"jac must be a function, True, None or '3-point', not {jac!r}")
    args = args if isinstance(args, tuple) else (args,)
    return UserFunction("fun", fun, jac, args, Memory(), size)


def _solve(problem: Problem, fun: UserFunction, options: Options, reporter: Reporter) -> Result:
    problem = _with_objectives(problem, block_of([whole(fun)]))
    return solve_problem(problem, options, [*log_listeners(options), reporter])


def _with_objectives(problem: Problem, objectives: Functions) -> Problem:
    labels = replace(problem.labels, objectives=component_names("fun", objectives.count))
    return replace(problem, objectives=objectives, labels=labels)


def _find_size(
    problem: Problem, fun: UserFunction, options: Options, reporter: Reporter
) -> Result | None:
    """Learn how many objectives there are, or return the run that failed before it could.

    Only a call of `fun` tells, and the start may be infeasible. So the engine runs up to its
    first call. The real run then retraces those steps from memory.
    """
    try:
        failure = solve_problem(_with_objectives(problem, _Unsized(fun)), options, [reporter])
    except _SizeKnown:
        if not fun.size:
            raise InputError("fun must return at least 1 number, not 0") from None
        return None
    if options.iprint:
        print(failure.message)
    return failure


class _SizeKnown(Exception):
    pass


class _Unsized(Functions):
    """An objective that is undefined until it gives its first real answer."""

    count = 1

    def __init__(self, fun: UserFunction) -> None:
        self.fun = fun

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        values = self.fun.values(x)
        if self.fun.size is not None:
            raise _SizeKnown
        return values

    def gradients(self, x: Vector) -> Matrix:
        return np.full((1, len(x)), np.nan)
