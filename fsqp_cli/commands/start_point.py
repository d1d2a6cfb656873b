"""The value of `--start`: numbers, a saved result, or a trace."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import RESULT_FORMAT
from fsqp_cli.report.result_table import saved_variables
from fsqp_cli.report.rows import components
from fsqp_cli.report.saved_trace import is_trace, read_trace
from fsqp_cli.report.text import counted
from fsqp_cli.report.trace import Record


def read_start(text: str, problem: Problem) -> Vector:
    x = _typed(text)
    if x is None:
        x = _saved(text, problem)
    if len(x) != problem.n:
        raise InputError(
            f"--start gives {counted(len(x), 'number')}, "
            f"but the problem has {counted(problem.n, 'variable')}"
        )
    if not np.isfinite(x).all():
        raise InputError("--start must give finite numbers")
    return x


def _typed(text: str) -> Vector | None:
    words = re.split(r"\s*[,;]\s*|\s+", text.strip("[]() \t\n").replace("−", "-"))
    try:
        return np.array([float(word.lower().replace("d", "e")) for word in words])
    except ValueError:
        return None


def _saved(name: str, problem: Problem) -> Vector:
    if not os.path.exists(name):
        raise InputError(f"--start {name}: this is neither numbers such as 1,5,5,1 nor a file")
    path = Path(name)
    try:
        if is_trace(path) and not _opens_a_result(path):
            x = _reached(name, read_trace(path), problem)
        else:
            x = _returned(name, path.read_bytes(), problem)
        return np.array([float(value) for value in x])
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


def _returned(name: str, content: bytes, problem: Problem) -> Any:
    if (named := saved_variables(content.decode("utf-8-sig", "replace"))) is not None:
        return _by_name(named, problem) or list(named.values())
    result = json.loads(content)
    if result.get("format", RESULT_FORMAT) > RESULT_FORMAT:
        raise InputError(f"--start {name}: this result has a newer format; upgrade fsqp to read it")
    return _by_name(components(result), problem) or result["x"]


def _reached(name: str, records: list[Record], problem: Problem) -> Any:
    """The point that the run returned, or if it was cut off the best to go on from."""
    if "inform" in records[-1]:
        named = {entry["name"]: entry["value"] for entry in records[-1]["variables"]}
        return _by_name(named, problem) or list(named.values())
    iterates = [record for record in reversed(records) if "x" in record]
    if not iterates:
        raise InputError(f"--start {name}: this trace was cut off before its first iterate")
    # Until the equalities hold, a better objective does not make a better point.
    ranked = [r for r in iterates if r["objective"] is not None and r["snecv"] is None]
    best = max if problem.maximize else min
    return best(ranked, key=lambda record: record["objective"], default=iterates[0])["x"]


def _by_name(named: Mapping[str, Any], problem: Problem) -> list[Any]:
    """Names come first, in case the variables have since been put in another order."""
    names = problem.labels.components()
    return [named[name] for name in names] if set(named) == set(names) else []
