"""Checking gradients against differences of the values."""

import numpy as np


def assert_gradients_agree(block, x, directions, tolerance=1e-6):
    """Each row's slope along each direction must match a central difference at some step."""
    gradients = block.gradients(x)
    assert np.isfinite(gradients).all()
    for direction in directions:
        slopes, size = gradients @ direction, abs(gradients) @ abs(direction)
        agrees = np.zeros(block.count, bool)
        for step in (1e-5, 1e-7, 1e-3):
            ahead, behind = block.values(x + step * direction), block.values(x - step * direction)
            rounding = 4e-16 * (abs(ahead) + abs(behind)) / step
            agrees |= abs((ahead - behind) / (2 * step) - slopes) <= tolerance * size + rounding
            if agrees.all():
                break
        assert agrees.all(), f"rows {np.flatnonzero(~agrees)} along {direction}"
