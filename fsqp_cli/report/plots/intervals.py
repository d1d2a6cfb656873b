"""Constraints along their whole intervals, with the worst points marked."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.restatements import Course, Intervals
from fsqp_cli.core.result import Result
from fsqp_cli.report.plots.canvas import COLOURS, GREY, INK, drawable, legend, literal

_MOST_PANELS, _MOST_MARKED = 4, 40
#: An index whose ends are further apart than this factor, as a frequency's are, gets a log scale.
_DECADES = 99


def courses_of(problem: Problem, x: Vector) -> list[Course]:
    intervals = problem.restatement
    return intervals.courses(x) if isinstance(intervals, Intervals) else []


def families_of(problem: Problem, result: Result) -> dict[str, dict[str, Course]]:
    """The constraints under each key, by name. The keys that come nearest to failing are kept."""
    families: dict[str, dict[str, Course]] = {}
    count = problem.objectives.count
    courses = [course for course in courses_of(problem, result.x) if course.row >= count]
    for course in courses:
        name = problem.labels.constraints[course.row - count]
        key = name.removesuffix(".lower").removesuffix(".upper").partition("[")[0]
        families.setdefault(key, {})[name] = course
    nearest = sorted(families, key=lambda k: -max(result.constraints[name] for name in families[k]))
    return {key: families[key] for key in families if key in nearest[:_MOST_PANELS]}


def draw(figure: SubFigure, families: dict[str, dict[str, Course]], result: Result) -> None:
    panels = figure.subplots(len(families), squeeze=False)[:, 0]
    for axes, (key, courses) in zip(panels, families.items(), strict=True):
        handles = draw_courses(axes, courses, result)
        handles.append(axes.axhline(0, color=GREY, linestyle="--", lw=1, label="limit"))
        axes.set_ylabel(f"{literal(key)}: excess over its limit")
        legend(axes, handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


def draw_courses(
    axes: Axes, courses: dict[str, Course], result: Result, sign: int = 1
) -> list[object]:
    """Gives what the legend should show."""
    lines: list[object] = []
    marks: Sequence[object] = []
    rings: Sequence[object] = []
    for (name, course), colour in zip(courses.items(), cycle(COLOURS)):
        indices, values = drawable(course.indices), drawable(sign * course.values)
        lines += axes.plot(indices, values, c=colour, label=literal(name))
        if course.nominal is not None and course.best is not None:
            best, nominal = (drawable(sign * each) for each in (course.best, course.nominal))
            band = axes.fill_between(indices, best, values, color=colour, alpha=0.2, lw=0)
            band.set_label("within the tolerances")
            marks = [band, *axes.plot(indices, nominal, ":", c=colour, label="nominal")]
        worst = result.worst_points.get(name, {}).get(course.name, [])[:_MOST_MARKED]
        heights = np.interp(worst, indices, values)
        rings = axes.plot(worst, heights, "o", c=INK, mfc="none", ms=8, label="worst points")
    first = next(iter(courses.values()))
    if 0 < min(c.indices[0] for c in courses.values()) < first.indices[-1] / _DECADES:
        axes.set_xscale("log")
    axes.set_xlabel(literal(first.name))
    return [*lines[: len(COLOURS)], *marks, *rings]
