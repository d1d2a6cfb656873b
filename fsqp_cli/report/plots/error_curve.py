"""The final values of a family of objectives, with those that set the optimum marked."""

from itertools import cycle, groupby

import numpy as np
from matplotlib.axes import Axes

from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.restatements import Course
from fsqp_cli.core.result import Result
from fsqp_cli.report.plots.canvas import COLOURS, GREY, INK, drawable, legend_below, literal
from fsqp_cli.report.plots.intervals import courses_of, draw_courses

_LEAST_ROWS = 5


def applies(file: ProblemFile, result: Result) -> bool:
    count = file.problem.objectives.count
    is_family = count >= _LEAST_ROWS or (count > 1 and file.objective_grid is not None)
    return result.objective is not None and (is_family or bool(_courses(file, result)))


def _courses(file: ProblemFile, result: Result) -> dict[str, Course]:
    names, courses = file.problem.labels.objectives, courses_of(file.problem, result.x)
    return {names[course.row]: course for course in courses if course.row < len(names)}


def _draw_courses(
    axes: Axes, courses: dict[str, Course], file: ProblemFile, result: Result
) -> None:
    handles = draw_courses(axes, courses, result, -1 if file.problem.maximize else 1)
    level = float(drawable(result.objective))
    worst = axes.axhline(level, color=GREY, linestyle="--", lw=1, label="worst case")
    axes.set_ylabel("final value")
    legend_below(axes, [*handles, worst])


def draw(axes: Axes, file: ProblemFile, result: Result) -> None:
    if courses := _courses(file, result):
        _draw_courses(axes, courses, file, result)
        return
    values = drawable([*result.objectives.values()])
    positions = np.arange(1, len(values) + 1)
    grid = drawable(positions if file.objective_grid is None else file.objective_grid)
    stems = (name.partition("[")[0] for name in result.objectives)
    families = [(name, len(list(members))) for name, members in groupby(stems)]
    if len(families) > len(COLOURS):
        families = [("objectives", len(values))]
    handles, first = [], 0
    for (name, count), colour in zip(families, cycle(COLOURS)):
        rows = first + np.argsort(grid[first : first + count], kind="stable")
        marker = "." if count <= 60 else ""
        handles += axes.plot(grid[rows], values[rows], c=colour, marker=marker, label=literal(name))
        first += count
    active = np.flatnonzero([*result.multipliers["objectives"].values()])
    handles += axes.plot(grid[active], values[active], "o", c=INK, mfc="none", ms=7, label="active")
    level = float(drawable(result.objective))
    handles.append(axes.axhline(level, color=GREY, linestyle="--", lw=1, label="worst case"))
    absolute = file.problem.absolute
    if absolute is not None and (values[absolute] < 0).any():
        axes.axhline(-level, color=GREY, linestyle="--", lw=1)
    axes.set_xlabel(
        "objective number" if file.objective_grid is None else "value of the family's index"
    )
    axes.set_ylabel("final value")
    legend_below(axes, handles)
