"""The noise in functions that are differenced: its signs, its size, and the steps that suit it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fsqp_cli.core.problem import Mask, Matrix, Vector
from fsqp_cli.engine.thresholds import ROUNDING, TINY

# These are empirical. Lengths are in the variables' sizes.
#: Where a line is sampled. Even spacing could fall in step with a rounding, and the iterate
#: itself is left out because it may be on a kink.
_PLACES = np.array([0.31, 0.383, 0.49, 0.571, 0.697, 0.779, 0.911, 1.0])
#: The degree of the polynomial that is fitted to the samples.
_DEGREE = 3
#: The lengths of line to try, until the values along one differ.
_SPANS = (1e-4, 2e-3, 3e-2, 0.3)
#: The lengths to try in `hidden_noise`.
_TREBLED = 1e-4 * 3.0 ** np.arange(8)
#: Residuals on two such lines are noise if they agree within this factor.
_LEVEL = 4
#: An estimate is checked on a line that is this fraction as long.
_SHORTER = 0.03
#: If the residual there falls to this fraction, it was truncation error and not noise.
_FADED = 0.01
#: Noise below this fraction of a function's variation spoils no forward difference.
_HARMLESS = 1e-11
#: A difference below this multiple of its rounding error has too few digits.
_FEW_ROUNDINGS = 1e3
#: A relative change below this cannot leave a value with few digits by chance.
_SLIGHT = 1e-4
#: The longest difference step.
LONGEST_STEP = 0.03
#: A step is long enough when its second difference is this multiple of the noise.
_SECOND_OVER_NOISE = 300
#: It is also long enough when its first difference is this multiple.
_FIRST_OVER_NOISE = 1e6
#: A difference below this multiple of the noise may be nothing else.
_SEEN = 8
#: The range of the factor by which one gradient changes the steps of the next.
_ADAPTATION = (0.01, 4.0)


@dataclass
class Noise:
    """What a run has learnt of it, in the user's units."""

    #: The difference steps, once there is noise, and the sizes that limit them.
    steps: Vector | None = None
    sizes: Vector = field(default_factory=lambda: np.ones(1))
    #: The standard deviation of each row of f and then of c. None until it has been measured.
    levels: Vector | None = None
    #: The fraction of their usual length that central steps take without noise.
    step_factor: float = 1.0
    #: The phases whose first gradient has been looked at for signs of noise.
    screened: set[int] = field(default_factory=set)


def has_few_digits(base: Vector, changes: Matrix) -> Mask:
    """The rows whose forward differences are 0, or come from float32 or from a printed number."""
    changes = np.nan_to_num(changes, posinf=0, neginf=0)
    largest = np.abs(changes).max(axis=1)
    coarse: Mask = largest <= _FEW_ROUNDINGS * ROUNDING * np.abs(base)
    for row in np.flatnonzero(~coarse & (largest < _SLIGHT * np.abs(base))):
        value = float(base[row] + changes[row, np.abs(changes[row]).argmax()])
        coarse[row] = all(
            v == float(np.float32(v)) or abs(v - float(f"{v:.9e}")) <= ROUNDING * abs(v)
            for v in (value, float(base[row]))
        )
    return coarse


def noise_along(
    sample: Callable[[Vector], Matrix | None], variation: Vector, is_known: bool
) -> Vector:
    """Each row's noise, as a standard deviation. 0 if it is smooth, or NaN if it never changed.

    Noise is what a polynomial leaves of a few values along a line, after Moré and Wild (SIAM J.
    Sci. Comput. 33, 2011). `sample` gives a row of values for each distance along the line.
    """
    levels, pending = np.zeros(len(variation)), np.ones(len(variation), bool)
    for span in _SPANS:
        if (values := sample(span * _PLACES)) is None:
            break
        distinct = _distinct(values)
        is_resolved = distinct > (1 if span == _SPANS[-1] else len(_PLACES) // 2)
        found = np.where(pending & is_resolved, _scatter(values), 0)
        found[found <= _HARMLESS * np.maximum(variation, np.ptp(values, axis=0) / span)] = 0
        if found.any() and not is_known and (near := sample(_SHORTER * span * _PLACES)) is not None:
            is_smooth = _distinct(near) == len(_PLACES)
            found[is_smooth & (_scatter(near) < _FADED * found)] = 0
        levels += found
        if not (pending := pending & ~is_resolved).any():
            break
    return np.where(pending, np.nan, levels)


def hidden_noise(sample: Callable[[Vector], Matrix | None], variation: Vector) -> Vector:
    """As `noise_along`, for a smooth function plus a rounded one, which a short line shows smooth.

    What a cubic leaves of a smooth function grows 81 times when the line is trebled. Noise stays.
    """
    levels, last = np.zeros((2, len(variation)))
    for span in _TREBLED:
        if (values := sample(span * _PLACES)) is None:
            break
        scatter = _scatter(values)
        is_level = (scatter < _LEVEL * last) & (last < _LEVEL * scatter)
        is_new = is_level & (levels == 0) & (scatter > _HARMLESS * variation)
        levels, last = np.where(is_new, np.maximum(scatter, last), levels), scatter
    return levels


def _distinct(values: Matrix) -> Vector:
    return np.asarray(1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0))


def _scatter(values: Matrix) -> Vector:
    powers, changes = np.vander(_PLACES - _PLACES.mean(), _DEGREE + 1), values - values[0]
    left = changes - powers @ np.linalg.lstsq(powers, changes)[0]
    return np.asarray(np.sqrt((left**2).sum(axis=0) / (len(_PLACES) - _DEGREE - 1)))


def is_lost(levels: Vector, first: Matrix) -> bool:
    """Whether some noisy row has no first difference that stands out from its noise."""
    is_seen = (np.abs(first) > _SEEN * levels[:, None]).any(axis=1)
    return bool(np.any((levels > 0) & ~is_seen))


def step_factors(levels: Vector, first: Matrix, second: Matrix) -> Vector:
    """By how much to multiply each variable's step, from its first and second differences.

    The step serves the row that needs the longest, unless that would give another row more
    truncation error than the noisiest has noise. It stays as it is if nothing was measured.
    """
    noisy = levels > 0
    first, second = (np.abs(each[noisy]) / levels[noisy, None] for each in (first, second))
    wanted = np.minimum(
        np.sqrt(_SECOND_OVER_NOISE / (second + TINY)), _FIRST_OVER_NOISE / (first + TINY)
    )
    responds = np.maximum(first, second) > _SEEN
    factors = np.where(responds, wanted, 0).max(axis=0, initial=0)
    relative = levels[noisy, None] / levels.max(initial=TINY)
    most_curved = np.where(responds, second * relative, 0)
    most_curved = np.nan_to_num(most_curved).max(axis=0, initial=0)
    factors = np.minimum(factors, np.sqrt(_SECOND_OVER_NOISE / (most_curved + TINY)))
    factors[factors == 0] = np.where(np.isfinite(second).any(axis=0), np.inf, 1)[factors == 0]
    return np.asarray(np.clip(factors, *_ADAPTATION))
