"""The classic calling sequence, with one callback for each objective and each constraint."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fsqp_cli.bridges.api import solve_with_keywords
from fsqp_cli.bridges.linear_rows import LinearCheck, Stencil, around_start, nearest_zero, read_rows
from fsqp_cli.bridges.user_blocks import block_of, whole
from fsqp_cli.bridges.user_functions import Memory, UserFunction
from fsqp_cli.bridges.user_input import check_limits, check_start, read_vector
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Listener
from fsqp_cli.core.options import MACHINE_EPSILON, Options, checked_option
from fsqp_cli.core.problem import Labels, Problem, Vector
from fsqp_cli.core.result import Inform, Result

#: A function of x and of j, which counts from 1. None, "" and [] stand for no function.
Callback = Callable[[Vector, int], ArrayLike] | Sequence[Any] | None
Outputs = tuple[Vector, Vector, Vector, Vector, int]
#: The relative error that shows a row not to be linear, after its first reading and its second.
#: Both leave room for a row that is computed in single precision.
_NOT_LINEAR = 1e-4, 1e-6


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
        counts = nf, nineqn, nineq, neqn, neq
        rest = miter, udelta, bigbnd, bl, bu, start, tol1, tol2
        call = ClassicCall(Arguments(mode, iprint, obj, constr, gradob, gradcn, *counts, *rest))
        return call.solve(
            "classic call",
            nearest_zero(call.lower, call.upper),
            lambda problem, check: solve_with_keywords(problem, call.options | options, [check]),
        )[1]
    except InputError as error:
        return refusal(error, start)


def refusal(error: InputError, x: Vector) -> Outputs:
    _complain(str(error))
    return x, np.zeros(0), np.zeros(0), np.zeros(0), int(Inform.BAD_INPUT)


def _complain(cause: str) -> None:
    print(f"fsqp: {cause}", file=sys.stderr)


class Arguments(NamedTuple):
    """Those of `fsqp`, as yet unchecked."""

    mode: Any
    iprint: Any
    obj: Any
    constr: Any
    gradob: Any
    gradcn: Any
    nf: Any
    nineqn: Any
    nineq: Any
    neqn: Any
    neq: Any
    miter: Any
    udelta: Any
    bigbnd: Any
    bl: Any
    bu: Any
    x0: Any
    tol1: Any
    tol2: Any


class Counts(NamedTuple):
    nf: int
    nineqn: int
    nineq: int
    neqn: int
    neq: int

    @property
    def constraints(self) -> int:
        return self.nineq + self.neq

    @property
    def nonlinear(self) -> tuple[range, range]:
        """The j of the nonlinear inequalities, and of the nonlinear equalities."""
        return range(1, self.nineqn + 1), range(self.nineq + 1, self.nineq + self.neqn + 1)

    @property
    def linear(self) -> tuple[range, range]:
        """The j of the linear inequalities, and of the linear equalities."""
        inequalities, equalities = self.nonlinear
        return range(inequalities.stop, self.nineq + 1), range(
            equalities.stop, self.constraints + 1
        )


class ClassicCall:
    """Checked arguments. None of the user's functions is called before `solve`."""

    def __init__(self, given: Arguments, tolerances: tuple[str, str] = ("tol1", "tol2")) -> None:
        self.start = read_vector(given.x0, "x0")
        self.counts = counts = read_counts(given)
        self.options = _options(given, "mode", "iprint", "miter", "udelta", "bigbnd")
        self.options["eps"] = _tolerance(given.tol1, tolerances[0])
        if counts.neqn:
            self.options["epseqn"] = _tolerance(given.tol2, tolerances[1])
        self.variables = [f"x({i + 1})" for i in range(len(self.start))]
        check_start(self.start, self.variables)
        self.lower, self.upper = _bounds(given.bl, given.bu, self.options["bigbnd"], self.variables)
        memory = Memory()
        self.objectives = _functions(given, "obj", "gradob", counts.nf, memory)
        self.constraints = _functions(given, "constr", "gradcn", counts.constraints, memory)
        #: How many objectives have a multiplier.
        self.weights = counts.nf if counts.nf > 1 or Options().updated(self.options).absolute else 0

    def solve(
        self, name: str, stencil: Stencil, run: Callable[[Problem, Listener], Result]
    ) -> tuple[Result, Outputs]:
        """Linear rows that were read far from the solution may lose digits, and are read again."""
        linear = [self.constraints[j - 1] for group in self.counts.linear for j in group]
        for tolerance in _NOT_LINEAR:
            problem = self._problem(name, stencil)
            check = LinearCheck(problem, linear, stencil, tolerance)
            result = run(problem, check)
            if result.inform != Inform.SOLVED or not check.has_lost_digits:
                break
            self.start, stencil = result.x, around_start(result.x, self.lower, self.upper)
        if result.inform == Inform.BAD_INPUT:
            _complain(result.message)
        return result, self._outputs(result, check.values)

    def _problem(self, name: str, stencil: Stencil) -> Problem:
        g_rows, h_rows, A_rows, E_rows = (
            [self.constraints[j - 1] for j in group]
            for group in (*self.counts.nonlinear, *self.counts.linear)
        )
        rows, limits = read_rows(A_rows + E_rows, stencil)
        (A, E), (b, e) = np.split(rows, [len(A_rows)]), np.split(limits, [len(A_rows)])
        f, g, h = (
            block_of([whole(function) for function in functions], row_by_row=True)
            for functions in (self.objectives, g_rows, h_rows)
        )
        names = ([each.name for each in group] for group in (self.objectives, self.constraints))
        labels = Labels(dict.fromkeys(self.variables, ()), *names)
        return Problem(name, self.start, self.lower, self.upper, f, g, h, A, b, E, e, labels)

    def _outputs(self, result: Result, linear: dict[str, float]) -> Outputs:
        multipliers = result.multipliers
        weights = multipliers["objectives"].values() if self.weights else ()
        return (
            result.x,
            np.array([*result.objectives.values()]),
            np.array([*(result.constraints | linear).values()]),
            np.array([*multipliers["bounds"], *multipliers["constraints"].values(), *weights]),
            result.inform,
        )


def read_counts(given: Arguments) -> Counts:
    counts = {}
    for name in Counts._fields:
        number = _number(getattr(given, name), name)
        if not (number >= 0 and number.is_integer()):
            raise InputError(f"{name} must be a whole number, 0 or more, not {number:g}")
        counts[name] = int(number)
    for part, total in (("nineqn", "nineq"), ("neqn", "neq")):
        if counts[part] > counts[total]:
            raise InputError(
                f"{part} is {counts[part]}, but {total}, the total that includes it, "
                f"is only {counts[total]}"
            )
    return Counts(**counts)


def _options(given: Arguments, *names: str) -> dict[str, Any]:
    # As text, a whole number reads as one in an error, though Octave sends it as a float.
    texts = {name: str(_number(getattr(given, name), name)).removesuffix(".0") for name in names}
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
    given: Arguments, name: str, jac_name: str, count: int, memory: Memory
) -> list[UserFunction]:
    fun, jac = getattr(given, name), getattr(given, jac_name)
    if count and not callable(fun):
        raise InputError(f"{name} must be a function of x and j, for j from 1 to {count}")
    is_empty = jac is None or (isinstance(jac, Sequence | np.ndarray) and not len(jac))
    if count and not (callable(jac) or is_empty):
        raise InputError(f"{jac_name} must be a function of x and j, or empty for differences")
    return [
        UserFunction(f"{name}(x, {j})", fun, None if is_empty else jac, (j,), memory, size=1)
        for j in range(1, count + 1)
    ]
