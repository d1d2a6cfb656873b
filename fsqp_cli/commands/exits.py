"""The exit codes."""

SOLVED = 0
NOT_SOLVED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def exit_code(status: str) -> int:
    return {"solved": SOLVED, "interrupted": INTERRUPTED}.get(status, NOT_SOLVED)
