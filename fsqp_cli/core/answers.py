"""What can be said of a solution besides where it is."""

from typing import TypedDict

from fsqp_cli.core.problem import Matrix, Vector


class Sensitivity(TypedDict):
    """The derivatives of a solution with respect to one parameter."""

    objective: float | None
    #: None if x has no derivative, although the objective has one.
    x: Vector | None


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
