"""One solve as a message that any machine can act on, and the interface that carries it."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, count
from queue import Empty, SimpleQueue
from typing import Any

from fsqp_cli.readers.sources import Source
from fsqp_cli.report.rows import Row
from fsqp_cli.simulations.supply import LocalSupply


@dataclass(frozen=True)
class Task:
    source: Source
    #: The options that override the file's, as `checked_option` gives them.
    options: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, str | float] = field(default_factory=dict)
    start: Sequence[float] | None = None
    #: The parameters that a sweep varies, at its first point, for which the problem is compiled.
    first: Mapping[str, float] = field(default_factory=dict)
    #: Whether it waits for the task before it, to start from that one's solution.
    follows: bool = False
    #: What that solve had learnt at `start`.
    warm: Mapping[str, Any] | None = None
    supply: LocalSupply = field(default_factory=LocalSupply)

    def after(self, row: Row) -> "Task":
        """Ready to run, now that the task before it has given this row."""
        if row.get("inform") != 0:
            return replace(self, follows=False)
        return replace(self, follows=False, start=row["x"], warm=row.get("warm_start", {}))

    def labelled(self, row: Row) -> Row:
        """The row with what tells it from its neighbours, whatever became of the solve."""
        values = {name: self.parameters[name] for name in self.first}
        return row | {"file": self.source.name} | ({"parameters": values} if values else {})


#: Yields each task's position and row, as they finish. Closing it abandons the rest.
Executor = Callable[[Sequence[Task]], Generator[tuple[int, Row], None, None]]


def in_waves(tasks: Sequence[Task]) -> list[int]:
    """Positions, with the first task of every chain before the second of any, and so on."""
    depths = accumulate((task.follows for task in tasks), lambda n, follows: (n + 1) * follows)
    return [position for _, position in sorted(zip(depths, count()))]


#: On Windows, Ctrl-C is not noticed until a wait ends.
_WAIT_SECONDS = 0.25


def as_finished(futures: Collection[Any], idle: Callable[[], None] = lambda: None) -> Iterator[Any]:
    """Futures, of the standard library or of Dask, as they finish. `idle` is called between."""
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    remaining = len(futures)
    while remaining:
        try:
            yield done.get(timeout=_WAIT_SECONDS)
            remaining -= 1
        except Empty:
            idle()


def error_row(file: str, message: str) -> Row:
    return {"format": 1, "file": file, "expected": None, "verdict": "error", "message": message}


def failure(task: Task, message: str) -> Row:
    return error_row(task.source.name, f"{task.source.name}: {message}")
