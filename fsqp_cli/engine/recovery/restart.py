"""The recoveries whose work is the method's own. What is shared is when they apply."""

import numpy as np

from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.recovery.base import Recovery
from fsqp_cli.engine.termination.diagnosis import Condition, Diagnosis

#: This many idle cycles in a row show that restarting does not help. Empirical.
MOST_IDLE = 3
#: Equalities that miss by less than this multiple of epseqn are not called infeasible. Empirical.
_NEARLY_MET = 100


class Restart(Recovery):
    def __call__(self, diagnosis: Diagnosis) -> bool:
        most = MOST_IDLE - self.run.is_wasteful
        return diagnosis.cycle.idle < most and self.method.restart(diagnosis.cycle)


class Resume(Recovery):
    def __call__(self, diagnosis: Diagnosis) -> bool:
        if self.method.resume():
            self.monitor.idle = 0
        return True


class RefineDerivatives(Recovery):
    def __call__(self, diagnosis: Diagnosis) -> bool:
        cycle, is_degenerate = diagnosis.cycle, diagnosis.condition == Condition.DEGENERATE
        if not self.method.refine_derivatives(cycle, is_degenerate):
            return False
        self.monitor.idle = 0
        return self.method.restart(cycle._replace(idle=0))


class Restore(Recovery):
    """Feasibility restoration. Its failure is the only ground for calling equalities infeasible."""

    def __call__(self, diagnosis: Diagnosis) -> bool:
        run = self.run
        run.announce("restore", "reduced the violation of the equalities by least squares")
        if self.method.restore():
            return True
        snecv = np.abs(self.method.equalities()[0]).sum()
        if run.best is None and snecv > _NEARLY_MET * run.options.epseqn:
            raise Stop(Inform.EQUALITIES_UNMET)
        return False


class Polish(Recovery):
    def __call__(self, diagnosis: Diagnosis) -> bool:
        return not self.method.polish() and Resume(self.monitor)(diagnosis)
