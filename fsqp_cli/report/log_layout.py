"""The two looks of a block of the guide's log: Fortran's columns, and a terminal's table."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from fsqp_cli.report.screen import Cell, Column, Screen, Styled, left_out
from fsqp_cli.report.text import fortran

#: A value ends this many columns after its label starts.
_WIDTH = 42
_COLUMNS = (Column("", True, 17), Column("", True, 21), Column("", True))


@dataclass(frozen=True)
class Entry:
    """A label, with one value on each line."""

    label: str
    values: Sequence[float]
    #: Each value's index, from 1, for which a terminal shows its name.
    indices: Sequence[int] = ()
    #: For a terminal: each value's name, and a word for those that are active.
    names: Sequence[str] = ()
    marks: Mapping[int, str] = field(default_factory=dict)
    #: Which row of a matrix this is, from 1.
    row: int | None = None


def show_block(screen: Screen, entries: Sequence[Entry], ditto: str = "") -> None:
    """In plain text, `ditto` starts each line that has no label."""
    if screen.is_terminal:
        screen.table(_COLUMNS, [row for entry in entries for row in _rows(screen, entry)])
    else:
        lines = (line for entry in entries for line in _lines(screen, entry, ditto))
        show_text(screen, "\n".join(lines))


def show_text(screen: Screen, text: str, style: str = "") -> None:
    # Fortran keeps the first column of each line for itself.
    screen.paragraph(text if screen.is_terminal else textwrap.indent(text, " "), style)


def show_gap(screen: Screen) -> None:
    screen.paragraph("" if screen.is_terminal else "\n")


def _shown(screen: Screen, entry: Entry) -> Sequence[int]:
    count = len(entry.values)
    # x is the answer, so its free entries matter as much as those at a bound.
    if entry.label == "x":
        return screen.shown(count, range(count))
    violated = [i for i, mark in entry.marks.items() if mark == "violated"]
    return screen.shown(count, violated or list(entry.marks))


def _lines(screen: Screen, entry: Entry, ditto: str) -> Iterator[str]:
    shown, count = _shown(screen, entry), len(entry.values)
    indices: Sequence[int] = [entry.row] if entry.row else entry.indices
    if len(shown) < count:
        indices = range(1, count + 1)
    for i in shown:
        label, value = entry.label if i == shown[0] else ditto, entry.values[i]
        number = str(value) if isinstance(value, int) else fortran(value)
        if i < len(indices):
            number = f"{indices[i]} {number:>21}"
        if label and len(label) + len(number) >= _WIDTH:
            yield label
            label = ditto
        yield label + number.rjust(_WIDTH - len(label))
    if len(shown) < count:
        yield f"and {count - len(shown)} more, which the result holds".rjust(_WIDTH)


def _rows(screen: Screen, entry: Entry) -> Iterator[list[Cell]]:
    shown, count = _shown(screen, entry), len(entry.values)
    for i in shown:
        label = entry.label if i == shown[0] else ""
        if label and entry.row:
            label += f" {entry.row}"
        name, mark = entry.names[i] if entry.names else "", entry.marks.get(i)
        style = {None: "dim", "violated": "red"}.get(mark, "yellow")
        yield [
            Styled(label, "cyan"),
            Styled(f"{entry.values[i] + 0.0: .14g}", "bold" if entry.label == "iteration" else ""),
            Styled(f"{name}  ({mark})" if mark else name, style),
        ]
    if len(shown) < count:
        yield ["", "", left_out(count - len(shown))]
