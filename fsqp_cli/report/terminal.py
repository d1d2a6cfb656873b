"""What a terminal adds: colour, wrapping and a progress bar. The only importer of Rich."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fsqp_cli.report.screen import LONG_LIST, Cell, Column, Screen, column_widths, encodable, styled


class Terminal(Screen):
    is_terminal = True
    longest_list = LONG_LIST

    def __init__(self) -> None:
        self.console = Console(markup=False, emoji=False, highlight=False)
        self.width = self.console.width

    def line(self, *cells: Cell) -> None:
        self.console.print(Text.assemble(*map(_text, cells)), soft_wrap=True)

    def paragraph(self, text: str, style: str = "") -> None:
        self.console.print(Text("\n", style).join(map(_text, text.split("\n"))))

    def table(self, columns: Sequence[Column], rows: Sequence[Sequence[Cell]]) -> None:
        has_titles = any(column.title for column in columns)
        widths = column_widths(columns, rows)
        has_room = sum(widths) + 2 * len(widths) <= self.width
        numbers = sum(w + 1 for w, column in zip(widths, columns, strict=True) if not column.words)
        table = Table(
            box=box.SIMPLE_HEAD,
            show_header=has_titles,
            show_edge=False,
            padding=(0, int(has_room), 0, 0),
            pad_edge=False,
            border_style="dim",
        )
        for column, width in zip(columns, widths, strict=True):
            # Words give way first. A number folds only as a last resort, and is never cut.
            is_whole = numbers < self.width - 16 and (width <= 10 or not column.words)
            table.add_column(
                _text(column.title),
                justify="left" if column.words else "right",
                min_width=column.least_width or None,
                no_wrap=is_whole,
                overflow="fold",
            )
        for row in rows:
            table.add_row(*map(_text, row))
        self.console.print(table)


def _text(cell: Cell) -> Text:
    text, style = styled(cell)
    return Text(encodable(text), style)


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[], None]]:
    """Show a bar on standard error, and give the function that advances it."""
    with progress.Progress(
        progress.TextColumn("solving"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
