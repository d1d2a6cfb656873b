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

from fsqp_cli.core.binding import with_parameters
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.problem_file import Expected, ProblemFile
from fsqp_cli.core.result import Result, finite_or_none
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.core.watch import is_work_left_behind
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source
from fsqp_cli.report.rows import Row
from fsqp_cli.runs.tasks import Task, error_row, failure
from fsqp_cli.runs.verdicts import verdict
from fsqp_cli.simulations.answers import FunctionError
from fsqp_cli.solving import solve_problem

#: A warm start in a sweep may take as many iterations as its chain's cold one did, or this many.
_PATIENCE, _LEAST_PATIENCE = "patience", 20


def perform(task: Task) -> Row:
    name = task.source.name
    try:
        problem, expected = _problem(task)
    except InputError as error:
        return error_row(name, str(error))
    try:
        with task.supply.needed_by(problem).serving(problem, is_quiet=True) as warnings:
            result, patience = _solved(problem, task)
    except (InputError, FunctionError) as error:
        return failure(task, str(error))
    row = replace(result, warnings=(*result.warnings, *warnings)).to_dict()
    if task.first:
        row["warm_start"] = row.get("warm_start", {}) | {_PATIENCE: patience}
    return row | {
        "file": name,
        "expected": finite_or_none(expected and expected.objective),
        "verdict": verdict(result, expected, problem.maximize),
    }


def _problem(task: Task) -> tuple[Problem, Expected | None]:
    values = {name: task.parameters[name] for name in task.first}
    if values != task.first:
        # If this fails, the point is loaded for itself, which may work or says best what is wrong.
        with suppress(InputError):
            first = _compiled(task.source, tuple({**task.parameters, **task.first}.items()))
            return with_parameters(first.problem, values), None
    file = _compiled(task.source, tuple(task.parameters.items()))
    return file.problem, None if task.parameters else file.expected


def _solved(problem: Problem, task: Task) -> tuple[Result, int]:
    """The result, and how many iterations the next point's warm start may take."""
    options = Options().updated(problem.options).updated(task.options)
    x = None if task.start is None or len(task.start) != problem.n else np.array(task.start)
    if task.warm is None or x is None:
        result = solve_problem(problem if x is None else replace(problem, start=x), options)
        return result, max(result.iterations + result.phase1_iterations, _LEAST_PATIENCE)
    # A neighbour's solution may be a poor start. If so, the rest of the chain begins cold.
    if patience := task.warm.get(_PATIENCE, _LEAST_PATIENCE):
        limited = options.updated({"miter": min(patience, options.miter or patience)})
        warm = WarmStart(x, {**task.warm})
        result = solve_problem(replace(problem, start=x, warm=warm), limited)
        if result.status in ("solved", "interrupted", "time-limit"):
            return result, patience
    return solve_problem(problem, options), 0


@lru_cache(maxsize=1)
def _compiled(source: Source, parameters: tuple[tuple[str, object], ...]) -> ProblemFile:
    """Many starts of one problem, or the points of a sweep, share a single compilation."""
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
