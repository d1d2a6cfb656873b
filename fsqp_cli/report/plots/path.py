"""The iterates of a problem in two variables, over its contours and its feasible set."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from scipy.ndimage import binary_dilation, distance_transform_edt

from fsqp_cli.core.problem import Mask, Matrix, Problem, Vector
from fsqp_cli.core.restatements import Intervals
from fsqp_cli.core.result import Result
from fsqp_cli.report.marks import inequality_count
from fsqp_cli.report.plots.canvas import COLOURS, GREY, INK, ORANGE, drawable, legend_below, literal
from fsqp_cli.report.trace import Record

_SHADE = "#d5d8dc"
#: The width of a contour's label, as a share of the picture.
_LABEL = 0.06
#: With more constraints than colours, only the edge of the feasible set is drawn.
_LINE_COLOURS = (*COLOURS[1:4], "#7e57c2", "#8d6e63", "#827717")


class _Samples(NamedTuple):
    """The problem on a grid. Each array has a row for each y, and a column for each x."""

    xs: Vector
    ys: Vector
    objective: Matrix
    #: The largest inequality.
    worst: Matrix
    #: Those constraints that get a line of their own, by their row.
    lines: dict[int, Matrix]


def draw(axes: Axes, problem: Problem, iterates: Sequence[Record], result: Result) -> None:
    points = drawable([problem.start, *(iterate["x"] for iterate in iterates), result.x])
    samples = _sampled(problem, *_window(problem, points))
    _contours(axes, samples, problem, points)
    handles = [*_route(axes, points, iterates, result), *_constraints(axes, problem, samples)]
    x_name, y_name = map(literal, problem.labels.components())
    axes.set(xlabel=x_name, ylabel=y_name, xlim=samples.xs[[0, -1]], ylim=samples.ys[[0, -1]])
    axes.grid(False)
    axes.spines[:].set_visible(True)
    legend_below(axes, handles)


def _window(problem: Problem, points: Matrix) -> tuple[Vector, Vector]:
    """Around the path, and only a little past the bounds."""
    low, high = np.nan_to_num(np.fmin.reduce(points)), np.nan_to_num(np.fmax.reduce(points))
    size = np.maximum(np.abs(low), np.abs(high))
    size[size == 0] = 1
    span = np.where(high - low > 1e-9 * size, np.maximum(high - low, 0.2 * size), size)
    lower = np.clip(problem.lower - 0.08 * span, low - 0.35 * span, low - 0.08 * span)
    upper = np.clip(problem.upper + 0.08 * span, high + 0.08 * span, high + 0.35 * span)
    return lower, upper


def _sampled(problem: Problem, lower: Vector, upper: Vector) -> _Samples:
    total, inequalities = len(problem.labels.constraints), inequality_count(problem)
    most = len(_LINE_COLOURS)
    rows = np.arange(0 if total <= most else inequalities, total)[:most]
    # Large families get a coarser grid, so that drawing stays a matter of seconds.
    side = int(np.clip(math.sqrt(3e7 / (problem.objectives.count + total + 1)), 25, 161))
    if isinstance(problem.restatement, Intervals):
        side = 31  # Each point takes a scan of the intervals.
    xs, ys = np.linspace(lower, upper, side).T
    absolute = False if problem.absolute is None else problem.absolute

    def sample(point: Vector) -> list[float]:
        f = problem.objectives.values(point)
        g, h = problem.inequalities.values(point), problem.equalities.values(point)
        c = np.concatenate((g, problem.A @ point - problem.b, h, problem.E @ point - problem.e))
        objective = np.where(absolute, np.abs(f), f).max(initial=-np.inf)
        return [objective, c[:inequalities].max(initial=-1e100), *c[rows]]

    samples = drawable([[sample(np.array([x, y])) for x in xs] for y in ys])
    objective, worst, *lines = samples.transpose(2, 0, 1)
    return _Samples(xs, ys, objective, worst, dict(zip(rows.tolist(), lines, strict=True)))


def _contours(axes: Axes, samples: _Samples, problem: Problem, route: Matrix) -> None:
    maximize = problem.maximize
    values = -samples.objective if maximize else samples.objective
    # Levels and labels would be wasted under the shade. A rim is kept, for its edge to cover.
    points = np.stack(np.meshgrid(samples.xs, samples.ys), axis=-1)
    is_within = ((problem.lower <= points) & (points <= problem.upper)).all(axis=-1)
    is_open = is_within & (samples.worst <= 0)
    values = np.where(binary_dilation(is_open, iterations=3), values, np.nan)
    known = values[np.isfinite(values)]
    if not known.size or known.min() == known.max():
        return
    # Bands of equal area show a narrow valley as well as a plain slope.
    levels = np.unique(np.quantile(known, [0, 0.01, *np.linspace(0.04, 1, 14)]))
    tints = colormaps["Blues" if maximize else "Blues_r"]
    shades = np.linspace(0, 0.42, len(levels) - 1) + (0 if maximize else 0.58)
    grid = samples.xs, samples.ys, values
    axes.contourf(*grid, levels=levels, colors=tints(shades))
    lines = axes.contour(*grid, levels[1:-1], colors="#4a7fb0", linewidths=0.5, linestyles="-")
    count = _digits_to_tell(levels)
    for level, place in _label_places(lines, samples, is_open, route):
        text = f"{float(f'{level:.{count}g}'):.{max(count, 5)}g}"
        halo = [withStroke(linewidth=2.5, foreground="white")]
        centred: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": halo}
        axes.text(place[0], place[1], text, size=8, color="#2b5c8a", zorder=7, **centred)


def _label_places(
    lines: ContourSet, samples: _Samples, is_open: Mask, route: Matrix
) -> Iterator[tuple[float, Vector]]:
    """On every other line, the point furthest from the shade, the frame and what is drawn.

    A label lies above the shade, so that even in a narrow feasible set it is read whole.
    """
    corner, span = np.array([[grid[0], np.ptp(grid)] for grid in samples[:2]]).T
    last = len(samples.xs) - 1
    room = distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1] / last
    taken = (np.nan_to_num(route[:: len(route) // 200 + 1]) - corner) / span
    for level, line in list(zip(lines.levels, lines.get_paths(), strict=True))[1::2]:
        points = (np.asarray(line.vertices) - corner) / span
        points = points[(abs(points - 0.5) < 0.5 - _LABEL / 2).all(axis=1)]
        if len(points):
            columns, rows = np.rint(points * last).astype(int).T
            apart = np.linalg.norm(points[:, None] - taken, axis=2).min(axis=1)
            best = int((np.minimum(room[rows, columns], apart) * (apart > _LABEL)).argmax())
            if apart[best] > _LABEL and room[rows[best], columns[best]]:
                taken = np.vstack([taken, points[best]])
                yield level, corner + span * points[best]


def _digits_to_tell(levels: Vector) -> int:
    return int(np.clip(2.5 + np.log10(np.abs(levels).max() / np.ptp(levels)), 3, 12))


def _constraints(axes: Axes, problem: Problem, samples: _Samples) -> list[Any]:
    xs, ys, worst = samples.xs, samples.ys, np.nan_to_num(samples.worst, nan=1)
    shade: dict[str, Any] = {"facecolor": _SHADE, "edgecolor": "none", "zorder": 5}
    is_shaded = bool((worst > 0).any())
    if is_shaded:
        axes.contourf(xs, ys, worst, [0, np.inf], colors=_SHADE, zorder=5)
        if len(samples.lines) < len(problem.labels.constraints):
            axes.contour(xs, ys, worst, [0], colors=GREY, linewidths=1.2, zorder=6)
    for i, grid in enumerate((xs, ys)):
        for low, high in ((grid[0], problem.lower[i]), (problem.upper[i], grid[-1])):
            if low < high:
                (axes.axhspan if i else axes.axvspan)(low, high, **shade)
                is_shaded = True
    handles: list[Any] = [Patch(facecolor=_SHADE, label="infeasible")] if is_shaded else []
    for (row, values), colour in zip(samples.lines.items(), cycle(_LINE_COLOURS)):
        if (values < 0).any() and (values > 0).any():
            dashes: Any = "-" if row < inequality_count(problem) else "--"
            axes.contour(xs, ys, values, [0], colors=colour, linestyles=dashes, zorder=6)
            name = literal(problem.labels.constraints[row])
            handles.append(Line2D([], [], color=colour, linestyle=dashes, label=name))
    return handles


def _route(axes: Axes, points: Matrix, iterates: Sequence[Record], result: Result) -> list[Any]:
    # The start comes first in `points`, and the answer last.
    first = 1 + sum(iterate["phase"] == 1 for iterate in iterates)
    approach, route = points[: first + 1], points[first:-1]
    dots: dict[str, Any] = {"marker": "o", "markeredgecolor": "white", "ms": 6, "zorder": 8}
    ends: dict[str, Any] = {"linestyle": "", "markeredgecolor": INK, "zorder": 9}
    handles = axes.plot(*points[0], marker="o", ms=9, color="white", label="start", **ends)
    if (approach != approach[0]).any():
        handles += axes.plot(*approach.T, ":", color=ORANGE, lw=2, label="phase 1", **dots)
    if len(route):
        handles += axes.plot(*route.T, color=INK, lw=1.6, label="iterates", **dots)
    answer = "last point" if result.inform else "solution"
    return handles + axes.plot(
        *points[-1], marker="*", ms=16, color="#ffd23f", label=answer, **ends
    )
