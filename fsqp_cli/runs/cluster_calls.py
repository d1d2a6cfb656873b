"""Making the calls of supplied functions on an existing Dask cluster."""

import operator
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import distributed

from fsqp_cli.core.calls import Answer
from fsqp_cli.core.errors import InputError
from fsqp_cli.runs.cluster import IDLE_SECONDS, connect
from fsqp_cli.runs.cluster_health import Health
from fsqp_cli.simulations.answers import Cancelled, Failure, FunctionError, Supplier
from fsqp_cli.simulations.functions import end_idle_children

_GLANCE_SECONDS = 0.1

#: Dask's client has no type annotations.
_dask: Any = distributed


@contextmanager
def calling_on_cluster(
    address: str, suppliers: Mapping[str, Supplier]
) -> Iterator[dict[str, Supplier]]:
    with connect(address) as client:
        health = Health(client, address)
        yield {name: _Remote(client, health, each) for name, each in suppliers.items()}


class _Remote:
    def __init__(self, client: Any, health: Health, supplier: Supplier) -> None:
        self._client, self._health, self._supplier = client, health, supplier
        self.identity = supplier.identity

    def __call__(
        self, arguments: Sequence[float], is_cancelled: Callable[[], bool]
    ) -> Answer | Failure:
        call, done = partial(_on_worker, self._supplier, arguments), threading.Event()
        future = self._client.submit(operator.call, call, pure=False)
        future.add_done_callback(lambda _: done.set())
        try:
            while not done.wait(_GLANCE_SECONDS):
                if is_cancelled():
                    raise Cancelled
                self._health.look_for_workers()
            outcome: Answer | Failure = future.result()
            return outcome
        except (InputError, FunctionError, Cancelled):
            raise
        except Exception as error:
            cause = self._health.cause_of(error)
            raise FunctionError(f"the cluster did not make a call: {cause}") from None
        finally:
            future.release()


_timers: list[threading.Timer] = []


def _on_worker(supplier: Supplier, arguments: Sequence[float]) -> Answer | Failure:
    worker = _dask.get_worker()
    # Dask cannot stop a running call. It only marks one that nobody waits for.
    task = worker.state.tasks[worker.get_current_task()]
    try:
        return supplier(arguments, lambda: task.state == "cancelled")
    finally:
        # Children that hold the user's code are kept only while calls keep coming.
        timer = threading.Timer(IDLE_SECONDS, end_idle_children)
        timer.daemon = True
        earlier, _timers[:] = _timers[:], [timer]
        for each in earlier:
            each.cancel()
        timer.start()
