"""Which runs go under a Watch, so that the time limit and Ctrl-C act whatever they are doing."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from fsqp_cli.core.watch import Watch, hosted
from fsqp_cli.engine.history import Run

T = TypeVar("T")

# These are empirical.
#: A dense factorisation of n variables and m rows takes about n²(n + m) operations. Below this
#: many, the engine's own looks at the clock are enough, and a thread would only cost time.
_LONG_FACTORISATION = 5e7
#: This many rows mean long calls even with few variables.
_MANY_ROWS = 100_000
#: Up to this size even a dense KKT matrix is factorised within the grace, so a control loop that
#: is known to use the interior method needs no thread.
_QUICK_SYSTEM = 3000
#: How long past its time limit a run has for ending by itself.
_GRACE_SECONDS = 0.3


def stoppably(solve: Callable[[], T], run: Run) -> T:
    """Raises Overdue or KeyboardInterrupt if the run is given up. It then changes no more."""
    if not _may_take_long(run):
        return solve()
    problem = run.problem
    blocks: dict[str, Any] = {
        name: hosted(block)
        for name in ("objectives", "inequalities", "equalities")
        if not (block := getattr(problem, name)).is_compiled
    }
    run.problem = replace(problem, **blocks)
    run.listeners = [hosted(listener) for listener in run.listeners]
    return Watch().over(solve, run.effort.deadline + _GRACE_SECONDS)


def _may_take_long(run: Run) -> bool:
    problem = run.problem
    rows = problem.objectives.count + problem.inequalities.count + problem.equalities.count
    rows += len(problem.b) + len(problem.e)
    if run.warm and run.warm.memory.get("algorithm") == "interior":
        return problem.n + rows > _QUICK_SYSTEM
    return problem.n**2 * (problem.n + rows) > _LONG_FACTORISATION or rows > _MANY_ROWS
