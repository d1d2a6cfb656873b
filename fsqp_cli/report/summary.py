"""The short table that ends `solve` on a terminal, in the user's words."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.problem import Mask, Problem, Rows, Vector, component_name
from fsqp_cli.core.result import Result
from fsqp_cli.report.limits import bounds_at, constraints_at
from fsqp_cli.report.screen import Cell, Column, Screen, Styled
from fsqp_cli.report.text import counted, digits, entries_of
from fsqp_cli.report.trajectory import show_trajectory

#: A family with more members than this is summarised, and shows the few with the highest prices.
_FAMILY, _FEW = 8, 3
#: No table has more lines than this.
_MOST_LINES = 24

Line = Sequence[Cell]


def show_summary(screen: Screen, problem: Problem, result: Result) -> None:
    screen.line()
    steps = counted(result.iterations + result.phase1_iterations, "iteration")
    verdict = Styled(result.status, "bold yellow" if result.inform else "bold green")
    point = ", at a feasible point" if result.inform and result.feasible else ""
    screen.line(Styled(f"{result.problem}: ", "bold"), verdict, f" after {steps}{point}")
    _table(
        screen,
        ["maximised" if problem.maximize else "minimised", "value", "~"],
        _objectives(problem, result),
    )
    _table(screen, ["variable", "value", "~", "price"], _variables(problem, result))
    _table(screen, ["definition", "value"], _definitions(result))
    if isinstance(problem.restatement, Dynamics) and result.trajectory:
        show_trajectory(screen, problem.restatement, result.trajectory)
    if len(problem.labels.constraints):
        _show_constraints(screen, problem, result)


def _table(screen: Screen, titles: Sequence[str], every: Iterator[Line]) -> None:
    """A title of ~ is for remarks. A column with nothing in it is left out."""
    lines = [[*line, *[""] * (len(titles) - len(line))] for line in every]
    shown = lines[:_MOST_LINES]
    kept = [k for k in range(len(titles)) if any(line[k] for line in shown)]
    if shown:
        columns = [Column(titles[k].strip("~"), words=not k or titles[k] == "~") for k in kept]
        screen.line()
        screen.table(columns, [[line[k] for k in kept] for line in shown])
    if len(lines) > len(shown):
        screen.line(Styled(f"and {len(lines) - len(shown):,} more; -o FILE.csv lists all", "dim"))


def _number(value: float) -> str:
    return digits(value, 6)


def _price(value: float, result: Result) -> str:
    """Multipliers mean nothing before the end."""
    return "" if result.inform else digits(value, 4)


def _span(values: Vector, count: int = 6) -> str:
    low, high = (digits(end.reduce(values), count) for end in (np.fmin, np.fmax))
    return f"all {low}" if low == high else f"{low} to {high}"


def _objectives(problem: Problem, result: Result) -> Iterator[Line]:
    names, values = problem.labels.objectives, result._values.objectives
    if result.objective is None:
        return
    objective = Styled(digits(result.objective, 8), "bold")
    if len(names) == 1:
        yield ["objective" if names[0] == "f1" else names[0], objective]
        return
    yield [f"worst of {len(names):,}", objective]
    weights = abs(np.nan_to_num(result._multipliers.objectives))
    worst = np.flatnonzero(np.isclose(abs(values), abs(result.objective), 1e-6, 0))
    shown = np.arange(len(names)) if len(names) <= _FAMILY else _dearest(worst, weights)
    for row in shown.tolist():
        yield [names[row], _number(values[row]), "worst" * (row in worst)]
    if len(worst) > len(shown):
        yield [Styled(f"and {len(worst) - len(shown):,} more as bad", "dim")]


def _dearest(rows: Rows, prices: Vector) -> Rows:
    if len(rows) <= _FAMILY:
        return rows
    return rows[np.argsort(-abs(prices[rows]), kind="stable")[:_FEW]]


def _variables(problem: Problem, result: Result) -> Iterator[Line]:
    prices, first = result._bound_multipliers, 0
    lower, upper = bounds_at(problem, result.x, prices)
    places: dict[str, Mask] = {
        "fixed": lower & upper,
        "at lower bound": lower & ~upper,
        "at upper bound": upper & ~lower,
    }
    for name, shape in problem.labels.variables.items():
        own = slice(first, first := first + math.prod(shape))
        if math.prod(shape) > _FAMILY:
            counts = (f"{m[own].sum():,} {place}" for place, m in places.items() if m[own].any())
            yield [f"{name} ({math.prod(shape):,})", _span(result.x[own]), ", ".join(counts)]
            continue
        indices = problem.labels.indices_of(name)
        for i, at in enumerate(np.ndindex(shape), own.start):
            keys = [axis[k] for axis, k in zip(indices, at, strict=True)]
            place = "".join(place for place, mask in places.items() if mask[i])
            price = _price(abs(prices[i]), result) if place else ""
            yield [component_name(name, keys), _number(result.x[i]), place, price]


def _definitions(result: Result) -> Iterator[Line]:
    for name, value in result.definitions.items():
        entries: list[Any] = list(entries_of(value))
        if len(entries) > _FAMILY:
            yield [f"{name} ({len(entries):,})", _span(np.array([v for _, v in entries], float))]
        else:
            yield from ([component_name(name, keys), _number(v)] for keys, v in entries)


def _show_constraints(screen: Screen, problem: Problem, result: Result) -> None:
    values, prices = result._values.constraints, result._multipliers.constraints
    sides, binds, is_violated = constraints_at(problem, result.x, values, prices)
    names = problem.labels.constraints

    def lines(chosen: Mask, ranks: Vector) -> Iterator[Line]:
        rows = np.flatnonzero(chosen)
        rows = rows[sides.families[rows].argsort(kind="stable")]
        for members in np.split(rows, np.flatnonzero(np.diff(sides.families[rows])) + 1):
            if len(members) > _FAMILY:
                family = sides.families[members[0]]
                count = f"{len(members):,} of {(sides.families == family).sum():,}"
                span = "" if result.inform else _span(prices[members], 4)
                yield [f"{sides.keys[family]} ({count})", "", "", "", span]
                if chosen is binds and (sides.relations[members] == "==").all():
                    continue
            for row in _dearest(members, ranks).tolist():
                name, indent = names[row], "  " * (len(members) > _FAMILY)
                # Sides that have met differ only by the tolerance, which shows beside a 0.
                left, right = sides.left[row], sides.right[row]
                left, right = (0, 0) if binds[row] and not left * right else (left, right)
                comparison = _number(left), str(sides.relations[row]), _number(right)
                yield [
                    indent + name,
                    *comparison,
                    _price(prices[row], result),
                    _where(result, name),
                ]

    titles = ["left", "~", "right", "price", "~"]
    if not result.feasible:
        _table(screen, ["violated", *titles], lines(is_violated, values))
        return
    binds |= is_violated  # By no more than the tolerance.
    _table(screen, ["binding", *titles], lines(binds, prices))
    notes = []
    if binds.any() and not result.inform and problem.objectives.count:
        notes.append("A price is the gain in the objective for each unit that a limit gives.")
    if room := int((~binds).sum()):
        notes.append(f"{room:,} {'constraint has' if room == 1 else 'constraints have'} room.")
    if notes:
        screen.paragraph("\n" * (not binds.any()) + "\n".join(notes), "dim")


def _where(result: Result, name: str) -> str:
    return "; ".join(
        f"at {index} = {', '.join(digits(t, 4) for t in points[:_FEW])}"
        + ", ..." * (len(points) > _FEW)
        for index, points in result.worst_points.get(name, {}).items()
    )
