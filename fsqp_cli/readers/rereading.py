"""A file read again, to say more of a solution. A solve that asks for nothing pays nothing."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.problem import Observations, Problem, Sides, Squares, Vector, Written
from fsqp_cli.graph import fits
from fsqp_cli.graph.compiling import compiled
from fsqp_cli.graph.elementwise import Numbers
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation
from fsqp_cli.graph.sides import sides_at
from fsqp_cli.graph.simulated import Sites
from fsqp_cli.readers.limits import room_to_load


class Rereading(Written):
    def __init__(
        self,
        read: Callable[[Mapping[str, Numbers]], Formulation],
        parameters: Mapping[str, float],
        ledger: Ledger | None = None,
    ) -> None:
        self._read, self.parameters, self._ledger = read, parameters, ledger

    @contextmanager
    def _reading(self, changes: Mapping[str, Numbers]) -> Iterator[Formulation]:
        with room_to_load(), np.errstate(all="ignore"):
            yield self._read(changes)

    def _with_results(self, formulation: Formulation, x: Vector) -> Vector:
        """x and the results of the calls that were made there. No further call is made."""
        if not formulation.calls:
            return x
        sites = Sites(replace(formulation, ledger=self._ledger), BlockBuilder(formulation.graph))
        every = np.ones(len(formulation.calls), bool)
        return sites.joined(x, sites.results([x], every, may_call=False)[0])

    def bound(self, values: Mapping[str, object]) -> Problem:
        numbers = {name: np.array(value, float) for name, value in values.items()}
        with self._reading({k: v.ravel() if v.ndim else float(v) for k, v in numbers.items()}) as f:
            return compiled(replace(f, ledger=self._ledger)).problem

    def varied(self, parameter: str, value: float) -> Problem:
        with self._reading({parameter: float(value)}) as formulation:
            return compiled(formulation).problem

    def sides(self, x: Vector, values: Vector, shares: Mapping[int, float]) -> Sides:
        with self._reading({}) as formulation:
            return sides_at(formulation, self._with_results(formulation, x), values, shares)

    def observations(
        self, x: Vector, columns: Mapping[str, Vector], changes: Mapping[str, Vector]
    ) -> Observations | None:
        with self._reading(changes) as formulation:
            return fits.observations(formulation, self._with_results(formulation, x), columns)

    def squares(self) -> Squares | None:
        with self._reading({}) as formulation:
            return fits.squares(formulation)
