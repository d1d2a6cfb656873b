"""Seeded points of the polytope, for multistart and perturbed restarts."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.engine.evaluation.polytope import Polytope
from fsqp_cli.engine.thresholds import AS_ZERO

# These are empirical.
#: The radii of the perturbations, in the variables' sizes.
_RADII = (0.01, 0.3, 1.0, 3.0, 30.0)
#: Starts keep a tenth of their radius inside the bounds, with the radius capped at this.
_WIDEST_RIM = 0.1
#: The fractions of that margin to try, until the polytope has room for one.
_RIM_FRACTIONS = (1, 1e-2, 1e-5, 1e-8)
#: The number of fresh starts.
_FRESH = 8
#: In those, an unbounded variable is up to this many powers of ten below its start.
_DECADES = 1.5


def other_starts(problem: Problem, x: Vector) -> Iterator[Vector]:
    yield from perturbations(problem, x)
    yield from fresh_starts(problem, x)


def fresh_starts(problem: Problem, x: Vector) -> Iterator[Vector]:
    """Points that owe little to x: anywhere between the bounds, or else nearer to 0.

    A start that is far too large stays so under any perturbation, as does one in a corner.
    """
    random, width = np.random.default_rng(0), problem.upper - problem.lower
    base = np.where(np.abs(x) > AS_ZERO, x, 1)
    inner = _inner_polytope(problem, x, _WIDEST_RIM / 10 * np.minimum(np.abs(base), width))
    for count in range(_FRESH):
        target = base * 10 ** random.uniform(-_DECADES, 0, len(x))
        # Every other one takes no hint from the signs, nor from bounds that may be formalities.
        if count % 2:
            target *= random.choice((-1, 1), len(x))
        else:
            fractions = random.uniform(0, 1, len(x)) if count else 0.5
            target = np.where(width < np.inf, problem.lower + fractions * width, target)
        if (y := inner.project(target)) is not None:
            yield y


def perturbations(problem: Problem, x: Vector, sizes: Vector | None = None) -> Iterator[Vector]:
    """Points ever further from x, and off the bounds if they can be."""
    random, width = np.random.default_rng(0), problem.upper - problem.lower
    sizes = np.minimum(
        np.where(np.abs(x) > AS_ZERO, np.abs(x), 1) if sizes is None else sizes, width
    )
    for radius in _RADII:
        inner = _inner_polytope(problem, x, min(radius, _WIDEST_RIM) / 10 * sizes)
        # Domains are often orthants, which random signs would seldom hit.
        for signs in (1, -1, random.choice((-1, 1), len(x))):
            target = x + radius * signs * sizes * random.uniform(0.5, 1, len(x))
            if (y := inner.project(target)) is not None:
                yield y
        sizes = np.minimum(np.maximum(sizes, radius), width)


def _inner_polytope(problem: Problem, x: Vector, inset: Vector) -> Polytope:
    """The polytope less a rim, where functions are most often undefined, as wide as will fit."""
    for rows, fraction in product((np.abs(problem.A), 0 * problem.A), _RIM_FRACTIONS):
        rim = fraction * inset
        lower, upper, b = problem.lower + rim, problem.upper - rim, problem.b - rows @ rim
        inner = Polytope(replace(problem, lower=lower, upper=upper, b=b))
        if inner.project(x) is not None:
            return inner
    return Polytope(problem)
