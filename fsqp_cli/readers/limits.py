"""How much a problem file may ask for. docs/problem-format.md lists these for users."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Limit
from fsqp_cli.graph.limits import FEWER

FILE_BYTES = Limit(32_000_000, "bytes in a problem file", "Use families, and CSV files for data.")
CSV_BYTES = Limit(100_000_000, "bytes in a file of data")
TABLE_CELLS = Limit(10_000_000, "cells read from one table", "Ask for the columns one by one.")
WORKBOOK_BYTES = Limit(50_000_000, "bytes in an unpacked workbook", "Save the sheet as CSV.")
WORKBOOK_CELLS = Limit(2_000_000, "cells in a sheet", WORKBOOK_BYTES.fix)
LABELS = Limit(1_000_000, "labels in a set", "Use a range, or a vector.")
YAML_DEPTH = Limit(20, "levels of YAML lists and mappings")
YAML_VALUES = Limit(1_000_000, "YAML values", "Use families, and CSV files for data.")
ALIAS_CHARACTERS = Limit(1_000_000, "characters repeated by aliases", "Use definitions instead.")
NESTING = Limit(1_000, "levels of nesting in an expression", "Name its parts as definitions.")
CALL_DEPTH = Limit(
    50_000,
    "nested calls of definitions",
    "A recursive definition needs a case that ends it, as in 'v(k): 0 if k == 0 else v(k-1) + 1'.",
)
DEFINED_DEPTH = Limit(CALL_DEPTH.most, "defined variables inside one another")
CALL_SYMBOLS = Limit(
    2_500_000,
    "symbols in the definitions that are called one at a time",
    "Shorten the recursion, or check that it ends.",
)
OPEN_CALLS = Limit(5_000_000, "unfinished calls for the members of a family", CALL_SYMBOLS.fix)
FAMILY = Limit(5_000_000, "members in one family", FEWER)
MEMBERS = Limit(50_000_000, "members in all families together", FEWER)
MEMBER_SYMBOLS = Limit(2_000_000_000, "symbols in all families, written out", FEWER)

_FRAMES = 600_000
_loading = threading.RLock()


@contextmanager
def room_to_load() -> Iterator[None]:
    """Let trees be walked by plain recursion, however deep, and built without pauses.

    From Python 3.11 a call from Python to Python takes no C stack, so a high recursion limit is
    safe for code that never recurses through a built-in such as `map` or a generator.
    The garbage collector would rescan the growing trees again and again, and find nothing.
    """
    with _loading:
        frames, collecting = sys.getrecursionlimit(), gc.isenabled()
        sys.setrecursionlimit(max(frames, _FRAMES))
        gc.disable()
        try:
            yield
        finally:
            sys.setrecursionlimit(frames)
            if collecting:
                gc.enable()


@contextmanager
def loading() -> Iterator[None]:
    import numpy as np  # The command lists problems without it.

    try:
        with room_to_load(), np.errstate(all="ignore"):
            yield
    except InputError as error:
        # The traceback of a deep recursion is huge, and says nothing that the message does not.
        error.__context__ = None
        raise error.with_traceback(None) from None
