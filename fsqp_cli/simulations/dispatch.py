"""Making a batch of calls side by side, and keeping each answer as it arrives."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import numpy as np

from fsqp_cli.core.calls import Answer, Call, Declared
from fsqp_cli.core.watch import Overdue
from fsqp_cli.simulations.answers import Failure, Supplier
from fsqp_cli.simulations.evaluations import Evaluations
from fsqp_cli.simulations.functions import end_idle_children

#: How often the clock is read. On Windows, Ctrl-C is not noticed until a wait ends.
_GLANCE_SECONDS = 0.05


class Dispatcher:
    """A `Caller`. Its threads only wait, since every supplier works in another process."""

    def __init__(
        self,
        declared: Mapping[str, Declared],
        suppliers: Mapping[str, Supplier],
        jobs: int,
        evaluations: Evaluations | None,
        warn: Callable[[str], None],
    ) -> None:
        self._declared, self._suppliers, self._warn = declared, suppliers, warn
        self._threads, self._evaluations = ThreadPoolExecutor(jobs), evaluations
        self._lock = threading.Lock()
        #: The functions that have answered at all, and how often and why each has failed since.
        self._heard = {call.name for call in evaluations.earlier} if evaluations else set()
        self._failures: dict[str, list[str]] = {}

    def __call__(self, calls: Sequence[Call], deadline: float) -> Iterator[tuple[Call, Answer]]:
        cancelled = threading.Event()
        pending: dict[Future[Answer], Call] = {}
        try:
            for call in calls:
                pending[self._threads.submit(self._make, call, cancelled)] = call
            while pending:
                done = wait(pending, _GLANCE_SECONDS, FIRST_COMPLETED).done
                for future in done:
                    yield pending.pop(future), future.result()
                if pending and time.perf_counter() > deadline:
                    raise Overdue
        finally:
            cancelled.set()
            wait([future for future in pending if not future.cancel()])

    def _make(self, call: Call, cancelled: threading.Event) -> Answer:
        outcome = self._suppliers[call.name](call.arguments, cancelled.is_set)
        with self._lock:
            if self._evaluations:
                self._evaluations.record(call, outcome)
            is_first = call.name not in self._heard
            self._heard.add(call.name)
            if not isinstance(outcome, Failure):
                return outcome
            self._failures.setdefault(call.name, []).append(outcome.cause)
            if is_first:
                self._complain(call, outcome)
        return np.full(self._declared[call.name].size, np.nan)

    def _complain(self, call: Call, failure: Failure) -> None:
        arguments = ", ".join(f"{argument:.6g}" for argument in call.arguments)
        said = f" Its standard error ends:\n{failure.complaint}" if failure.complaint else ""
        self._warn(f"The first call, {call.name}({arguments}), {failure.cause}.{said}")

    def close(self) -> None:
        self._threads.shutdown()
        end_idle_children()
        for name, causes in self._failures.items():
            count = f"{len(causes)} call{'s' * (len(causes) > 1)}"
            self._warn(f"{count} of {name} counted as undefined. The last {causes[-1]}.")
        if self._evaluations:
            self._evaluations.close()
