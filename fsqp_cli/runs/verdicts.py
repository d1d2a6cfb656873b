"""How a result compares with what its file expects."""

from fsqp_cli.core.problem_file import Expected
from fsqp_cli.core.result import Inform, Result

TOLERANCE = 1e-6


def verdict(result: Result, expected: Expected | None, maximize: bool) -> str:
    if result.inform != Inform.SOLVED:
        return "failed"
    value = result.objective
    if value is None or expected is None or (expected.objective is None and not expected.local):
        return "unchecked"
    # Differential equations hold to a relative accuracy, which `solved` has already checked.
    if result.violation <= TOLERANCE or result.trajectory:
        best = expected.objective
        if best is not None and (best - value if maximize else value - best) <= margin(best):
            return "best"
        if any(abs(value - local) <= margin(local) for local in expected.local):
            return "local"
    return "missed"


def margin(value: float) -> float:
    return TOLERANCE * max(1, abs(value))
