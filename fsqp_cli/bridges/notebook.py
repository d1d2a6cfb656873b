"""What a result does in a notebook: show its summary, draw itself, and save itself."""

from pathlib import Path
from typing import TYPE_CHECKING

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import printable
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.problem_file import ProblemFile
from fsqp_cli.core.result import Result
from fsqp_cli.report.answers import show_answers
from fsqp_cli.report.files import check_outputs, check_suffix, write_atomically
from fsqp_cli.report.result_table import check_name, table_text
from fsqp_cli.report.row_files import TABLES
from fsqp_cli.report.screen import LONG_LIST, Screen
from fsqp_cli.report.summary import show_summary
from fsqp_cli.report.text import json_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Page(Screen):
    longest_list = LONG_LIST

    def __init__(self) -> None:
        self.lines: list[str] = []

    def paragraph(self, text: str, style: str = "") -> None:
        self.lines += [printable(line).rstrip() for line in text.split("\n")]


def summary(result: Result) -> str:
    problem, page = result._problem, _Page()
    if problem is None or problem.written is None:
        return repr(result)
    show_summary(page, problem, result)
    if result.inform:
        page.paragraph(f"\n{result.message}")
    show_answers(page, problem, result)
    return "\n".join(page.lines).strip()


def save(result: Result, path: Path) -> None:
    check_outputs([path])
    check_name(path)
    suffix, data = path.suffix.lower(), result.to_dict()
    text = table_text(suffix, _problem(result), data) if suffix in TABLES else json_text(data)
    write_atomically(path, text.encode())


def plot(result: Result, path: Path | None) -> "Figure":
    from fsqp_cli.report.plots.result import draw_result

    check_suffix(path, (".png", ".svg", ".pdf"))
    check_outputs([path])
    problem = _problem(result)
    givens = tuple(problem.written.givens) if problem.written else ()
    return draw_result(path, ProblemFile(problem, givens=givens), result)


def _problem(result: Result) -> Problem:
    if result._problem is None:
        raise InputError(
            "this needs the result's problem, which a pickled result leaves behind\n"
            "Solve the problem again with start=result."
        )
    return result._problem
