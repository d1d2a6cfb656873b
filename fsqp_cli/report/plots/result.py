"""The picture of a solution alone, without the run that led to it."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure, SubFigure

from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.result import Result
from fsqp_cli.report.plots import _MOST_ACROSS, _views
from fsqp_cli.report.plots.canvas import BLUE, canvas, drawable, literal
from fsqp_cli.report.text import digits

_MOST_NAMED = 30


def draw_result(target: Path | None, file: ProblemFile, result: Result) -> Figure:
    with np.errstate(all="ignore"):
        views = list(_views(file, result, [])) or [partial(_draw_variables, result=result)]
    rows = -(-len(views) // _MOST_ACROSS)
    across = -(-len(views) // rows)
    title = f"{literal(result.problem)}: {result.status}"
    title += "" if result.objective is None else f", objective {digits(result.objective, 7)}"
    with TemporaryDirectory() as folder:
        target = target or Path(folder, "picture.png")
        with canvas(target, title, (6.6 * across, 5.4 * rows)) as figure:
            parts = figure.subfigures(rows, across, squeeze=False)
            for view, part in zip(views, parts.flat, strict=False):
                view(part)
        if target.suffix.lower() == ".png" and target.is_file():
            # A notebook shows a bare figure only once pyplot has been used.
            picture = target.read_bytes()
            vars(figure)["_repr_png_"] = lambda: picture
    return figure


def _draw_variables(figure: SubFigure, result: Result) -> None:
    axes, places = figure.subplots(), np.arange(1, len(result.x) + 1)
    axes.barh(places, drawable(result.x), color=BLUE)
    if len(places) <= _MOST_NAMED:
        axes.set_yticks(places, [literal(name) for name in result._labels.components()])
    axes.set(xlabel="value", axisbelow=True)
    axes.invert_yaxis()
