"""Norms, in forms that are quick on small arrays."""

import math

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector


def row_norms(rows: Matrix) -> Vector:
    norms: Vector = np.sqrt(np.vecdot(rows, rows))
    return norms


def norm(vector: Vector) -> float:
    """As `numpy.linalg.norm`, in a third of the time."""
    return math.sqrt(vector.dot(vector))


def largest(array: Vector | Matrix) -> float:
    """The largest magnitude, or NaN. `argmax` takes a third of the time of `max`."""
    magnitudes = np.abs(array)
    top: float = magnitudes.item(magnitudes.argmax())
    return top
