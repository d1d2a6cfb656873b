"""What a problem file asks of a table."""

from typing import NamedTuple

from fsqp_cli.core.places import Place


class Layout(NamedTuple):
    """Where the table is in its file, and how it is written. None leaves that to be found out."""

    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    #: The lines to ignore above the table, and the rows to ignore at its end.
    skip: int = 0
    footer: int = 0
    header: bool | None = None


class Request(NamedTuple):
    place: Place
    file: str
    layout: Layout = Layout()
    #: A header or a number from 1. Without one, the whole table is meant.
    column: str | None = None
    #: The column that labels the rows.
    key: str | None = None
    #: Whether rows with a missing value are dropped.
    drops: bool = False
    #: Whether each column is wanted under the name that its header gives it.
    by_headers: bool = False

    @property
    def is_matrix(self) -> bool:
        return self.column is None and not self.by_headers
