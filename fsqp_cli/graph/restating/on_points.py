"""What intervals and tolerances share: a problem is assembled anew on each set of points."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Rows, changed
from fsqp_cli.core.restatements import Intervals, Points, Restated
from fsqp_cli.graph.assembly import Assembled

# These are empirical.
#: Points are added until they miss less than this share of a case's tolerance.
MARGIN = 0.5
#: A peak or a row may become the worst if it is within this many times what was missed.
NEAR = 4


class OnPoints(Intervals):
    @abstractmethod
    def _assembled(self, points: Points, seeking: bool) -> tuple[Assembled, Rows]:
        """The problem on these points, and the row as written behind each of its own."""

    @cached_property
    def _first(self) -> tuple[Assembled, Rows]:
        return self._assembled(self.first_points, seeking=False)

    def on(self, points: Points, *, seeking: bool = False) -> Restated:
        is_first = points is self.first_points and not seeking
        assembled, origins = self._first if is_first else self._assembled(points, seeking)
        return Restated(assembled.problem, origins, np.zeros(len(origins), bool), self.rows)

    def attached_to(self, written: Assembled) -> Assembled:
        """The problem as written, with this restatement and the kinks that it leaves."""
        first, origins = self._first
        return written._replace(
            problem=changed(written.problem, restatement=self),
            kinked=np.unique(origins[first.kinked]),
            first_kink=first.first_kink,
        )
