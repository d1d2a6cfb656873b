"""The lines of a text `.nl` file, and the ten that head it."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from fsqp_cli.core.places import Document, Fault, Place, quoted
from fsqp_cli.graph.limits import ROWS, VARIABLES

WRITE_AGAIN = "Write the file again from the model."
NOT_FINITE = ("this number must be finite", "Check the model's data.")
COMPLEMENTARITY = (
    "fsqp cannot solve complementarity constraints",
    "Write them as smooth inequalities (Pyomo's mpec.simple_nonlinear), or use an MPEC solver.",
)
IMPORTED = (
    "fsqp cannot call imported functions",
    "Write them as algebra in the model, or pass Python functions to fsqp_cli.minimize.",
)
LOGICAL = (
    "fsqp cannot solve logical constraints",
    "Solve each case as a model of its own, or use a mixed-integer solver.",
)
SOS = (
    "fsqp cannot solve SOS constraints, which piecewise-linear terms also need",
    "Use smooth functions in their place, or a mixed-integer solver.",
)

_COMMENT = re.compile("#.*")
_WHOLE = re.compile("[0-9]{1,18}")


@dataclass(frozen=True, slots=True)
class Line(Place):
    document: Document
    #: From 0.
    number: int

    def position(self) -> tuple[Document, int]:
        text = self.document.text
        return self.document, len(text) - len(text.split("\n", self.number)[-1])


class Lines:
    """A cursor over the lines, without their comments. A Fault belongs to the line last taken."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self._lines = _COMMENT.sub("", document.text.rstrip()).split("\n")
        self.at = -1

    @property
    def place(self) -> Line:
        return Line(self.document, max(self.at, 0))

    @property
    def ended(self) -> bool:
        return self.at + 1 == len(self._lines)

    def take(self) -> str:
        try:
            line = self._lines[self.at + 1]
        except IndexError:
            raise Fault("the file ends too early", WRITE_AGAIN) from None
        self.at += 1
        return line.strip()

    def pair(self, size: int) -> tuple[int, float]:
        """A line that holds an index below `size`, and a finite number."""
        index, number = fields(self.take(), 2)
        return index_below(size, index), finite_number(number)


class Discrete(NamedTuple):
    """The counts that tell which variables are integers. Each kind of variable ends with them."""

    place: Line
    #: The nonlinear variables come first, and these say where their three kinds end.
    in_both: int
    in_constraints: int
    in_objectives: int
    #: The linear binaries and integers, which come last, and the integers of those three kinds.
    counts: list[int]


class Header(NamedTuple):
    #: The words after the count on the first line, which the `.sol` file repeats.
    options: list[int]
    #: The real number that follows them if the second is 3.
    tolerance: float | None
    variables: int
    constraints: int
    objectives: int
    #: How many linear terms the J and the G segments hold.
    terms: dict[str, int]
    defined: int
    discrete: Discrete


def read_header(lines: Lines) -> Header:
    options, tolerance = _options(lines.take())
    n, m, objectives, *more = _counts(lines, 3)
    _refuse_any(more[2:3], LOGICAL)
    if not n:
        raise Fault("the problem has no variables")
    VARIABLES.check(n)
    ROWS.check(m + objectives)
    _refuse_any(_counts(lines, 2)[2:4], COMPLEMENTARITY)
    _counts(lines, 2)  # Network constraints, which are read like any others.
    in_constraints, in_objectives, in_both, *_ = *_counts(lines, 2), 0
    _refuse_any(_counts(lines, 2)[1:2], IMPORTED)
    counts = [*_counts(lines, 2), 0, 0, 0][:5]
    discrete = Discrete(lines.place, in_both, in_constraints, in_objectives, counts)
    terms = dict(zip("JG", _counts(lines, 2), strict=False))
    _counts(lines, 2)  # The lengths of names.
    return Header(options, tolerance, n, m, objectives, terms, sum(_counts(lines, 5)), discrete)


def _options(line: str) -> tuple[list[int], float | None]:
    if not line.startswith("g"):
        raise Fault("this is not a .nl file, whose first line is like 'g3 1 1 0'")
    first, *words = line[1:].split() or ["0"]
    count = whole_number(first)
    options = [whole_number(word) for word in words[:count]]
    has_tolerance = options[1:2] == [3]
    if len(words) < count + has_tolerance:
        raise Fault("this line has fewer options than it announces", WRITE_AGAIN)
    return options, finite_number(words[count]) if has_tolerance else None


def _counts(lines: Lines, least: int) -> list[int]:
    words = lines.take().split()
    if len(words) < least:
        raise Fault(f"this line of the header needs at least {least} numbers", WRITE_AGAIN)
    return [whole_number(word) for word in words]


def _refuse_any(counts: list[int], refusal: tuple[str, str]) -> None:
    if any(counts):
        raise Fault(*refusal)


def fields(text: str, count: int) -> list[str]:
    words = text.split()
    if len(words) != count:
        raise Fault(f"expected {count} fields on this line, but found {len(words)}", WRITE_AGAIN)
    return words


def whole_number(word: str) -> int:
    if not _WHOLE.fullmatch(word):
        raise Fault(f"expected a whole number, but found {quoted(word)}", WRITE_AGAIN)
    return int(word)


def index_below(size: int, word: str) -> int:
    index = whole_number(word)
    if index >= size:
        raise Fault(f"the index {index} is beyond the {size} that the header counts", WRITE_AGAIN)
    return index


def real_number(word: str) -> float:
    try:
        number = math.nan if "_" in word else float(word)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise Fault(f"expected a number, but found {quoted(word)}", "Check the model's data.")
    return number


def finite_number(word: str) -> float:
    number = real_number(word)
    if math.isinf(number):
        raise Fault(*NOT_FINITE)
    return number
