"""Choosing among the ways to split a file."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

from fsqp_cli.core.places import Fault
from fsqp_cli.readers.tables.cells import Cell, is_number, text_of
from fsqp_cli.readers.tables.frame import Frame
from fsqp_cli.readers.tables.grids import Row
from fsqp_cli.readers.tables.headers import SAY_IF_HEADER, Top
from fsqp_cli.readers.tables.names import matches, name_from
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.tables.rows import has_numbers
from fsqp_cli.readers.tables.units import without_unit

_SEPARATORS = re.compile(r"[\s,;|]+")
_SAY_DELIMITER = "Say how it is written, with 'delimiter' or 'decimal'."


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
    rivals = [other for other in others if other.merit.is_clean and other.merit.is_regular]
    if not request.layout.decimal and any(_is_rival(best, other, request) for other in rivals):
        taken = "separate columns" if best.merit.is_split else "be part of the numbers"
        signs = "commas" if "," in best.rows[0].text else "spaces"
        return best.frame.doubting(f"its {signs} are taken to {taken}", _SAY_DELIMITER)
    return best.frame


def _is_rival(best: _Reading, other: _Reading, request: Request) -> bool:
    """Whether `1,5` could well be read in both ways, with no header to tell which."""
    if not best.merit.is_split:
        may_be_title = " " in without_unit("".join(best.frame.headers))
        return other.merit.is_split and may_be_title and not request.by_headers
    if best.frame.grid.delimiter != "," or best.merit.is_confirmed:
        return False
    if other.merit.is_split:
        return other.frame.grid.is_spaced
    return any(re.fullmatch("0[0-9]+", text_of(row.cells[-1])) for row in best.rows)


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
    if not name.isdecimal() or len(name) > 9 or not 1 <= int(name) <= frame.width:
        return headed
    is_data = all(map(is_number, first.cells))
    cause = (
        f"row {first.line} is read as {'data' if is_data else 'the header'}, and has {name} in it"
    )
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
    """Whether it is numbers with separators between or beside them, as `5 2` and `1,` are."""
    if len(parts := _SEPARATORS.split(cell)) < 2:
        return False
    if "" not in parts and is_number(cell) and (may_group or " " not in cell):
        return False
    return any(parts) and all(is_number(part) for part in parts if part)
