"""The covariance of a least-squares fit: s² (JᵀJ)⁻¹, on the directions that are left free."""

import math
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.answers.optimum import Absent, Point
from fsqp_cli.answers.rows import Sparse, matrix_of
from fsqp_cli.answers.supplied import stand_in
from fsqp_cli.core.answers import Fit
from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Functions, Mask, Matrix, Problem, Squares, Vector, nested
from fsqp_cli.core.result import Result

#: The correlations are a full matrix.
_MOST_VARIABLES = 2000
#: With columns of length 1, a singular value below this share of the largest is 0. It is well above
#: rounding, and well below the 1e-5 of the hardest of NIST's regressions.
_RANK = 1e-10
#: A variable takes part in a direction if it has more than this share of it.
_PART = 1e-6


def squares_of(problem: Problem) -> Squares:
    squares = problem.written.squares() if problem.written else None
    if squares is None:
        raise InputError(
            "standard errors need an objective that is a sum of squares, and this one is not\n"
            "Write it as in 'minimize: sum((model - y)^2)', with no root or other term."
        )
    if problem.n > _MOST_VARIABLES:
        raise InputError(
            f"standard errors are found for at most {_MOST_VARIABLES:,} variables, "
            f"and this problem has {problem.n:,}"
        )
    return squares


class _Linearised(NamedTuple):
    """The residuals, and the slopes of those, of the definitions and of the rows that bind."""

    r: Vector
    J: Matrix
    D: Sparse
    C: Matrix
    sizes: Vector


def _binding(point: Point) -> Mask:
    return point.binding(point.weigh(point.rows.curvature(point.z, point.weights).H))


def _slopes(block: Functions, x: Vector) -> Sparse:
    return matrix_of(block.sparse_gradients(x), block.count, len(x))


def _linearised(problem: Problem, squares: Squares, result: Result) -> _Linearised:
    point, x = Point(problem, result), result.x
    r, J = squares.residuals.values(x), squares.residuals.gradients(x)
    C = point.J[_binding(point)].toarray()
    return _Linearised(r, J, _slopes(squares.definitions, x), C, point.sizes)


def _along_dynamics(problem: Problem, squares: Squares, result: Result) -> _Linearised:
    """The states follow the user's unknowns, so they add neither rows nor columns."""
    from fsqp_cli.answers.dynamics import Lifted

    lifted = Lifted(problem, result)
    point, tangents = Point(lifted.problem, lifted.result), lifted.tangents()
    binds, count = _binding(point), lifted.problem.n
    binds[lifted.defects(point.rows)] = False
    C = np.hstack((point.J[binds][:, :count] @ tangents, point.J[binds][:, count:].toarray()))
    values, slopes = lifted.results(tangents)
    J, D = (_slopes(block, values) @ slopes for block in (squares.residuals, squares.definitions))
    sizes = np.delete(point.sizes, np.s_[problem.n : count])
    return _Linearised(squares.residuals.values(values), J, D, C, sizes)


def fit_statistics(problem: Problem, squares: Squares, result: Result) -> Fit:
    n, names = problem.n, np.array(problem.labels.components())
    if problem.budget:
        twin, result = stand_in(problem, result, ())
        problem, squares = twin.problem, twin.squares or squares
    linearise = _along_dynamics if isinstance(problem.restatement, Dynamics) else _linearised
    r, J, D, C, sizes = linearise(problem, squares, result)
    if not (np.isfinite(J).all() and np.isfinite(C).all()):
        raise Absent("the model has no finite slope at the solution")
    # Variables that stand for kinks in the constraints come after x, and are in no residual.
    J = np.pad(J, ((0, 0), (0, C.shape[1] - problem.n)))
    units = 1 / _lengths(J, 0, otherwise=1 / sizes)
    C *= units
    free = _split(C / _lengths(C, 1, otherwise=np.ones(len(C)))[:, None])[2]
    strengths, seen, unseen = _split((J * units) @ free.T)
    count = len(r) + len(squares.constants)
    if count <= len(strengths):
        raise Absent("there are no more observations than free variables, so no scatter is left")
    freedom = count - len(strengths)
    sd = float(np.sqrt((r @ r + squares.constants.sum()) / freedom))
    is_held, is_loose = (
        np.linalg.norm(directions, axis=0)[: problem.n] > _PART
        for directions in (free, unseen @ free)
    )
    is_held = ~is_held
    root = ((seen / strengths[:, None]) @ free)[:, : problem.n]
    root[:, is_held] = 0
    definitions = _of_definitions(squares, D * units[: problem.n], sd * root, unseen @ free)
    # The results of calls may come after x.
    root, is_held, is_loose = root[:, :n], is_held[:n], is_loose[:n]
    root[:, is_loose] = np.nan
    spreads = np.where(is_loose, np.nan, np.linalg.norm(root, axis=0))
    correlation = ((root / spreads).T @ (root / spreads)).clip(-1, 1)
    np.fill_diagonal(correlation, np.where(spreads > 0, 1.0, np.nan))
    return Fit(
        standard_errors=sd * spreads * units[:n],
        correlation=correlation,
        residual_sd=sd,
        degrees_of_freedom=freedom,
        undetermined=names[is_loose].tolist(),
        held=names[is_held].tolist(),
        definitions=definitions,
    )


def _of_definitions(squares: Squares, D: Sparse, root: Matrix, unseen: Matrix) -> dict[str, Any]:
    """By the delta method. The data may determine a formula of variables that they do not."""
    errors, drifts = (
        np.linalg.norm(D @ moves[:, : D.shape[1]].T, axis=1) for moves in (root, unseen)
    )
    errors[drifts > _PART * abs(D).sum(axis=1)] = np.nan
    found, first = {}, 0
    for name, indices in squares.indices.items():
        own = errors[first : (first := first + math.prod(map(len, indices)))]
        found[name] = nested(own, indices)
    return found


def _lengths(M: Matrix, axis: int, otherwise: Vector) -> Vector:
    lengths = np.linalg.norm(M, axis=axis)
    return np.where(lengths > 0, lengths, otherwise)


def _split(M: Matrix) -> tuple[Vector, Matrix, Matrix]:
    """The singular values that count, their directions, and the directions that M takes to 0."""
    if not M.size:
        return np.zeros(0), np.zeros((0, M.shape[1])), np.eye(M.shape[1])
    _, strengths, directions = np.linalg.svd(np.linalg.qr(M, mode="r"))
    rank = int((strengths > _RANK * max(strengths[0], 1)).sum())
    return strengths[:rank], directions[:rank], directions[rank:]
