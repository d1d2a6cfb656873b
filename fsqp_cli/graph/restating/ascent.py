"""Climbing from many points of the unit box at once, by projected Newton steps on values alone."""

from collections.abc import Callable

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Rows, Vector

#: From which climbers they are for and some points for each, their heights.
Heights = Callable[[Rows, Matrix], Matrix]

# These are empirical.
#: The step of the differences, as a share of a coordinate's reach.
_STEP = 1e-4
_MOST_ITERATIONS = 40
_FRACTIONS = np.array([1, 1 / 3, 1 / 16, 1 / 128])
#: Newton's step is taken in this many of the coordinates that are off their ends.
_COUPLED = 6
#: A climber goes on while this many more of its last gain would put it in the lead.
_CATCHING_UP = 5
#: No curvature counts for less than this share of the largest.
_FLAT = 1e-8


def ascend(
    heights_at: Heights, points: Matrix, reach: Matrix, precision: Vector, rivals: Rows
) -> tuple[Matrix, Vector]:
    """The local maxima reached, and their heights. No step is longer than its `reach`.

    A climber gives up when it is too slow to catch up with the highest of its `rivals`.
    """
    points, own = points.copy(), np.arange(len(points))
    heights = heights_at(own, points[:, None])[:, 0]
    for _ in range(_MOST_ITERATIONS):
        if not len(own := own[np.isfinite(heights[own])]):
            break
        trials = _trials(heights_at, own, points[own], heights[own], reach[own])
        seen = heights_at(own, trials)
        best = np.arange(len(own)), seen.argmax(axis=1)
        gains = seen[best] - heights[own]
        moved = own[gains > 0]
        points[moved], heights[moved] = trials[best][gains > 0], seen[best][gains > 0]
        leads = np.full(rivals.max() + 1, -np.inf)
        np.maximum.at(leads, rivals, heights)
        behind = leads[rivals[own]] - heights[own]
        own = own[gains > np.maximum(precision[own], behind / _CATCHING_UP)]
    return points, heights


def _trials(
    heights_at: Heights, own: Rows, points: Matrix, heights: Vector, reach: Matrix
) -> Matrix:
    """Points towards the corner that the slopes point to, and along Newton's step."""
    h = _STEP * reach
    h[points + 2 * h > 1] *= -1
    moves = h[:, :, None] * np.eye(points.shape[1])
    rises = heights_at(own, points[:, None] + moves) - heights[:, None]
    corner = np.clip(points + np.sign(np.nan_to_num(rises) * h) * reach, 0, 1) - points
    ways, is_free = [corner], corner != 0
    if count := min(int(is_free.sum(axis=1).max()), _COUPLED):
        # Those that are furthest inside, since the others have been to a corner.
        chosen = np.argsort(np.where(is_free, abs(points - 0.5), 1), axis=1, kind="stable")
        each = np.arange(len(own))[:, None], chosen[:, :count]
        (i, j), moves = np.tril_indices(count), moves[each]
        seconds = heights_at(own, points[:, None] + moves[:, i] + moves[:, j]) - heights[:, None]
        newton = corner.copy()
        newton[each] = _newton_steps(rises[each], seconds, is_free[each]) * h[each]
        ways.append(np.clip(newton, -reach, reach))
    along = np.concatenate([way[:, None] * _FRACTIONS[:, None] for way in ways], axis=1)
    return np.asarray(np.clip(points[:, None] + along, 0, 1))


def _newton_steps(rises: Matrix, seconds: Matrix, is_free: Mask) -> Matrix:
    """In units of the differences' steps, with each curvature taken to be downward."""
    count = rises.shape[1]
    (i, j), H = np.tril_indices(count), np.zeros((len(rises), count, count))
    H[:, i, j] = (seconds - rises[:, i] - rises[:, j]) * (is_free[:, i] & is_free[:, j])
    H = np.nan_to_num(H, posinf=0, neginf=0)
    slopes = np.where(is_free, rises - np.diagonal(H, axis1=1, axis2=2) / 2, 0)
    curvatures, axes = np.linalg.eigh(H)
    sizes = np.maximum(abs(curvatures), _FLAT * abs(curvatures).max(axis=1, keepdims=True))
    along = (slopes[:, None] @ axes)[:, 0] / sizes
    return np.asarray(np.nan_to_num((axes @ along[:, :, None])[:, :, 0], posinf=0, neginf=0))
