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
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress

from fsqp_cli.report.rows import Row
from fsqp_cli.runs.blas import ONE_THREAD
from fsqp_cli.runs.tasks import Task, as_finished, failure, in_waves

#: A worker is taken to hang after twice the time limit (to load, and to solve) and this long.
GRACE_SECONDS = 5.0
#: How much longer its imports may take.
START_SECONDS = 20.0
_WATCH_SECONDS = 0.2
#: How long an interrupted solve has for sending its best point.
_STOP_SECONDS = 1.5


def on_processes(
    jobs: int, tasks: Sequence[Task], keeps_unfinished: bool = False
) -> Generator[tuple[int, Row], None, None]:
    """With `keeps_unfinished`, the solves in hand at Ctrl-C give their best points."""
    workers, threads, positions = Workers(), ThreadPoolExecutor(jobs), dict[Future[Row], int]()
    futures: dict[int, Future[Row]] = {}

    def solve(i: int) -> Row:
        task = tasks[i]
        return workers.solve(task.after(futures[i - 1].result()) if task.follows else task)

    try:
        for i in in_waves(tasks):
            futures[i] = threads.submit(solve, i)
            positions[futures[i]] = i
        for future in as_finished([*positions]):
            yield positions.pop(future), future.result()
    except KeyboardInterrupt:
        if keeps_unfinished:
            in_hand = [future for future in positions if not future.cancel()]
            workers.interrupt()
            for future in wait(in_hand, _STOP_SECONDS).done:
                if "inform" in future.result():
                    yield positions[future], future.result()
        raise
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        workers.kill()
        threads.shutdown()
        workers.release_idle()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """As many processes as there are threads that call `solve` at once. Each is reused."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._busy: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._is_open = True

    def solve(self, task: Task, is_abandoned: Callable[[], bool] = lambda: False) -> Row:
        try:
            worker = self._take()
        except OSError as error:
            return failure(task, f"no worker process could be started: {error}")
        try:
            return worker.solve(task, is_abandoned)
        finally:
            with self._lock:
                self._busy.remove(worker)
                self._idle.append(worker)

    def interrupt(self) -> None:
        """Ask the solves in hand to stop, and refuse any more."""
        with self._lock:
            self._is_open = False
            for worker in self._busy:
                worker.interrupt()

    def kill(self) -> None:
        """End the solves in hand, and refuse any more."""
        with self._lock:
            self._is_open = False
            for worker in self._busy:
                worker.process.kill()

    def release_idle(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().release()

    def _take(self) -> _Worker:
        with self._lock:
            if not self._is_open:
                raise OSError("the run has ended")
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().release()
            self._busy.append(self._idle.pop() if self._idle else _Worker())
            return self._busy[-1]


class _Worker:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "fsqp_cli.runs.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
            # Ctrl-C then reaches only the parent, which decides what to do. Windows needs the flag.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self.process.stdin and self.process.stdout
        self._requests, self._replies = self.process.stdin, self.process.stdout
        self._is_ready = self._has_hung = False

    def solve(self, task: Task, is_abandoned: Callable[[], bool]) -> Row:
        limit = task.options.get("time_limit")
        patience = 2 * limit + GRACE_SECONDS if limit else math.inf
        try:
            if not self._is_ready:
                with self._watched(patience + START_SECONDS, is_abandoned):
                    pickle.load(self._replies)
                self._is_ready = True
            with self._watched(patience, is_abandoned):
                self._requests.write(pickle.dumps(task))
                self._requests.flush()
                reply: tuple[Row, bool] = pickle.load(self._replies)
            row, is_spent = reply
            if is_spent:
                self.release()
            return row
        except (EOFError, OSError, pickle.UnpicklingError):
            self.release()
            if self._has_hung:
                return failure(task, "killed, since it was still running long past the time limit")
            code = self.process.returncode
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            return failure(task, f"its worker process died ({cause}), perhaps for lack of memory")

    def interrupt(self) -> None:
        """By a message, since Windows has no signal for it."""
        with suppress(OSError, ValueError):
            self._requests.write(pickle.dumps(None))
            self._requests.flush()

    def release(self) -> None:
        self.process.kill()
        self.process.wait()
        self._replies.close()
        with suppress(OSError):
            self._requests.close()

    @contextmanager
    def _watched(self, seconds: float, is_abandoned: Callable[[], bool]) -> Iterator[None]:
        deadline, done = time.monotonic() + seconds, threading.Event()

        def watch() -> None:
            while not done.wait(_WATCH_SECONDS):
                self._has_hung = time.monotonic() > deadline
                if self._has_hung or is_abandoned():
                    self.process.kill()
                    self.process.wait()
                    return

        watchdog = threading.Thread(target=watch, daemon=True)
        watchdog.start()
        try:
            yield
        finally:
            done.set()
            # A worker that was killed just as it answered must not be taken for a live one.
            watchdog.join()
