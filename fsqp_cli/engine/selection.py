"""Which iteration a problem gets, from its shape, and which others it could afford."""

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem

#: Below so many variables, dense QPs take less time than a barrier's further iterations.
_FEW_VARIABLES = 100
#: SQP keeps the square of the variables, and rows times variables. It can hold the first of each
#: of these pairs, and with the second it is quick.
_DENSE_VARIABLES, _DENSE_ENTRIES = (10_000, 500), (200_000_000, 20_000_000)
#: It solves on the active rows alone, which pays with so many for each variable. It also gains
#: nothing from a sparse factorisation if the gradients have this share of nonzeros.
_MANY_ROWS, _DENSE = 10, 0.3


def algorithms(problem: Problem, options: Options) -> tuple[str, ...]:
    """The one to use, and then any to try if that fails."""
    usable = usable_algorithms(problem, options)
    if len(usable) == 1:
        return usable
    if problem.n < _FEW_VARIABLES:
        return "sqp", "interior"
    if problem.n > _DENSE_VARIABLES[1] or _rows(problem) * problem.n > _DENSE_ENTRIES[1]:
        return ("interior",)
    return ("sqp", "interior") if _has_dense_rows(problem) else ("interior", "sqp")


def usable_algorithms(problem: Problem, options: Options) -> tuple[str, ...]:
    """Those that the options allow and the problem admits. InputError if there is none."""
    n, rows, obstacle = problem.n, _rows(problem), _against_interior(problem, options)
    if options.algorithm == "interior" and obstacle:
        raise InputError(f"algorithm interior cannot be used {obstacle}")
    fits = n <= _DENSE_VARIABLES[0] and rows * n <= _DENSE_ENTRIES[0]
    usable = ("sqp",) * (fits and options.algorithm != "interior")
    usable += ("interior",) * (not obstacle and options.algorithm != "sqp")
    if not usable:
        cause = f"cannot be used {obstacle}" if obstacle else "would suit it, if it is sparse"
        raise InputError(
            f"with {n:,} variables and {rows:,} rows, this problem is too large for the "
            f"dense matrices of SQP\nThe interior iteration {cause}."
        )
    return usable


def has_second_derivatives(problem: Problem, options: Options) -> bool:
    blocks = problem.objectives, problem.inequalities, problem.equalities
    is_known = not any(len(b.rows_without_hessian()) or b.without_gradient for b in blocks)
    return is_known and options.gradients == "symbolic"


def _against_interior(problem: Problem, options: Options) -> str:
    if options.classic:
        return "with classic"
    if options.hessian == "bfgs":
        return "with hessian bfgs"
    if not has_second_derivatives(problem, options):
        return "without the gradient and the Hessian of every function"
    return ""


def _rows(problem: Problem) -> int:
    blocks = problem.objectives, problem.inequalities, problem.equalities
    return sum(block.count for block in blocks) + len(problem.b) + len(problem.e)


def _has_dense_rows(problem: Problem) -> bool:
    if _rows(problem) >= _MANY_ROWS * problem.n:
        return True
    x = np.clip(problem.start, problem.lower, problem.upper)
    blocks = [block for block in (problem.inequalities, problem.equalities) if block.count]
    return sum(len(block.sparse_gradients(x).values) for block in blocks) > _DENSE * problem.n**2
