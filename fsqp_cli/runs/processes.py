"""Solving in worker processes on this machine.

The standard pools cannot end one task that hangs, and one death breaks them for all tasks.
"""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress

from fsqp_cli.runs.blas import ONE_THREAD
from fsqp_cli.runs.tasks import Outcome, Task, failure

#: A worker is taken to hang after twice the time limit (to load, and to solve) and this long.
GRACE_SECONDS = 5.0
#: How much longer its imports may take.
START_SECONDS = 20.0


def on_processes(jobs: int, tasks: Sequence[Task]) -> Generator[tuple[int, Outcome], None, None]:
    workers, threads = Workers(), ThreadPoolExecutor(jobs)
    try:
        positions = {threads.submit(workers.solve, task): i for i, task in enumerate(tasks)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        workers.kill()
        threads.shutdown()
        workers.release()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """As many processes as there are threads that call `solve` at once. Each is reused."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._all: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._is_open = True

    def solve(self, task: Task) -> Outcome:
        try:
            worker = self._take()
        except OSError as error:
            return failure(task, f"no worker process could be started: {error}")
        outcome = worker.solve(task)
        with self._lock:
            self._idle.append(worker)
        return outcome

    def kill(self) -> None:
        with self._lock:
            self._is_open = False
            for worker in self._all:
                worker.process.kill()

    def release(self) -> None:
        for worker in self._all:
            worker.release()

    def _take(self) -> _Worker:
        with self._lock:
            if not self._is_open:
                raise OSError("the run has ended")
            while self._idle:
                worker = self._idle.pop()
                if worker.process.poll() is None:
                    return worker
                worker.release()
            self._all.append(_Worker())
            return self._all[-1]


class _Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "fsqp_cli.runs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C then reaches only the parent, which decides what to do.
            start_new_session=True,
        )
        assert self.process.stdin and self.process.stdout
        self._requests, self._replies = self.process.stdin, self.process.stdout
        self._is_ready = self._has_hung = False

    def solve(self, task: Task) -> Outcome:
        limit = task.options.get("time_limit")
        patience = 2 * limit + GRACE_SECONDS if limit else math.inf
        try:
            if not self._is_ready:
                with self._killed_after(patience + START_SECONDS):
                    pickle.load(self._replies)
                self._is_ready = True
            with self._killed_after(patience):
                pickle.dump(task, self._requests)
                self._requests.flush()
                outcome: Outcome = pickle.load(self._replies)
            return outcome
        except (EOFError, OSError, pickle.UnpicklingError):
            self.release()
            if self._has_hung:
                return failure(task, "killed, since it was still running long past the time limit")
            code = self.process.returncode
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            return failure(task, f"its worker process died ({cause}), perhaps for lack of memory")

    def release(self) -> None:
        self.process.kill()
        self.process.wait()
        self._replies.close()
        with suppress(OSError):
            self._requests.close()

    @contextmanager
    def _killed_after(self, seconds: float) -> Iterator[None]:
        watchdog = threading.Timer(seconds, self._give_up)
        if seconds < threading.TIMEOUT_MAX:
            watchdog.start()
        try:
            yield
        finally:
            watchdog.cancel()

    def _give_up(self) -> None:
        self._has_hung = True
        self.process.kill()
