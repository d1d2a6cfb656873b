"""The classic calling sequence, with one callback for each objective and each constraint."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fsqp_cli.bridges.api import solve
from fsqp_cli.bridges.user_blocks import block_of, whole
from fsqp_cli.bridges.user_functions import Memory, UserFunction
from fsqp_cli.bridges.user_input import check_limits, check_start, read_vector
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import MACHINE_EPSILON, Options, checked_option
from fsqp_cli.core.problem import Labels, Matrix, Problem, Vector
from fsqp_cli.core.result import Inform, Result

#: A function of x and of j, which counts from 1. None, "" and [] stand for no function.
Callback = Callable[[Vector, int], ArrayLike] | Sequence[Any] | None
Outputs = tuple[Vector, Vector, Vector, Vector, int]


def fsqp(
    mode: int,
    iprint: int,
    obj: Callback,
    constr: Callback,
    gradob: Callback,
    gradcn: Callback,
    nf: int,
    nineqn: int,
    nineq: int,
    neqn: int,
    neq: int,
    miter: int,
    udelta: float,
    bigbnd: float,
    bl: ArrayLike,
    bu: ArrayLike,
    x0: ArrayLike,
    tol1: float,
    tol2: float,
    **options: Any,
) -> Outputs:
    """Minimise the largest of `obj(x, 1)` to `obj(x, nf)`, and return x, f, g, lambda and info.

    The constraints are `bl <= x <= bu`, then `nineq` inequalities `constr(x, j) <= 0`, of which
    the first `nineqn` are nonlinear, then `neq` equalities `constr(x, j) == 0`, of which the
    first `neqn` are nonlinear. `gradob(x, j)` and `gradcn(x, j)` give gradients, or are None
    for finite differences. `tol1` is the option eps and `tol2` is epseqn. The other options of
    `solve` are keywords. Inconsistent input prints the cause, and gives info 7.
    """
    start = np.zeros(0)
    try:
        start = read_vector(x0, "x0")
        counts = _counts(nf=nf, nineqn=nineqn, nineq=nineq, neqn=neqn, neq=neq)
        given = _options(mode=mode, iprint=iprint, miter=miter, udelta=udelta, bigbnd=bigbnd)
        given["eps"] = _tolerance(tol1, "tol1")
        if counts.neqn:
            given["epseqn"] = _tolerance(tol2, "tol2")
        variables = [f"x({i + 1})" for i in range(len(start))]
        check_start(start, variables)
        lower, upper = _bounds(bl, bu, given["bigbnd"], variables)
        memory = Memory()
        objectives = _functions(("obj", obj), ("gradob", gradob), counts.nf, memory)
        constraints = _functions(("constr", constr), ("gradcn", gradcn), counts.constraints, memory)
        problem = _problem(objectives, constraints, counts, start, lower, upper, variables)
        result = solve(problem, **given | options)
    except InputError as error:
        print(f"fsqp: {error}", file=sys.stderr)
        return start, np.zeros(0), np.zeros(0), np.zeros(0), int(Inform.BAD_INPUT)
    return _outputs(result, weighted=counts.nf > 1 or Options().updated(given).absolute)


class _Counts(NamedTuple):
    nf: int
    nineqn: int
    nineq: int
    neqn: int
    neq: int

    @property
    def constraints(self) -> int:
        return self.nineq + self.neq


def _counts(**given: object) -> _Counts:
    counts = {}
    for name, value in given.items():
        number = _number(value, name)
        if not (number >= 0 and number.is_integer()):
            raise InputError(f"{name} must be a whole number, 0 or more, not {number:g}")
        counts[name] = int(number)
    for part, total in (("nineqn", "nineq"), ("neqn", "neq")):
        if counts[part] > counts[total]:
            raise InputError(
                f"{part} is {counts[part]}, but {total}, the total that includes it, "
                f"is only {counts[total]}"
            )
    return _Counts(**counts)


def _options(**given: object) -> dict[str, Any]:
    # As text, a whole number reads as one in an error, though Octave sends it as a float.
    texts = {name: str(_number(value, name)).removesuffix(".0") for name, value in given.items()}
    return dict(checked_option(name, text) for name, text in texts.items())


def _tolerance(value: object, name: str) -> float:
    tolerance = _number(value, name)
    if not MACHINE_EPSILON <= tolerance < np.inf:
        raise InputError(f"{name} must be at least machine epsilon, 2.2e-16, not {tolerance:g}")
    return tolerance


def _number(value: object, name: str) -> float:
    return float(read_vector(value, name, 1)[0])


def _bounds(bl: object, bu: object, bigbnd: float, variables: list[str]) -> tuple[Vector, Vector]:
    lower, upper = (
        np.where(np.abs(bound) >= bigbnd, np.copysign(np.inf, bound), bound)
        for bound in (read_vector(bl, "bl", len(variables)), read_vector(bu, "bu", len(variables)))
    )
    check_limits(lower, upper, variables)
    return lower, upper


def _functions(
    values: tuple[str, Any], gradients: tuple[str, Any], count: int, memory: Memory
) -> list[UserFunction]:
    (name, fun), (jac_name, jac) = values, gradients
    if count and not callable(fun):
        raise InputError(f"{name} must be a function of x and j, for j from 1 to {count}")
    is_empty = jac is None or (isinstance(jac, Sequence | np.ndarray) and not len(jac))
    if count and not (callable(jac) or is_empty):
        raise InputError(f"{jac_name} must be a function of x and j, or empty for differences")
    return [
        UserFunction(f"{name}(x, {j})", fun, None if is_empty else jac, (j,), memory, size=1)
        for j in range(1, count + 1)
    ]


def _problem(
    objectives: list[UserFunction],
    constraints: list[UserFunction],
    counts: _Counts,
    start: Vector,
    lower: Vector,
    upper: Vector,
    variables: list[str],
) -> Problem:
    inequalities, equalities = constraints[: counts.nineq], constraints[counts.nineq :]
    A, b = _linear_rows(inequalities[counts.nineqn :], lower, upper)
    E, e = _linear_rows(equalities[counts.neqn :], lower, upper)
    f, g, h = (
        block_of([whole(function) for function in functions], row_by_row=True)
        for functions in (objectives, inequalities[: counts.nineqn], equalities[: counts.neqn])
    )
    names = ([function.name for function in each] for each in (objectives, constraints))
    labels = Labels(dict.fromkeys(variables, ()), *names)
    return Problem("classic call", start, lower, upper, f, g, h, A, b, E, e, labels)


def _linear_rows(rows: list[UserFunction], lower: Vector, upper: Vector) -> tuple[Matrix, Vector]:
    """A and b such that the rows are `A x - b`, read nearest 0, where rounding is least."""
    base = np.clip(0.0, lower, upper)
    # A unit step leaves the bounds only if they have no room for it either way.
    steps = np.where((base + 1 > upper) & (base - 1 >= lower), -1.0, 1.0)
    A, b = np.empty((len(rows), len(base))), np.empty(len(rows))
    for k, row in enumerate(rows):
        value = row.values(base)[0]
        if row.has_gradients:
            A[k] = row.gradients(base)[0]
        else:
            for i, step in enumerate(steps):
                beside = base.copy()
                beside[i] += step
                A[k, i] = (row.values(beside)[0] - value) / (beside[i] - base[i])
        if not (np.isfinite(A[k]).all() and np.isfinite(value)):
            raise InputError(f"{row.name} is counted as linear, but is not finite everywhere")
        b[k] = A[k] @ base - value
    return A, b


def _outputs(result: Result, weighted: bool) -> Outputs:
    multipliers = result.multipliers
    weights = multipliers["objectives"].values() if weighted else ()
    return (
        result.x,
        np.array([*result.objectives.values()]),
        np.array([*result.constraints.values()]),
        np.array([*multipliers["bounds"], *multipliers["constraints"].values(), *weights]),
        result.inform,
    )
