"""From tasks to rows, in order: through the journal, an executor and a progress bar."""

import sys
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.sources import Source
from fsqp_cli.report.rows import NOT_RUN, Row
from fsqp_cli.report.streams import is_terminal
from fsqp_cli.runs.data import self_contained
from fsqp_cli.runs.journal import Journal
from fsqp_cli.runs.processes import on_processes, usable_cores
from fsqp_cli.runs.tasks import Executor, Task, error_row


class Finished(NamedTuple):
    #: One for each task, in their order, even after Ctrl-C.
    rows: list[Row]
    was_interrupted: bool
    seconds: float
    #: How many rows came from the journal.
    recalled: int


@dataclass(frozen=True)
class Runner:
    jobs: int | None = None
    scheduler: str | None = None
    journal: Journal | None = None
    plain: bool = False
    #: Whether the local solves in hand at Ctrl-C give their best points as rows.
    keeps_unfinished: bool = False

    def run(self, tasks: Sequence[Task | Row]) -> Finished:
        """A row in place of a task, such as that of an unreadable file, is passed through."""
        began = time.perf_counter()
        rows = [error_row(t.source.name, NOT_RUN) if isinstance(t, Task) else t for t in tasks]
        pending = {i: task for i, task in enumerate(tasks) if isinstance(task, Task)}
        was_interrupted, recalled = False, 0
        try:
            if self.journal or self.scheduler:
                _embed_data(pending, rows)
            for i, task in list(pending.items()):
                if self.journal and (row := self.journal.recall(task)):
                    rows[i], recalled = row, recalled + 1
                    del pending[i]
            for i, task in pending.items():
                if task.follows and i - 1 not in pending:
                    pending[i] = task.after(rows[i - 1])
            positions = list(pending)
            outcomes = self._executor()(list(pending.values()))
            with self._progress(len(pending)) as advance, closing(outcomes):
                for position, row in outcomes:
                    i = positions[position]
                    rows[i] = row
                    if self.journal:
                        self.journal.record(pending[i], row)
                    advance()
        except KeyboardInterrupt:
            was_interrupted = True
        rows = [t.labelled(rows[i]) if isinstance(t, Task) else t for i, t in enumerate(tasks)]
        return Finished(rows, was_interrupted, time.perf_counter() - began, recalled)

    def _executor(self) -> Executor:
        if self.scheduler is None:
            jobs = self.jobs or usable_cores()
            return partial(on_processes, jobs, keeps_unfinished=self.keeps_unfinished)
        from fsqp_cli.runs.cluster import on_cluster

        return partial(on_cluster, self.scheduler)

    def _progress(self, total: int) -> AbstractContextManager[Callable[[], None]]:
        if self.plain or not is_terminal(sys.stderr):
            return nullcontext(lambda: None)
        from fsqp_cli.report.terminal import progress_bar

        return progress_bar(total)


def _embed_data(pending: dict[int, Task], rows: list[Row]) -> None:
    """A data file that is missing costs its row."""
    embedded: dict[Source, Source] = {}
    for i, task in list(pending.items()):
        try:
            if task.source not in embedded:
                embedded[task.source] = self_contained(task.source, task.parameters)
            pending[i] = replace(task, source=embedded[task.source])
        except InputError as error:
            rows[i] = error_row(task.source.name, str(error))
            del pending[i]
