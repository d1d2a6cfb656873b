"""Starting the guarded iteration afresh, where the last cycle ended."""

from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.sqp.hessians import Newton
from fsqp_cli.engine.termination.diagnosis import Diagnosis

#: So many cycles in a row that gain nothing show that restarting does not help.
_MOST_IDLE = 3


def restart(descent: Descent, diagnosis: Diagnosis) -> bool:
    if descent.idle >= _MOST_IDLE:
        return False
    descent.announce("restart", "restarted in natural units, with the curvature measured")
    # The last try does without the measurement, which a kink or noise may have spoilt.
    here = diagnosis.second_order if descent.idle < _MOST_IDLE - 1 else None
    # Where Newton's steps have not got there, those of BFGS may.
    has_failed = isinstance(descent.hessian, Newton) and (descent.idle > 0 or diagnosis.was_slow)
    descent.restart(
        descent.state.here, here.curvature.H if here else None, descent.idle < 2 and not has_failed
    )
    return True


def carry_on(descent: Descent, diagnosis: Diagnosis) -> bool:
    descent.announce("restart", "restarted in natural units")
    descent.restart(descent.state.here, diagnosis.H)
    return True


def suit_noise(descent: Descent, diagnosis: Diagnosis) -> bool:
    descent.announce("noise", "measured the noise, and chose difference steps to suit it")
    if not descent.soundings:
        # What the first gradient said of the variables' sizes may have been noise too.
        descent.forget_start()
    descent.soundings, descent.idle = descent.soundings + 1, 0
    descent.restart(descent.state.here)
    return True
