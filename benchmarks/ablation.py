"""Ways to switch off one safeguard at a time, for `dependability.py --ablate`."""

from functools import partial
from unittest.mock import patch

from fsqp_cli.engine import driver
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp import line_search, loop, pauses, phase_one, solver
from fsqp_cli.engine.methods.sqp.correction import corrected_trial
from fsqp_cli.engine.termination.tolerances import Accuracy, Tolerances

_ENDLESS = pauses.Patience(iterations=10**9, per_variable=0, short=0, short_steps=1)


def _off(owner, **replacements):
    return partial(patch.multiple, owner, **replacements)


def _without(recovery, *instead):
    table = {
        condition: [new for old in recoveries for new in (instead if old is recovery else [old])]
        for condition, recoveries in driver.RECOVERIES.items()
    }
    return _off(driver, RECOVERIES=table)


ABLATIONS = {
    "scaling": _off(solver, natural_scaling=lambda model, here, sizes: model.units),
    "patience": _off(pauses, _WITH_PUBLISHED=_ENDLESS, _WITH_CORRECTIONS=_ENDLESS),
    "newton": _off(solver, Newton=solver.Bfgs),
    "correction": _off(line_search, corrected_trial=partial(corrected_trial, corrections=0)),
    "steering": _off(loop, steered_direction=sqp_direction),
    "verification": _off(Tolerances, accuracy=lambda *_: Accuracy.STRICT),
    "saddle": _without(driver.LeaveSaddle),
    "shake": _without(driver.StartNearby),
    "elsewhere": _without(driver.StartElsewhere),
    "plateau": _without(driver.LeavePlateau),
    "restore": _without(driver.Restore, driver.Restart),
    "nudge": _off(phase_one, other_starts=lambda *_: iter(())),
    "pair": _off(phase_one, merge_pairs=lambda *_: False),
}
