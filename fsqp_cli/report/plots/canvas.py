"""The look that all pictures share, and the saving of one."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fsqp_cli.core.places import printable, shortened
from fsqp_cli.report.files import write_atomically
from fsqp_cli.report.plots.fonts import cover_all_letters

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
COLOURS = (BLUE, RED, GREEN, "#cc79a7", ORANGE, "#56b4e9")
INK, GREY = "#1f2933", "#7b8794"

_STYLE = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "#e9ecef",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 4,
    "savefig.dpi": 130,
}


@contextmanager
def canvas(target: Path, title: str, size: tuple[float, float]) -> Iterator[Figure]:
    """A figure to draw on, which is saved at the end."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # A glyph that the font lacks, or an empty axis, is no concern of the user's.
    with style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=size, layout="constrained")
        figure.suptitle(title, fontsize=13, color=INK)
        yield figure
        cover_all_letters(figure)
        picture = io.BytesIO()
        figure.savefig(picture, format=target.suffix[1:].lower())
    write_atomically(target, picture.getvalue())


def literal(name: str) -> str:
    """A user's text, which Matplotlib must not read as a formula."""
    return shortened(printable(name), 60).replace("$", r"\$")


def drawable(values: Any) -> Any:
    """NaN in place of what is missing, or so large that Matplotlib's ticks would overflow."""
    array = np.array(values, dtype=float)
    return np.where(np.abs(array) < 1e150, array, np.nan)


def whole_ticks() -> MaxNLocator:
    return MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def legend(axes: Axes, handles: Sequence[Any], **layout: Any) -> None:
    # Before 3.10, Matplotlib leaves out a label that begins with an underscore.
    texts = axes.legend(handles, ["label"] * len(handles), **layout).get_texts()
    for text, handle in zip(texts, handles, strict=True):
        text.set_text(handle.get_label())


def legend_below(axes: Axes, handles: Sequence[Any], columns: int = 4) -> None:
    legend(axes, handles, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=columns)
