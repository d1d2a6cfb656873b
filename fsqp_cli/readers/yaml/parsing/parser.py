"""The grammar of expressions, one method for each level of precedence."""

import math
from collections.abc import Callable

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import label_from, quoted
from fsqp_cli.readers import limits
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.slips import diagnosis
from fsqp_cli.readers.yaml.parsing.syntax import Node
from fsqp_cli.readers.yaml.parsing.tokens import (
    END,
    EXPONENT,
    KEYWORDS,
    LABEL,
    NAME,
    SUPERSCRIPTS,
    Tokens,
    number_value,
)
from fsqp_cli.readers.yaml.parsing.yaml_tree import Scalar

_COMPARISONS = frozenset(("<", "<=", ">", ">=", "==", "!="))
_PRODUCTS = frozenset(("*", "/", "//", "%", "@", ".*", "\\"))
_LOOPS = frozenset(("for", "forall", "∀"))
_SIGNS = {"+": 1.0, "-": -1.0}
_DIGITS = frozenset("0123456789")
_QUOTES = frozenset("'\"")
_CLOSERS = frozenset((")", "]", ","))


def parse(scalar: Scalar, is_dynamic: bool = False) -> Node:
    return Parser(scalar, is_dynamic).whole()


class Parser:
    def __init__(self, scalar: Scalar, is_dynamic: bool = False) -> None:
        """With differential equations, `for all t` needs no interval, and `x[1](t)` is a call."""
        self.tokens, self.is_dynamic = Tokens(scalar), is_dynamic
        self.words = self.tokens.words
        self.at = self.depth = 0
        #: The words seen in conditions and `for` clauses.
        self.steering: set[str] = set()

    def whole(self) -> Node:
        node = self.family()
        if self.words[self.at] != END:
            raise self.unexpected("an operator")
        return node

    def family(self) -> Node:
        start = self.at
        body = self.conditional()
        if self.words[self.at] not in _LOOPS:
            return body
        clauses: list[syntax.Clause] = []
        interval: syntax.Interval | None = None
        while self.words[self.at] in _LOOPS or self.words[self.at] == "if":
            opening, index = self.at, None
            word = self.take()
            # In `for all in 1..n`, 'all' is the index.
            says_all = word == "for" and self.words[self.at] == "all" and self.peek() != "in"
            self.at += says_all
            if word != "if":
                index = self.name()
                is_horizon = self.is_dynamic and self.words[self.at] != "in"
                if is_horizon and (says_all or word != "for") and not interval:
                    ends = syntax.Horizon(self.tokens, opening, self.at)
                    interval = syntax.Interval(self.tokens, opening, self.at, index, ends, ends)
                    continue
                self.expect("in")
            operand = self.steered()
            if index and (says_all or word != "for") and self.is_interval(operand):
                if interval:
                    fix = "Take the others on a grid, as in 'for s in linspace(0, 1, 21)'."
                    raise operand.error("a formula can range over only one whole interval", fix)
                low, high = operand.children()
                interval = syntax.Interval(self.tokens, opening, self.at, index, low, high)
            elif index and (says_all or word != "for") and _hides_interval(operand):
                raise operand.error(
                    "after 'for all', this is neither one interval nor plainly a list",
                    "Write 'for all t in [a, b]'. For values that may all be off at once, "
                    "give the file 'tolerances', as in 'tolerances: {R: 5%}'.",
                )
            elif interval and interval.index in operand.words():
                fix = "Put the limits in the ends of the interval, or write one row for each part."
                raise operand.error(f"a clause cannot depend on {quoted(interval.index)}", fix)
            else:
                clauses.append(syntax.Clause(index, operand))
        return syntax.Family(self.tokens, start, self.at, body, clauses, interval)

    def is_interval(self, operand: Node) -> bool:
        """`for all` over any other set is plain `for`."""
        ends = operand.entries if isinstance(operand, syntax.List) else []
        return len(ends) == 2 and not any(isinstance(end, syntax.Quoted) for end in ends)

    def conditional(self) -> Node:
        start = self.at
        self.descend()
        node = self.disjunction()
        if self.words[self.at] == "if":
            self.at += 1
            condition = self.steered()
            self.expect("else")
            otherwise = self.conditional()
            node = syntax.Conditional(self.tokens, start, self.at, condition, node, otherwise)
        self.depth -= 1
        return node

    def steered(self) -> Node:
        node = self.disjunction()
        self.steering.update(node.words())
        return node

    def disjunction(self) -> Node:
        return self.chain(syntax.Logic, ("or",), self.conjunction)

    def conjunction(self) -> Node:
        return self.chain(syntax.Logic, ("and",), self.negation)

    def negation(self) -> Node:
        start = self.at
        if self.words[start] != "not":
            return self.chain(syntax.Comparison, _COMPARISONS, self.range)
        self.at += 1
        self.descend()
        operand = self.negation()
        self.depth -= 1
        return syntax.Not(self.tokens, start, self.at, operand)

    def range(self) -> Node:
        start = self.at
        first = self.sum()
        if self.words[self.at] != "..":
            return first
        self.at += 1
        last = self.sum()
        return syntax.Range(self.tokens, start, self.at, first, last)

    def sum(self) -> Node:
        start = self.at
        terms, signs = [self.chain(syntax.Product, _PRODUCTS, self.signed)], [1.0]
        while self.words[self.at] in _SIGNS:
            signs.append(_SIGNS[self.take()])
            terms.append(self.chain(syntax.Product, _PRODUCTS, self.signed))
        return syntax.Sum(self.tokens, start, self.at, terms, signs) if terms[1:2] else terms[0]

    def signed(self) -> Node:
        start = self.at
        if self.words[start] not in _SIGNS:
            return self.power()
        sign = 1.0
        while self.words[self.at] in _SIGNS:
            sign *= _SIGNS[self.take()]
        operand = self.power()
        return syntax.Sum(self.tokens, start, self.at, [operand], [sign])

    def power(self) -> Node:
        start = self.at
        base = self.atom()
        while (word := self.words[self.at]) == "'":
            self.at += 1
            base = syntax.Transpose(self.tokens, start, self.at, base)
        if word == "^":
            self.at += 1
            self.descend()
            exponent = self.signed()
            self.depth -= 1
        elif not word.isascii() and EXPONENT.fullmatch(word):
            exponent = self.number(word.translate(SUPERSCRIPTS))
        else:
            return base
        return syntax.Power(self.tokens, start, self.at, base, exponent)

    def atom(self) -> Node:
        start = self.at
        word = self.words[start]
        if word[:1] in _DIGITS or (word[:1] == "." and word[1:2] in _DIGITS):
            return self.number(word)
        if word == "(":
            self.at += 1
            inner = self.family()
            self.close(")", start)
            return inner
        if word == "[":
            entries = self.listed("]")
            return syntax.List(self.tokens, start, self.at, entries)
        if word[:1] in _QUOTES and LABEL.fullmatch(word):
            self.at += 1
            return syntax.Quoted(self.tokens, start, self.at, label_from(word[1:-1]))
        if word == ":" and self.words[start - 1] in ("[", ",") and self.peek() in ("]", ","):
            self.at += 1
            return syntax.Colon(self.tokens, start, self.at)
        name = self.name("a number, a name or '('")
        call = None
        if self.words[self.at] == "(":
            arguments = self.listed(")")
            call = syntax.Call(self.tokens, start, self.at, name, arguments)
        if self.words[self.at] != "[":
            return call or syntax.Name(self.tokens, start, self.at, name)
        indices = []
        while self.words[self.at] == "[":
            indices += self.listed("]")
        if self.is_dynamic and not call and self.words[self.at] == "(":
            arguments = self.listed(")")
            call = syntax.Call(self.tokens, start, self.at, name, arguments)
        return syntax.Index(self.tokens, start, self.at, name, indices, call)

    def number(self, word: str) -> Node:
        value = number_value(word.removesuffix("j"))
        if math.isinf(value):
            raise self.error(f"the number {quoted(word)} is too large", "The largest is 1.8e308.")
        self.at += 1
        kind = syntax.Imaginary if word.endswith("j") else syntax.Number
        return kind(self.tokens, self.at - 1, self.at, value)

    def name(self, expected: str = "a name") -> str:
        word = self.words[self.at]
        if word in KEYWORDS or not NAME.match(word):
            raise self.unexpected(expected)
        self.at += 1
        return word

    def listed(self, closer: str) -> list[Node]:
        opening, entries = self.at, []
        self.at += 1
        while self.words[self.at] != closer:
            # Most entries are one word, such as an index, and need no climb through the levels.
            alone = self.words[self.at] != END and self.words[self.at + 1] in _CLOSERS
            entries.append(self.atom() if alone else self.family())
            if self.words[self.at] != ",":
                break
            self.at += 1
        self.close(closer, opening)
        return entries

    def chain(
        self,
        kind: type[syntax.Chain],
        accepted: frozenset[str] | tuple[str, ...],
        operand: Callable[[], Node],
    ) -> Node:
        start = self.at
        first = operand()
        if self.words[self.at] not in accepted:
            return first
        operands, operators = [first], []
        while self.words[self.at] in accepted:
            operators.append(self.take())
            operands.append(operand())
        return kind(self.tokens, start, self.at, operands, operators)

    def peek(self) -> str:
        """The word after the next."""
        return self.words[self.at + 1]

    def take(self) -> str:
        self.at += 1
        return self.words[self.at - 1]

    def expect(self, word: str) -> None:
        if self.words[self.at] != word:
            raise self.unexpected(f"'{word}'")
        self.at += 1

    def close(self, closer: str, opening: int) -> None:
        if self.words[self.at] == END:
            self.at = opening
            raise self.error(f"this '{self.words[opening]}' is never closed", f"Add '{closer}'.")
        self.expect(closer)

    def descend(self) -> None:
        self.depth += 1
        if self.depth > limits.NESTING.most + 1:
            fault = limits.NESTING.fault()
            raise self.error(fault.cause, fault.fix)

    def unexpected(self, expected: str) -> InputError:
        return self.error(*diagnosis(self.tokens, self.at, expected))

    def error(self, cause: str, fix: str) -> InputError:
        return Node(self.tokens, self.at, self.at).error(cause, fix)


def _hides_interval(operand: Node) -> bool:
    """As `[-a, a]^4` and `2*[0, 1]` do, which would be just two points."""
    is_sum = isinstance(operand, syntax.Sum | syntax.Product | syntax.Power | syntax.Transpose)
    pairs = (
        each for each in operand.walk() if isinstance(each, syntax.List) and len(each.entries) == 2
    )
    return is_sum and any(pairs)
