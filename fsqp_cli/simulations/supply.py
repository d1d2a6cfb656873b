"""From the flags to the functions that a problem file only declares."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from fsqp_cli.core.calls import Ledger, ledger_of
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Problem
from fsqp_cli.report.streams import show_warnings
from fsqp_cli.simulations.answers import Supplier

#: How many calls a cluster is given at once, unless --jobs says otherwise.
_ON_CLUSTER = 256


@dataclass(frozen=True)
class LocalSupply:
    functions: Mapping[str, str] = field(default_factory=dict)
    programs: Mapping[str, str] = field(default_factory=dict)
    call_timeout: float | None = None
    evaluations: Path | None = None
    retry_failed: bool = False

    def for_workers(self) -> "LocalSupply":
        if self.evaluations or self.retry_failed:
            raise InputError(
                "--evaluations keeps the calls of one solve, and this command makes many\n"
                "For batch and sweep, --journal keeps the finished rows."
            )
        return LocalSupply(self.functions, self.programs, self.call_timeout)

    def needed_by(self, problem: Problem) -> "LocalSupply":
        """Each problem of a batch takes just the functions that it declares."""
        declared = ledger_of(problem.budget).declared
        functions, programs = (
            {name: text for name, text in given.items() if name in declared}
            for given in (self.functions, self.programs)
        )
        return LocalSupply(functions, programs, self.call_timeout if declared else None)

    def checked(self, problem: Problem) -> Ledger:
        """The problem's functions, if the flags supply just those."""
        ledger = ledger_of(problem.budget)
        if twice := self.functions.keys() & self.programs.keys():
            raise InputError(f"{min(twice)} is given both by --function and by --program")
        ledger.check_names([*self.functions, *self.programs])
        if not ledger.declared and (self.call_timeout or self.evaluations):
            raise InputError("--call-timeout and --evaluations need a problem with 'functions'")
        if self.retry_failed and not self.evaluations:
            raise InputError("--retry-failed needs --evaluations, which names the earlier calls")
        return ledger

    @contextmanager
    def serving(
        self,
        problem: Problem,
        jobs: int | None = None,
        scheduler: str | None = None,
        *,
        is_quiet: bool = False,
    ) -> Iterator[list[str]]:
        """The problem's calls can be made within this, and not after it.

        It gives a list that collects the warnings which it shows.
        """
        shown: list[str] = []

        def warn(warning: str) -> None:
            shown.append(warning)
            show_warnings([] if is_quiet else [warning])

        with ExitStack() as stack:
            if (ledger := self.checked(problem)).declared:
                self._connect(ledger, stack, jobs, scheduler, warn)
                stack.callback(ledger.end)
            yield shown

    def on_cluster(
        self, scheduler: str, local: Mapping[str, Supplier], stack: ExitStack
    ) -> Mapping[str, Supplier]:
        """A worker makes its own calls. Only a command can send them elsewhere."""
        raise NotImplementedError

    def _connect(
        self,
        ledger: Ledger,
        stack: ExitStack,
        jobs: int | None,
        scheduler: str | None,
        warn: Callable[[str], None],
    ) -> None:
        from fsqp_cli.simulations.dispatch import Dispatcher
        from fsqp_cli.simulations.evaluations import Evaluations
        from fsqp_cli.simulations.functions import PythonFunction
        from fsqp_cli.simulations.programs import Program

        declared, timeout = ledger.declared, self.call_timeout
        local: dict[str, Program | PythonFunction] = {}
        for kind, given in ((Program, self.programs), (PythonFunction, self.functions)):
            local |= {k: kind(k, text, declared[k].size, timeout) for k, text in given.items()}
        suppliers: Mapping[str, Supplier] = local
        path = self.evaluations
        record = Evaluations(path, declared, local, timeout, self.retry_failed) if path else None
        if scheduler is None:
            for supplier in local.values():
                supplier.check()
        else:
            suppliers = self.on_cluster(scheduler, local, stack)
        jobs = jobs or (_ON_CLUSTER if scheduler else 1)
        dispatcher = Dispatcher(declared, suppliers, jobs, record, warn)
        stack.callback(dispatcher.close)
        if record:
            stack.callback(record.tell_replayed_failures, ledger, warn)
        ledger.supply(dispatcher, record.earlier if record else None)
