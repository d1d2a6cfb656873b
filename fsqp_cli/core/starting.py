"""A problem that starts where an earlier solve ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Labels, Problem, changed
from fsqp_cli.core.result import Result


def started_from(problem: Problem, result: Result) -> Problem:
    """A result of another problem lends only its x, and is refused if that does not fit."""
    x, ours, theirs = result.x.copy(), problem.labels, result._labels
    if len(x) != problem.n:
        raise InputError(
            f"start is a result with {len(x)} variables, but the problem has {problem.n}"
        )
    if not np.isfinite(x).all():
        raise InputError("start is a result whose point is not finite")
    if ours is theirs or _is_alike(ours, theirs):
        return changed(problem, start=x, warm=result._warm and result._warm.at(x))
    named = by_name(dict(zip(theirs.components(), x.tolist(), strict=True)), ours)
    return changed(problem, start=np.array(named) if named else x, warm=None)


def by_name(named: Mapping[str, Any], labels: Labels) -> list[Any]:
    """Names come first, in case the variables have since been put in another order."""
    names = labels.components()
    return [named[name] for name in names] if set(named) == set(names) else []


def _is_alike(ours: Labels, theirs: Labels) -> bool:
    return list(ours.variables.items()) == list(theirs.variables.items()) and (
        (len(ours.objectives), len(ours.constraints))
        == (len(theirs.objectives), len(theirs.constraints))
    )
