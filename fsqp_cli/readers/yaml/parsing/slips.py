"""Guessing what the author meant where an expression breaks the grammar."""

import re

from fsqp_cli.core.places import quoted, shortened
from fsqp_cli.readers.tables.units import is_unit
from fsqp_cli.readers.yaml.parsing.tokens import (
    END,
    EXPONENT,
    KEYWORDS,
    NAME,
    NUMBER,
    Tokens,
    number_value,
)
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT

ZIP = "Combine the vectors whole, as in sum(a*b), or index both: 'a[i]*b[i] for i in 1..len(a)'."
_MEMBERSHIP = (
    "'in' belongs to a 'for' clause. Loop over the smaller set, compare labels with == and !=, "
    "or write a range of values as 'a <= x <= b'."
)
_RANGE = "Write a range as 1..n."
_QUOTES = "Close the quotes around a label. For a transpose, put ' straight after the array."
_FILE_SUFFIXES = ("csv", "tsv", "txt", "dat", "xlsx", "xlsm", "xls")
_UNITS = "Numbers have no units: leave {} out, or put it in a '#' comment."
#: The functions that papers write without brackets.
_WRITTEN_BARE = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "ln")
_RAISED_FUNCTION = re.compile(rf"\b({'|'.join(_WRITTEN_BARE)}) (?:\^ \S+|{EXPONENT.pattern})$")
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3}
_PREFIXES |= {"k": 3, "K": 3, "M": 6, "Meg": 6, "meg": 6, "G": 9}
#: As in `4.7k`, `4k7` and `100nF`.
_PREFIXED = re.compile(r"([Mm]eg|[fpnuµμmkKMG])(?:([0-9]{1,3})|[FHVAWNsmΩ]|Hz|Pa|[Oo]hm)?")
_FIXES = {
    "|": "Write abs(x) for |x|, norm(v) for ||v||, and 'or' between conditions.",
    "&": "Write 'and' between conditions, and give each constraint its own entry.",
    "!": "Write factorial(n) for n!, and 'not' before a condition.",
    "?": "Write a choice as 'A if CONDITION else B'.",
    ":": "Write a range as 1..n, and a slice as x[2..n], with both ends. ':' alone takes all.",
    "...": _RANGE,
    "…": _RANGE,
    ";": "Separate entries with commas, and give each constraint its own entry.",
    "{": "Group with (...), and index with [...].",
    "√": "Write sqrt(x).",
    "∑": "Write sum(x[i] for i in 1..n).",
    "°": "Angles are in radians: multiply degrees by pi/180.",
    "\\": "LaTeX is not understood: write a/b, sqrt(x) and sin(x).",
    "[": "Only a name can take an index. Name the array under 'definitions'.",
    "$": "Write the number without its currency sign.",
    "#": "Put a space before the '#' of a comment, outside any quotes or '>-' block.",
    "=<": "Write '<='.",
    "=>": "Write '>='.",
    ")": "Check that the brackets pair up.",
    "]": "Check that the brackets pair up.",
} | dict.fromkeys("\"'", _QUOTES)


def diagnosis(tokens: Tokens, at: int, expected: str) -> tuple[str, str]:
    """The cause and the likely fix, when a token is not what the grammar expected."""
    words = tokens.words
    before, word = words[at - 1] if at else END, words[at]
    after = words[at + 1] if word != END else END
    found = "the end of the expression" if word == END else quoted(word)
    cause = f"expected {expected}, but found {found}"
    if len(words) > 2 and words[-3] == "." and words[-2].lower() in _FILE_SUFFIXES:
        return "a file's name is not a formula", _file_fix(tokens)
    if expected == "'in'" and "zip" in words[at:]:
        return cause, ZIP
    if "all" in words[max(at - 5, 0) : at] and (expected == "'in'" or word == ","):
        return cause, "Write an interval as 'for all t in [a, b]'."
    if before == "\\":
        return cause, _FIXES[before]
    if before == "%":
        return cause, "Only a number can be a percentage, as in 5%. Divide anything else by 100."
    if expected == "'in'":
        return cause, "Write a family as 'x[i] for i in 1..n', with one 'for' for each index."
    if word == "in" and words[max(at - 2, 0)] == ",":
        return cause, "Give each index its own 'for': '... for i in 1..n for j in 1..m'."
    if expected == "'else'" and word in (END, "for", ")"):
        return cause, "Write 'A if CONDITION else B'. A filter goes after its 'for' clause."
    if word == "," and NUMBER.fullmatch(before) and NUMBER.fullmatch(after):
        return "a comma inside a number", f"{DECIMAL_POINT} A list needs [...]."
    if word == "," and after in ("for", "forall", "∀"):
        return cause, "Leave out the comma."
    if before == ".." and word in ("]", ","):
        return cause, "Give a slice both its ends, as in x[2..len(x)]."
    if "in" in (word, after) and word in ("in", "not"):
        return cause, _MEMBERSHIP
    if word == ",":
        return cause, "Put a list in [...], and give each objective or constraint its own entry."
    if word == "." and after == "T":
        return cause, "Write the transpose as A'."
    if word == "." and NAME.match(before) and NAME.match(after):
        dotted = quoted(f"{before}.{after}")
        return f"{dotted} is not a name here", f"Write just {quoted(after)}, without a module."
    if word.lower() in KEYWORDS and word not in KEYWORDS:
        return cause, f"Write '{word.lower()}' in lower case."
    if _ends_operand(before) and _starts_operand(word):
        return _missing_operator(tokens, at)
    return cause, _FIXES.get(word, "")


def _file_fix(tokens: Tokens) -> str:
    file = shortened(tokens.scalar.text.strip(), 80)
    kind = "xlsx" if tokens.words[-2].lower().startswith("xls") else "csv"
    return (
        f"Write {{{kind}: {file}}} for the whole table, "
        f"or {{{kind}: {file}, column: NAME}} for one column."
    )


def _missing_operator(tokens: Tokens, at: int) -> tuple[str, str]:
    before, word = tokens.words[at - 1 : at + 1]
    cause = f"an operator is missing between {quoted(before)} and {quoted(word)}"
    document, offset = tokens.position(at)
    if not document.text[:offset].rpartition("\n")[2].strip():
        return cause, "This line continues the one above. Start each entry of a list with '- '."
    opened = next((w for w in reversed(tokens.words[:at]) if w in ("(", ")", "[", "]")), "")
    if opened == "[" and NAME.match(before) and before[0].isupper() and len(before) > 1:
        return cause, 'Put a label in quotes, as in x["New Brook"].'
    if before in _WRITTEN_BARE:
        return cause, f"Put the argument in brackets: {before}(...)."
    if called := _RAISED_FUNCTION.search(" ".join(tokens.words[max(at - 3, 0) : at])):
        return cause, f"Put the power after the argument: {called[1]}(...)^2."
    if NUMBER.fullmatch(before) and (NUMBER.fullmatch(word) or word.startswith("_")):
        return cause, "Write a number without separators, and a list as [1, 2, 3]."
    if word in ("where", "when", "with"):
        return cause, "Write a family as 'x[i] for i in 1..n if i != 3'."
    if word == "(" or not _is_value(before):
        return cause, "To multiply, put '*' between them."
    is_tight = NUMBER.fullmatch(before) and not document.text[offset - 1].isspace()
    if is_tight and (prefixed := _PREFIXED.fullmatch(word)):
        digits = f"{before}.{prefixed[2]}" if prefixed[2] and before.isdigit() else before
        number = f"{number_value(digits) * 10.0 ** _PREFIXES[prefixed[1]]:.12g}"
        return cause, f"If that is a prefix, write {number}. To multiply, write '{before}*{word}'."
    if is_tight and word == "i":
        return cause, f"To multiply, write '{before}*i'. For an imaginary number, write {before}j."
    product = f"write '{shortened(before)}*{shortened(word)}'."
    if NUMBER.fullmatch(before) and is_unit(word) and document.text[offset - 1].isspace():
        return cause, f"{_UNITS.format(quoted(word))} If it is a name of yours, {product}"
    return cause, f"To multiply, {product}"


def _starts_operand(word: str) -> bool:
    return word == "(" or _is_value(word)


def _ends_operand(word: str) -> bool:
    return word in (")", "]", "'") or word[-1:].isdigit() or _is_value(word)


def _is_value(word: str) -> bool:
    return word not in KEYWORDS and bool(NAME.match(word) or NUMBER.match(word))
