"""Solving on an existing Dask cluster."""

import logging
import operator
import threading
import warnings
from collections.abc import Generator, Sequence
from functools import partial
from typing import Any

import distributed

from fsqp_cli.core.errors import InputError
from fsqp_cli.report.streams import warn
from fsqp_cli.runs.processes import Workers
from fsqp_cli.runs.tasks import Outcome, Task, failure

CONNECT_SECONDS = 3
#: How long a Dask worker keeps its child processes after its last solve.
IDLE_SECONDS = 3

#: Dask's client has no type annotations.
_dask: Any = distributed


def on_cluster(address: str, tasks: Sequence[Task]) -> Generator[tuple[int, Outcome], None, None]:
    # Dask logs a traceback for each failure that is reported here in a line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")
    with _connect(address) as client:
        if not client.nthreads():
            warn(f"warning: the cluster at {address} has no workers yet; waiting for one")
        # Dask would take a bare Task apart, to look for futures in it.
        calls = [partial(_solve, task) for task in tasks]
        futures = client.map(operator.call, calls, key="fsqp", pure=False)
        positions = {future.key: i for i, future in enumerate(futures)}
        for future in _dask.as_completed(futures, loop=client.loop):
            position = positions[future.key]
            try:
                outcome = future.result()
            except Exception as error:
                outcome = failure(tasks[position], f"the cluster did not solve it: {_cause(error)}")
            future.release()
            yield position, outcome


def _connect(address: str) -> Any:
    try:
        return _dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Each transport has its own kinds of error.
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}\n"
            "Give the address that 'dask scheduler' prints, such as tcp://HOST:8786."
        ) from None


def _cause(error: Exception) -> str:
    if getattr(error, "reason", None) == "scheduler-connection-lost":
        return "the connection to its scheduler was lost"
    return f"{type(error).__name__}: {error}".partition("\n")[0]


class _Host:
    """What runs inside a Dask worker.

    It solves in child processes too, which gives each of its threads a core, keeps a hang or a
    crash to one row, and lets a solve be ended when its client has gone.
    """

    def __init__(self) -> None:
        self._workers, self._lock = Workers(), threading.Lock()
        self._release: threading.Timer | None = None

    def solve(self, task: Task) -> Outcome:
        worker = _dask.get_worker()
        # Dask cannot stop a running call. It only marks one that nobody waits for.
        call = worker.state.tasks[worker.get_current_task()]
        try:
            return self._workers.solve(task, lambda: call.state == "cancelled")
        finally:
            self._put_off_release()

    def _put_off_release(self) -> None:
        with self._lock:
            if self._release:
                self._release.cancel()
            self._release = threading.Timer(IDLE_SECONDS, self._workers.release_idle)
            self._release.daemon = True
            self._release.start()


_HOST = _Host()


def _solve(task: Task) -> Outcome:
    return _HOST.solve(task)
