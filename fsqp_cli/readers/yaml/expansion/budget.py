"""The work that expanding a file has taken, held against the limits."""

from fsqp_cli.core.places import Fault, Limit, quoted
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.readers import limits

#: A wide family is expanded a few members at a time, so that temporaries stay about this long.
BATCH = 250_000
# An operand of an array operation stands for this many symbols at each entry, as in `+ x[i]`,
# and setting the operation up takes as long as this many on floats.
_ENTRY_SYMBOLS, _ARRAY_SYMBOLS = 5, 20


class TooWide(Exception):
    """Tells the innermost family or reduction to start again in batches."""

    def __init__(self, total: float) -> None:
        self.total = total


class Budget:
    def __init__(self) -> None:
        self.members = self._member_symbols = self._call_symbols = 0.0
        #: The calls being expanded, outermost first: a definition's name, and its arguments.
        self.open_calls: dict[tuple[object, ...], str] = {}
        #: Whether somebody is ready for `TooWide`.
        self.can_batch = False

    def admit(self, counts: Integers) -> Integers:
        """The number of members in each element, once it is known that there is room for them."""
        total = float(counts.sum(dtype=float))
        self._check_width(total, len(counts))
        self.spend(total, 0)
        if self.can_batch and len(counts) > 1 and total > BATCH:
            raise TooWide(total)
        return counts

    def spend_on_arrays(self, sizes: Integers, operands: int) -> None:
        """Count an operation on arrays, which have this many entries in each element."""
        total = float(sizes.sum(dtype=float))
        self._check_width(total, len(sizes))
        self.spend_in_call(_ARRAY_SYMBOLS)
        if self.can_batch and len(sizes) > 1 and total > BATCH:
            limits.MEMBERS.check(total)
            raise TooWide(total)
        # A whole array is not worked on in batches, so it may stay in memory. Most do not.
        self.spend(total / 2 * (len(sizes) == 1), total * operands * _ENTRY_SYMBOLS)

    def _check_width(self, total: float, elements: int) -> None:
        if not self.can_batch or elements == 1:
            limits.FAMILY.check(total)

    def spend(self, members: float, symbols: float) -> None:
        """Count the members of families, and the symbols that they would take written out."""
        self.members += members
        self._member_symbols += symbols
        limits.MEMBERS.check(self.members)
        limits.MEMBER_SYMBOLS.check(self._member_symbols)

    def spend_in_call(self, symbols: int) -> None:
        """Count work that a definition repeats at each call."""
        if self.open_calls:
            self._call_symbols += symbols
            self.check_calls(limits.CALL_SYMBOLS, self._call_symbols)

    def check_calls(self, limit: Limit, amount: float) -> None:
        if amount > limit.most:
            raise self.endless(limit)

    def endless(self, limit: Limit) -> Fault:
        name = quoted(next(reversed(self.open_calls.values())))
        return Fault(f"the definition {name} never ends, or needs {limit.fault().cause}", limit.fix)
