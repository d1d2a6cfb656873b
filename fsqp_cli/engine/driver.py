"""The default run: iterate, examine the point reached, and apply a remedy or stop."""

from collections.abc import Callable

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.sqp.phase_one import find_start
from fsqp_cli.engine.methods.sqp.restoration import restore
from fsqp_cli.engine.recovery.flat_variables import leave_plateau
from fsqp_cli.engine.recovery.multistart import look_elsewhere, shake
from fsqp_cli.engine.recovery.negative_curvature import leave_saddle
from fsqp_cli.engine.recovery.restart import carry_on, restart, suit_noise
from fsqp_cli.engine.termination.diagnosis import Condition, Diagnosis, examine
from fsqp_cli.engine.termination.monitor import run_cycle

#: Tried in order, until one returns True for having moved the run on.
REMEDIES: dict[Condition, tuple[Callable[[Descent, Diagnosis], bool], ...]] = {
    Condition.UNFINISHED: (look_elsewhere, restart, shake),
    Condition.STALLED: (leave_saddle, look_elsewhere, restart, shake),
    Condition.OFF_EQUALITIES: (restore,),
    Condition.WRONG_GRADIENT: (),
    Condition.NOISY: (suit_noise,),
    Condition.UNDER_WAY: (carry_on,),
    Condition.MINIMUM: (leave_plateau,),
    Condition.STATIONARY: (leave_saddle, look_elsewhere, leave_plateau),
    Condition.DEGENERATE: (leave_saddle, shake, look_elsewhere, leave_plateau),
}


def solve_guarded(run: Run) -> Inform:
    descent = Descent(run, find_start(run))
    try:
        while True:
            diagnosis = examine(descent, run_cycle(descent))
            if not any(remedy(descent, diagnosis) for remedy in REMEDIES[diagnosis.condition]):
                return descent.concluded(diagnosis.verdict)
    except Stop as stop:
        return descent.concluded(stop.inform)
