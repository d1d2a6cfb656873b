"""Whether an interior iterate meets the constraints that it may approach from outside."""

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.sparse import Nonzeros, summed
from fsqp_cli.engine.evaluation.equalities import equalities_hold, may_hold
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.program import Derivatives, Evaluation, Program
from fsqp_cli.engine.thresholds import SOLVE_ERROR


def equality_jacobian(program: Program, derivatives: Derivatives) -> Nonzeros:
    """That of the nonlinear equalities, unscaled."""
    rows, columns, values = derivatives.J
    own = (program.h.start <= rows) & (rows < program.h.stop)
    rows = rows[own]
    return Nonzeros(rows - program.h.start, columns[own], values[own] / program.row_scale[rows])


def meets_equalities(
    program: Program, point: Evaluation, derivatives: Derivatives, options: Options
) -> bool:
    h, problem = point.rows[program.h], program.problem
    if not (len(h) and may_hold(np.abs(h), options)):
        return not len(h)
    J = rows, columns, values = equality_jacobian(program, derivatives)
    x, sizes = point.x[: problem.n], program.sizes[: problem.n]
    terms = summed(rows, np.abs(values) * sizes[columns], len(h))
    error = SOLVE_ERROR * largest(x / sizes) * terms
    return equalities_hold(problem, options, x, h, J, 1.0, 1.0, problem.equalities.values, error)


def is_nearly_inside(barrier: Barrier, options: Options) -> bool:
    """Whether the inequalities hold to epseqn, which is all that those with no interior can."""
    program, (x, _, rows, _) = barrier.program, barrier.point
    excess = np.maximum(rows[program.g] - program.ceilings, 0)
    return bool(
        0 < excess.sum() <= options.epseqn
        and (excess <= options.epseqn * program.row_sizes[program.g]).all()
        and program.presolve.holds(x[: program.problem.n])
    )
