"""The number in a cell, however it is dressed."""

import math
import re
from functools import lru_cache

from fsqp_cli.core.places import label_from

#: A workbook's numbers come as they are, and all else as text.
Cell = str | float

CURRENCY = re.compile(r"(?:US|[ACR])?\$|[€£¥₹₩₽₺₪￥]|USD|EUR|GBP|CHF|JPY")
#: Stands for a formula of a workbook that has no saved value.
UNCALCULATED = "=?"

_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?|(?i:inf|infinity))"
)
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[ '’{other}][0-9]{{3}})+(?:[{decimal}][0-9]*)?")
    for decimal, other in (".,", ",.")
}
_PLAIN_SIGNS = str.maketrans("−–－＋．％０１２３４５６７８９", "---+.%0123456789")
_MONEY = re.compile(rf"([-+]?) *(?:{CURRENCY.pattern}) *(.+)|(.+?) *(?:{CURRENCY.pattern})")
_MISSING = frozenset(
    ("", "-", "--", "–", "—", "?", ".", "na", "n/a", "n.a.", "#n/a", "nan", "null")
)
# A spreadsheet's errors in any language, a formula, or a word for a value that is yet to come.
_PLACEHOLDER = re.compile(
    r"#[^a-z\s#,;]+[!?]|#N/?[AVD]|Err:\d+|=[^=].*|(?i:tb[acd]|n\.?d\.?|pending|unknown|missing|error)"
)
_LONGEST = 400  # No number is longer, and patterns are slow on long text.


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_placeholder(cell: Cell) -> bool:
    """Whether it stands where a number should. Unlike a missing value, it is never dropped."""
    return isinstance(cell, str) and len(cell) <= _LONGEST and bool(_PLACEHOLDER.fullmatch(cell))


def is_word(cell: Cell) -> bool:
    return not (is_missing(cell) or is_number(cell) or is_placeholder(cell))


@lru_cache(maxsize=1 << 16)  # The first rows are looked at many times.
def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def text_of(cell: Cell) -> str:
    return label_from(cell) if isinstance(cell, str) else f"{cell:.15g}"


def number(cell: Cell, decimal: str) -> float | None:
    """Also of `$5`, of `5%`, and of the accountant's `(5)`."""
    if not isinstance(cell, str):
        return cell
    if len(cell) > _LONGEST:
        return None
    if (plain := _plain(cell, decimal)) is not None:
        return plain
    cell = _without_currency(cell.translate(_PLAIN_SIGNS))
    factor = 1.0
    if re.fullmatch(r"\([^-+()]+\)", cell):
        cell, factor = _without_currency(cell[1:-1].strip()), -1.0
    if cell.endswith("%"):
        cell, factor = cell[:-1].rstrip(), factor * 100
    plain = _plain(cell, decimal)
    return None if plain is None else plain / factor


def _without_currency(cell: str) -> str:
    money = _MONEY.fullmatch(cell)
    return "".join(money.groups("")) if money else cell


def _plain(cell: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-0-9{decimal}]", "", cell)
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    if not _NUMBER.fullmatch(cell):
        return None
    value = float(cell.lower().replace("d", "e"))
    return value if math.isfinite(value) or cell[-1].isalpha() else None
