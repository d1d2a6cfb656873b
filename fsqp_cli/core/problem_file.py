"""What a file says of its problem that the solver does not need."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fsqp_cli.core.problem import Given as Given
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import Result


@dataclass(frozen=True, eq=False)
class Expected:
    """What a file says of its own answer."""

    objective: float | None = None
    local: tuple[float, ...] = ()
    x: Vector | None = None


class TableAccount(NamedTuple):
    """What each part of a table was taken to be."""

    #: The file, and its sheet or its delimiter.
    title: str
    #: Pairs such as `rows 2-9` and `data`.
    parts: list[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class ProblemFile:
    """A compiled problem, with what its file says that the solver does not need."""

    problem: Problem
    description: str = ""
    #: The file's `source` key.
    citation: str = ""
    expected: Expected | None = None
    #: The files of data or of names that were read from disk.
    data_files: tuple[Path, ...] = ()
    givens: tuple[Given, ...] = ()
    tables: tuple[TableAccount, ...] = ()
    #: How many rows with a missing value were dropped from each file of data.
    dropped_rows: Mapping[str, int] = field(default_factory=dict)
    #: Each name's tolerance, as it was written.
    tolerances: Mapping[str, str] = field(default_factory=dict)
    #: Each objective's index value, if all are members of families over one index.
    objective_grid: Vector | None = None
    #: Gives pairs such as `d f1 / d x[1]` and `2*x[1]`, worked out as they are asked for.
    gradient_formulas: Callable[[], Iterable[tuple[str, str]]] = field(default=tuple, repr=False)
    #: For a `.nl` file, gives the `.sol` file that answers it.
    solution_text: Callable[[Result], str] | None = field(default=None, repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.problem.warnings
