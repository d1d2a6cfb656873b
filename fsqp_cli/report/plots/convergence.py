"""The objective and the measures of optimality, iteration by iteration."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure

from fsqp_cli.report.plots.canvas import BLUE, GREEN, INK, ORANGE, RED, drawable, whole_ticks
from fsqp_cli.report.trace import Record

_MEASURES = {"d0norm": BLUE, "ktnorm": GREEN, "violation": RED}
#: A violation below this is rounding.
_ROUNDING = 1e-13
#: The most that the measures' axis spans. A last step of 1e-31 would flatten all the rest.
_RANGE = 1e22


def draw(figure: SubFigure, iterates: Sequence[Record]) -> None:
    above, below = figure.subplots(2)
    count = np.arange(1, len(iterates) + 1)
    marker = "o" if len(iterates) <= 60 else ""
    objective = drawable([iterate["objective"] for iterate in iterates])
    above.plot(count, objective, color=INK, marker=marker)
    known = objective[np.isfinite(objective)]
    if not known.size:
        above.text(0.5, 0.5, "no objective value", ha="center", transform=above.transAxes)
        above.set_yticks([])
    elif 0 < known.min() < known.max() / 100:
        above.set_yscale("log")
    above.set_ylabel("objective")
    above.sharex(below)
    above.tick_params(labelbottom=False)

    for name, colour in _MEASURES.items():
        values = drawable([iterate[name] for iterate in iterates])
        is_shown = values > (_ROUNDING if name == "violation" else 0)
        if is_shown.any():
            shown = np.where(is_shown, values, np.nan)
            below.semilogy(count, shown, color=colour, marker=marker, label=name)
    low, high = below.dataLim.intervaly
    if 0 < low < high / _RANGE:
        below.set_ylim(high / _RANGE, 10 * high)
    if seeking := sum(iterate["phase"] == 1 for iterate in iterates):
        for axes in (above, below):
            axes.axvspan(0.5, seeking + 0.5, color=ORANGE, alpha=0.15, lw=0, label="phase 1")
    below.set_xlabel("iteration")
    below.set_ylabel("distance from a solution")
    below.xaxis.set_major_locator(whole_ticks())
    below.legend()
