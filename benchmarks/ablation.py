"""Ways to switch off one safeguard at a time, for `dependability.py --ablate`."""

from functools import partial
from unittest.mock import patch

from fsqp_cli.engine.checks import progress, stationarity

from fsqp_cli.engine import descent, driver, starting
from fsqp_cli.engine.methods.direction import sqp_direction
from fsqp_cli.engine.methods.sqp import loop
from fsqp_cli.engine.methods.sqp.correction import corrected_trial

_ENDLESS = progress.Patience(iterations=10**9, per_variable=0, short=0, short_steps=1)


def _off(owner, **replacements):
    return partial(patch.multiple, owner, **replacements)


def _without(remedy, instead=lambda *_: False):
    table = {
        condition: [instead if each is remedy else each for each in remedies]
        for condition, remedies in driver.REMEDIES.items()
    }
    return _off(driver, REMEDIES=table)


ABLATIONS = {
    "scaling": _off(descent, natural_units=lambda model, here, sizes: model.units),
    "patience": _off(progress, _WITH_PUBLISHED=_ENDLESS, _WITH_GUARDED=_ENDLESS),
    "newton": _off(descent, Newton=descent.Bfgs),
    "correction": _off(loop, corrected_trial=partial(corrected_trial, corrections=0)),
    "steering": _off(loop, steered_direction=sqp_direction),
    "verification": _off(stationarity, gain_is_negligible=lambda *_: True),
    "saddle": _without(driver.leave_saddle),
    "shake": _without(driver.shake),
    "elsewhere": _without(driver.look_elsewhere),
    "plateau": _without(driver.leave_plateau),
    "restore": _without(driver.restore, driver.restart),
    "nudge": _off(starting, other_starts=lambda *_: iter(())),
    "pair": _off(starting, merge_pairs=lambda *_: False),
}
