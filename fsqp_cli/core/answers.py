"""What can be said of a solution besides where it is."""

from typing import Any, TypedDict

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector


class Sensitivity(TypedDict):
    """The derivatives of a solution with respect to one parameter."""

    objective: float | None
    #: None if x has no derivative, although the objective has one.
    x: Vector | None


class Sensitivities(dict[str, Sensitivity]):
    """By the name of a number, or of an entry such as `x0[2]`.

    The name of a whole vector or table gives arrays of its shape, with a last axis for x, and
    with NaN where there is no derivative.
    """

    def __init__(self, *items: Any) -> None:
        super().__init__(*items)
        #: The value of each that was asked for.
        self.parameters: dict[str, float] = {}
        #: For each vector or table, its entries, and the shape of its derivatives of x.
        self.arrays: dict[str, tuple[list[str], tuple[int, ...]]] = {}

    def __missing__(self, name: str) -> dict[str, Any]:
        entries, shape = self.arrays[name]
        objective, x = np.full(len(entries), np.nan), np.full((len(entries), shape[-1]), np.nan)
        for i, entry in enumerate(entries):
            for key, table in (("objective", objective), ("x", x)):
                if (found := dict(self.get(entry) or {}).get(key)) is not None:
                    table[i] = found
        return {"objective": objective.reshape(shape[:-1]), "x": x.reshape(shape)}

    def joined(self, other: "Sensitivities") -> "Sensitivities":
        self.update(other)
        self.parameters |= other.parameters
        self.arrays |= other.arrays
        return self


class Fit(TypedDict):
    """The statistics of a least-squares fit. NaN stands for what the data do not determine."""

    standard_errors: Vector
    correlation: Matrix
    residual_sd: float
    degrees_of_freedom: int
    #: The entries of x that the data cannot tell apart.
    undetermined: list[str]
    #: Those that active bounds and constraints leave no freedom.
    held: list[str]
    #: The standard errors of the definitions that variables enter, laid out like their values.
    definitions: dict[str, Any]
