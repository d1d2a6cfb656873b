"""Which iteration a problem gets, from its shape, and which others it could afford."""

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem

# These are from timing both methods on the benchmarks' sets.
#: Below this many variables, dense QPs take less time than a barrier's further iterations.
_FEW_VARIABLES = 100
#: Without Hessians, full BFGS saves enough calls up to this many to pay for its dense QPs.
_FULL_MEMORY = 200
#: SQP can hold its dense matrices up to this many variables, and rows times variables.
_MOST_VARIABLES = 10_000
_MOST_ENTRIES = 200_000_000
#: It is quick up to these.
_QUICK_VARIABLES = 500
_QUICK_ENTRIES = 20_000_000
#: It solves on the active rows alone, which pays with this many rows for each variable.
_MANY_ROWS = 10
#: A Jacobian with this fraction of nonzeros gains nothing from a sparse factorisation.
_DENSE = 0.3
#: The operations that degenerate QPs may take, where the interior method suits the problem too.
_DEGENERATE_WORK = 2e7
#: With fewer variables than this, it is never much the quicker.
_TINY = 30
#: The operations that SQP may spend on dense factorisations in a second try.
FALLBACK_WORK = 10**9
#: It gets this many iterations however large the problem is.
_LEAST_FALLBACK = 20


def algorithms(problem: Problem, options: Options) -> tuple[str, ...]:
    """The one to use, and then any to try if that fails."""
    usable = usable_algorithms(problem, options)
    if len(usable) == 1:
        return usable
    is_bfgs = options.hessian == "auto" and not has_second_derivatives(problem, options)
    if is_bfgs and problem.n <= _FULL_MEMORY:
        return ("sqp",) if problem.n < _FEW_VARIABLES else ("sqp", "interior")
    if problem.n < _FEW_VARIABLES:
        return "sqp", "interior"
    if problem.n > _QUICK_VARIABLES or _rows(problem) * problem.n > _QUICK_ENTRIES:
        return ("interior",)
    return ("sqp", "interior") if _has_dense_rows(problem) else ("interior", "sqp")


def degenerate_work(problem: Problem) -> float:
    """What SQP may spend on degenerate QPs before it gives way to the interior method."""
    is_minimax = problem.objectives.count > 1 or problem.absolute is not None
    if problem.n < _TINY or is_minimax or _entries(problem) > _DENSE * _rows(problem) * problem.n:
        return np.inf
    return _DEGENERATE_WORK


def fallback_iterations(problem: Problem, algorithm: str) -> int:
    """The budget of a second try. SQP suits the problem less, and its iterations may be dear."""
    work = problem.n**2 * (problem.n + _rows(problem)) if algorithm == "sqp" else 1
    return max(FALLBACK_WORK // work, _LEAST_FALLBACK)


def usable_algorithms(problem: Problem, options: Options) -> tuple[str, ...]:
    """Those that the options allow and the problem admits. InputError if there is none."""
    n, rows, obstacle = problem.n, _rows(problem), _against_interior(problem, options)
    if options.algorithm == "interior" and obstacle:
        raise InputError(f"algorithm interior cannot be used {obstacle}")
    if options.classic and options.keep_equalities and problem.equalities.count:
        raise InputError("keep_equalities cannot be used with classic")
    fits = n <= _MOST_VARIABLES and rows * n <= _MOST_ENTRIES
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
    is_known = not any(len(block.rows_without_hessian()) for block in blocks)
    return is_known and _has_gradients(problem, options)


def _has_gradients(problem: Problem, options: Options) -> bool:
    blocks = problem.objectives, problem.inequalities, problem.equalities
    return options.gradients == "symbolic" and not any(b.without_gradient for b in blocks)


def _against_interior(problem: Problem, options: Options) -> str:
    if options.classic:
        return "with classic"
    if options.hessian == "bfgs":
        return "with hessian bfgs"
    if not _has_gradients(problem, options):
        return "without the gradient of every function"
    return ""


def _rows(problem: Problem) -> int:
    blocks = problem.objectives, problem.inequalities, problem.equalities
    return sum(block.count for block in blocks) + len(problem.b) + len(problem.e)


def _has_dense_rows(problem: Problem) -> bool:
    return _rows(problem) >= _MANY_ROWS * problem.n or _entries(problem) > _DENSE * problem.n**2


def _entries(problem: Problem) -> int:
    """The nonzeros in the Jacobian of the nonlinear constraints."""
    x = np.clip(problem.start, problem.lower, problem.upper)
    blocks = [block for block in (problem.inequalities, problem.equalities) if block.count]
    return sum(len(block.sparse_gradients(x).values) for block in blocks)
