"""Nonlinear inequalities that come in opposite pairs, restated as equalities.

`g <= 0` together with `-g <= 0` leaves no interior for the method to work in.
"""

from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Iterate
from fsqp_cli.core.problem import NoFunctions, Problem, Rows, Vector
from fsqp_cli.engine.rewrites.blocks import Chosen, joined


class Pairs:
    """Inequality `second[k]` is `-ratios[k]` times `first[k]`, which becomes an equality."""

    def __init__(self, problem: Problem, first: Rows, second: Rows, ratios: Vector) -> None:
        self.problem, self.first, self.second, self.ratios = problem, first, second, ratios
        g, A, h = problem.inequalities.count, len(problem.b), problem.equalities.count
        single = np.setdiff1d(np.arange(g), np.concatenate((first, second)))
        self.merged = replace(
            problem,
            inequalities=Chosen(problem.inequalities, single) if len(single) else NoFunctions(),
            equalities=joined(problem.equalities, Chosen(problem.inequalities, first)),
        )
        #: The user's row for each row of the merged problem.
        self.origins: Rows = np.concatenate(
            (single, g + np.arange(A + h), first, g + A + h + np.arange(len(problem.e)))
        )

    def split(self, iterate: Iterate) -> Iterate:
        """An iterate of the merged problem, in the user's rows."""
        values, multipliers = np.empty((2, len(self.origins) + len(self.second)))
        values[self.origins] = iterate.values.constraints
        values[self.second] = -self.ratios * values[self.first]
        multipliers[self.origins] = iterate.multipliers.constraints
        multipliers[self.second] = np.maximum(-multipliers[self.first], 0) / self.ratios
        multipliers[self.first] = np.maximum(multipliers[self.first], 0)
        return replace(
            iterate,
            values=iterate.values._replace(constraints=values),
            multipliers=iterate.multipliers._replace(constraints=multipliers),
            violation=float(np.fmax.reduce(self.problem.violations(values), initial=0)),
        )
