"""A solution of a problem with supplied functions, as one of a problem that has derivatives."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fsqp_cli.answers.optimum import Absent, check_solved
from fsqp_cli.core.calls import OutOfCalls, ledger_of
from fsqp_cli.core.problem import NoStandIn, Problem, StandIn, Vector, changed
from fsqp_cli.core.result import Result, RowValues
from fsqp_cli.core.watch import Overdue


def stand_in(problem: Problem, result: Result, names: Collection[str]) -> tuple[StandIn, Result]:
    """With `names` it has second derivatives, and those by these parameters."""
    check_solved(result)
    assert problem.written is not None

    def allows(y: Vector) -> bool:
        g = problem.inequalities
        return bool((problem.A @ y <= problem.b).all() and (g.values(y) <= 0).all())

    ledger_of(problem.budget).is_open = True
    try:
        found = problem.written.stand_in(problem, result.x, allows, names)
    except NoStandIn as reason:
        raise Absent(str(reason)) from None
    except (OutOfCalls, Overdue):
        raise Absent("it needs further calls, and the run's limit has been reached") from None
    twin = found.problem
    objectives = np.full(len(twin.labels.objectives), np.nan)
    unknown = RowValues(objectives, np.full(len(twin.labels.constraints), np.nan))
    absolute = twin.absolute if problem.absolute is None else problem.absolute
    twin = changed(twin, absolute=absolute)
    result = replace(result, x=found.x, _multipliers=unknown, _bound_multipliers=found.x * np.nan)
    return found._replace(problem=twin), result
