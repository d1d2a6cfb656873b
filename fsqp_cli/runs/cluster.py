"""Solving on an existing Dask cluster."""

from __future__ import annotations

import logging
import operator
import warnings
from collections.abc import Generator, Sequence
from functools import partial
from typing import Any

import distributed

from fsqp_cli.errors import InputError
from fsqp_cli.report.screen import warn
from fsqp_cli.runs.processes import Workers
from fsqp_cli.runs.tasks import Outcome, Task, failure

CONNECT_SECONDS = 3

#: A Dask worker solves in child processes too, which gives each of its threads a core, and
#: keeps a hang or a crash to one row. They end when it does.
_WORKERS = Workers()
#: Dask's client has no type annotations.
_dask: Any = distributed


def on_cluster(address: str, tasks: Sequence[Task]) -> Generator[tuple[int, Outcome], None, None]:
    # Dask logs a traceback for each failure that is reported here in a line.
    for library in ("distributed", "tornado"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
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
                cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
                outcome = failure(tasks[position], f"the cluster did not solve it ({cause})")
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


def _solve(task: Task) -> Outcome:
    return _WORKERS.solve(task)
