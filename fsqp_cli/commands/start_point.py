"""The value of `--start`: numbers, or a saved result."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import RESULT_FORMAT
from fsqp_cli.report.rows import components
from fsqp_cli.report.text import counted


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
    try:
        result: Any = json.loads(Path(name).read_bytes())
        is_newer = result.get("format", RESULT_FORMAT) > RESULT_FORMAT
        if not is_newer:
            # Names come first, in case the variables have since been put in another order.
            named, names = components(result), problem.labels.components()
            x: Any = [named[name] for name in names] if set(named) == set(names) else result["x"]
            return np.array([float(value) for value in x])
    except OSError as error:
        raise InputError(f"--start {name}: {str(error.strerror).lower()}") from None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"--start {name}: this is not a result saved by --output") from None
    raise InputError(f"--start {name}: this result has a newer format; upgrade fsqp to read it")
