"""Where a table is in its file, and what stands above its data."""

from collections.abc import Sequence
from typing import NamedTuple

from fsqp_cli.core.places import Fault
from fsqp_cli.readers.tables.grids import Grid, Row


class Doubt(NamedTuple):
    """A guess that could be wrong, for a warning."""

    cause: str
    fix: str
    #: True if it matters only to columns that are taken by name, and False if only to others.
    by_name: bool | None = None


class Frame(NamedTuple):
    grid: Grid
    width: int
    #: The last line above the data.
    above: int
    #: Whether rows that begin with `#` are comments, as they are unless all the data do.
    has_comments: bool
    headers: Sequence[str] = ()
    #: In a header of two rows, what the upper one says of each column.
    groups: Sequence[str] = ()
    #: Each line from the header down to the data, and what it was taken for.
    heading: Sequence[tuple[int, str]] = ()
    doubts: Sequence[Doubt] = ()
    #: Why this frame cannot be used, if no better one is found.
    fault: Fault | None = None

    @property
    def header_line(self) -> int:
        return self.heading[0][0] if self.heading else 0

    @property
    def header_row(self) -> Row | None:
        return next((row for row in self.grid.top if row.line == self.header_line), None)

    def has_column(self, number: str) -> bool:
        """Whether this text is a column's number, from 1."""
        return number.isdecimal() and len(number) < 9 and 1 <= int(number) <= self.width

    def doubting(self, cause: str, fix: str, *, by_name: bool | None = None) -> "Frame":
        return self._replace(doubts=(*self.doubts, Doubt(cause, fix, by_name)))
