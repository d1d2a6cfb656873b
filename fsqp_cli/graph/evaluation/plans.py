"""What is worked out once for a tape, whatever the values of the parameters."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.graph.elementwise import ONE
from fsqp_cli.graph.evaluation.chain_rule import ChainRule
from fsqp_cli.graph.evaluation.compressed import Compressed, compressed, suits_compression
from fsqp_cli.graph.evaluation.hessians import LONG_SUM, Hessians
from fsqp_cli.graph.evaluation.on_arrays import FirstSlopes, NodeValues
from fsqp_cli.graph.evaluation.on_floats import Floats, FloatWriter
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OPERATIONS

_WIDE = 1000


class Plans:
    """Each is made when it is first needed."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._of_residuals: Plans | None = None
        if tape.size > _WIDE * len(tape.stages):
            # Until it has seen so large a block freed, glibc hands each large temporary back to
            # the system, and a fifth of the time goes on page faults. This touches no memory.
            np.empty(4_000_000)

    @cached_property
    def is_quadratic(self) -> bool:
        return self._tape.is_quadratic()

    @cached_property
    def coefficients(self) -> Integers:
        """The varying edges that do not merely add a constant."""
        return self._tape.varying.compress(self._tape.operands[self._tape.varying] != ONE)

    @cached_property
    def node_values(self) -> NodeValues:
        return NodeValues(self._tape)

    @cached_property
    def first_slopes(self) -> FirstSlopes:
        return FirstSlopes(self._tape)

    @cached_property
    def chain_rule(self) -> ChainRule:
        return ChainRule(self._tape)

    @cached_property
    def hessians(self) -> Hessians:
        tape = self._tape
        if tape.m == 1 or tape.n <= LONG_SUM or not self.chain_rule.is_sparse:
            return Hessians(tape, tape.n)
        return Hessians(tape, int(np.bincount(self.chain_rule.places[0], minlength=1).max()))

    @cached_property
    def compressed(self) -> Compressed | None:
        is_curved = any(OPERATIONS[stage.code].is_curved for stage in self._tape.stages)
        if not is_curved or not suits_compression(self._tape):
            return None
        return compressed(self._tape, self.chain_rule, self.hessians)

    @cached_property
    def on_floats(
        self,
    ) -> tuple[Callable[[Floats, Floats], Floats], Callable[[Floats, Floats], Matrix] | None]:
        writer = FloatWriter(self._tape)
        return writer.values(), writer.gradients()

    @cached_property
    def hessian_on_floats(self) -> Callable[[Floats, Vector, Floats], Matrix] | None:
        return FloatWriter(self._tape).hessian()

    def of_residuals(self, tape: Tape) -> "Plans":
        """A weight of 0 drops its square, so the residuals are not always the same."""
        known = self._of_residuals
        if known is None or not known._fits(tape):
            self._of_residuals = known = Plans(tape)
        return known

    def _fits(self, tape: Tape) -> bool:
        ours = self._tape
        names = "starts", "operands", "varying"
        return (
            ours.stages == tape.stages
            and all(np.array_equal(getattr(ours, name), getattr(tape, name)) for name in names)
            and not np.delete(ours.weights != tape.weights, tape.varying).any()
        )
