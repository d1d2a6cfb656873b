"""One result as a table, for `--output` with a name that ends in .csv or .md."""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Problem, component_name
from fsqp_cli.core.result import finite_or_none
from fsqp_cli.report.limits import bounds_at, constraints_at
from fsqp_cli.report.row_files import TABLES, Value
from fsqp_cli.report.text import entries_of

_TITLES = ("kind", "name", "value", "lower", "upper", "left", "relation", "right", "state", "price")
# A spreadsheet would take == for a formula.
_RELATIONS = {"<=": "at most", ">=": "at least", "==": "equals"}


def check_name(path: Path | None) -> None:
    if path is not None and path.suffix.lower() == ".xlsx":
        raise InputError(
            f"cannot write {path}: workbooks are not written\n"
            "End the name in .csv, which a spreadsheet opens, in .md, or in .json."
        )


def table_text(suffix: str, problem: Problem, result: Mapping[str, Any]) -> str:
    """From the result's JSON data."""
    lines = list(_lines(problem, result))
    titles = list(dict.fromkeys([*_TITLES, *(title for line in lines for title in line)]))
    return TABLES[suffix](
        [[*titles], *(finite_or_none([*map(line.get, titles)]) for line in lines)]
    )


def _lines(problem: Problem, result: Mapping[str, Any]) -> Iterator[dict[str, Value]]:
    slopes = {f"d/d {name}": each for name, each in result.get("sensitivities", {}).items()}
    is_solved, multipliers = not result["inform"], result["multipliers"]
    yield {"kind": "status", "name": result["status"]}
    objectives = result["objectives"]
    if objectives:
        name = next(iter(objectives)) if len(objectives) == 1 else "worst"
        line = {"kind": "objective", "name": name, "value": result["objective"]}
        yield line | {title: each["objective"] for title, each in slopes.items()}
    for name, value in objectives.items() if len(objectives) > 1 else ():
        yield {"kind": "objective", "name": name, "value": value}

    x, prices = np.array(result["x"], float), np.array(multipliers["bounds"], float)
    columns = {title: each["x"] for title, each in slopes.items() if each["x"]}
    if result.get("fit"):
        columns["standard error"] = result["fit"]["standard_errors"]
    lower, upper = bounds_at(problem, x, prices)
    states = np.array(["", "at lower", "at upper", "fixed"])[lower + 2 * upper].tolist()
    for i, name in enumerate(problem.labels.components()):
        yield {
            "kind": "variable",
            "name": name,
            "value": x[i],
            "state": states[i],
            "lower": problem.lower[i],
            "upper": problem.upper[i],
            "price": abs(prices[i]) if is_solved and states[i] else None,
            **{title: column[i] for title, column in columns.items()},
        }
    errors = (result.get("fit") or {}).get("definitions", {})
    for name, entries in result["definitions"].items():
        own = dict(entries_of(errors[name])) if name in errors else {}
        for keys, value in entries_of(entries):
            line = {"kind": "definition", "name": component_name(name, keys), "value": value}
            yield line | ({"standard error": own[keys]} if own else {})
    if result["constraints"]:
        yield from _constraints(problem, result)
    if isinstance(dynamics := problem.restatement, Dynamics) and "trajectory" in result:
        clock, trajectory = dynamics.clock, result["trajectory"]
        titles = [f"{name}({clock})" for name in dynamics.components()]
        for time, values in zip(trajectory[clock], dynamics.rows(trajectory).T, strict=True):
            line = {"kind": "trajectory", "name": clock, "value": time}
            yield line | dict(zip(titles, values.tolist(), strict=True))


def _constraints(problem: Problem, result: Mapping[str, Any]) -> Iterator[dict[str, Value]]:
    values, prices = (
        np.array([*each["constraints"].values()], float) for each in (result, result["multipliers"])
    )
    sides, binds, fails = constraints_at(problem, np.array(result["x"], float), values, prices)
    states = np.where(
        fails & (not result["feasible"]), "violated", np.where(binds | fails, "binding", "")
    )
    for i, name in enumerate(result["constraints"]):
        yield {
            "kind": "constraint",
            "name": name,
            "value": values[i],
            "state": str(states[i]),
            "left": sides.left[i],
            "right": sides.right[i],
            "relation": _RELATIONS[sides.relations[i]],
            "price": None if result["inform"] else prices[i],
        }


def saved_variables(text: str) -> dict[str, str] | None:
    """The value of each variable, if this is such a table."""
    if text.startswith("kind,name,value,"):
        rows = [row[1:3] for row in csv.reader(io.StringIO(text)) if row[:1] == ["variable"]]
    elif text.startswith("| kind | name | value |"):
        rows = re.findall(r"^\| variable \| (.*?) \| (.*?) \|", text, re.MULTILINE)
        rows = [[re.sub(r"\\(.)", r"\1", name), value] for name, value in rows]
    else:
        return None
    return dict(map(tuple, rows))  # type: ignore[arg-type]
