"""The value of `--start`: numbers, a saved result, or a trace."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Problem, Vector, changed
from fsqp_cli.core.result import RESULT_FORMAT
from fsqp_cli.core.starting import by_name
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.report.result_table import saved_variables
from fsqp_cli.report.rows import components
from fsqp_cli.report.saved_trace import is_trace, read_trace
from fsqp_cli.report.text import counted
from fsqp_cli.report.trace import Record


def started(text: str, problem: Problem) -> Problem:
    """The problem with this start. That from a saved result is a warm one."""
    x, memory = _typed(text), None
    if x is None:
        x, memory = _saved(text, problem)
    if len(x) != problem.n:
        raise InputError(
            f"--start gives {counted(len(x), 'number')}, "
            f"but the problem has {counted(problem.n, 'variable')}"
        )
    if not np.isfinite(x).all():
        raise InputError("--start must give finite numbers")
    warm = WarmStart(x, memory) if isinstance(memory, dict) else None
    return changed(problem, start=x, warm=warm)


def _typed(text: str) -> Vector | None:
    words = re.split(r"\s*[,;]\s*|\s+", text.strip("[]() \t\n").replace("−", "-"))
    try:
        return np.array([float(word.lower().replace("d", "e")) for word in words])
    except ValueError:
        return None


def _saved(name: str, problem: Problem) -> tuple[Vector, Any]:
    if not os.path.exists(name):
        raise InputError(f"--start {name}: this is neither numbers such as 1,5,5,1 nor a file")
    path = Path(name)
    try:
        if is_trace(path) and not _opens_a_result(path):
            x, memory = _reached(name, read_trace(path), problem), None
        else:
            x, memory = _returned(name, path.read_bytes(), problem)
        return np.array([float(value) for value in x]), memory
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"--start {name}: {str(error.strerror).lower()}") from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"--start {name}: this is not a result saved by --output, nor a trace saved by --trace"
        ) from None


def _opens_a_result(path: Path) -> bool:
    """A result may have been saved under a trace's suffix."""
    with path.open("rb") as file:
        return file.readline(10).strip() == b"{"


def _returned(name: str, content: bytes, problem: Problem) -> tuple[Any, Any]:
    if (named := saved_variables(content.decode("utf-8-sig", "replace"))) is not None:
        return by_name(named, problem.labels) or list(named.values()), None
    result = json.loads(content)
    if result.get("format", RESULT_FORMAT) > RESULT_FORMAT:
        raise InputError(f"--start {name}: this result has a newer format; upgrade fsqp to read it")
    x = by_name(components(result), problem.labels) or result["x"]
    has_same_rows = len(result.get("constraints", ())) == len(problem.labels.constraints)
    is_alike = x == result["x"] and has_same_rows
    return x, result.get("warm_start") if is_alike else None


def _reached(name: str, records: list[Record], problem: Problem) -> Any:
    """The point that the run returned, or if it was cut off the best to go on from."""
    if "inform" in records[-1]:
        named = {entry["name"]: entry["value"] for entry in records[-1]["variables"]}
        return by_name(named, problem.labels) or list(named.values())
    iterates = [record for record in reversed(records) if "x" in record]
    if not iterates:
        raise InputError(f"--start {name}: this trace was cut off before its first iterate")
    # Until the equalities hold, a better objective does not make a better point.
    ranked = [r for r in iterates if r["objective"] is not None and r["snecv"] is None]
    best = max if problem.maximize else min
    return best(ranked, key=lambda record: record["objective"], default=iterates[0])["x"]
