"""What is wrong with a Dask cluster, which Dask itself shows as a hang or a lost connection."""

import time
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from fsqp_cli.core.errors import InputError
from fsqp_cli.report.rows import SCHEDULER_LOST
from fsqp_cli.report.streams import warn

SAME_VERSIONS = "Install the same fsqp-cli and Dask here, on the scheduler and on the workers."
#: How long a machine has to give its versions. One that is silent gets the benefit of the doubt.
_ANSWER_SECONDS = 3
#: How often to ask whether there are any workers, while no solve finishes.
_LOOK_SECONDS = 2


class Health:
    """Making one compares the versions. Another fsqp is an error, and another Dask may do."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._has_workers, self._next_look = True, 0.0
        self._other_dask = self._other_versions("Dask", "distributed:__version__")
        if self._other_dask:
            warn(f"warning: {self._other_dask}, so the run may fail or hang\n{SAME_VERSIONS}")
        if other := self._other_versions("fsqp", "fsqp_cli.version:__version__"):
            raise InputError(f"{other}\n{SAME_VERSIONS}")
        self.look_for_workers()

    def look_for_workers(self) -> None:
        if time.monotonic() < self._next_look:
            return
        is_first, self._next_look = not self._next_look, time.monotonic() + _LOOK_SECONDS
        with suppress(Exception):  # The rows will tell of a scheduler that has gone.
            has_workers = bool(self._asked(self._client.scheduler.ncores))
            if self._has_workers and not has_workers:
                lack = f"has no workers {'yet' if is_first else 'left'}"
                warn(f"warning: the cluster at {self._address} {lack}; waiting for one")
            self._has_workers = has_workers

    def cause_of(self, error: BaseException) -> str:
        if getattr(error, "reason", None) == "scheduler-connection-lost":
            return ", and ".join(filter(None, (self._other_dask, SCHEDULER_LOST)))
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        return f"{cause} From {self.cause_of(error.__cause__)}" if error.__cause__ else cause

    def _other_versions(self, package: str, attribute: str) -> str:
        """The question is a function of the standard library, which any machine can unpickle."""
        client, ours, theirs = self._client, resolve_name(attribute), dict[str, object]()
        try:
            theirs["the scheduler"] = self._asked(client.run_on_scheduler, resolve_name, attribute)
        except Exception as error:
            theirs["the scheduler"] = error
        with suppress(Exception):
            answers = self._asked(client.run, resolve_name, attribute, on_error="return")
            theirs |= {f"the worker {address}": answer for address, answer in answers.items()}
        for machine, answer in theirs.items():
            if isinstance(answer, ImportError):
                return f"{machine} cannot import {package}: {answer}"
            if isinstance(answer, str) and answer != ours:
                return f"{machine} has {package} {answer}, but this machine has {ours}"
        return ""

    def _asked(self, method: Any, *arguments: Any, **keywords: Any) -> Any:
        """On Dask's event loop its methods give coroutines, which can be given a time limit."""

        async def ask() -> Any:
            return await method(*arguments, **keywords)

        return self._client.sync(ask, callback_timeout=_ANSWER_SECONDS)
