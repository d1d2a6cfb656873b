"""Warnings about text that is valid, but probably does not say what its author meant."""

import re
from collections.abc import Iterator
from itertools import pairwise

from fsqp_cli.core.places import Spot, shortened
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.tokens import NUMBER
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT
from fsqp_cli.readers.yaml.parsing.yaml_tree import Items, Scalar, Value

_SPACED_NUMBERS = re.compile(rf"[-+]?{NUMBER.pattern}(?: +[-+]{NUMBER.pattern})+")
_LAST_WHOLE_NUMBER = re.compile(r"(?<![\w.^])[0-9]{1,20}$")
_FOR_ALL = frozenset(("all", "forall", "∀"))
_LINE_WITH_DASH = re.compile(r"\n *(-)")


def about_constants(value: Items) -> Iterator[str]:
    scalars = [item for item in value.items if isinstance(item, Scalar)]
    if value.flow and len(scalars) == len(value.items) and _has_decimal_commas(scalars):
        cause = "each comma in this list separates two numbers, even without a space after it"
        yield value.message(cause, DECIMAL_POINT)
    spaced = next((item for item in scalars if _SPACED_NUMBERS.fullmatch(item.text)), None)
    if spaced:
        yield spaced.message("these numbers are added up", "Separate entries with commas.")


def _has_decimal_commas(scalars: list[Scalar]) -> bool:
    """Whether a list looks like `[1,5, 2,5]`."""
    if any("." in item.text for item in scalars):
        return False
    tight = [item.follows_digit_and_comma and item.text.isdigit() for item in scalars[1:]]
    return any(tight) and not all(tight) and not any(a and b for a, b in pairwise(tight))


def about_objectives(value: Value) -> Iterator[str]:
    if comma := _comma_in_number(value):
        yield comma.message("this comma separates two objectives", DECIMAL_POINT)
    dashed = value.items if isinstance(value, Items) and not value.flow else []
    if len(dashed) == 1 and isinstance(dashed[0], Scalar):
        cause = "this dash starts a list of one objective; it is not a minus sign"
        yield value.message(cause, "Remove it. For a minus sign, leave out the space after it.")


def about_constraint(node: syntax.Node) -> Iterator[str]:
    """A dash that is indented too far joins two constraints into one `L <= A <= U`."""
    body = node.body if isinstance(node, syntax.Family) else node
    if not isinstance(body, syntax.Comparison) or len(body.operators) != 2:
        return
    middle = body.operands[1]
    if "-" not in middle.words()[1:]:
        return
    (document, start), (_, stop) = middle.position(), middle.tokens.position(middle.stop)
    if dash := _LINE_WITH_DASH.search(document.text, start, stop):
        yield Spot(document, dash.start(1)).message(
            "this dash is a minus sign that continues the constraint above",
            "To start a new constraint, line up its '- ' with the others. "
            "To continue one, end the line above with the minus sign.",
        )


def about_formula(root: syntax.Node) -> Iterator[str]:
    words = root.tokens.words
    if "%" in words:
        yield from _percentages(root)
    if "%" in root.tokens.scalar.text:
        yield from _signed_after_percentage(root)
    if "in" in words and (("in", "[") in pairwise(words) or not _FOR_ALL.isdisjoint(words)):
        yield from _two_points(root)


def _percentages(root: syntax.Node) -> Iterator[str]:
    """Remainders that are spaced like percentages, as in `rate% + 1` or `5%-fee`."""
    words = root.tokens.words
    for at, space_before, space_after in root.tokens.spaced("%"):
        hugs = not space_before and space_after
        if NUMBER.fullmatch(words[at - 1]):
            is_doubtful = hugs or (words[at + 1] == "-" and (space_after or not space_before))
        else:
            is_doubtful = words[at + 1] == "+" or (words[at + 1] == "-" and hugs)
        if is_doubtful:
            yield syntax.Node(root.tokens, at, at).message(
                "this % is read as a remainder, not as a percentage",
                "For a percentage, divide by 100. For a remainder, write 'a % (b)'.",
            )
            return


def _signed_after_percentage(root: syntax.Node) -> Iterator[str]:
    """`7% -2` is spaced like the remainder by -2."""
    words = root.tokens.words
    signs = [(sign, *place) for sign in "+-" for place in root.tokens.spaced(sign)]
    for sign, at, space_before, space_after in signs:
        if space_before and not space_after and words[at - 1][1:].endswith("%"):
            yield syntax.Node(root.tokens, at - 1, at).message(
                "this % is read as a percentage, not as a remainder",
                f"For a percentage, write '7% {sign} 2'. For a remainder, write '7 % ({sign}2)'.",
            )
            return


def _two_points(root: syntax.Node) -> Iterator[str]:
    """`for t in [0, 1]` looks like an interval, unless t picks components."""
    for family in root.walk():
        for clause in family.clauses if isinstance(family, syntax.Family) else ():
            points = clause.operand
            is_pair = isinstance(points, syntax.List) and len(points.entries) == 2
            says_all = points.start > 2 and root.tokens.words[points.start - 3] in _FOR_ALL
            if clause.index is None or not (is_pair or says_all):
                continue
            subscripts = (node for node in family.walk() if isinstance(node, syntax.Index))
            is_index = any(clause.index in node.words()[1:] for node in subscripts)
            if is_index or any(isinstance(end, syntax.Quoted) for end in points.children()):
                continue
            if is_pair:
                yield points.message(
                    "this is a list of two points, not an interval",
                    f"For the whole interval, write 'for all {clause.index} in "
                    f"{shortened(points.spelling())}'. For two points, write linspace(a, b, 2).",
                )
            elif not isinstance(points, syntax.Call):
                yield points.message(
                    "these are separate points, not an interval",
                    f"For a whole interval, write 'for all {clause.index} in [a, b]'. "
                    "For the points, write just 'for'.",
                )


def _comma_in_number(value: Value) -> Spot | None:
    """The comma of `[0,5*y]`, at which YAML starts another entry."""
    items = value.items if isinstance(value, Items) else []
    for a, b in pairwise(item for item in items if isinstance(item, Scalar)):
        if b.follows_digit_and_comma and _LAST_WHOLE_NUMBER.search(a.text):
            return Spot(b.document, b.offset - 1)
    return None
