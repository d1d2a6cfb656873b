"""Calls of the user's costly functions: their budget, and the answers that are already known."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import Options
from fsqp_cli.core.places import Place, did_you_mean, quoted

Answer = NDArray[np.float64]


class OutOfCalls(Exception):
    """The budget is spent."""


class Budget:
    """How many calls a run has made, and may make."""

    def __init__(self) -> None:
        self.spent, self.limit, self.is_open = 0, math.inf, True

    def begin(self, options: Options) -> None:
        self.spent, self.limit, self.is_open = 0, options.max_calls or math.inf, True

    def end(self) -> None:
        """Reporting the run must cost no more calls."""
        self.is_open = False

    def affordable(self, wanted: int) -> int:
        return int(max(min(wanted, self.limit - self.spent), 0))

    def spend(self) -> None:
        if not self.affordable(1):
            raise OutOfCalls
        self.spent += 1


class Declared(NamedTuple):
    """A function that a file uses and does not define."""

    name: str
    arguments: int
    #: None for one number.
    results: int | None
    place: Place

    @property
    def size(self) -> int:
        return self.results or 1


class Call(NamedTuple):
    name: str
    arguments: tuple[float, ...]


#: It makes calls before a deadline on `perf_counter`, and yields each answer as it arrives.
Caller = Callable[[Sequence[Call], float], Iterator[tuple[Call, Answer]]]


class Ledger(Budget):
    """The functions of a file. Each distinct call of a run is made once."""

    def __init__(self, declared: Mapping[str, Declared]) -> None:
        super().__init__()
        self.declared = declared
        self._caller: Caller | None = None
        self._earlier: Mapping[Call, Answer] = {}
        self._known: dict[Call, Answer] = {}
        self._deadline = math.inf

    def supply(self, caller: Caller, earlier: Mapping[Call, Answer] | None = None) -> None:
        """Say how calls are made, and what an earlier run has found."""
        self._caller, self._earlier = caller, earlier or {}

    def check_names(self, supplied: Collection[str]) -> None:
        for name in supplied:
            if name not in self.declared:
                fix = did_you_mean(name, list(self.declared)) or "Declare it under 'functions'."
                raise InputError(f"the problem declares no function {quoted(name)}\n{fix}")
        for name, function in self.declared.items():
            if name not in supplied:
                raise function.place.error(
                    f"the function {quoted(name)} is declared, but not supplied",
                    f"With fsqp solve or trace, add --function {name}=FILE.py:{name} or "
                    f'--program {name}="COMMAND". '
                    f'In Python, write load(path, functions={{"{name}": {name}}}).',
                )

    def begin(self, options: Options) -> None:
        if self._caller is None:
            self.check_names(())
        super().begin(options)
        self._known = {}
        self._deadline = time.perf_counter() + (options.time_limit or math.inf)

    @property
    def used(self) -> int:
        """The distinct calls of this run, with those that an earlier one answered."""
        return len(self._known)

    def has_used(self, call: Call) -> bool:
        return call in self._known

    def fetch(self, calls: Iterable[Call]) -> None:
        """Make those that are new, side by side if the caller can."""
        new = [c for c in dict.fromkeys(calls) if c not in self._known and _is_finite(c)]
        self._known |= {call: self._earlier[call] for call in new if call in self._earlier}
        new = [call for call in new if call not in self._known]
        if not (new and self._caller and self.is_open):
            return
        allowed = new[: self.affordable(len(new))]
        for call, answer in self._caller(allowed, self._deadline):
            self._known[call] = answer
            self.spent += 1
        if len(allowed) < len(new):
            raise OutOfCalls

    def answer(self, call: Call) -> Answer:
        """What a call has given, which is NaN if it has not been made."""
        known = self._known.get(call)
        return np.full(self.declared[call.name].size, np.nan) if known is None else known


def ledger_of(budget: Budget | None) -> Ledger:
    """A problem's own, or an empty one if it declares no functions."""
    return budget if isinstance(budget, Ledger) else Ledger({})


def _is_finite(call: Call) -> bool:
    return all(map(math.isfinite, call.arguments))
