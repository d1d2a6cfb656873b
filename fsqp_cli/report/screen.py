"""Standard output as lines and tables: plain when piped, and styled on a terminal."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from fsqp_cli.core.places import printable

#: A terminal shows a list in full up to this length.
LONG_LIST = 20
#: A run spares even a pipe a longer list. The guide's problems have a few hundred rows at most.
_LONGEST_LIST = 999


class Styled(NamedTuple):
    text: str
    #: A style of Rich's, which plain output ignores.
    style: str = ""


Cell = str | Styled


class Column(NamedTuple):
    title: str
    #: Words are set to the left and may wrap on a terminal. Numbers are set to the right.
    words: bool = False
    least_width: int = 0


def styled(cell: Cell) -> Styled:
    """The cell without control characters. All that a screen shows passes through here."""
    text, style = (cell, "") if isinstance(cell, str) else cell
    return Styled(printable(text), style)


def column_widths(columns: Sequence[Column], rows: Sequence[Sequence[Cell]]) -> list[int]:
    return [
        max(column.least_width, *(len(styled(cell).text) for cell in (column.title, *cells)))
        for column, *cells in zip(columns, *rows, strict=True)
    ]


def encodable(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class Screen:
    """Plain text, which is never wrapped."""

    is_terminal = False
    width = sys.maxsize
    #: The longest list that is shown in full.
    longest_list = sys.maxsize

    def line(self, *cells: Cell) -> None:
        """One line, from its parts."""
        self.paragraph("".join(styled(cell).text for cell in cells))

    def paragraph(self, text: str, style: str = "") -> None:
        lines = (printable(line).rstrip() for line in text.split("\n"))
        print(encodable("\n".join(lines)), flush=True)

    def table(self, columns: Sequence[Column], rows: Sequence[Sequence[Cell]]) -> None:
        texts = [[styled(cell).text for cell in row] for row in ([c.title for c in columns], *rows)]
        widths = column_widths(columns, rows)
        lines = (
            "  ".join(
                text.ljust(width) if column.words else text.rjust(width)
                for text, column, width in zip(row, columns, widths, strict=True)
            )
            for row in texts
        )
        self.paragraph("\n".join(lines))

    def shorten_lists(self) -> None:
        self.longest_list = min(self.longest_list, _LONGEST_LIST)

    def shown(self, count: int, notable: Sequence[int] = ()) -> Sequence[int]:
        """Which entries of a list to show: all, or the notable ones of a long one."""
        if count <= self.longest_list:
            return range(count)
        return notable[: 2 * LONG_LIST] or range(LONG_LIST // 2)

    def list_table(
        self, columns: Sequence[Column], rows: Sequence[Sequence[Cell]], notable: Sequence[int] = ()
    ) -> None:
        """A table after a blank line, with the rows that are `shown`. Nothing, if it has none."""
        if rows:
            shown = self.shown(len(rows), notable)
            self.line()
            self.table(columns, [rows[i] for i in shown])
            if len(shown) < len(rows):
                self.line(left_out(len(rows) - len(shown)))


def left_out(count: int) -> Styled:
    return Styled(f"and {count} more; --plain lists all", "dim")
