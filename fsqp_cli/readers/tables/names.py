"""Matching the names in a problem file to the headers of a table."""

import re
from collections.abc import Callable, Sequence

from fsqp_cli.core.places import label_from
from fsqp_cli.readers.tables.cells import Cell, text_of
from fsqp_cli.readers.tables.units import without_unit


def name_from(header: str) -> str:
    """A name for formulas: `Unit cost ($)` gives `Unit_cost`."""
    return "_".join(re.findall(r"\w+", without_unit(header)))


#: What a header can be called, from the strictest.
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, without_unit, name_from)


def matches(name: str, cells: Sequence[Cell]) -> list[int]:
    return closest(name, cells)[1]


def closest(name: str, cells: Sequence[Cell]) -> tuple[int, list[int]]:
    """How loosely the name matches, and which cells. Case counts first: `T` is `T (K)`, not `t`."""
    texts = [text_of(cell) for cell in cells]
    wanted = label_from(name)
    wanted = wanted if wanted in texts else wanted.lstrip("# ") or wanted
    ways = [(case, spelt) for case in (str, str.casefold) for spelt in _SPELLINGS]
    for looseness, (case, spelt) in enumerate(ways):
        if found := [i for i, text in enumerate(texts) if case(spelt(text)) == case(wanted)]:
            return looseness, found
    return len(ways), []
