"""What follows from a solution: its derivatives, and the errors of a fit."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.restatements import Intervals
from fsqp_cli.core.result import Result


class Questions:
    """Made before the solve, so that what cannot be answered is refused at once."""

    def __init__(
        self, problem: Problem, options: Options, *, sensitivity: object, errors: bool
    ) -> None:
        if options.absolute:
            problem = replace(problem, absolute=np.ones(problem.objectives.count, bool))
        self.problem, self.names, self.squares = problem, _names(problem, sensitivity), None
        is_asked, worst = self.names is not None or errors, problem.restatement
        if is_asked and isinstance(worst, Intervals) and worst.has_tolerances:
            raise InputError(
                "sensitivities and standard errors are not given for a problem with tolerances\n"
                "To see how its answer moves with a parameter, use 'fsqp sweep'."
            )
        if errors:
            from fsqp_cli.answers.fit import squares_of

            self.squares = squares_of(problem)

    def answered(self, result: Result) -> Result:
        if self.names is None and self.squares is None:
            return result
        # These need SciPy, which takes longer to import than most problems do to solve.
        from fsqp_cli.answers.fit import fit_statistics
        from fsqp_cli.answers.optimum import Absent
        from fsqp_cli.answers.sensitivity import sensitivities

        with np.errstate(all="ignore"):
            if self.names is not None:
                found, reasons = sensitivities(self.problem, result, self.names)
                result = replace(result, sensitivities=found, no_sensitivity=reasons)
            if self.squares is not None:
                try:
                    result = replace(result, fit=fit_statistics(self.problem, self.squares, result))
                except Absent as reason:
                    result = replace(result, no_fit=str(reason))
        if isinstance(ledger := self.problem.budget, Ledger):
            result = replace(result, calls=ledger.used)
        return result


def _names(problem: Problem, asked: object) -> list[str] | None:
    """True asks for all the parameters that are one number each."""
    written = problem.written
    if not isinstance(asked, Iterable):
        return (list(written.parameters) if written else []) if asked else None
    names = [asked] if isinstance(asked, str) else list(asked)
    if written:
        written.check_names(names)
    elif names:
        raise InputError("this problem was not read from a file, so it has no parameters")
    return list(dict.fromkeys(names))
