"""What `batch` and `sweep` share: many solves, from the flags to the files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fsqp_cli.commands.exits import INTERRUPTED, NOT_SOLVED, SOLVED
from fsqp_cli.commands.outputs import deliver
from fsqp_cli.commands.signals import SIGNALS
from fsqp_cli.report.files import check_outputs, check_suffix
from fsqp_cli.report.row_files import FORMATS, save_rows
from fsqp_cli.report.rows import BAD_VERDICTS, Row, error_messages, is_complete
from fsqp_cli.report.screen import Screen
from fsqp_cli.report.streams import open_screen, show_warnings, warn
from fsqp_cli.report.text import counted, json_text
from fsqp_cli.report.unfinished import destination
from fsqp_cli.runs.journal import Journal
from fsqp_cli.runs.runner import Finished, Runner
from fsqp_cli.runs.tasks import Task
from fsqp_cli.simulations.supply import LocalSupply


@dataclass
class ManyRuns:
    """The flags that both commands take, and what is done with them."""

    as_json: bool
    output: Path | None
    journal: Path | None
    jobs: int | None
    scheduler: str | None
    plain: bool
    functions: Mapping[str, str]
    programs: Mapping[str, str]
    call_timeout: float | None
    evaluations: Path | None
    retry_failed: bool
    plot: Path | None = None

    def run(self, tasks: Sequence[Task | Row], inputs: Iterable[Path]) -> Finished:
        given = self.functions, self.programs, self.call_timeout, self.evaluations
        supply = LocalSupply(*given, self.retry_failed).for_workers()
        tasks = [replace(task, supply=supply) if isinstance(task, Task) else task for task in tasks]
        check_suffix(self.output, FORMATS)
        check_outputs((self.output, self.journal, self.plot), inputs)
        self._journal = Journal(self.journal) if self.journal else None
        return Runner(self.jobs, self.scheduler, self._journal, self.plain).run(tasks)

    def deliver(self, finished: Finished, show: Callable[[Screen, list[Row], float], None]) -> int:
        rows = finished.rows

        def report() -> None:
            show_warnings(dict.fromkeys(each for row in rows for each in row.get("warnings", ())))
            for message in error_messages(rows):
                warn(message)
            if finished.recalled:
                warn(f"{counted(finished.recalled, 'row')} came from {self.journal}")
            if self.as_json:
                print(json_text(rows), end="", flush=True)
            else:
                show(open_screen(self.plain), rows, finished.seconds)

        def save() -> None:
            if self.output:
                with SIGNALS.put_off():
                    save_rows(destination(self.output, is_complete(rows)), rows)

        deliver(
            save,
            report,
            self._journal.close if self._journal else None,
            partial(self._draw, rows),
        )
        if finished.was_interrupted:
            return INTERRUPTED
        return NOT_SOLVED if any(row["verdict"] in BAD_VERDICTS for row in rows) else SOLVED

    def _draw(self, rows: list[Row]) -> None:
        if self.plot:
            from fsqp_cli.report.plots import draw_sweep

            draw_sweep(destination(self.plot, is_complete(rows)), rows)
