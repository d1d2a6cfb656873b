"""Ways to switch off one safeguard at a time, for `dependability.py --ablate`."""

from functools import partial
from unittest.mock import patch

from fsqp_cli.core.result import Inform
from fsqp_cli.engine import descent as course
from fsqp_cli.engine import driver as supervisor
from fsqp_cli.engine import starting
from fsqp_cli.engine.checks import progress as watchdog
from fsqp_cli.engine.checks import stationarity as verification
from fsqp_cli.engine.descent import Course
from fsqp_cli.engine.iterations.guarded import loop as stepping
from fsqp_cli.engine.iterations.guarded.correction import corrected_trial
from fsqp_cli.engine.iterations.published.directions import sqp_direction
from fsqp_cli.engine.iterations.updates import damped_bfgs, nonlinear_gradient

_restart = Course.restart
_ENDLESS = watchdog.Patience(iterations=10**9, per_variable=0, short=0, short_steps=1)


def _plain_bfgs(state, d0, step, is_guess):
    change = nonlinear_gradient(step.there, d0) - nonlinear_gradient(state.here, d0)
    return damped_bfgs(state.H, step.there.x - state.here.x, change)


def _off(owner, **replacements):
    return partial(patch.multiple, owner, **replacements)


ABLATIONS = {
    "scaling": _off(course, natural_units=lambda model, here, sizes: model.units),
    "watchdog": _off(watchdog, _WITH_PUBLISHED=_ENDLESS, _WITH_GUARDED=_ENDLESS),
    "measured-hessian": _off(Course, restart=lambda self, here, H=None: _restart(self, here)),
    "bending": _off(stepping, corrected_trial=partial(corrected_trial, corrections=0)),
    "steering": _off(stepping, steered_direction=sqp_direction),
    "sized-bfgs": _off(stepping, sized_bfgs=_plain_bfgs),
    "verification": _off(verification, gain_is_negligible=lambda *_: True),
    "saddle": _off(supervisor, leave_saddle=lambda *_: False),
    "shake": _off(supervisor, shake=lambda *_: False),
    "plateau": _off(supervisor, look_beyond_plateau=lambda *_: Inform.SOLVED),
    "restore": _off(supervisor, restore=lambda at, leg: at.restart(at.state.here)),
    "nudge": _off(starting, nudges=lambda *_: iter(())),
    "pair": _off(starting, merge_pairs=lambda *_: False),
}
