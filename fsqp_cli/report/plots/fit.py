"""The data of a fit, with the fitted curve and the residuals."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import SubFigure

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Observations, Vector, Written
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.report.plots.canvas import BLUE, GREY, INK, drawable, legend, literal, whole_ticks

#: With fewer data than this, the model is also found between them, in at most so many readings.
_SMOOTH, _MOST_READINGS = 200, 25
_MOST_COLUMNS = 8


class Curve(NamedTuple):
    found: Observations
    #: The column to draw against, if there is one, and the model along it.
    name: str
    along: Vector
    line: tuple[Vector, Vector]


def _columns(file: ProblemFile) -> dict[str, Vector]:
    return {g.name: g.numbers for g in file.givens if g.numbers is not None and g.numbers.ndim == 1}


def in_time(file: ProblemFile, dynamics: Dynamics, x: Vector) -> Curve | None:
    """For data that measure a formula of several states."""
    written, columns = file.problem.written, _columns(file)
    found = written.observations(dynamics.results(x), columns, {}) if written and columns else None
    return found and _at_the_data(found, columns)


def curve_of(file: ProblemFile, x: Vector) -> Curve | None:
    written, columns = file.problem.written, _columns(file)
    found = written.observations(x, columns, {}) if written and columns else None
    if written is None or found is None or len(found.data) <= len(x):
        return None
    others = [k for k, v in columns.items() if len(v) == len(found.data) and k != found.name]
    for name in others[:_MOST_COLUMNS]:
        # If the model depends on this column alone, turning one round turns the other.
        along = columns[name]
        turned = _model(written, x, columns, name, along[::-1])[::-1]
        known = np.isfinite(turned + found.model)
        if (
            np.ptp(along)
            and known.sum() > 2
            and np.allclose(turned[known], found.model[known], 1e-9, 0)
        ):
            readings = min(_SMOOTH // len(along), _MOST_READINGS)
            grid = np.linspace(along.min(), along.max(), readings * len(along))
            between = [
                _model(written, x, columns, name, part) for part in grid.reshape(-1, len(along))
            ]
            places, heights = np.append(along, grid), np.concatenate([found.model, *between])
            order = np.argsort(places)[np.isfinite(heights[np.argsort(places)])]
            return Curve(found, name, along, (places[order], heights[order]))
    return _at_the_data(found, columns)


def _at_the_data(found: Observations, columns: dict[str, Vector]) -> Curve:
    """A recursion or a simulation through time is known only at the times of the data."""
    for name, along in columns.items():
        if name != found.name and len(along) == len(found.data) and (np.diff(along) > 0).all():
            return Curve(found, name, along, (along, found.model))
    counts = np.arange(1.0, len(found.data) + 1)
    return Curve(found, "", counts, (counts, found.model))


def _model(
    written: Written, x: Vector, columns: dict[str, Vector], name: str, at: Vector
) -> Vector:
    try:
        found = written.observations(x, columns, {name: at})
    except InputError:  # Such as an index, which has no values between its own.
        found = None
    return found.model if found and len(found.model) == len(at) else at * np.nan


def draw(figure: SubFigure, curve: Curve) -> None:
    above, below = figure.subplots(2, sharex=True, height_ratios=(2.4, 1))
    along, (name, data, model) = drawable(curve.along), curve.found
    size = 5 if len(along) <= 100 else 2.5
    dots: dict[str, Any] = {
        "linestyle": "",
        "marker": "o",
        "ms": size,
        "rasterized": len(along) > 5000,
    }
    handles = above.plot(along, drawable(data), c=INK, mfc="white", label="data", **dots)
    # Nothing lies between the observations of a model of several columns.
    style: dict[str, Any] = {"lw": 1.8} if curve.name else dots | {"marker": "x"}
    handles += above.plot(*map(drawable, curve.line), c=BLUE, label="fit", **style)
    above.set_ylabel(literal(name or "data"))
    legend(above, handles)
    below.axhline(0, color=GREY, lw=1)
    below.plot(along, drawable(data - model), c=BLUE, **dots)
    below.set(xlabel=literal(curve.name or "observation"), ylabel="residual")
    if 0 < 4 * along.min() < np.median(along) < along.max() / 8:
        below.set_xscale("log")  # Most of the data would crowd into one end.
    elif not curve.name:
        below.xaxis.set_major_locator(whole_ticks())
