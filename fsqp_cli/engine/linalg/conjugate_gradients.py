"""Conjugate gradients on a KKT matrix P + E, of which only P is factorised.

E lies in the leading block, so P is a constraint preconditioner, and every iterate meets the rows:
Lukšan and Vlček, Numerical Linear Algebra with Applications 5, 1998.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector

#: The steps are conjugate only if E is symmetric and linear, which differences of noisy gradients
#: are not. This cosine between two of them ends the iteration. Empirical.
_NOT_CONJUGATE = 0.1


class Conjugate(NamedTuple):
    """One step. The answer is the iterate plus its preconditioned residual, which brings the
    multipliers up to date."""

    answer: Vector
    #: What the answer leaves of the leading equations.
    residual: Vector
    #: The iterate's own residual, squared, in the norm of P⁻¹.
    error: float
    #: The leading part of the direction p, with p·(P + E) p and p·P p.
    direction: Vector
    curvature: float
    assumed: float


def conjugate_steps(
    solve: Callable[[Vector], Vector],
    excess: Callable[[Vector], Vector | None],
    x: Vector,
    r: Vector,
) -> Iterator[Conjugate]:
    """From an x that meets the rows, and leaves r of the leading equations.

    `solve` is by P, for a right side in those equations, and `excess` multiplies by E if it can.
    """
    n, rz, curvature = len(r), np.inf, np.inf
    p, Pp, Ep = np.zeros(len(x)), np.zeros(n), np.zeros(n)
    while curvature > 0:
        z = solve(r)
        last_rz, rz = rz, float(r.dot(z[:n]))
        if not 0 < rz < np.inf:
            return
        beta, last_p, last_Ep, last_curvature = rz / last_rz, p[:n], Ep, curvature
        p, Pp = z + beta * p, r + beta * Pp
        if (product := excess(p[:n])) is None:
            return
        Ep, Kp = product, Pp + product
        curvature = float(p[:n].dot(Kp))
        if not last_p.dot(Kp) ** 2 <= _NOT_CONJUGATE**2 * last_curvature * (abs(curvature) + rz):
            return
        yield Conjugate(x + z, beta * last_Ep - Ep, rz, p[:n], curvature, float(p[:n].dot(Pp)))
        if curvature > 0:
            x, r = x + rz / curvature * p, r - rz / curvature * Kp
