"""SciPy's `hess` and `hessp`, as the Hessian of a weighted sum of a function's values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fsqp_cli.bridges.user_input import read_matrix
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.sparse import Nonzeros, joined_nonzeros, nonzeros_of


class UserHessian:
    """`compute(x, weights)` gives an array, a sparse matrix or a linear operator."""

    def __init__(self, name: str, compute: Callable[[Vector, Vector], Any]) -> None:
        self.name, self.compute, self.calls = name, compute, 0

    def __call__(self, x: Vector, weights: Vector) -> Nonzeros:
        self.calls += 1
        answer, n = self.compute(x.copy(), weights.copy()), len(x)
        if hasattr(answer, "matvec"):
            answer = answer.matvec
        if callable(answer):
            return joined_nonzeros([self._row(answer, i, n) for i in range(n)], [1] * n)
        return nonzeros_of(self._checked(answer, (n, n)))

    def _row(self, product: Callable[[Vector], Any], i: int, n: int) -> Nonzeros:
        return nonzeros_of(self._checked(product(np.eye(1, n, i)[0]), (1, n)))

    def _checked(self, answer: Any, shape: tuple[int, int]) -> Any:
        what = f"the Hessian of {self.name}"
        matrix = read_matrix(answer, what)
        if [size for size in matrix.shape if size != 1] != [size for size in shape if size != 1]:
            what, expected = (
                (what, shape) if shape[0] > 1 else (f"a product with {what}", shape[1:])
            )
            raise InputError(f"{what} must have shape {expected}, not {matrix.shape}")
        return matrix.reshape(shape)


def of_objective(hess: Any, hessp: Any, args: tuple[Any, ...]) -> UserHessian | None:
    """Anything but a function, such as '2-point' or `BFGS()`, leaves the curvature to fsqp."""
    if callable(hess):
        return UserHessian("fun", lambda x, _: hess(x, *args))
    if callable(hessp):
        return UserHessian("fun", lambda x, _: lambda p: hessp(x.copy(), p, *args))
    return None
