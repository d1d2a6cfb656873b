"""The bounds of a `.nl` file's variables, which must leave no integer a choice."""

import numpy as np

from fsqp_cli.core.places import quoted
from fsqp_cli.readers.nl.header import WRITE_AGAIN, Discrete
from fsqp_cli.readers.nl.segments import Interval, Segments

#: How far from a whole number a model's arithmetic may leave a bound.
_ROUNDING = 1e-9


def variable_bounds(discrete: Discrete, segments: Segments, names: list[str]) -> list[Interval]:
    """Those of an integer are whole, and so they cross if there is no whole number between them."""
    bounds, n = list(segments.intervals["b"]), len(names)
    integers = discrete.counts[1]
    # Writers differ on whether the count for objectives takes in that for constraints.
    last = max(discrete.in_constraints, discrete.in_objectives, segments.nonlinear_count)
    ends = (n - integers, n, discrete.in_both, discrete.in_constraints, last)
    for kind, (end, count) in enumerate(zip(ends, discrete.counts, strict=True)):
        if count and not count <= end <= n:
            raise discrete.place.error("these counts of integers do not fit the rest", WRITE_AGAIN)
        for i in range(end - count, end):
            place, lower, upper = bounds[i]
            lower, upper = float(np.ceil(lower - _ROUNDING)), float(np.floor(upper + _ROUNDING))
            if kind == 0:
                lower, upper = max(lower, 0.0), min(upper, 1.0)
            if lower < upper:
                raise discrete.place.error(
                    f"fsqp cannot solve for integer or binary variables, like {quoted(names[i])}",
                    "Fix them, relax them (Pyomo's core.relax_integer_vars), "
                    "or use a mixed-integer solver.",
                )
            bounds[i] = Interval(place, lower + 0.0, upper)
    return bounds
