"""Seeded LPs and convex QPs, each built around a known minimum."""

from typing import NamedTuple

import numpy as np


class Program(NamedTuple):
    """Minimise ½ |R x|² + c x, subject to A x <= b, E x = e and the bounds."""

    R: np.ndarray
    c: np.ndarray
    A: np.ndarray
    b: np.ndarray
    E: np.ndarray
    e: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    minimum: float

    def text(self):
        def total(row):
            return " + ".join(f"{a!r}*x{j}" for j, a in enumerate(row.tolist()) if a) or "0"

        def bounds(low, high):
            return ", ".join(
                f"{k}: {v!r}" for k, v in (("lower", low), ("upper", high)) if np.isfinite(v)
            )

        pairs = enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True))
        lines = ["variables:", *(f"  x{j}: {{{bounds(*pair)}}}" for j, pair in pairs)]
        squares = "".join(f" + 0.5*({total(row)})^2" for row in self.R)
        lines += [f"minimize: {total(self.c)}{squares}", "constraints:"]
        for rows, sign, limits in ((self.A, "<=", self.b), (self.E, "==", self.e)):
            for row, limit in zip(rows, limits.tolist(), strict=True):
                lines.append(f"  - {total(row)} {sign} {limit!r}")
        return "\n".join(lines) + "\n"


def random_program(seed, n, is_linear, decades=8):
    """It has redundant rows, more active limits than variables, and multipliers that vanish."""
    random = np.random.default_rng([seed, n, is_linear])

    def rows(count):
        matrix = np.zeros((count, n))
        for row in matrix:
            row[random.choice(n, 4, replace=False)] = random.choice([-3, -2, -1, 1, 2, 5], 4)
        return matrix

    def some(count, fraction):
        return random.random(count) < fraction

    x = random.integers(1, 9, n) * some(n, 0.6) * 1.0
    E, A, R = rows(n // 3), rows(n // 2), rows(0 if is_linear else n // 3)
    E = np.vstack((E, E[0] + E[1], 2 * E[2] - E[3]))
    # The last inequality is the negative of a sum of active ones, which leaves no interior.
    A = np.vstack((A, A[0], -A[1] - A[2]))
    is_active = some(len(A), 0.6)
    is_active[[0, 1, 2, -2, -1]] = True
    is_free, is_capped = (x > 0) & some(n, 0.2), some(n, 0.4)
    at_upper = (x > 0) & is_capped & some(n, 0.3)
    lower, upper = np.where(is_free, -np.inf, 0), np.where(is_capped, x + 5 * ~at_upper, np.inf)
    z = random.random(n) * some(n, 0.8) * (at_upper * 1.0 - (x == 0))
    y = random.random(len(A)) * is_active * some(len(A), 0.8)
    c = -(R.T @ R @ x + y @ A + random.normal(size=len(E)) @ E + z)
    b, e = A @ x + ~is_active * random.integers(1, 5, len(A)), E @ x
    minimum = (R @ x) @ (R @ x) / 2 + c @ x
    unit, of_A, of_E = (10 ** random.uniform(-decades / 2, decades / 2, len(v)) for v in (x, b, e))
    A, E = A * unit * of_A[:, None], E * unit * of_E[:, None]
    return Program(
        R * unit, c * unit, A, b * of_A, E, e * of_E, lower / unit, upper / unit, minimum
    )
