"""What reports need to know of a problem with differential equations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from fsqp_cli.core.problem import Indices, Labels, Matrix, Restatement, Vector


class Dynamics(Restatement, ABC):
    """The differential equations that a problem's rows are simulated from."""

    clock: str
    #: The states and then the controls, with their indices.
    signals: dict[str, Indices]
    #: For each control, whether it joins its values by straight lines.
    controls: dict[str, bool]

    def components(self) -> list[str]:
        """Such as `h` or `rate[2]`. Other methods number the states and controls in this order."""
        shapes = {name: tuple(map(len, indices)) for name, indices in self.signals.items()}
        return Labels(shapes, (), (), indices=self.signals).components()

    def rows(self, trajectory: Mapping[str, Any]) -> Matrix:
        """One for each component, with its values in time."""

        def flat(values: Any, depth: int) -> list[Any]:
            parts = values.values() if isinstance(values, dict) else values
            return [row for part in parts for row in flat(part, depth - 1)] if depth else [values]

        found = (flat(trajectory[name], len(indices)) for name, indices in self.signals.items())
        return np.array([row for rows in found for row in rows], float)

    @abstractmethod
    def bounds(self) -> tuple[Vector, Vector]:
        """Those that are constant, for each component."""

    @abstractmethod
    def data(self, x: Vector) -> dict[int, tuple[Vector, Vector]]:
        """The times and the values that states are fitted to."""

    @abstractmethod
    def results(self, x: Vector) -> Vector:
        """x, and then whatever else the rows are formulas of, as it is simulated from x."""

    @abstractmethod
    def trajectory(self, x: Vector) -> dict[str, Any]: ...

    @abstractmethod
    def failure(self, x: Vector) -> str:
        """Why the simulation from x ends early, as a clause. Empty if it does not."""
