"""A problem as the engine sees it: bounds, linear rows and three blocks of functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.calls import Budget
from fsqp_cli.core.sparse import NO_NONZEROS, Nonzeros, SparseHessian, nonzeros_of
from fsqp_cli.core.warm_start import WarmStart

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]
NO_ROWS: Rows = np.zeros(0, np.intp)
#: An index or a label.
Key = int | str
#: The keys along each axis of an array.
Indices = tuple[Sequence[Key], ...]

_SIGNS = frozenset(",[]")


class Functions(ABC):
    """A block of scalar functions of x.

    An undefined value or slope is NaN or infinite, never an exception. The engine silences
    NumPy's warnings, and writes neither to an x that it has passed nor to an array that it
    is given. It does keep those arrays, so a block must not write to them either.
    """

    count: int
    #: Whether each row has its own cost, so that it pays to ask for as few as possible.
    row_by_row: bool = False
    #: Whether every row is affine, so that `gradients` is the same matrix everywhere.
    linear: bool = False
    #: The rows that have no gradient, for the engine to estimate by differences.
    without_gradient: Sequence[int] = ()
    #: Whether a person wrote the gradients, so that a failed search should check them.
    gradients_by_hand: bool = False
    #: Whether it runs only our own code, which any thread may call.
    is_compiled: bool = False
    #: Whether the rows `without_gradient` are formulas around calls. Then `gradients` holds their
    #: slopes with the calls' results fixed, and they are NaN where another inequality fails.
    is_simulated: bool = False
    #: The rows that `hessian` leaves out. None means all.
    without_hessian: Sequence[int] | None = None

    @abstractmethod
    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        """The chosen rows at x, or all of them."""

    @abstractmethod
    def gradients(self, x: Vector) -> Matrix:
        """One gradient per row. What the rows `without_gradient` hold is ignored."""

    def unknown_rise(self, x: Vector, y: Vector, rows: Rows) -> Vector:
        """If `is_simulated`, the part of the rows' rise from x to y that `gradients` leaves out."""
        raise NotImplementedError

    def prepare(self, points: Iterator[Vector]) -> None:  # noqa: B027
        """The rows are about to be wanted at these points, which may be done side by side."""

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        """The Hessian of the rows' weighted sum."""
        return np.zeros((len(x), len(x)))

    @property
    def quadratic(self) -> bool:
        """Whether every row is known to have the same Hessian everywhere."""
        return self.linear

    def residuals(self) -> "Functions | None":
        """If the block is one sum of squares r·r plus a constant, the block r."""
        return None

    def sparse_gradients(self, x: Vector) -> Nonzeros:
        return nonzeros_of(self.gradients(x))

    def sparse_hessian(self, x: Vector, weights: Vector) -> SparseHessian:
        return SparseHessian(
            NO_NONZEROS if self.linear else nonzeros_of(np.triu(self.hessian(x, weights)))
        )

    def split_hessian(self, x: Vector, weights: Vector) -> tuple[SparseHessian, list[Any]]:
        """The same as a sum: a sparse part, and dense arrays or functions that give products."""
        return self.sparse_hessian(x, weights), []

    def rows_without_hessian(self) -> Rows:
        rows = () if self.linear else self.without_hessian
        return np.arange(self.count) if rows is None else np.array(rows, int) if rows else NO_ROWS


class NoFunctions(Functions):
    count = 0
    linear = is_compiled = True

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return np.zeros(0)

    def gradients(self, x: Vector) -> Matrix:
        return np.zeros((0, len(x)))


@dataclass(frozen=True)
class Labels:
    """The user's names. A long sequence may make its names on demand, and must pickle."""

    #: Declared name to shape, in the order of x: () for a number, (n,) or (n, m).
    variables: Mapping[str, tuple[int, ...]]
    objectives: Sequence[str]
    #: In the solver's order: g, then the rows of A, then h, then the rows of E.
    constraints: Sequence[str]
    #: Those of each variable that is not simply counted from 1.
    indices: Mapping[str, Indices] = field(default_factory=dict, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"indices": {}} | state)  # The first release had none.

    def indices_of(self, name: str) -> Indices:
        return self.indices.get(name) or tuple(range(1, n + 1) for n in self.variables[name])

    def components(self) -> list[str]:
        """A name for each entry of x, such as `t`, `x[2]` or `a[North,3]`."""
        return [
            component_name(name, keys)
            for name in self.variables
            for keys in product(*self.indices_of(name))
        ]


def component_name(name: str, keys: Sequence[Key]) -> str:
    """A label that could be taken for two, or for the end of the name, is put in quotes."""
    spelt = (k if isinstance(k, int) or _SIGNS.isdisjoint(k) else repr(k) for k in keys)
    return f"{name}[{','.join(map(str, spelt))}]" if keys else name


def nested(numbers: Vector, indices: Indices) -> Any:
    """Entries as a number, as lists where they count from 1, and as dicts by any other keys."""
    if not indices:
        return numbers.item()
    keys, *inner = indices
    parts = numbers.tolist()
    if inner:
        parts = [nested(row, tuple(inner)) for row in np.split(numbers, len(keys))] if keys else []
    return parts if keys == range(1, len(keys) + 1) else dict(zip(keys, parts, strict=True))


class Restatement:
    """The way to solve a problem that the engine cannot take as it is: see `restatements`."""


class Squares(NamedTuple):
    """A sum of squares, without any factor that all its terms share."""

    residuals: Functions
    #: The squares that no variable enters.
    constants: Vector
    #: The entries of the definitions that variables enter, and the indices of each of those.
    definitions: Functions
    indices: Mapping[str, Indices]


class Sides(NamedTuple):
    """The constraints as they were written, in the solver's order. NaN is a side not known."""

    left: Vector
    #: Each is <=, >= or ==.
    relations: NDArray[np.str_]
    right: Vector
    #: Which of the `keys` each was written under.
    families: Rows
    keys: Sequence[str]


class Observations(NamedTuple):
    """What a fit compares. The model is NaN where no variable enters it."""

    #: Of the column that holds the data, or empty if they come from a formula.
    name: str
    data: Vector
    model: Vector


class Given(NamedTuple):
    """A set or a parameter, as it was read."""

    name: str
    #: None for a set, whose members are its indices, and for a column that cannot be read.
    numbers: Vector | None
    #: Along each axis. None counts from 1.
    indices: tuple[Sequence[Key] | None, ...]
    #: The file or the column that it came from, if any.
    origin: str


class Free(NamedTuple):
    """A parameter or a column whose finite entries may change after compiling."""

    numbers: Vector
    indices: Indices


class Varied(NamedTuple):
    """A problem that can be differentiated by some parameters: see `Problem.joint`."""

    problem: "Problem"
    #: Where to do so. There is one for each finite entry of those that are `free`, in order.
    parameters: Vector
    free: Mapping[str, Free]
    #: The slopes of the bounds.
    lower: Nonzeros
    upper: Nonzeros
    #: Why some of the `parameters` have no derivative.
    flaws: Mapping[int, str]


class NoStandIn(Exception):
    """Why supplied functions cannot be differentiated."""


class StandIn(NamedTuple):
    """Near a point, a problem of formulas alone. The results of calls are further variables."""

    problem: "Problem"
    x: Vector
    #: The first if parameters were named, and otherwise the second.
    varied: Varied | None
    squares: Squares | None


class Written(ABC):
    """The file behind a problem, which is read again for what a solve does not need. It pickles."""

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, float]:
        """The declared parameters that are one number each."""

    @property
    @abstractmethod
    def givens(self) -> Sequence[Given]: ...

    @abstractmethod
    def bound(self, values: Mapping[str, object]) -> "Problem":
        """The problem with other values of some parameters or columns of data.

        With none, it is the problem as it was made, with the very same objects in it.
        """

    @abstractmethod
    def check_names(self, names: Collection[str]) -> None:
        """Refuse any that is not a parameter or a column of numbers."""

    @abstractmethod
    def varied(self, names: Collection[str]) -> Varied: ...

    @abstractmethod
    def stand_in(
        self,
        problem: "Problem",
        x: Vector,
        allows: Callable[[Vector], bool],
        names: Collection[str],
    ) -> StandIn:
        """It makes calls near x, within the problem's bounds and at points that are allowed."""

    @abstractmethod
    def squares(self) -> Squares | None:
        """The objective, if it is a sum of squares."""

    @abstractmethod
    def observations(
        self, x: Vector, columns: Mapping[str, Vector], changes: Mapping[str, Vector]
    ) -> Observations | None:
        """If the objective is a fit to data, with some of the file's `columns` changed."""

    @abstractmethod
    def sides(self, x: Vector, values: Vector, shares: Mapping[int, Any]) -> Sides:
        """From the constraints' values, and how far along its interval any is to be taken."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise the largest objective subject to the constraints.

    The constraints are lower <= x <= upper, inequalities(x) <= 0, A x <= b,
    equalities(x) = 0 and E x = e. A missing bound is infinite, and a missing matrix has no rows.
    A large and sparse A or E is a `scipy.sparse.csr_array`.
    """

    name: str
    start: Vector
    lower: Vector
    upper: Vector
    objectives: Functions
    inequalities: Functions
    equalities: Functions
    A: Matrix
    b: Vector
    E: Matrix
    e: Vector
    labels: Labels
    #: Which objectives count in absolute value. None means that none does.
    absolute: Mask | None = None
    #: Whether the user maximises, so that `objectives` holds the negatives of what was written.
    maximize: bool = False
    #: Each variable's typical magnitude, with NaN where the user gave none.
    scale: Vector | None = None
    #: The options that came with the problem. The caller's own override them.
    options: Mapping[str, object] = field(default_factory=dict)
    #: The value at x of each definition that takes no argument.
    definitions: Callable[[Vector], dict[str, Any]] | None = None
    #: The time that it took to read and compile the problem.
    load_seconds: float = 0.0
    restatement: Restatement | None = None
    #: What counts the calls of its costly functions, if it has any.
    budget: Budget | None = None
    written: Written | None = None
    #: What was doubtful in its input. The result repeats them.
    warnings: tuple[str, ...] = ()
    #: What the solve that ended at `start` had learnt.
    warm: WarmStart | None = None
    #: If it is `Varied`, gives the objectives and the constraints, of x and then the parameters.
    joint: Callable[[], Functions] | None = None

    @property
    def n(self) -> int:
        return len(self.start)

    def violations(self, constraints: Vector) -> Vector:
        """By how much each row fails, from its value in the solver's order."""
        inequalities = self.inequalities.count + len(self.b)
        return np.concatenate((constraints[:inequalities], np.abs(constraints[inequalities:])))

    def terms(self, f: Vector) -> Vector:
        """The objectives' values, with the absolute value of those that are marked so."""
        return f if self.absolute is None else np.where(self.absolute, abs(f), f)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Compiled code does not pickle, so the file goes instead."""
        if self.written is None:
            return super().__reduce_ex__(protocol)
        return _restored, (self.written, own_changes(self))

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {self.n} variables, {self.objectives.count} objectives, "
            f"{len(self.labels.constraints)} constraints>"
        )


def changed(problem: Problem, **changes: Any) -> Problem:
    """As `dataclasses.replace`, which takes long enough to show in a small solve."""
    other = object.__new__(Problem)
    vars(other).update(vars(problem), **changes)
    return other


def without_objectives(problem: Problem) -> Problem:
    return replace(problem, objectives=NoFunctions(), absolute=None)


def own_changes(problem: Problem) -> dict[str, Any]:
    """The fields that have been replaced since its file gave it."""
    made = vars(problem.written.bound({}) if problem.written else problem)
    return {name: value for name, value in vars(problem).items() if value is not made[name]}


def _restored(written: Written, changes: Mapping[str, Any]) -> Problem:
    return changed(written.bound({}), **changes)
