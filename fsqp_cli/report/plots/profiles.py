"""Each long vector against its index, and each large matrix as a map."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from fsqp_cli.core.problem import Indices, Key, Problem, Vector
from fsqp_cli.core.result import Result
from fsqp_cli.report.plots.canvas import BLUE, COLOURS, RED, drawable, legend, literal, whole_ticks
from fsqp_cli.report.text import entries_of

#: A vector with fewer entries is read better as numbers.
_LONG = 10
_MOST_LABELS, _MOST_PROFILES, PER_COLUMN = 30, 12, 4


class Profile(NamedTuple):
    name: str
    indices: Indices
    values: Vector
    bounds: Sequence[Vector] = ()


def profiles_of(problem: Problem, result: Result) -> list[Profile]:
    every = (p for p in _arrays(problem, result) if 0 < len(p.indices) <= 2 and len(p.values))
    return [p for p in every if max(map(len, p.indices)) >= _LONG][:_MOST_PROFILES]


def _arrays(problem: Problem, result: Result) -> Iterator[Profile]:
    first = 0
    for name, shape in problem.labels.variables.items():
        own = slice(first, first := first + math.prod(shape))
        bounds = problem.lower[own], problem.upper[own]
        yield Profile(name, problem.labels.indices_of(name), result.x[own], bounds)
    for name, nested in result.definitions.items():
        if entries := list(entries_of(nested)):
            keys, values = zip(*entries, strict=True)
            indices = tuple(list(dict.fromkeys(axis)) for axis in zip(*keys, strict=True))
            yield Profile(name, indices, np.array(values, float))


def draw(figure: SubFigure, profiles: Sequence[Profile]) -> None:
    """A panel for each, since their units differ."""
    for axes, profile in zip(
        figure.subplots(len(profiles), squeeze=False)[:, 0], profiles, strict=True
    ):
        name, indices, values = literal(profile.name), profile.indices, drawable(profile.values)
        if len(indices) == 2 and min(map(len, indices)) > len(COLOURS):
            _draw_map(axes, name, indices, values)
            continue
        long = int(np.argmax([len(axis) for axis in indices]))
        places, is_few = _places(axes, "x", indices[long]), len(indices[long]) <= 60
        style = {
            "marker": "o" * is_few,
            "linestyle": "" if isinstance(indices[long][0], str) else "-",
        }
        if len(indices) == 1:
            axes.plot(places, values, c=BLUE, **style)
            _draw_bounds(axes, places, profile.bounds)
        else:
            lines = np.moveaxis(values.reshape([len(axis) for axis in indices]), long, 1)
            handles = []
            for key, line, colour in zip(indices[1 - long], lines, COLOURS, strict=False):
                label = f"{profile.name}[{f'{key},:' if long else f':,{key}'}]"
                handles += axes.plot(places, line, c=colour, label=literal(label), **style)
            legend(axes, handles)
        axes.set(xlabel=f"index of {name}", ylabel=name)


def _draw_bounds(axes: Axes, places: Vector, bounds: Sequence[Vector]) -> None:
    """Only as far as they come into view."""
    low, high = axes.get_ylim()
    near = [b for b in bounds if ((low <= b) & (b <= high)).any()]
    lines = [axes.plot(places, drawable(b), "--", c=RED, lw=1, label="bound")[0] for b in near]
    axes.set_ylim(low, high)
    if lines:
        legend(axes, lines[:1], loc="lower right", bbox_to_anchor=(1, 0.97), borderpad=0)


def _draw_map(axes: Axes, name: str, indices: Indices, values: Vector) -> None:
    ys, xs = _places(axes, "y", indices[0]), _places(axes, "x", indices[1])
    edges = xs[0] - 0.5, xs[-1] + 0.5, ys[-1] + 0.5, ys[0] - 0.5
    image = axes.imshow(values.reshape(len(ys), -1), extent=edges, aspect="auto")
    axes.figure.colorbar(image, ax=axes, label=name)
    axes.set(xlabel=f"second index of {name}", ylabel="first index")
    axes.grid(False)


def _places(axes: Axes, which: str, keys: Sequence[Key]) -> Vector:
    axis = axes.xaxis if which == "x" else axes.yaxis
    if not isinstance(keys[0], str):
        axis.set_major_locator(whole_ticks())
        return np.array(keys, float)
    shown = range(0, len(keys), -(-len(keys) // _MOST_LABELS))
    axis.set_ticks(
        shown, [literal(str(keys[i])) for i in shown], rotation=90 * (which == "x"), size=8
    )
    return np.arange(float(len(keys)))
