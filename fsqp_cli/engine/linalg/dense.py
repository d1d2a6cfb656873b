"""Questions about small dense matrices."""

import numpy as np

from fsqp_cli.core.problem import Matrix, Rows
from fsqp_cli.engine.linalg import lapack
from fsqp_cli.engine.linalg.norms import row_norms
from fsqp_cli.engine.thresholds import CANCELLED, TINY

#: A singular value of unit rows below this counts as 0 in a null space. Empirical.
_DEPENDENT = 1e-9
#: A relative singular value below this lets a linear equality be dropped. Empirical.
_IMPLIED = 1e-11


def is_definite(H: Matrix) -> bool:
    """Whether H is positive definite by more than rounding, in whatever units."""
    diagonal = H.diagonal().tolist()
    if not min(diagonal) > 0:
        return False
    try:
        pivots = lapack.cholesky(H).diagonal().tolist()
    except np.linalg.LinAlgError:
        return False
    return all(p * p > CANCELLED * entry for p, entry in zip(pivots, diagonal, strict=True))


def null_space(rows: Matrix) -> Matrix:
    if not rows.size:
        return np.eye(rows.shape[1])
    _, singular, Vt = np.linalg.svd(rows / np.maximum(row_norms(rows), TINY)[:, None])
    return Vt[np.count_nonzero(singular > _DEPENDENT) :].T


def independent_rows(rows: Matrix) -> Rows:
    """A largest set of rows that are linearly independent, in their order."""
    lengths = row_norms(rows)
    candidates = lengths.nonzero()[0]
    if len(candidates) <= 1:
        return candidates
    # Neither the rows' units nor the variables' should decide the rank.
    unit = rows[candidates] / lengths[candidates, None]
    unit /= np.maximum(np.abs(unit).max(axis=0), TINY)
    singular = np.linalg.svd(unit, compute_uv=False)
    rank = np.count_nonzero(singular > _IMPLIED * singular[0])
    if rank == len(candidates):
        return candidates
    from scipy.linalg import qr

    return np.sort(candidates[qr(unit.T, mode="r", pivoting=True)[1][:rank]])
