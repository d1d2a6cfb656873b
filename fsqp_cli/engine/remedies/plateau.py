"""A long step can land where variables have no effect. Try again, once, with short steps."""

import numpy as np

from fsqp_cli.engine.checks.diagnosis import Diagnosis
from fsqp_cli.engine.descent import Descent
from fsqp_cli.engine.starting import feasible_point_near

_CAUTIOUS_REACH = 0.1
#: A variable is idle if it moves the objective by less than the first share of what the run has
#: gained. That is suspect if its slope at the start promised more than the second.
_NO_EFFECT, _PROMISED = 1e-7, 1e-5


def leave_plateau(descent: Descent, diagnosis: Diagnosis) -> bool:
    run, start, steepest = descent.run, descent.start, descent.sizes.steepest
    plateau, here = run.latest, diagnosis.second_order
    if descent.minimum or not (plateau and here):
        return False
    gained = abs(start.F - plateau.F)
    influence = here.curvature.influence * plateau.model.units.f
    dead = influence < _NO_EFFECT * min(abs(plateau.F), gained)
    if dead.any() and steepest.any():
        dead &= steepest * np.abs(plateau.x - start.x) > _PROMISED * gained
    if not dead.any():
        return False
    descent.minimum, descent.reach, descent.idle = plateau, _CAUTIOUS_REACH, 0
    if not descent.restart_at(feasible_point_near(run, np.where(dead, start.x, plateau.x))):
        return False
    descent.announce("plateau", "moved variables with no effect back to their start")
    return True
