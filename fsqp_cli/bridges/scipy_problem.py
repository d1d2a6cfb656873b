"""SciPy's bounds and constraints, in all their forms, as a Problem that lacks only objectives."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from fsqp_cli.bridges.call_order import first_call
from fsqp_cli.bridges.user_blocks import Part, block_of
from fsqp_cli.bridges.user_functions import Memory, UserFunction
from fsqp_cli.bridges.user_hessians import UserHessian
from fsqp_cli.bridges.user_input import (
    check_limits,
    check_start,
    numbers,
    read_matrix,
    read_vector,
)
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Labels, Matrix, NoFunctions, Problem, Rows, Vector


class Constrained(NamedTuple):
    problem: Problem
    #: The rows' names in the order of SLSQP's multipliers, each with the sign that turns ours
    #: into SLSQP's.
    slsqp_rows: dict[str, float]
    #: In the order given.
    constraints: list["Constraint"]
    has_bounds: bool

    @property
    def keeps_equalities(self) -> bool:
        """Whether any nonlinear equality was given with `keep_feasible`."""
        return any(each.is_kept for each in self.constraints)

    def bodies(self, x: Vector) -> list[Vector]:
        """trust-constr's `constr`: each constraint without its limits, and then the bounds."""
        bodies = [each.body for each in self.constraints]
        values = [b.values(x).copy() if isinstance(b, UserFunction) else b @ x for b in bodies]
        return values + [x.copy()] * self.has_bounds

    def body_multipliers(self, on_rows: Vector, on_bounds: Vector) -> list[Vector]:
        """trust-constr's `v`, laid out like `bodies`. It is negative at a lower limit."""
        by_name = dict(zip(self.problem.labels.constraints, on_rows, strict=True))
        multipliers = [np.zeros(len(each.names)) for each in self.constraints]
        for v, each in zip(multipliers, self.constraints, strict=True):
            for sides in (each.equalities(), each.inequalities()):
                np.add.at(v, sides.components, sides.signs * [by_name[n] for n in sides.names])
        return multipliers + [on_bounds.copy()] * self.has_bounds


def constrained(name: str, x0: Any, bounds: Any, constraints: Any, memory: Memory) -> Constrained:
    start = read_vector(x0, "x0")
    n = len(start)
    variables = [f"x[{i}]" for i in range(n)]
    check_start(start, variables)
    lower, upper = _bounds(bounds, variables)
    # Only a call tells how many values a constraint has, and none may leave the bounds.
    inside = np.clip(start, lower, upper)
    read = [_constraint(*named, inside, memory) for named in _named(constraints)]
    problem = assembled(name, start, lower, upper, read)
    problem = replace(
        problem, labels=replace(problem.labels, variables=dict.fromkeys(variables, ()))
    )
    inequalities, equalities = [c.inequalities() for c in read], [c.equalities() for c in read]
    # SLSQP moves the inequalities of a constraint that also has equalities to the end.
    mixed_last = sorted(range(len(read)), key=lambda k: bool(equalities[k].names))
    slsqp_rows = {row: -1.0 for sides in equalities for row in sides.names}
    slsqp_rows |= {row: 1.0 for k in mixed_last for row in inequalities[k].names}
    return Constrained(problem, slsqp_rows, read, bounds is not None)


def assembled(
    name: str, start: Vector, lower: Vector, upper: Vector, read: list["Constraint"]
) -> Problem:
    """It lacks objectives, and names for its variables."""
    inequalities, equalities = [c.inequalities() for c in read], [c.equalities() for c in read]
    (g, g_names), (A, b, A_names) = _nonlinear(inequalities), _linear(inequalities, len(start))
    (h, h_names), (E, e, E_names) = _nonlinear(equalities), _linear(equalities, len(start))
    labels = Labels({}, (), g_names + A_names + h_names + E_names)
    # Testing the rows of a long vector one by one would cost time and save no call.
    row_by_row = len(g + h) > 1 and len(g_names + h_names) <= 4 * len(g + h)
    blocks = NoFunctions(), block_of(g, row_by_row), block_of(h, row_by_row)
    return Problem(name, start, lower, upper, *blocks, A, b, E, e, labels)


def _bounds(bounds: Any, variables: list[str]) -> tuple[Vector, Vector]:
    if isinstance(bounds, Bounds):
        sides: Iterable[Any] = np.ravel(bounds.lb), np.ravel(bounds.ub)
    else:
        try:
            pairs = [(low, high) for low, high in (() if bounds is None else bounds)]
        except (TypeError, ValueError):
            given = reprlib.repr(bounds)
            raise InputError(f"bounds must be a Bounds or (low, high) pairs, not {given}") from None
        sides = zip(*pairs or [(None, None)], strict=True)
    # SLSQP reads NaN as no bound. It is what None becomes in an array of floats.
    lows, highs = (
        side
        if _is_numeric(side) and not np.isnan(side).any()
        else [None if isinstance(b, float | np.floating) and np.isnan(b) else b for b in side]
        for side in sides
    )
    return limits(lows, highs, "bounds", variables)


def _is_numeric(given: Any) -> bool:
    return isinstance(given, np.ndarray) and given.dtype.kind in "iuf"


def limits(lb: Any, ub: Any, what: str, names: list[str]) -> tuple[Vector, Vector]:
    """A lower and an upper limit for each name. One serves for all, and None means none."""

    def side(given: Any, absent: float) -> Vector:
        entries = given if isinstance(given, list | tuple) else np.ravel(given)
        if len(entries) not in (1, len(names)):
            raise InputError(f"{what} must limit {numbers(len(names))}, not {len(entries)}")
        if not (_is_numeric(entries) or all(type(e) in (float, np.float64) for e in entries)):
            entries = [
                absent if e is None else read_vector(e, f"a limit in {what}", 1)[0] for e in entries
            ]
        return np.broadcast_to(np.array(entries, dtype=float), len(names)).copy()

    lower, upper = side(lb, -np.inf), side(ub, np.inf)
    check_limits(lower, upper, names)
    return lower, upper


class _Sides(NamedTuple):
    """The rows `signs * (body[components] - limits)`, which are to be at most 0, or 0."""

    body: UserFunction | Matrix
    components: Rows
    signs: Vector
    limits: Vector
    names: list[str]


@dataclass
class Constraint:
    """`lower <= body <= upper`, where the body is a function of x or a matrix times x."""

    body: UserFunction | Matrix
    lower: Vector
    upper: Vector
    names: list[str]
    is_kept: bool = False

    def equalities(self) -> _Sides:
        rows = np.flatnonzero(self.lower == self.upper)
        names = [self.names[i] for i in rows]
        return _Sides(self.body, rows, np.ones(len(rows)), self.lower[rows], names)

    def inequalities(self) -> _Sides:
        apart = self.lower < self.upper
        has_lower, has_upper = apart & (self.lower > -np.inf), apart & (self.upper < np.inf)
        floors, ceilings = np.flatnonzero(has_lower), np.flatnonzero(has_upper)
        return _Sides(
            self.body,
            np.concatenate((floors, ceilings)),
            np.repeat((-1.0, 1.0), (len(floors), len(ceilings))),
            np.concatenate((self.lower[floors], self.upper[ceilings])),
            [self.names[i] + (" (lb)" if has_upper[i] else "") for i in floors]
            + [self.names[i] + (" (ub)" if has_lower[i] else "") for i in ceilings],
        )


def _named(constraints: Any) -> Iterator[tuple[str, Any]]:
    if constraints is None:
        constraints = ()
    elif isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    return ((f"constraints[{k}]", constraint) for k, constraint in enumerate(constraints))


def _constraint(name: str, given: Any, inside: Vector, memory: Memory) -> Constraint:
    body: UserFunction | Matrix
    if isinstance(given, LinearConstraint):
        matrix = read_matrix(given.A, f"the matrix of {name}")
        body = matrix if matrix.ndim == 2 else np.atleast_2d(matrix)
        if body.shape[1] != len(inside):
            raise InputError(
                f"the matrix of {name} must have a column for each of the {len(inside)} "
                f"variables, not {body.shape[1]}"
            )
        size, lb, ub = body.shape[0], given.lb, given.ub
    else:
        fun, jac, args, lb, ub = _function_and_limits(name, given)
        body = UserFunction(name, fun, jac if callable(jac) else None, args, memory)
        if callable(hess := getattr(given, "hess", None)):
            body.hessian = UserHessian(name, hess)
        with np.errstate(all="ignore"), first_call():
            body.values(inside)
        if body.size is None:
            # It failed with a lone NaN, which says nothing about its size.
            body.size = max(np.size(lb), np.size(ub))
        size = body.size
    names = component_names(name, size)
    lower, upper = limits(lb, ub, f"lb and ub of {name}", names)
    marks = given.keep_feasible if isinstance(given, NonlinearConstraint) else False
    if len(kept := read_vector(marks, f"keep_feasible of {name}")) not in (1, size):
        raise InputError(f"keep_feasible of {name} must have {numbers(size)}, not {len(kept)}")
    return Constraint(body, lower, upper, names, bool((kept * (lower == upper)).any()))


def _function_and_limits(name: str, given: Any) -> tuple[Any, Any, tuple[Any, ...], Any, Any]:
    if isinstance(given, NonlinearConstraint):
        return given.fun, given.jac, (), given.lb, given.ub
    if not isinstance(given, Mapping):
        raise InputError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, "
            f"not {reprlib.repr(given)}"
        )
    kind, args = str(given.get("type")).lower(), given.get("args", ())
    if kind not in ("eq", "ineq"):
        raise InputError(f"the 'type' of {name} must be 'eq' or 'ineq', not {given.get('type')!r}")
    if not callable(given.get("fun")):
        raise InputError(f"the 'fun' of {name} must be a function, not {given.get('fun')!r}")
    if not isinstance(args, Iterable):
        raise InputError(f"the 'args' of {name} must be a tuple, such as ({args!r},)")
    return given["fun"], given.get("jac"), tuple(args), 0.0, 0.0 if kind == "eq" else np.inf


def component_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def _nonlinear(every: list[_Sides]) -> tuple[list[Part], list[str]]:
    parts, names = [], []
    for body, components, signs, limits, row_names in every:
        if isinstance(body, UserFunction) and row_names:
            parts.append(Part(body, components, signs, limits))
            names += row_names
    return parts, names


def _linear(every: list[_Sides], n: int) -> tuple[Matrix, Vector, list[str]]:
    matrices, right_sides, names = [np.zeros((0, n))], [np.zeros(0)], []
    for body, components, signs, limits, row_names in every:
        if not isinstance(body, UserFunction):
            matrices.append(body[components] * signs[:, None])
            right_sides.append(signs * limits)
            names += row_names
    is_dense = all(isinstance(matrix, np.ndarray) for matrix in matrices)
    A = (
        np.concatenate(matrices)
        if is_dense
        else sparse.vstack([*map(sparse.csr_array, matrices)], "csr")
    )
    return A, np.concatenate(right_sides), names
