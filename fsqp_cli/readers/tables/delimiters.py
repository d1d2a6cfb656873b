"""Choosing among the ways to split a file."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

from fsqp_cli.core.places import Fault
from fsqp_cli.readers.tables.cells import Cell, is_number, is_word, text_of
from fsqp_cli.readers.tables.frame import Frame
from fsqp_cli.readers.tables.grids import Row
from fsqp_cli.readers.tables.headers import SAY_IF_HEADER, Top
from fsqp_cli.readers.tables.names import matches, name_from
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.tables.rows import are_in_order, are_whole, has_numbers
from fsqp_cli.readers.tables.units import headers_in

_SEPARATORS = re.compile(r"[\s,;|]+")


class _Merit(NamedTuple):
    """How well a frame fits its file. Earlier fields outweigh later ones."""

    is_usable: bool
    #: Whether most rows have numbers, and no cell holds several.
    is_clean: bool
    has_rare_sign: bool
    is_confirmed: bool
    is_regular: bool
    is_split: bool
    #: Whether there is a header, and no row is wider.
    is_headed: bool


class _Reading(NamedTuple):
    merit: _Merit
    frame: Frame
    rows: list[Row]


def find_frame(tops: Sequence[Top], request: Request, words: Collection[str]) -> Frame:
    """`words` are those of the problem file, some of which may be names of columns."""
    name = request.column or request.key or ""
    may_have_header = request.layout.header is not False
    if name and may_have_header and not is_number(name) and (named := _naming(tops, request, name)):
        return named
    frame = _by_shape(tops, request)
    if request.by_headers and may_have_header and not name:
        frame = _with_used_names(tops, request, frame, words)
    if frame is None:
        key = "sheet" if tops[0].grid.sheet else "delimiter"
        raise Fault("there is no table of numbers in it", f"Check '{key}' and 'skip'.")
    if is_number(name) and not frame.headers and request.layout.header is None:
        return _with_number(tops, frame, name)
    return frame


def _naming(tops: Sequence[Top], request: Request, name: str) -> Frame | None:
    readings = _ranked(tops, request, partial(Top.frame_naming, name=name))
    if not readings:
        return None
    (merit, frame, _), *others = readings
    for other in others:
        is_equal = other.merit._replace(has_rare_sign=merit.has_rare_sign) == merit
        if is_equal and merit.is_split and not (frame.grid.is_spaced or other.frame.grid.is_spaced):
            raise Fault(
                f"the header in row {frame.header_line} can be split at {frame.grid.delimiter!r} "
                f"or at {other.frame.grid.delimiter!r}",
                "Say which with 'delimiter'.",
            )
    return frame


def _by_shape(tops: Sequence[Top], request: Request) -> Frame | None:
    def frame_in(top: Top) -> Frame | None:
        # A comment of the right number of words is too common to label a matrix.
        from_comments = not (request.is_matrix and top.grid.is_spaced)
        return top.frame_by_shape(request.layout.header, from_comments=from_comments)

    readings = _ranked(tops, request, frame_in)
    if not readings:
        return None
    best, *others = readings
    layout, frame = request.layout, best.frame
    if layout.delimiter or (layout.decimal and frame.width > 1):
        return frame
    rivals = [other.merit for other in others if other.merit.is_clean and other.merit.is_regular]
    has_rival = not layout.decimal and any(each.is_split or frame.width > 1 for each in rivals)
    if frame.width == 1:
        # Over one column, a header of several words may be a title, or the names of several.
        is_named = len(headers_in("".join(frame.headers).split())) == 1 or request.by_headers
        if _is_staggered(best.rows) or (not is_named and (has_rival or _has_pairs(best))):
            fix = "If there are more, give 'delimiter', and write n/a in each blank cell. "
            return frame.doubting("it is read as one column", f"{fix}If not, give delimiter: ';'.")
    elif has_rival and frame.grid.delimiter == "," and not best.merit.is_confirmed:
        fix = "Say what they are, by giving ',' as the 'delimiter' or as the 'decimal'."
        # To ask for a second column is to say that the lines are no single numbers.
        if request.column != "2" or " " in best.rows[0].text:
            return frame.doubting("its commas are taken to separate columns", fix)
    return frame


def _is_staggered(rows: Sequence[Row]) -> bool:
    """Whether one row begins only after another has ended."""
    texts = [row.text.expandtabs() for row in rows] or [""]
    return max(len(text) - len(text.lstrip()) for text in texts) > min(map(len, texts))


def _has_pairs(lone: _Reading) -> bool:
    """Whether spaces may stand between cells: wide in the header, or within a number."""
    header = lone.frame.header_row
    rows = [header, *lone.rows] if header else lone.rows
    return any(re.search(r"\S(\t|  )|\d \d", row.text) for row in rows)


def _with_used_names(
    tops: Sequence[Top], request: Request, frame: Frame | None, words: Collection[str]
) -> Frame | None:
    """If the problem uses no name of the likeliest header, another row may be the one meant."""

    def used(cells: Sequence[Cell]) -> list[str]:
        return [text for text in map(text_of, cells) if name_from(text) in words]

    if frame and any(not is_number(name) for name in used(frame.headers)):
        return frame
    rows = (row for top in tops for row in top.rows if not has_numbers(row))
    for name in dict.fromkeys(name for row in rows for name in used(row.cells)):
        for merit, other, _ in _ranked(tops, request, partial(Top.frame_naming, name=name))[:1]:
            if merit.is_clean and merit.is_headed:
                return other
    return frame


def _with_number(tops: Sequence[Top], frame: Frame, name: str) -> Frame:
    """A column was asked for by a number. If the first row has it, is that row a header?"""
    top = next(top for top in tops if top.grid is frame.grid)
    first = top.below(frame.above)[0]
    if not matches(name, first.cells):
        return frame
    headed = top.frame_headed_by(first)
    if not frame.has_column(name):
        return headed
    is_data = all(map(is_number, first.cells))
    if is_data and not (are_whole(first.cells) and are_in_order(first.cells)):
        return frame
    what = "data" if is_data else "the header"
    cause = f"row {first.line} is read as {what}, and has {name} in it"
    return (frame if is_data else headed).doubting(cause, SAY_IF_HEADER)


def _ranked(
    tops: Sequence[Top], request: Request, frame_in: Callable[[Top], Frame | None]
) -> list[_Reading]:
    """From the best. Among equals, the rarer delimiter comes first."""
    readings = [_reading(top, frame, request) for top in tops if (frame := frame_in(top))]
    return sorted(readings, key=lambda reading: reading.merit, reverse=True)


def _reading(top: Top, frame: Frame, request: Request) -> _Reading:
    rows, delimiter = top.below(frame.above), frame.grid.delimiter
    with_digits = [row for row in rows if not row.text or re.search(r"\d", row.text)]
    widths = {len(row.cells) for row in with_digits or rows}
    is_split, is_confirmed = frame.width > 1, _is_confirmed(top, frame)
    is_bare_comma = delimiter == "," and not is_confirmed
    may_group = not (frame.grid.is_spaced or is_bare_comma)
    cells = [cell for row in rows for cell in row.cells if isinstance(cell, str)]
    is_clean = (
        0 < len(with_digits) <= 2 * sum(map(has_numbers, with_digits))
        and not any(_holds_several(cell, may_group) for cell in (*cells, *frame.headers))
        and not (frame.grid.is_spaced and any(cell.endswith((",", ";")) for cell in cells))
        and not (is_bare_comma and request.layout.decimal == "," and '"' not in rows[0].text)
    )
    is_headed = bool(frame.headers) and max(widths, default=0) <= frame.width
    merit = _Merit(
        is_usable=not frame.fault,
        is_clean=is_clean,
        has_rare_sign=is_split and delimiter in ("\t", ";", "|"),
        is_confirmed=is_headed and is_confirmed,
        is_regular=len(widths) == 1,
        is_split=is_split,
        is_headed=is_headed,
    )
    return _Reading(merit, frame, rows)


def _is_confirmed(top: Top, frame: Frame) -> bool:
    """Whether the header is written as the data are. A title or a comment proves nothing."""
    header = next((row for row in top.rows if row.line == frame.header_line), None)
    if header is None or top.is_set_apart(header):
        return False
    if frame.width == 1:
        return not header.is_comment
    if frame.grid.is_spaced:
        return not has_numbers(header)
    return str(frame.grid.delimiter) in header.text


def _holds_several(cell: str, may_group: bool) -> bool:
    """Whether it is numbers with separators between or beside them, as `5 -` and `1,` are."""
    if len(parts := _SEPARATORS.split(cell)) < 2:
        return False
    if "" not in parts and is_number(cell) and (may_group or " " not in cell):
        return False
    return any(map(is_number, parts)) and not any(map(is_word, parts))
