"""What went wrong when YAML reads mathematics differently from its author."""

import re

import yaml

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Document, Spot
from fsqp_cli.readers import limits

DECIMAL_POINT = "Write decimals with a point, as in 1.5, and no separator between thousands."
_QUOTE_IT = (
    "Inside [...] or {...}, put quotes around an expression that holds a comma or a bracket."
)
_COMMENT = "this is not a YAML comment", "Start a comment with '#'."

# What the faulty line looks like, the cause and the fix. The caret goes to the group.
_TRAPS = (
    (r"^\s*(%)", *_COMMENT),
    (r"^ *(\t)", "YAML does not allow a tab in indentation", "Indent with spaces."),
    (r"^\s*-(\t)", "YAML does not allow a tab after a dash", "Use a space."),
    (
        r"^[^#]*?: +(-) ",
        "YAML reads '- ' as the start of a list",
        "Write the minus sign without a space after it, or put quotes around the expression.",
    ),
    (
        r"(?::|^\s*-) +(\|)[^|]+\|",
        "YAML reads '|' as the start of a block",
        "Write abs(x) for |x|.",
    ),
    (r"^\s*([–—−•]) ", "this is not the dash that starts a list entry", "Type a plain '-'."),
    (r"^\s*\w+(:)[^\s:]", "this colon does not end a key", "Put a space after it."),
    (r"^\s*\w+ *(=) *[^=\s][^:]*$", "YAML does not assign with '='", "Write 'name: value'."),
)


def check_flow_scalar(text: str, document: Document, end: int) -> None:
    """Refuse the first half of an expression that a comma has cut in two."""
    if "(" in text and text.count("(") > text.count(")") and document.text[end : end + 1] == ",":
        raise Spot(document, end).error("YAML splits the expression at this comma", _QUOTE_IT)


def explained(error: yaml.MarkedYAMLError, document: Document) -> InputError:
    text, problem, context = document.text, error.problem or "", error.context or ""
    mark = error.problem_mark
    if error.context_mark and ("simple key" in context or "quoted scalar" in context):
        mark = error.context_mark
    offset = mark.index if mark else 0
    if "nesting" in problem:
        fault = limits.YAML_DEPTH.fault()
        return Spot(document, offset).error(fault.cause, fault.fix)
    if comment := re.search(r"^ *(//|/\*)", text, re.MULTILINE):
        return Spot(document, comment.start(1)).error(*_COMMENT)
    if "flow" in context:
        if text[offset : offset + 1] in ("[", "{") or re.match(r"\w\[", text[offset - 1 :]):
            return Spot(document, offset).error("YAML takes this bracket as its own", _QUOTE_IT)
        if error.context_mark and "node" not in context:
            return Spot(document, error.context_mark.index).error(
                f"YAML cannot find the end of this bracket ({problem})",
                f"Close it, and separate its entries with commas. {_QUOTE_IT}",
            )
    start = text.rfind("\n", 0, offset) + 1
    line = text[start : start + 500].partition("\n")[0]
    for pattern, cause, fix in _TRAPS:
        if match := re.search(pattern, line):
            return Spot(document, start + match.start(1)).error(cause, fix)
    return Spot(document, offset).error(f"not valid YAML: {problem}", _advice(problem, context))


def _advice(problem: str, context: str) -> str:
    if "quoted scalar" in context:
        return "Close the quote. For a backslash, use single quotes."
    if "mapping values" in problem:
        return (
            "Check the indentation, and that the line above has ': ' after its key. "
            "Put quotes around text that holds ': '."
        )
    if "simple key" in context:
        return "Write 'key: value'. Indent a line that continues an expression further."
    if "block" in context:
        return "Line up the entries of each list or mapping, and indent a continued line further."
    return "Put quotes around a value that starts with a special character."
