"""The covariance of a least-squares fit: s² (JᵀJ)⁻¹, on the directions that are left free."""

import numpy as np

from fsqp_cli.answers.optimum import Absent, Point
from fsqp_cli.answers.supplied import stand_in
from fsqp_cli.core.answers import Fit
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Matrix, Problem, Squares, Vector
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


def fit_statistics(problem: Problem, squares: Squares, result: Result) -> Fit:
    n, names = problem.n, np.array(problem.labels.components())
    if problem.budget:
        twin, result = stand_in(problem, result, ())
        problem, squares = twin.problem, twin.squares or squares
    point = Point(problem, result)
    r, J = squares.residuals.values(result.x), squares.residuals.gradients(result.x)
    curvature = point.rows.curvature(point.z, point.weights).H
    C = point.J[point.binding(point.weigh(curvature))].toarray()
    if not (np.isfinite(J).all() and np.isfinite(C).all()):
        raise Absent("the model has no finite slope at the solution")
    # Variables that stand for kinks in the constraints come after x, and are in no residual.
    J = np.pad(J, ((0, 0), (0, C.shape[1] - problem.n)))
    units = 1 / _lengths(J, 0, otherwise=1 / point.sizes)
    C *= units
    free = _split(C / _lengths(C, 1, otherwise=np.ones(len(C)))[:, None])[2]
    strengths, seen, unseen = _split((J * units) @ free.T)
    count = len(r) + len(squares.constants)
    if count <= len(strengths):
        raise Absent("there are no more observations than free variables, so no scatter is left")
    freedom = count - len(strengths)
    sd = float(np.sqrt((r @ r + squares.constants.sum()) / freedom))
    is_held, is_loose = (
        np.linalg.norm(directions, axis=0)[:n] > _PART for directions in (free, unseen @ free)
    )
    is_held = ~is_held
    root = ((seen / strengths[:, None]) @ free)[:, :n]
    root[:, is_held], root[:, is_loose] = 0, np.nan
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
    )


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
