"""The states and controls against time, with their bounds and the data of a fit."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.problem import Vector
from fsqp_cli.report.plots.canvas import BLUE, COLOURS, GREEN, GREY, drawable, legend, literal

_PER_COLUMN, _MOST_PANELS, _MOST_LINES = 4, 16, 50


class _Line(NamedTuple):
    name: str
    values: Vector
    bounds: tuple[float, float]
    data: tuple[Vector, Vector] | None


def views(
    dynamics: Dynamics, x: Vector, trajectory: Mapping[str, Any]
) -> Iterator[Callable[[SubFigure], None]]:
    """A panel for each state and control, since their units differ."""
    data, bounds = dynamics.data(x), np.transpose(dynamics.bounds()).tolist()
    pairs = enumerate(zip(dynamics.components(), dynamics.rows(trajectory), strict=True))
    lines = [_Line(name, values, bounds[k], data.get(k)) for k, (name, values) in pairs]
    panels, first = [], 0
    for name, indices in dynamics.signals.items():
        panels.append((name, lines[first : (first := first + math.prod(map(len, indices)))]))
    panels = panels[-_MOST_PANELS:]
    sampled = np.concatenate([[np.nan], *(times[times > 0] for times, _ in data.values())])
    # On an even axis, most of the data would crowd into one end.
    is_wide = 100 * np.nanmedian(sampled) < np.nanmax(sampled) if len(sampled) > 1 else False
    earliest = float(np.nanmin(sampled)) / 10 if is_wide else None
    for part in np.array_split(np.arange(len(panels)), -(-len(panels) // _PER_COLUMN)):
        own = [panels[k] for k in part]
        times = np.array(trajectory[dynamics.clock], float)
        yield partial(_draw, dynamics=dynamics, times=times, panels=own, earliest=earliest)


def _draw(
    figure: SubFigure,
    dynamics: Dynamics,
    times: Vector,
    panels: list[tuple[str, list[_Line]]],
    earliest: float | None,
) -> None:
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (name, lines) in zip(column, panels, strict=True):
        style = "default" if dynamics.controls.get(name, True) else "steps-post"
        colours = (GREEN,) if name in dynamics.controls else (BLUE,)
        _draw_lines(axes, times, lines, COLOURS if len(lines) > 1 else colours, style)
        axes.set_ylabel(literal(name))
    column[-1].set_xlabel(literal(dynamics.clock))
    if earliest:
        column[-1].set(xscale="log", xlim=(earliest, 1.5 * times[-1]))


def _draw_lines(
    axes: Axes, times: Vector, lines: list[_Line], colours: tuple[str, ...], style: str
) -> None:
    handles: list[Any] = []
    is_few = len(lines) <= len(colours)
    for k, (name, values, _, data) in enumerate(lines[:: -(-len(lines) // _MOST_LINES)]):
        look: dict[str, Any] = {"c": colours[k]} if is_few else {"c": BLUE, "lw": 0.6}
        handles += axes.plot(times, drawable(values), ds=style, label=literal(name), **look)
        if data:
            size = 5 if len(data[0]) <= 100 else 2
            axes.plot(*map(drawable, data), "o", mfc="white", ms=size, zorder=1.9, **look)
    low, high = axes.get_ylim()
    for bound in {bound for line in lines for bound in line.bounds if low <= bound <= high}:
        axes.axhline(bound, ls="--", c=GREY, lw=1, zorder=1.8)
    if 1 < len(lines) <= len(colours):
        legend(axes, handles, ncols=3)
