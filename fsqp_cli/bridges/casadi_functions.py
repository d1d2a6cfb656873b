"""The functions of a CasADi model and their derivatives, built once for all values of p."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fsqp_cli.bridges.user_functions import Memory, UserFunction
from fsqp_cli.bridges.user_hessians import UserHessian
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Rows, Vector

try:
    import casadi as casadi
except ImportError as error:
    raise ImportError("from_casadi needs CasADi: pip install 'fsqp-cli[casadi]'") from error

# These are empirical.
#: A row without curvature must also be seen to be affine at points of these sizes, since a step
#: such as floor(x) has none either.
_SIZES = (0.7, -0.7, 1e6, -1e6)
_ROUNDING = 1e-10


class _Sparse:
    """A function whose value is a sparse matrix."""

    def __init__(self, inputs: list[Any], matrix: Any) -> None:
        rows = matrix.T
        self.function = casadi.Function("entries", inputs, [casadi.vec(rows.nz[:])])
        self.places = np.array(rows.row(), int), np.array(rows.colind(), int)
        self.shape = matrix.shape

    def __call__(self, *arguments: Vector) -> Any:
        return sparse.csr_array((_flat(self.function(*arguments)), *self.places), self.shape)


class _Rows:
    """Expressions in x and p, with their Jacobian and the Hessian of their weighted sum."""

    def __init__(self, name: str, x: Any, p: Any, rows: Any) -> None:
        self.name, self.size, self.values = (
            name,
            rows.numel(),
            casadi.Function(name, [x, p], [rows]),
        )
        self.jacobian, self.hessian = _Sparse([x, p], casadi.jacobian(rows, x)), None
        weights = type(x).sym("weights", self.size)
        with suppress(RuntimeError):  # A callback may have no second derivatives.
            self.hessian = _Sparse([x, p, weights], casadi.hessian(casadi.dot(weights, rows), x)[0])

    def at(self, p: Vector, memory: Memory) -> UserFunction:
        function = UserFunction(self.name, self._values, self.jacobian, (p,), memory, self.size)
        if hessian := self.hessian:
            function.hessian = UserHessian(self.name, lambda x, weights: hessian(x, p, weights))
        return function

    def _values(self, x: Vector, p: Vector) -> Vector:
        return _flat(self.values(x, p))


class Compiled(NamedTuple):
    #: The sizes of x and p.
    n: int
    count: int  # type: ignore[assignment]
    objective: _Rows
    #: The rows of g that are not affine in x, and where each kind stands in g.
    constraints: _Rows
    curved_rows: Rows
    linear_rows: Rows
    matrix: _Sparse
    #: Of x and p: the affine rows, lbg and ubg.
    limits: Any
    #: Where each named parameter is in p, and the function of the other named expressions.
    places: dict[str, Rows]
    definitions: Any

    def linear_parts(self, p: Vector) -> tuple[Any, Vector, Vector, Vector]:
        """A and c such that the affine rows are A x + c, and the limits of all rows."""
        A = self.matrix(origin := np.zeros(self.n), p).copy()
        A.eliminate_zeros()
        constant, low, high = map(_flat, self.limits(origin, p))
        return A, constant, low, high


def compiled(model: Mapping[str, Any], lbg: Any, ubg: Any, names: Mapping[str, Any]) -> Compiled:
    if not isinstance(model["x"], casadi.SX | casadi.MX):
        raise InputError(f"x must be an SX or an MX, not a {type(model['x']).__name__}")
    try:
        return _compiled(model, lbg, ubg, names)
    except (RuntimeError, NotImplementedError) as error:
        cause = str(error).strip().splitlines()[-1]
        raise InputError(f"CasADi cannot make functions of this model: {cause}") from error


def _compiled(model: Mapping[str, Any], lbg: Any, ubg: Any, names: Mapping[str, Any]) -> Compiled:
    kind = type(model["x"])

    def column(given: Any) -> Any:
        is_numeric = isinstance(given, list | tuple | np.ndarray)
        return casadi.vec(casadi.densify(kind(casadi.DM(given) if is_numeric else given)))

    x, p, g = (column(model.get(key, kind(0, 1))) for key in "xpg")
    if (f := column(model.get("f", 0))).numel() != 1:
        raise InputError(f"f must be one number, not {f.numel()}")
    sides = [column(side) for side in (lbg, ubg)]
    if any(side.numel() not in (1, g.numel()) for side in sides):
        raise InputError(f"lbg and ubg must have one number, or one for each of {g.numel()} rows")
    sides = [side + kind.zeros(g.numel()) for side in sides]
    is_affine = _is_affine(x, p, g)
    linear, curved = np.flatnonzero(is_affine), np.flatnonzero(~is_affine)
    affine, others = (
        casadi.vec(g[rows.tolist()]) if len(rows) else kind(0, 1) for rows in (linear, curved)
    )
    places, shown = {"p": np.arange(p.numel())} if p.numel() else {}, {}
    for name, expression in names.items():
        if expression.is_valid_input() and not casadi.depends_on(expression, x):
            numbering = casadi.Function("places", [p], [expression])(np.arange(p.numel()))
            places[name] = _flat(casadi.vec(numbering)).astype(np.intp)
        else:
            shown[name] = expression
    return Compiled(
        x.numel(),
        p.numel(),
        _Rows("f", x, p, f),
        _Rows("g", x, p, others),
        curved,
        linear,
        _Sparse([x, p], casadi.jacobian(affine, x)),
        casadi.Function("limits", [x, p], [affine, *sides]),
        places,
        casadi.Function("named", [x, p], [*shown.values()], ["x_", "p_"], [*shown]),
    )


def _is_affine(x: Any, p: Any, g: Any) -> Any:
    is_affine = ~np.array(casadi.which_depends(g, x, 2, True), bool)
    if not len(chosen := np.flatnonzero(is_affine)):
        return is_affine
    rows, random = g[chosen.tolist()], np.random.default_rng(0)
    values, jacobian = (
        casadi.Function("g", [x, p], [rows]),
        _Sparse([x, p], casadi.jacobian(rows, x)),
    )
    origin, numbers = np.zeros(x.numel()), random.uniform(0.5, 1, p.numel())
    A, constant = jacobian(origin, numbers), _flat(values(origin, numbers))
    for size in _SIZES:
        point = size * random.uniform(0.5, 2, x.numel())
        error = np.abs(_flat(values(point, numbers)) - constant - A @ point)
        is_affine[chosen] &= error <= _ROUNDING * (abs(A) @ np.abs(point) + np.abs(constant))
    return is_affine


def _flat(numbers: Any) -> Vector:
    return np.asarray(numbers.full().ravel())
