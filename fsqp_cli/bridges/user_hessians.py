"""SciPy's `hess` and `hessp`, as the Hessian of a weighted sum of a function's values."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fsqp_cli.bridges.user_input import read_matrix
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import Nonzeros, Product, as_dense, nonzeros_of
from fsqp_cli.core.watch import on_calling_thread

#: An array is kept whole if more than this fraction of its entries are nonzero,
_DENSE = 0.3
#: and more than this many. Both are empirical.
_FEW = 10_000


class UserHessian:
    """`compute(x, weights)` gives an array, a sparse matrix or a linear operator."""

    def __init__(self, name: str, compute: Callable[[Vector, Vector], Any]) -> None:
        self.name, self.compute, self.calls = name, compute, 0

    def __call__(
        self, x: Vector, weights: Vector, factor: float = 1
    ) -> Nonzeros | Matrix | Product:
        """The Hessian times the factor, in the form that it is given in."""
        self.calls += 1
        answer, n = self.compute(x.copy(), weights.copy()), len(x)
        if hasattr(answer, "matvec"):
            answer = answer.matvec
        if callable(answer):
            return partial(on_calling_thread, self._product, answer, factor)
        matrix = self._checked(answer, (n, n))
        if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix) > max(_DENSE * n**2, _FEW):
            matrix *= factor
            return matrix
        rows, columns, values = nonzeros_of(matrix)
        return Nonzeros(rows, columns, factor * values)

    def _product(self, product: Callable[[Vector], Any], factor: float, v: Vector) -> Vector:
        return factor * as_dense(self._checked(product(v.copy()), (1, len(v)))).ravel()

    def _checked(self, answer: Any, shape: tuple[int, int]) -> Any:
        what = f"the Hessian of {self.name}"
        matrix = read_matrix(answer, what)
        if [size for size in matrix.shape if size != 1] != [size for size in shape if size != 1]:
            what, expected = (
                (what, shape) if shape[0] > 1 else (f"a product with {what}", shape[1:])
            )
            raise InputError(f"{what} must have shape {expected}, not {matrix.shape}")
        return matrix.reshape(shape)


def as_array(hessian: Matrix | Product, n: int) -> Matrix:
    """For SQP, whose matrices are dense."""
    return np.array([hessian(unit) for unit in np.eye(n)]) if callable(hessian) else hessian


def of_objective(hess: Any, hessp: Any, args: tuple[Any, ...]) -> UserHessian | None:
    """Anything but a function, such as '2-point' or `BFGS()`, leaves the curvature to fsqp."""
    if callable(hess):
        return UserHessian("fun", lambda x, _: hess(x, *args))
    if callable(hessp):
        return UserHessian("fun", lambda x, _: lambda p: hessp(x.copy(), p, *args))
    return None
