"""What `solve` and `trace` share: one problem, from the flags to the files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from fsqp_cli.answers import Questions
from fsqp_cli.commands.exits import NOT_SOLVED, exit_code
from fsqp_cli.commands.outputs import deliver, input_files
from fsqp_cli.commands.signals import SIGNALS
from fsqp_cli.commands.start_point import started
from fsqp_cli.commands.supplying import Supply
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Listener
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.result import Result
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from fsqp_cli.report.answers import show_answers
from fsqp_cli.report.files import check_outputs, is_stream, write_atomically
from fsqp_cli.report.result_table import check_name, table_text
from fsqp_cli.report.row_files import TABLES
from fsqp_cli.report.streams import open_screen, show_warnings, warn
from fsqp_cli.report.summary import show_summary
from fsqp_cli.report.text import json_text
from fsqp_cli.report.trace import Record, Tracer
from fsqp_cli.report.unfinished import TraceFile, destination
from fsqp_cli.simulations.answers import FunctionError
from fsqp_cli.solving import solve_problem


@dataclass(frozen=True)
class Request:
    """The flags that both commands take."""

    problem: str
    options: Mapping[str, Any]
    parameters: Mapping[str, str]
    start: str | None
    as_json: bool
    output: Path | None
    trace: Path | None
    plot: Path | None
    plain: bool
    functions: Mapping[str, str]
    programs: Mapping[str, str]
    call_timeout: float | None
    evaluations: Path | None
    retry_failed: bool
    jobs: int | None
    scheduler: str | None
    sensitivity: bool | Sequence[str] = False
    errors: bool = False

    @property
    def files(self) -> tuple[Path | None, ...]:
        return self.output, self.trace, self.plot


class SingleRun:
    """Making one checks all the input, so that no mistake is found only after the solve."""

    def __init__(self, request: Request) -> None:
        self.request, self.source = request, locate(request.problem)
        inputs = input_files([request.problem], [self.source], request.parameters)
        check_outputs((*request.files, request.evaluations), inputs)
        check_name(request.output)
        self.file = compile_source(self.source, request.parameters)
        warnings = (*self.file.problem.warnings, *_misnamed(request.output))
        self.problem = replace(self.file.problem, warnings=warnings)
        self.options = Options().updated(self.problem.options).updated(request.options)
        self.supply = Supply(
            request.functions,
            request.programs,
            request.call_timeout,
            request.evaluations,
            request.retry_failed,
        )
        self.has_functions = bool(self.supply.checked(self.problem).declared)
        if request.start is not None:
            self.problem = started(request.start, self.problem)
        self.questions = Questions(
            self.problem, self.options, sensitivity=request.sensitivity, errors=request.errors
        )
        show_warnings(self.problem.warnings)
        self._trace = request.trace and TraceFile(request.trace)
        self.has_failed = False
        #: What went wrong with the file of evaluations. It is reported once the result is saved.
        self._unwritten: InputError | None = None
        self._records: list[Record] = []
        self._to_draw: tuple[ProblemFile, Result] | None = None

    def solve(
        self,
        listeners: Sequence[Listener] = (),
        table: Callable[[Record], None] | None = None,
        start: Vector | None = None,
    ) -> Result:
        readers = [
            *([self._trace.write] if self._trace else []),
            *([self._records.append] if self.request.plot else []),
            *([table] if table else []),
        ]
        problem = self.problem if start is None else replace(self.problem, start=start, warm=None)
        tracer = Tracer(readers)
        result = self._solve_with_supply(problem, [tracer] * bool(readers) + [*listeners])
        if not readers:
            return result
        # A picture shows the problem as it was run, with the start and the mode that it was given.
        self._to_draw = replace(self.file, problem=tracer.problem), result
        return result

    def _solve_with_supply(self, problem: Problem, listeners: Sequence[Listener]) -> Result:
        result = None
        try:
            with self.supply.serving(problem, self.request.jobs, self.request.scheduler) as shown:
                try:
                    result = solve_problem(problem, self.options, listeners)
                except (FunctionError, InputError) as error:
                    result = self._salvaged(error)
        except InputError as error:
            if result is None:
                raise
            self._unwritten = error
        show_warnings(warning for warning in result.warnings if warning not in problem.warnings)
        return replace(result, warnings=(*result.warnings, *shown))

    def _salvaged(self, error: Exception) -> Result:
        """The best point before a supplied function broke, which is still to be saved."""
        result: Result | None = getattr(error, "fsqp_result", None)
        if result is None or (isinstance(error, InputError) and result.objective is None):
            raise error
        self.has_failed = True
        warn(str(error))
        return result

    def exit_code(self, result: Result) -> int:
        return NOT_SOLVED if self.has_failed else exit_code(result.status)

    def explain(self, result: Result) -> Result:
        """Sum a result up, and answer what was asked of it."""
        screen = None if self.request.as_json else open_screen(self.request.plain)
        try:
            if screen and screen.is_terminal and self.options.iprint:
                show_summary(screen, self.problem, result)
            result = self._answered(result)
            if screen:
                show_answers(screen, self.problem, result)
        except KeyboardInterrupt:  # It need not cost the solution too.
            warn("interrupted after the solve, so the result is given without what follows from it")
        return result

    def _answered(self, result: Result) -> Result:
        request = self.request
        if not (self.has_functions and (request.sensitivity or request.errors)) or result.inform:
            return self.questions.answered(result)
        try:
            with self.supply.serving(self.problem, request.jobs, request.scheduler):
                return self.questions.answered(result)
        except (FunctionError, InputError) as error:
            self.has_failed = True
            warn(str(error))
            return result

    def deliver(self, data: Callable[[], Mapping[str, object]], is_finished: bool) -> None:
        """Save and print the result. Its JSON, which can be large, is made only on request."""
        request, text = self.request, cache(lambda: json_text(data()))

        def save(path: Path) -> None:
            with SIGNALS.put_off():
                suffix = path.suffix.lower()
                content = table_text(suffix, self.problem, data()) if suffix in TABLES else text()
                write_atomically(destination(path, is_finished), content.encode())

        deliver(
            partial(save, request.output) if request.output else None,
            (lambda: print(text(), end="", flush=True)) if request.as_json else None,
            self._trace.close if self._trace else None,
            partial(self._draw, is_finished),
        )
        if self._unwritten:
            raise self._unwritten

    def _draw(self, is_finished: bool) -> None:
        if self.request.plot and self._to_draw:
            from fsqp_cli.report.plots import draw_run

            draw_run(destination(self.request.plot, is_finished), self._records, self._to_draw)


def _misnamed(output: Path | None) -> list[str]:
    if output is None or is_stream(output) or output.suffix.lower() in ("", ".json", *TABLES):
        return []
    return [f"{output} will hold JSON, whatever its name says. For a table, end it in .csv or .md."]
