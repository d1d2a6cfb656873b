"""The `.sol` file that answers a `.nl` file."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Result
from fsqp_cli.readers.nl.header import Header
from fsqp_cli.version import __version__

#: For each status, the code with a feasible point and without. Clients take 100 to 199 as optimal.
_CODES = {
    "solved": (0, 0),
    "infeasible": (200, 200),
    "unbounded": (300, 300),
    "interrupted": (401, 471),
    "time-limit": (402, 472),
    "iteration-limit": (403, 473),
    "call-limit": (403, 473),
    "stalled": (420, 470),
    "undefined": (500, 500),
}
_REALS_ON_VARIABLES = 4
#: The suffixes for the duals of bounds. Pyomo's newer driver knows only the last of each pair.
_LOWER, _UPPER = ("lower_bound_duals", "ipopt_zL_out"), ("upper_bound_duals", "ipopt_zU_out")
#: The AMPL library rejects a file whose count of options is outside this range.
_FEWEST_OPTIONS, _MOST_OPTIONS = 3, 9


class SolutionWriter(NamedTuple):
    header: Header
    #: For each of the solver's constraints, its index and its sign in the file.
    origins: list[tuple[int, int]]
    maximize: bool
    #: Which objective was solved for, from 0.
    objective: int

    def text(self, result: Result) -> str:
        return "".join(f"{line}\n" for line in self._lines(result))

    def _lines(self, result: Result) -> Iterator[object]:
        header = self.header
        duals, on_bounds = self._duals(result)
        tolerance = [] if header.tolerance is None else [header.tolerance]
        options = header.options + [0] * (_FEWEST_OPTIONS - len(header.options))
        options = options[: _MOST_OPTIONS - 2 * len(tolerance)]
        yield from _message(result)
        yield from ("", "Options", len(options) + 2 * len(tolerance), *options)
        yield from (header.constraints, len(duals), header.variables, header.variables, *tolerance)
        yield from (*duals.tolist(), *result.x.tolist())
        yield f"objno {self.objective} {_CODES[result.status][not result.feasible]}"
        for names, active in ((_LOWER, on_bounds < 0), (_UPPER, on_bounds > 0)):
            for name in names if len(on_bounds) else ():
                yield from _suffix(name, np.where(active, self._as_rates(on_bounds), 0.0))

    def _duals(self, result: Result) -> tuple[Vector, Vector]:
        """The constraints' duals and the bounds' multipliers, or none if the run found none."""
        on_rows = np.array(list(result.multipliers["constraints"].values()))
        on_bounds = np.array(result.multipliers["bounds"])
        if not np.isfinite([*on_rows, *on_bounds]).all():
            return np.zeros(0), np.zeros(0)
        # The two sides of a range, and the pieces of a maximum, all move with the same limit.
        indices, signs = np.array(self.origins, np.intp).reshape(-1, 2).T
        count = self.header.constraints
        on_bodies = np.bincount(indices, signs * on_rows, count)[:count]
        return self._as_rates(on_bodies.astype(float)), on_bounds

    def _as_rates(self, multipliers: Vector) -> Vector:
        """A dual is the rate at which the optimal objective changes with a limit."""
        return multipliers if self.maximize else 0.0 - multipliers


def contents(text: str) -> tuple[str, list[str], list[str]]:
    """The message, the duals and the values of a file that was written here."""
    message, _, rest = text.partition("\n\nOptions\n")
    lines = rest.partition("\nobjno ")[0].split("\n")
    has_tolerance = lines[2] == "3"
    sizes = 1 + int(lines[0]) - 2 * has_tolerance
    numbers, duals = lines[sizes + 4 + has_tolerance :], int(lines[sizes + 1])
    return message, numbers[:duals], numbers[duals:]


def _message(result: Result) -> list[str]:
    """A blank line would end it. JuMP looks for the words 'time limit, feasible solution'."""
    summary = [result.status.replace("-", " ")]
    if result.feasible and result.status != "solved":
        summary.append("feasible solution")
    if result.objective is not None:
        summary.append(f"objective {result.objective:.12g}")
    return [f"fsqp {__version__}: {', '.join(summary)}", *filter(None, result.message.split("\n"))]


def _suffix(name: str, values: Vector) -> Iterator[str]:
    yield f"suffix {_REALS_ON_VARIABLES} {len(values)} {len(name) + 1} 0 0"
    yield name
    yield from (f"{index} {value}" for index, value in enumerate(values.tolist()))
