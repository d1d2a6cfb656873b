"""The supplied functions of one solve, whose calls may go to a cluster."""

from collections.abc import Mapping
from contextlib import ExitStack

from fsqp_cli.simulations.answers import Supplier
from fsqp_cli.simulations.supply import LocalSupply


class Supply(LocalSupply):
    def on_cluster(
        self, scheduler: str, local: Mapping[str, Supplier], stack: ExitStack
    ) -> Mapping[str, Supplier]:
        from fsqp_cli.runs.cluster_calls import calling_on_cluster

        return stack.enter_context(calling_on_cluster(scheduler, local))
