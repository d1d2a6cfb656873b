"""The user's own functions: called once per point, with their answers checked."""

import reprlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.bridges.user_hessians import UserHessian
from fsqp_cli.bridges.user_input import numbers, read_array, read_matrix
from fsqp_cli.core.calls import Budget
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import as_dense, stored

Array = NDArray[np.float64]

_MEMORY_BYTES = 32 * 2**20
#: What Python spends on holding one small array.
_OVERHEAD_BYTES = 200
#: Enough for a trial point to outlast the search, however large its answers are.
_FEWEST_POINTS = 3


class Memory:
    """What all the functions of one run answered at its most recent points.

    The engine may come back to a point, and a simulation is too dear to run there again.
    """

    def __init__(self) -> None:
        self._points: OrderedDict[bytes, dict[Hashable, Any]] = OrderedDict()
        self._bytes, self._last = 0, b""

    def recall(self, x: Vector, question: Hashable, compute: Callable[[Vector], Any]) -> Any:
        point = (x + 0.0).tobytes()  # Adding 0 makes -0 and 0 the same point.
        # The last one knows its hash, which takes much longer than the comparison.
        point = self._last = self._last if point == self._last else point
        if point not in self._points:
            self._points[point] = {}
            self._bytes += len(point) + _OVERHEAD_BYTES
        self._points.move_to_end(point)
        answers = self._points[point]
        if question not in answers:
            answers[question] = compute(x.copy())
            self._bytes += _bytes_of(answers[question]) + _OVERHEAD_BYTES
            self._forget_oldest()
        return answers[question]

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        """Within this, the functions are really called again."""
        kept, self._points, self._bytes = (self._points, self._bytes), OrderedDict(), 0
        try:
            yield
        finally:
            self._points, self._bytes = kept

    def knows(self, x: Vector, question: Hashable) -> bool:
        return question in self._points.get((x + 0.0).tobytes(), ())

    def _forget_oldest(self) -> None:
        while self._bytes > _MEMORY_BYTES and len(self._points) > _FEWEST_POINTS:
            point, answers = self._points.popitem(last=False)
            self._bytes -= len(point) + sum(map(_bytes_of, answers.values()))
            self._bytes -= (1 + len(answers)) * _OVERHEAD_BYTES


def _bytes_of(answer: Any) -> int:
    """A sparse matrix spends as much on its indices as on its entries."""
    if isinstance(answer, tuple):
        return sum(map(_bytes_of, answer))
    return stored(answer).nbytes * (1 if isinstance(answer, np.ndarray) else 2)


class UserFunction:
    """`fun(x, *args)`, which gives `size` values, and perhaps `jac(x, *args)`, their gradients.

    `jac=True` means that `fun` returns both. The size is that of the first answer, if not given.
    """

    def __init__(
        self,
        name: str,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None,
        args: tuple[Any, ...],
        memory: Memory,
        size: int | None = None,
    ) -> None:
        if not callable(fun):
            raise InputError(f"{name} must be a function, not {reprlib.repr(fun)}")
        self.name, self.fun, self.jac, self.args = name, fun, jac, args
        self.memory, self.size = memory, size
        self.has_gradients = jac is True or callable(jac)
        self.value_calls = self.gradient_calls = 0
        self.hessian: UserHessian | None = None
        #: What counts its calls, and a `map` that makes them side by side.
        self.budget = Budget()
        self.workers: Callable[..., Iterable[Any]] | None = None

    def values(self, x: Vector) -> Vector:
        if self.jac is True:
            values: Vector = self.memory.recall(x, self, self._call_for_both)[0]
        else:
            values = self.memory.recall(x, self, self._call_for_values)
        # A lone NaN stands for all the values, and may date from before their number was known.
        return values if self.size in (None, len(values)) else values.repeat(self.size or 0)

    def gradients(self, x: Vector) -> Matrix:
        return as_dense(self.gradients_as_given(x))

    def gradients_as_given(self, x: Vector) -> Any:
        """An array, or a sparse matrix if that is what the user's function returns."""
        if self.jac is True:
            gradients = self.memory.recall(x, self, self._call_for_both)[1]
            shape = self.size or 1, len(x)
            return gradients if gradients.shape == shape else np.broadcast_to(gradients, shape)
        return self.memory.recall(x, (self, "gradients"), self._call_for_gradients)

    def prepare(self, points: Iterator[Vector]) -> None:
        if self.workers is None or self.has_gradients:
            return
        new = list({x.tobytes(): x for x in points if not self.memory.knows(x, self)}.values())
        new = new[: self.budget.affordable(len(new))]
        answers = (
            self.workers(partial(_called, self.fun, self.args), [x.copy() for x in new])
            if new
            else ()
        )
        for x, answer in zip(new, answers, strict=True):
            self.memory.recall(x, self, partial(self._received, answer))

    def _received(self, answer: Any, _: Vector) -> Vector:
        self.budget.spend()
        self.value_calls += 1
        return self._checked_values(answer)

    def _call_for_values(self, x: Vector) -> Vector:
        self.budget.spend()
        self.value_calls += 1
        return self._checked_values(self.fun(x, *self.args))

    def _call_for_gradients(self, x: Vector) -> Matrix:
        assert callable(self.jac) and self.size is not None
        self.gradient_calls += 1
        return self._checked_gradients(self.jac(x, *self.args), self.size, len(x))

    def _call_for_both(self, x: Vector) -> tuple[Vector, Matrix]:
        self.budget.spend()
        self.value_calls += 1
        self.gradient_calls += 1
        answer = self.fun(x, *self.args)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise InputError(f"with jac=True, {self.name} must return its value and its gradient")
        values = self._checked_values(answer[0])
        if _is_failure(values):
            return np.full(1, np.nan), np.full(1, np.nan)
        return values, self._checked_gradients(answer[1], len(values), len(x))

    def _checked_values(self, answer: Any) -> Vector:
        values = read_array(answer, f"the value of {self.name}").ravel()
        if _is_failure(values):
            return values
        if self.size is None:
            self.size = len(values)
        if len(values) != self.size:
            raise InputError(f"{self.name} must return {numbers(self.size)}, not {len(values)}")
        return values

    def _checked_gradients(self, answer: Any, rows: int, n: int) -> Matrix:
        gradients: Matrix = read_matrix(answer, f"the gradient of {self.name}")
        if gradients.shape == (rows, n):
            return gradients
        if not isinstance(gradients, np.ndarray) and min(gradients.shape) > 1:
            raise InputError(
                f"the gradient of {self.name} must have shape {(rows, n)}, not {gradients.shape}"
            )
        gradients = as_dense(gradients)
        if _is_failure(gradients):
            return np.broadcast_to(np.nan, (rows, n))
        is_flat = min(rows, n) <= 1 and gradients.size == rows * n
        if not (is_flat or gradients.squeeze().shape == (rows, n)):
            expected = numbers(n) if rows == 1 else f"shape {(rows, n)}"
            given = gradients.size if rows == 1 else gradients.shape
            raise InputError(f"the gradient of {self.name} must have {expected}, not {given}")
        return gradients.reshape(rows, n)


def _called(fun: Callable[..., Any], args: tuple[Any, ...], x: Vector) -> Any:
    return fun(x, *args)


def _is_failure(answer: Array) -> bool:
    """A simulation that fails often returns one NaN or infinity in place of its whole vector."""
    return answer.size == 1 and not np.isfinite(answer.item())
