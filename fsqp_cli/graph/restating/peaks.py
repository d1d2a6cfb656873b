"""Finding the local maxima of functions on [0, 1], by a scan and then ever closer looks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Rows, Vector

#: Two points fall on any feature of a thousandth of the interval. Those near 0 serve an index
#: that spans decades, such as a frequency.
SCAN = np.union1d(np.linspace(0, 1, 2049), np.geomspace(1e-9, 1e-2, 141))

_MOST_PEAKS = (
    500  # For each function. It takes noise, or all that the scan can resolve, to have more.
)
# A peak can be above its best sample by this many times the fall to the next one.
_OVERSHOOT = 4
# Each look narrows a bracket sixteen times, so the last is as fine as floats are.
_LOOK, _LOOKS = np.linspace(0, 1, 33), 11


class Peaks(NamedTuple):
    """They come function by function, and each function has at least one."""

    cases: Rows
    shares: Vector
    heights: Vector

    def highest(self) -> Vector:
        return np.maximum.reduceat(self.heights, np.flatnonzero(np.diff(self.cases, prepend=-1)))


def find_peaks(heights_at: Callable[[Vector], Matrix], scanned: Matrix, precision: Vector) -> Peaks:
    """From each function's heights on SCAN, its peaks with their heights to that precision."""
    cases, places = _candidates(scanned, precision)
    shares, heights = SCAN[places], scanned[cases, places]
    low, high = SCAN[np.maximum(places - 1, 0)], SCAN[np.minimum(places + 1, len(SCAN) - 1)]
    open_ = np.flatnonzero(np.isfinite(heights))
    for _ in range(_LOOKS):
        if not len(open_):
            break
        points = low[open_, None] * (1 - _LOOK) + high[open_, None] * _LOOK
        each = np.arange(len(open_))
        seen = heights_at(points.ravel()).reshape(-1, *points.shape)[cases[open_], each]
        best = seen.argmax(axis=1)
        before, after = np.maximum(best - 1, 0), np.minimum(best + 1, len(_LOOK) - 1)
        top, share = seen[each, best], points[each, best]
        gains = top >= heights[open_]
        shares[open_[gains]], heights[open_[gains]] = share[gains], top[gains]
        low[open_], high[open_] = points[each, before], points[each, after]
        fall = top - np.minimum(seen[each, before], seen[each, after])
        is_at_end = (share == 0) | (share == 1)
        open_ = open_[(fall > precision[cases[open_]]) & np.isfinite(top) & ~is_at_end]
    return Peaks(cases, shares, heights)


def _candidates(scanned: Matrix, precision: Vector) -> tuple[Rows, Rows]:
    before = np.hstack([scanned[:, 1:2], scanned[:, :-1]])
    after = np.hstack([scanned[:, 1:], scanned[:, -2:-1]])
    fall = scanned - np.minimum(before, after)
    is_peak = (scanned > before) & (scanned >= after) & (fall > precision[:, None])
    # Where a function stops being defined, both edges are of interest.
    is_peak |= np.isposinf(scanned) & (fall > 0)
    every, best = np.arange(len(scanned)), scanned.argmax(axis=1)
    for case in np.flatnonzero(is_peak.sum(axis=1) > _MOST_PEAKS):
        promise = np.where(is_peak[case], scanned[case] + _OVERSHOOT * fall[case], -np.inf)
        is_peak[case, promise.argsort()[:-_MOST_PEAKS]] = False
    is_peak[every, best] = True
    cases, places = np.nonzero(is_peak)
    return cases, places
