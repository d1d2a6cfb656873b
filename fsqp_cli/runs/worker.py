"""The program of a worker process: pickled tasks in, and pickled rows out."""

import os
import pickle
import signal
import threading
from _thread import interrupt_main
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from queue import SimpleQueue
from typing import BinaryIO

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.result import finite_or_none
from fsqp_cli.core.watch import is_work_left_behind
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source
from fsqp_cli.report.rows import Row
from fsqp_cli.runs.tasks import Task, error_row, failure
from fsqp_cli.runs.verdicts import verdict
from fsqp_cli.solving import solve_problem


def perform(task: Task) -> Row:
    name = task.source.name
    try:
        file = _compiled(task.source, tuple(task.parameters.items()))
    except InputError as error:
        return error_row(name, str(error))
    problem = file.problem
    if task.start is not None:
        problem = replace(problem, start=np.array(task.start))
    try:
        result = solve_problem(problem, Options().updated(problem.options).updated(task.options))
    except InputError as error:
        return failure(task, str(error))
    expected = None if task.parameters else file.expected
    return result.to_dict() | {
        "file": name,
        "expected": finite_or_none(expected and expected.objective),
        "verdict": verdict(result, expected, problem.maximize),
    }


@lru_cache(maxsize=1)
def _compiled(source: Source, parameters: tuple[tuple[str, object], ...]) -> ProblemFile:
    """Many starts of one problem share a single compilation."""
    return compile_source(source, dict(parameters))


def serve() -> None:
    # Nothing that a library prints may get among the replies. And on Windows, the first import of
    # SciPy hangs for as long as another thread is blocked in reading standard input.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard in (0, 1):
        os.dup2(nowhere, standard)
    # A scheduler signals every process of a job, but it is for the parent to end this one.
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore it.
    tasks: SimpleQueue[Task] = SimpleQueue()
    threading.Thread(target=_receive, args=(requests, tasks), daemon=True).start()
    reply: Row | None = None  # The first reply only says that the imports are done.
    while True:
        try:
            # A call that was left behind would slow every later solve, so this process is spent.
            pickle.dump((reply, is_work_left_behind()), replies)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)
        task = tasks.get()
        try:
            reply = perform(task)
        except Exception as error:
            reply = failure(task, f"the solve ended with {error!r}")


def _receive(requests: BinaryIO, tasks: SimpleQueue[Task]) -> None:
    """The pipe closes however the parent ends, and this process then ends too, even mid-solve.

    None in place of a task stands for Ctrl-C.
    """
    try:
        while True:
            if task := pickle.load(requests):
                tasks.put(task)
            else:
                interrupt_main()
    finally:
        os._exit(0)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):  # It came when there was no point to give.
        serve()
    os._exit(0)
