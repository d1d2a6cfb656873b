"""Finding the local maxima of functions on [0, 1], by a scan and then ever closer looks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Rows, Vector
from fsqp_cli.core.restatements import Points

#: Two of these steps fall on any feature of a thousandth of the interval.
_STEPS = 2048
#: The points near 0 serve an index that spans decades, such as a frequency, and those near either
#: end a row that is pinned to 0 there.
SCAN = np.unique(
    [
        *np.linspace(0, 1, _STEPS + 1),
        *np.geomspace(1e-9, 1e-2, 141),
        *(1 - 0.25 ** np.arange(6, 15)),
    ]
)

_MOST_PEAKS = (
    500  # For each function. It takes noise, or all that the scan can resolve, to have more.
)
# A peak can be above its best sample by this many times the fall to the next one.
_OVERSHOOT = 4
# A look at the top of a parabola spans this share of its bracket. If it misses the peak, as at a
# kink, the next looks are even. Those narrow a bracket sixteen times, to the spacing of floats.
_CLOSE, _EVEN, _LOOKS = np.array([-1, 0, 1]) / 64, np.linspace(0, 1, 17), 14
#: A function that still rises this close to an end is highest there.
_AT_END = 2e-7
#: A peak is a pole if, this close on both sides, it has fallen by so many times the precision and
#: by such a share of its height. No kink or jump does that.
_BESIDE, _POLE, _STEEP = 1e-13, 1e7, 1e-2
_NEIGHBOURS = np.arange(-1, 2)


class Peaks(NamedTuple):
    """They come function by function, and each function has at least one."""

    cases: Rows
    shares: Vector
    heights: Vector

    @property
    def points(self) -> Points:
        return Points(self.cases, self.shares)

    def highest(self) -> Vector:
        return np.maximum.reduceat(self.heights, np.flatnonzero(np.diff(self.cases, prepend=-1)))


def find_peaks(heights_at: Callable[[Vector], Matrix], scanned: Matrix, precision: Vector) -> Peaks:
    """From each function's heights on SCAN, its peaks with their heights to that precision."""
    cases, places = _candidates(scanned, precision)
    # The best point of each, between its neighbours.
    around = np.clip(places[:, None] + _NEIGHBOURS, 0, len(SCAN) - 1)
    shares, heights = SCAN[around], scanned[cases[:, None], around]
    is_smooth = np.ones(len(cases), bool)
    is_open = np.isfinite(heights[:, 1])
    for _ in range(_LOOKS):
        is_open &= heights[:, 1] - heights.min(axis=1) > precision[cases]
        if not is_open.any():
            break
        for chosen, look in ((is_open & ~is_smooth, _evenly), (is_open & is_smooth, _closely)):
            if not len(peaks := np.flatnonzero(chosen)):
                continue
            points, each = look(shares[peaks], heights[peaks]), np.arange(len(peaks))
            seen = heights_at(points.ravel()).reshape(-1, *points.shape)[cases[peaks], each]
            best = seen.argmax(axis=1)
            around = np.clip(best[:, None] + _NEIGHBOURS, 0, points.shape[1] - 1)
            is_at_end = (points[each, best] == 0) | (points[each, best] == 1)
            is_inside = (around[:, 0] < best) & (best < around[:, 2])
            is_no_lower = seen[each, best] >= heights[peaks, 1] - precision[cases[peaks]]
            hits = (is_inside | is_at_end) & is_no_lower
            shares[peaks[hits]] = np.take_along_axis(points, around, 1)[hits]
            heights[peaks[hits]] = np.take_along_axis(seen, around, 1)[hits]
            is_narrow = shares[peaks, 2] - shares[peaks, 0] < _AT_END
            is_open[peaks] = np.where(hits, ~(is_at_end & is_narrow), look is _closely)
            is_smooth[peaks[~hits]] = False
        # So far as parabolas have been right about a peak, one can tell what is left to gain.
        left, top, right = heights.T
        gain = (right - left) ** 2 / (8 * (2 * top - left - right))
        is_open &= np.isfinite(top) & ~(is_smooth & (gain < precision[cases]))
    if len(sharp := np.flatnonzero(shares[:, 2] - shares[:, 0] < _BESIDE)):
        found = Peaks(cases[sharp], shares[sharp, 1], heights[sharp, 1])
        heights[sharp[are_poles(heights_at, found, precision)], 1] = np.inf
    return Peaks(cases, shares[:, 1], heights[:, 1])


def are_poles(heights_at: Callable[[Vector], Matrix], peaks: Peaks, precision: Vector) -> Mask:
    points = np.clip(peaks.shares[:, None] + [-_BESIDE, _BESIDE], 0, 1)
    seen = heights_at(points.ravel()).reshape(-1, *points.shape)
    fall = peaks.heights - seen[peaks.cases, np.arange(len(points))].max(axis=1)
    return np.asarray(fall > _POLE * precision[peaks.cases] + _STEEP * abs(peaks.heights))


def _evenly(shares: Matrix, heights: Matrix) -> Matrix:
    """The best point so far is among them, so that a narrow peak is not lost."""
    low, best, high = shares.T[:, :, None]
    best = np.where((best == low) | (best == high), (low + high) / 2, best)
    return np.hstack([low + (best - low) * _EVEN[:-1], best * (1 - _EVEN) + high * _EVEN])


def _closely(shares: Matrix, heights: Matrix) -> Matrix:
    steps, rises = np.diff(shares), np.diff(heights)
    up, down = (rises / steps).T
    top = shares[:, 1] + (up * steps[:, 1] + down * steps[:, 0]) / (2 * (up - down))
    top = np.where(np.isfinite(top), top, shares[:, 1])
    points = top[:, None] + steps.sum(axis=1, keepdims=True) * _CLOSE
    return np.asarray(np.clip(points, shares[:, :1], shares[:, 2:]))


def _candidates(scanned: Matrix, precision: Vector) -> tuple[Rows, Rows]:
    before = np.hstack([scanned[:, 1:2], scanned[:, :-1]])
    after = np.hstack([scanned[:, 1:], scanned[:, -2:-1]])
    fall = scanned - np.minimum(before, after)
    is_peak = (scanned > before) & (scanned >= after) & (fall > precision[:, None])
    # Where a function stops being defined, both edges are of interest.
    is_peak |= np.isposinf(scanned) & (fall > 0)
    # A flat top at an end shows only over the whole of the first even step.
    for end, step in ((0, SCAN <= 1 / _STEPS), (-1, SCAN >= 1 - 1 / _STEPS)):
        top, bottom = scanned[:, step].max(axis=1), scanned[:, step].min(axis=1)
        is_peak[:, end] |= (scanned[:, end] >= top - precision) & (top - bottom > precision)
    every, best = np.arange(len(scanned)), scanned.argmax(axis=1)
    for case in np.flatnonzero(is_peak.sum(axis=1) > _MOST_PEAKS):
        promise = np.where(is_peak[case], scanned[case] + _OVERSHOOT * fall[case], -np.inf)
        is_peak[case, promise.argsort()[:-_MOST_PEAKS]] = False
    is_peak[every, best] = True
    cases, places = np.nonzero(is_peak)
    return cases, places
