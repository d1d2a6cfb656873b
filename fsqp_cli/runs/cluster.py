"""Solving on an existing Dask cluster."""

import logging
import operator
import threading
import warnings
from collections.abc import Generator, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import distributed

from fsqp_cli.core.errors import InputError
from fsqp_cli.report.rows import Row
from fsqp_cli.runs.cluster_health import SAME_VERSIONS, Health
from fsqp_cli.runs.processes import Workers
from fsqp_cli.runs.tasks import Task, as_finished, failure
from fsqp_cli.version import __version__

CONNECT_SECONDS = 3
#: How long a Dask worker keeps its child processes after its last solve.
IDLE_SECONDS = 3

#: Dask's client has no type annotations.
_dask: Any = distributed


def on_cluster(address: str, tasks: Sequence[Task]) -> Generator[tuple[int, Row], None, None]:
    with connect(address) as client:
        health = Health(client, address)
        # Dask would take a bare Task apart, to look for futures in it.
        calls = [partial(_solve, task, __version__) for task in tasks]
        heads = [call for call, task in zip(calls, tasks, strict=True) if not task.follows]
        ready = iter(client.map(operator.call, heads, key="fsqp", pure=False))
        futures: list[Any] = []
        for call, task in zip(calls, tasks, strict=True):
            futures.append(
                client.submit(operator.call, call, futures[-1], key=f"fsqp-{uuid4()}")
                if task.follows
                else next(ready)
            )
        positions = {future.key: i for i, future in enumerate(futures)}
        for future in as_finished(futures, idle=health.look_for_workers):
            position = positions[future.key]
            try:
                row = future.result()
            except Exception as error:
                cause = health.cause_of(error)
                row = failure(tasks[position], f"the cluster did not solve it: {cause}")
            future.release()
            yield position, row


def connect(address: str) -> Any:
    # Dask logs a traceback for each failure that is reported here in a line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")
    try:
        return _dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except TypeError as error:  # It answered, but does not know the arguments of a call.
        raise InputError(
            f"the scheduler at {address} seems to have another version of Dask than "
            f"the {_dask.__version__} here: {error}\n{SAME_VERSIONS}"
        ) from None
    except Exception as error:  # Each transport has its own kinds of error.
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}\n"
            "Give the address that 'dask scheduler' prints, such as tcp://HOST:8786."
        ) from None


class _Host:
    """What runs inside a Dask worker.

    It solves in child processes too, which gives each of its threads a core, keeps a hang or a
    crash to one row, and lets a solve be ended when its client has gone.
    """

    def __init__(self) -> None:
        self._workers, self._lock = Workers(), threading.Lock()
        self._release: threading.Timer | None = None

    def solve(self, task: Task) -> Row:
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


def _solve(task: Task, version: str, before: Row | None = None) -> Row:
    if version != __version__:  # It joined after the versions were compared.
        return failure(task, f"its Dask worker has fsqp {__version__}, not {version}")
    return _HOST.solve(task if before is None else task.after(before))
