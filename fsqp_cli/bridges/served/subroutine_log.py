"""The log and the `inform` of a Fortran subroutine, in the terms of its own guide."""

from dataclasses import replace

from fsqp_cli.core.events import Detail, Iterate
from fsqp_cli.core.result import Inform, Result
from fsqp_cli.report.log import GuideLog

#: A program may branch or index on `inform`, so each newer code becomes the nearest in its guide.
_DOCUMENTED = {
    Inform.UNBOUNDED: Inform.NO_STEP,
    Inform.TIME_LIMIT: Inform.ITERATION_LIMIT,
    Inform.INTERRUPTED: Inform.ITERATION_LIMIT,
    Inform.UNDEFINED: Inform.NO_FEASIBLE_POINT,
    Inform.EQUALITIES_UNMET: Inform.PENALTY_LIMIT,
}
_STOPPED = "The program set nstop to 0. The point returned is not known to be optimal."


class SubroutineLog(GuideLog):
    """It holds back its ending, so as to print the `inform` that the program gets."""

    def __init__(self, is_fsqpd: bool) -> None:
        super().__init__()
        self.is_fsqpd = is_fsqpd
        if is_fsqpd:
            self.snecv_label = "SCV"

    def detail(self, detail: Detail) -> None:
        if not self.is_fsqpd:
            super().detail(detail)
        elif detail.label not in ("psmu", "trial penalized objective"):
            super().detail(replace(detail, label="p") if detail.label == "P" else detail)

    def finished(self, result: Result, final: Iterate) -> None:
        self.final = final

    def conclude(self, result: Result, was_stopped: bool) -> int:
        if was_stopped and result.inform == Inform.INTERRUPTED:
            result = replace(result, inform=Inform.SOLVED, message=_STOPPED)
        inform = int(self._documented(Inform(result.inform)))
        super().finished(replace(result, inform=inform), self.final)
        return inform

    def _documented(self, inform: Inform) -> Inform:
        inform = _DOCUMENTED.get(inform, inform)
        return Inform.NO_STEP if self.is_fsqpd and inform > Inform.BAD_INPUT else inform
