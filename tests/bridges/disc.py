"""The problem that most tests of the SciPy method use: the nearest point of a disc."""

import math

import numpy as np
import scipy.optimize

import fsqp_cli

DISC = {"type": "ineq", "fun": lambda x: 1 - x @ x}
#: The point of the unit disc that is nearest (2, 1).
NEAREST = np.array([2, 1]) / math.sqrt(5)


def distance(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


def slope(x):
    return 2 * (x - [2, 1])


def minimize(*args, **keywords):
    return scipy.optimize.minimize(*args, method=fsqp_cli.minimize, **keywords)


def recording(function, points):
    def recorded(x):
        points.append(tuple(x))
        return function(x)

    return recorded
