"""Problem 32 of Hock and Schittkowski, with the values of the FFSQP guide."""

import numpy as np

from fsqp_cli import fsqp


def obj(x, j):
    return (x[0] + 3 * x[1] + x[2]) ** 2 + 4 * (x[0] - x[1]) ** 2


def gradob(x, j):
    a, b = 2 * (x[0] + 3 * x[1] + x[2]), 8 * (x[0] - x[1])
    return [a + b, 3 * a - b, a]


def constr(x, j):
    return x[0] ** 3 - 6 * x[1] - 4 * x[2] + 3 if j == 1 else 1 - x.sum()


sizes, limits = (1, 1, 1, 0, 1), (500, 0, 1e10, [0, 0, 0], [1e10] * 3, [0.1, 0.7, 0.2], 1e-8, 0)
for mode, gradient, keywords in ((100, gradob, {"classic": True}), (210, None, {})):
    x, f, g, multipliers, info = fsqp(
        mode, 0, obj, constr, gradient, None, *sizes, *limits, **keywords
    )
    assert info == 0
    assert np.allclose([*x, *f, *g], [0, 0, 1, 1, -1, 0], atol=1e-6)
    assert np.allclose(multipliers, [0, -4, 0, 0, 2], atol=1e-5)
assert fsqp(120, 0, obj, constr, None, None, *sizes, *limits)[4] == 7
