"""The caller's four routines, called in an order that suits those which cache."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fsqp_cli.bridges.calling_sequence import Arguments, read_counts
from fsqp_cli.bridges.served.frames import Asked, Caller, Frame, Sent
from fsqp_cli.core.events import Iterate, Listener, StopRun
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.result import Inform, Result

Answer = Vector | str


class Routines(Listener):
    """A gradient is asked for only where the values were last asked for, with no call elsewhere.

    The published method does so by its nature, and old gradient routines reuse what the value
    routines left behind. The safeguards do not, so the values are asked for again if need be.
    """

    def __init__(self, caller: Caller, frames: list[Frame]) -> None:
        self.caller = caller
        self.arguments = Arguments._make(map(self._argument, frames))
        #: Whether the caller has asked for the run to end, and whether it has a point to end at.
        self.wants_stop = self._can_stop = False
        #: The x of the latest call, the values asked for there, and the groups that they complete.
        self._point = b""
        self._values: dict[tuple[Asked, int], Answer] = {}
        self._complete = 0

    def value(self, routine: Asked, x: Vector, j: int) -> Answer:
        if x.tobytes() != self._point:
            self._point, self._values, self._complete = x.tobytes(), {}, 0
        if (routine, j) not in self._values:
            self._values[routine, j] = self._call(routine, x, j)
        return self._values[routine, j]

    def gradient(self, routine: Asked, x: Vector, j: int) -> Answer:
        of = Asked.OBJ if routine == Asked.GRADOB else Asked.CONSTR
        for k, (owner, group) in enumerate(self._groups):
            if owner == of and j in group:
                self.evaluate(x, groups=k + 1)
        value = self.value(of, x, j)
        if not (isinstance(value, str) or np.isfinite(value).all()):
            return np.full(len(x), np.nan)  # The routine has left nothing to build on.
        return self._call(routine, x, j)

    def evaluate(self, x: Vector, groups: int | None = None) -> None:
        """Have the routines last called at x, for the first few groups of functions or for all."""
        done = self._complete if x.tobytes() == self._point else 0
        for k, (routine, group) in enumerate(self._groups[done:groups], start=done + 1):
            for j in group:
                self.value(routine, x, j)
            self._complete = k

    def iterate(self, iterate: Iterate) -> None:
        """A stop counts as success, so it waits for the first feasible iterate."""
        self._can_stop = iterate.phase == 2
        self._stop_if_asked()

    def reviewed(self, result: Result, final: Iterate) -> Result:
        """Programs go on to print what their routines left in COMMON, as results for this x."""
        self._can_stop = False
        if result.inform == Inform.SOLVED:
            self.evaluate(result.x)
        return result

    def _stop_if_asked(self) -> None:
        if self.wants_stop and self._can_stop:
            raise StopRun

    @cached_property
    def _groups(self) -> list[tuple[Asked, range]]:
        """The nonlinear functions. A gradient may rest on its own group and on those before it."""
        counts = read_counts(self.arguments)
        groups = [(Asked.CONSTR, group) for group in counts.nonlinear]
        return [each for each in (*groups, (Asked.OBJ, range(1, counts.nf + 1))) if each[1]]

    def _argument(self, frame: Frame) -> Answer | Callable[[Vector, int], Answer]:
        if frame.kind != Sent.FUNCTION:
            return frame.value
        routine = Asked(frame.tag)
        return partial(self.value if routine <= Asked.CONSTR else self.gradient, routine)

    def _call(self, routine: Asked, x: Vector, j: int) -> Answer:
        self.caller.send(routine, j, x)
        while (answer := self.caller.receive()).kind == Sent.STOP:
            self.wants_stop = True
        self._stop_if_asked()
        return answer.value
