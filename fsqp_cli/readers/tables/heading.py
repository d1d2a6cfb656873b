"""The rows between a header and its data: a second row of names, units, or a rule."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from fsqp_cli.readers.tables.cells import text_of
from fsqp_cli.readers.tables.frame import Frame
from fsqp_cli.readers.tables.grids import Row
from fsqp_cli.readers.tables.rows import (
    are_units,
    cell_at,
    first_column,
    has_numbers,
    heads_columns,
    is_rule,
    numeric_columns,
    words_in,
)
from fsqp_cli.readers.tables.units import is_unit

#: Loggers write a row of units and one of statistics, and there may be a rule too.
_MOST_ROWS = 3


def frame_under(header: Row, below: Sequence[Row], frame: Frame) -> Frame:
    headers = [text_of(cell) for cell in header.cells]
    frame = frame._replace(headers=headers, width=len(headers), heading=[(header.line, "header")])
    data = [*filter(has_numbers, below)]
    numeric, left = numeric_columns(data), first_column(data)
    if data and _completes(below, headers, [column for column in numeric if column > left]):
        frame, below = _joined(frame, below[0]), below[1:]
    between = [*takewhile(lambda row: not has_numbers(row), below[: _MOST_ROWS + 1])]
    if len(between) in (len(below), _MOST_ROWS + 1):
        return frame
    for row in between:
        if (taken := _with_row(frame, row, numeric, left)) is None:
            break
        frame = taken
    return frame


def _completes(below: Sequence[Row], headers: list[str], numeric: list[int]) -> bool:
    """Whether the next row names columns that share a header, as under merged cells."""
    counts = Counter(headers)
    shared = [c for c in numeric if c >= len(headers) or not headers[c] or counts[headers[c]] > 1]
    row = below[0]
    if not shared or any(cell_at(row, column) == "" for column in shared) or are_units(row):
        return False
    if has_numbers(row):
        return heads_columns(row, below[1:])
    return len(words_in(row, shared)) == len(shared)


def _joined(frame: Frame, row: Row) -> Frame:
    """The lower names stand alone if they can, and else follow the upper ones: `Cost 2024`."""
    width = max(frame.width, len(row.cells))
    upper = [*frame.headers, *[""] * (width - frame.width)]
    groups: list[str] = []
    for own in upper:
        groups.append(own or "".join(groups[-1:]))
    lower = [text_of(cell_at(row, column)) for column in range(width)]
    are_distinct = len(set(filter(None, lower))) == sum(map(bool, lower))
    headers = [
        (name if are_distinct else f"{group} {name}".strip()) if name else own
        for own, group, name in zip(upper, groups, lower, strict=True)
    ]
    return _taking(frame, row, "header")._replace(headers=headers, groups=groups, width=width)


def _with_row(frame: Frame, row: Row, numeric: list[int], left: int) -> Frame | None:
    """None if the row is data, which has a fault that will be reported."""
    if is_rule(row):
        return _taking(frame, row, "rule")
    words = set(words_in(row, numeric))
    units = sum(map(is_unit, words))
    labels = words_in(row, [] if left in numeric else [left])
    has_label = any(len(label) < 3 or not is_unit(label) for label in labels)
    is_repeat = [*map(text_of, row.cells)] == frame.headers and not are_units(row)
    # One unknown word may be a mistyped value, and so may several beside a label.
    if is_repeat or (not units and (has_label or len(words) < 2)):
        return None
    # Anything in brackets passes for a unit, but beside a label it may as well be a remark.
    known = sum(is_unit(word.strip("()[]")) for word in words)
    is_sure = 2 * units >= len(words) and (known > 1 or not has_label)
    is_second = any(what == "units" for _, what in frame.heading)
    frame = _taking(frame, row, "units")
    if is_sure and not is_second:
        return frame
    cause = f"row {row.line} has no numbers, and is left out as a row of units"
    return frame.doubting(cause, "If it is data, fill it in. If not, delete it.")


def _taking(frame: Frame, row: Row, what: str) -> Frame:
    return frame._replace(above=row.line, heading=[*frame.heading, (row.line, what)])
