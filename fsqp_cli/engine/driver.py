"""The default run of either method: iterate, diagnose the point reached, and recover or stop."""

from fsqp_cli.core.findings import Findings, Verified
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.method import Method
from fsqp_cli.engine.recovery.base import Recovery
from fsqp_cli.engine.recovery.flat_variables import LeavePlateau
from fsqp_cli.engine.recovery.multistart import StartElsewhere, StartNearby
from fsqp_cli.engine.recovery.negative_curvature import LeaveSaddle
from fsqp_cli.engine.recovery.restart import Polish, RefineDerivatives, Restart, Restore, Resume
from fsqp_cli.engine.termination.diagnosis import Condition, diagnose
from fsqp_cli.engine.termination.divergence import endless
from fsqp_cli.engine.termination.monitor import Monitor

#: Tried in order, until one returns True for having moved the run on.
RECOVERIES: dict[Condition, tuple[type[Recovery], ...]] = {
    Condition.UNDER_WAY: (Resume,),
    Condition.UNFINISHED: (RefineDerivatives, StartElsewhere, Restart, StartNearby),
    Condition.STALLED: (LeaveSaddle, StartElsewhere, Restart, StartNearby),
    Condition.OFF_EQUALITIES: (Restore,),
    Condition.WRONG_GRADIENT: (),
    Condition.MINIMUM: (Polish, LeavePlateau),
    Condition.STATIONARY: (LeaveSaddle, StartElsewhere, Polish, LeavePlateau),
    Condition.DEGENERATE: (
        *(RefineDerivatives, LeaveSaddle, StartNearby, StartElsewhere),
        *(Polish, LeavePlateau),
    ),
}


def minimise(method: Method) -> tuple[Inform, Findings]:
    """It raises Stop if phase 1 fails. The run's history has the point to return."""
    method.find_feasible_point()
    monitor = Monitor(method)
    plateau = LeavePlateau(monitor)
    recoveries: dict[type[Recovery], Recovery] = {LeavePlateau: plateau}

    def recovery(kind: type[Recovery]) -> Recovery:
        return recoveries.get(kind) or recoveries.setdefault(kind, kind(monitor))

    try:
        while True:
            cycle = monitor.run_cycle()
            diagnosis = diagnose(method, cycle, method.measure(cycle))
            if not any(recovery(kind)(diagnosis) for kind in RECOVERIES[diagnosis.condition]):
                break
        inform, accuracy = diagnosis.inform, diagnosis.accuracy
        is_checked = diagnosis.found.is_strict or diagnosis.found.local is not None
        verified = Verified(accuracy.value, is_checked) if accuracy else Verified()
    except Stop as stop:
        inform, verified = stop.inform, Verified()
    inform, findings = plateau.concluded(inform, Findings(verified, runaway=monitor.diverging))
    if inform == Inform.SOLVED:
        x, d = method.run.latest.x, method.run.latest.d
        findings.runaway = [] if d is None or method.is_convex else endless(x, method.run.origin, d)
    return inform, findings
