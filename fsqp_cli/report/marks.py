"""A word for each variable, objective and constraint that matters at an iterate."""

import numpy as np

from fsqp_cli.core.events import Iterate
from fsqp_cli.core.problem import Mask, Problem, Vector

#: Position to word. An entry with nothing to remark on is absent.
Marks = dict[int, str]

_CLOSE, _SHORT = 1e-9, 1e-3


def inequality_count(problem: Problem) -> int:
    """The inequalities, linear or not, which come before the equalities."""
    return problem.inequalities.count + len(problem.b)


def variable_marks(problem: Problem, x: Vector) -> Marks:
    lower, upper = (np.isclose(x, bound, _CLOSE, 1e-14) for bound in (problem.lower, problem.upper))
    return _marks({"at lower": lower, "at upper": upper, "fixed": problem.lower == problem.upper})


def objective_marks(iterate: Iterate) -> Marks:
    values = iterate.values.objectives
    if len(values) < 2 or iterate.objective is None:
        return {}
    is_worst = np.abs(values) == abs(iterate.objective)
    return _marks({"active": is_worst | _binding(iterate, iterate.multipliers.objectives)})


def constraint_marks(problem: Problem, iterate: Iterate) -> Marks:
    values = iterate.values.constraints
    is_equality = np.arange(len(values)) >= inequality_count(problem)
    is_active = _binding(iterate, iterate.multipliers.constraints) | (np.abs(values) <= _CLOSE)
    is_violated = (values > _CLOSE) & ~is_equality & (iterate.phase == 1)
    return _marks({"active": is_active, "violated": is_violated, "equality": is_equality})


def _binding(iterate: Iterate, multipliers: Vector) -> Mask:
    """Multipliers tell what binds at the end of d0, which is here only if d0 is short."""
    is_short = bool(iterate.d0norm <= _SHORT * (1 + np.abs(iterate.x).max()))
    return (np.abs(multipliers) > 0) & is_short


def _marks(masks: dict[str, Mask]) -> Marks:
    """Where several words apply, the last wins."""
    marks = {int(i): word for word, mask in masks.items() for i in np.flatnonzero(mask)}
    return dict(sorted(marks.items()))
