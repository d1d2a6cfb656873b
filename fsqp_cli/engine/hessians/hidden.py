"""A problem with its Hessians put out of sight, for those who ask for an estimate instead."""

from copy import copy
from dataclasses import replace

from fsqp_cli.core.problem import Functions, Problem


def without_hessians(problem: Problem) -> Problem:
    return replace(
        problem,
        objectives=_hidden(problem.objectives),
        inequalities=_hidden(problem.inequalities),
        equalities=_hidden(problem.equalities),
    )


def _hidden(block: Functions) -> Functions:
    other = copy(block)
    other.without_hessian = None
    return other
