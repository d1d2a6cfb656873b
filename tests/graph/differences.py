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


def assert_hessians_agree(block, x):
    """The dense and the sparse Hessian must both match differences of the gradients."""
    weights = np.cos(np.arange(block.count)) + 0.5

    def change(step):
        return weights @ (block.gradients(x + step) - block.gradients(x - step))

    # Richardson's extrapolation of two central differences.
    measured = np.array([(8 * change(h) - change(2 * h)) / 12e-5 for h in 1e-5 * np.eye(len(x))])
    allowed = 1e-6 * (abs(measured).max() + (abs(weights) @ abs(block.gradients(x))).max()) + 1e-8
    for H in (block.hessian(x, weights), block.sparse_hessian(x, weights).dense(len(x))):
        assert abs(H - measured).max() <= allowed
