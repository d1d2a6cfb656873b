"""Estimating the noise at a point, and taking the gradients again with steps to suit it."""

from functools import partial
from itertools import chain, islice

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector, without_objectives
from fsqp_cli.engine.evaluation.corners import points_along
from fsqp_cli.engine.evaluation.model import Linearisation, Model, Point, all_finite
from fsqp_cli.engine.evaluation.noise import (
    LONGEST_STEP,
    has_few_digits,
    hidden_noise,
    is_lost,
    noise_along,
)
from fsqp_cli.engine.thresholds import AS_ZERO

# These are empirical.
#: The most gradients that are taken while the steps adapt to a new noise level.
_TRIES = 3
#: Another is taken if some step has fallen below this fraction of its last length.
_MUCH_SHORTER = 0.3
#: A noise level is revised if it has changed by this factor.
_CHANGED = 10
#: The number of lines of each kind that are tried, to find one that is feasible.
_MOST_LINES = 4


def first_linearisation(model: Model, point: Point) -> Linearisation | None:
    """As `linearise`, but on the lookout for noise if this is the first gradient of its phase."""
    differences, noise = model.differences, model.effort.noise
    if not differences.needed or model.options.classic or model.phase in noise.screened:
        return model.linearise(point)
    noise.screened.add(model.phase)
    sizes = np.where(np.abs(point.x) > AS_ZERO, np.abs(point.x), 1)
    if model.options.noise and noise.steps is None:
        noise.sizes = np.minimum(sizes, _widths(model)) * model.units.x
        noise.steps = noise.sizes * model.options.noise ** (1 / 3)
    here = model.linearise(point)
    if here is None or model.options.noise == 0:
        return here
    base = np.concatenate(point[1:])[differences.rows]
    is_coarse = has_few_digits(base, differences.first_differences)
    is_suspect = differences.is_noisy or is_coarse[: len(differences.f_rows)].any()
    if is_suspect or (is_coarse.any() and _has_noisy_constraint(model, here, sizes)):
        return with_noise_measured(model, here, sizes) or here
    return here


def _has_noisy_constraint(model: Model, here: Linearisation, sizes: Vector) -> bool:
    """Tested without the objective, since a smooth constraint often has a zero gradient too."""
    problem = without_objectives(model.problem)
    alone = Model(problem, model.options, model.effort, model.units)
    there = alone.linearisation(Point(here.x, here.f[:0], here.c), here.G[:0], here.J)
    return bool(np.any(_measured(alone, there, np.minimum(sizes, _widths(model)), 0, False) > 0))


def with_noise_measured(
    model: Model, here: Linearisation, sizes: Vector, span: float = 0.0, is_stuck: bool = False
) -> Linearisation | None:
    """The point with better gradients, if the noise is not what it was thought to be.

    `span` is the objective's decrease so far, beside which its noise may be harmless. A run
    that `is_stuck` is worth a longer search.
    """
    differences, noise, options = model.differences, model.effort.noise, model.options
    if not differences.needed or options.noise == 0:
        return None
    sizes, before = np.minimum(sizes, _widths(model)), differences.levels
    if options.noise:
        # A constraint's value is a difference from its limit, so its terms stand in for it.
        terms = np.concatenate((0 * here.f, np.abs(here.J) @ np.abs(here.x)))
        found = options.noise * np.maximum(np.abs(np.concatenate((here.f, here.c))), terms)
        found = found[differences.rows] / 3**0.5  # The deviation of a uniform error.
    else:
        found = _measured(model, here, sizes, span, is_stuck)
    levels = np.zeros(len(here.f) + len(here.c))
    before, was_noisy = 0 * levels if before is None else before, differences.is_noisy
    levels[differences.rows] = np.where(np.isnan(found), before[differences.rows], found)
    has_changed = np.any((levels > _CHANGED * before) | (before > _CHANGED * levels))
    if not has_changed:
        return None
    differences.levels = levels
    if model.phase == 2:
        noise.levels = levels * model.row_units
    if was_noisy and _is_immaterial(model, here, sizes, before, levels):
        return None
    noise.sizes = sizes * model.units.x
    if not levels.any():
        noise.steps, differences.always_central = None, True
    elif not was_noisy or np.any(levels > _CHANGED * before):
        noise.steps = LONGEST_STEP * noise.sizes
    there = _with_adapted_steps(model, here.point)
    # Sizes that were inferred from a noisy gradient can be too small for any step to show a change.
    wide = np.minimum(np.maximum(sizes, 1 / model.units.x), _widths(model))
    if np.any(wide > sizes) and is_lost(levels[differences.rows], differences.first_differences):
        noise.sizes = wide * model.units.x
        noise.steps = LONGEST_STEP * noise.sizes
        return _with_adapted_steps(model, here.point)
    return there


def _is_immaterial(
    model: Model, here: Linearisation, sizes: Vector, before: Vector, now: Vector
) -> bool:
    """Whether the noisiest of the rows that count is much as it was, so that the steps may stay.

    A printed value has less noise whenever it passes near 0, so among many rows one always changes.
    """
    counts = here.c > -LONGEST_STEP * (np.abs(here.J) @ sizes)
    counts[model.ni :] = True
    old, new = (each[np.append([True] * len(here.f), counts) > 0] for each in (before, now))
    old, new = old.max(initial=0), new.max(initial=0)
    return bool(0 < new < _CHANGED * old and old < _CHANGED * new)


def _with_adapted_steps(model: Model, point: Point) -> Linearisation | None:
    differences, noise, there = model.differences, model.effort.noise, None
    for _ in range(_TRIES):
        steps = np.abs(differences.steps(point.x))
        there = model.linearise(point)
        if there is None and noise.steps is not None:
            noise.steps = noise.steps * _MUCH_SHORTER**2
        elif np.all(np.abs(differences.steps(point.x)) > _MUCH_SHORTER * steps):
            break
    return there


def _widths(model: Model) -> Vector:
    return np.where(model.polytope.fixed, 1, model.polytope.upper - model.polytope.lower)


def _measured(
    model: Model, here: Linearisation, sizes: Vector, span: float, is_stuck: bool
) -> Vector:
    differences, gradients = model.differences, np.concatenate((here.G, here.J))
    variation = np.abs(gradients) @ sizes
    variation[: len(here.f)] += span
    direction = np.random.default_rng(0).uniform(0.5, 1, model.n)
    # A variable that is rounded on its way in seems to have no effect, and others hide that.
    is_dead = ~gradients[differences.rows].any(axis=0) & ~model.polytope.fixed
    levels = np.full(len(differences.rows), np.nan)
    lines = [direction * is_dead] if 0 < is_dead.sum() < model.n else []
    for line in (*lines, direction):
        sample = partial(_sample, model, here, line, sizes)
        found = noise_along(sample, variation[differences.rows], differences.is_noisy)
        levels = np.fmax(levels, found)
    if (is_stuck or differences.is_noisy) and not np.any(levels > 0):
        found = hidden_noise(sample, variation[differences.rows])
        levels = np.where(found > 0, found, levels)
    return levels


def _sample(
    model: Model, here: Linearisation, direction: Vector, sizes: Vector, places: Vector
) -> Matrix | None:
    """The estimated rows at these places on a line where they may be evaluated."""
    differences, ni, length = model.differences, model.ni, places.max()
    ends = points_along(model.polytope, here.x, here.c[:ni], here.J[:ni], direction, length * sizes)
    # Noise may have made nonsense of J, so lines that owe nothing to it come last.
    random = np.random.default_rng(0).uniform(-1, 1, (_MOST_LINES, model.n)) * length * sizes
    for end in chain(islice(ends, _MOST_LINES), here.x + random, here.x - random):
        step = np.where(direction, end - here.x, 0)
        points = [model.polytope.clip(here.x + t * step) for t in places / length]
        if model.strict and not all(map(differences.is_inside, points[::-1])):
            continue
        differences.prepare(points)
        values = np.array([differences.estimated_rows(y) for y in points])
        if all_finite(values):
            return values
    return None
