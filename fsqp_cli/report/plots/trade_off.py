"""A sweep's optimum against its first parameter."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from fsqp_cli.core.problem import Vector
from fsqp_cli.report import rows as fields
from fsqp_cli.report.plots.canvas import COLOURS, INK, RED, drawable, legend, literal, whole_ticks
from fsqp_cli.report.rows import Row

MOST_VARIABLES = 5
_MOST_LABELS = 12


def draw_objective(axes: Axes, rows: Sequence[Row]) -> None:
    """One curve for each combination of the other parameters."""
    parameter, *others = rows[0]["parameters"]
    curves = defaultdict(list)
    for row in _ordered(rows):
        curves[", ".join(f"{name} = {row['parameters'][name]:g}" for name in others)].append(row)
    many = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    colours = COLOURS if len(curves) <= len(COLOURS) else many
    handles = []
    for (label, curve), colour in zip(curves.items(), colours, strict=False):
        values = [_solved(row).get("objective") for row in curve]
        handles += axes.plot(_along(curve), drawable(values), "o-", c=colour, label=literal(label))
    handles = handles[:: -(-len(handles) // _MOST_LABELS)] if others else []
    objectives = drawable([_solved(row).get("objective") for row in rows])
    if 0 < np.fmin.reduce(objectives) < np.fmax.reduce(objectives) / 30:
        axes.set_yscale("log")
    if unsolved := [row for row in rows if not _solved(row)]:
        places, along_the_foot = _along(unsolved), axes.get_xaxis_transform()
        heights = np.full(len(places), 0.03)
        handles += axes.plot(places, heights, "x", c=RED, ms=7, transform=along_the_foot)
        handles[-1].set_label("not solved")
    if handles:
        legend(axes, handles)
    axes.set(xlabel=literal(parameter), ylabel="objective")
    if (_along(rows) % 1 == 0).all():
        axes.xaxis.set_major_locator(whole_ticks())


def draw_variables(panels: Sequence[Axes], rows: Sequence[Row]) -> None:
    """A panel for each, since their units differ."""
    rows = _ordered(rows)
    for axes, name in zip(panels, fields.component_names(rows), strict=True):
        values = [fields.components(_solved(row)).get(name) for row in rows]
        axes.plot(_along(rows), drawable(values), "o-", color=INK)
        axes.set_ylabel(literal(name))
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel(literal(next(iter(rows[0]["parameters"]))))


def _solved(row: Row) -> Row:
    return row if row.get("inform") == 0 else {}


def _along(rows: Sequence[Row]) -> Vector:
    values: Vector = drawable([next(iter(row["parameters"].values())) for row in rows])
    return values


def _ordered(rows: Sequence[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: tuple(row["parameters"].values()))
