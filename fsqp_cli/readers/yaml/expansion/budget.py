"""The work that expanding a file has taken, held against the limits."""

from fsqp_cli.core.places import Fault, Limit, quoted
from fsqp_cli.readers import limits


class Budget:
    def __init__(self) -> None:
        self.members = self._member_symbols = self._call_symbols = 0.0
        #: The calls being expanded, outermost first: a definition's name, and its arguments.
        self.open_calls: dict[tuple[object, ...], str] = {}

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
