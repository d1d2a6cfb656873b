"""Ways to switch off one safeguard at a time, for `dependability.py --ablate`."""

from functools import partial
from unittest.mock import patch

import numpy as np

from fsqp_cli.engine.directions import sqp_direction
from fsqp_cli.engine.safeguards import starting, stepping, supervisor, verification, watchdog
from fsqp_cli.engine.safeguards.bending import corrected_trial
from fsqp_cli.engine.safeguards.supervisor import Supervisor
from fsqp_cli.engine.updates import damped_bfgs, nonlinear_gradient
from fsqp_cli.result import Inform

_restart = Supervisor.restart
_ENDLESS = watchdog.Patience(iterations=10**9, per_variable=0, short=0, short_steps=1)


def _plain_bfgs(state, d0, step, is_guess):
    change = nonlinear_gradient(step.there, d0) - nonlinear_gradient(state.here, d0)
    return damped_bfgs(state.H, step.there.x - state.here.x, change)


def _off(owner, **replacements):
    return partial(patch.multiple, owner, **replacements)


ABLATIONS = {
    "scaling": _off(supervisor, natural_units=lambda model, here, sizes: model.units),
    "early-scaling": _off(supervisor, _BADLY_SCALED=np.inf),
    "watchdog": _off(watchdog, _WITH_PUBLISHED=_ENDLESS, _WITH_GUARDED=_ENDLESS),
    "measured-hessian": _off(Supervisor, restart=lambda self, here, H=None: _restart(self, here)),
    "bending": _off(stepping, corrected_trial=partial(corrected_trial, corrections=0)),
    "steering": _off(stepping, steered_direction=sqp_direction),
    "sized-bfgs": _off(stepping, sized_bfgs=_plain_bfgs),
    "verification": _off(verification, gain_is_negligible=lambda *_: True),
    "forces": _off(verification, forces_cancel=lambda *_: False),
    "saddles": _off(supervisor, lower_point_nearby=lambda *_: None),
    "shakes": _off(Supervisor, shake=lambda self: False),
    "plateaus": _off(Supervisor, look_beyond_plateau=lambda self: Inform.SOLVED),
    "restoration": _off(Supervisor, restore=lambda self, leg: self.restart(self.state.here)),
    "nudges": _off(starting, nudges=lambda problem, x: iter(())),
    "pairs": _off(starting, merge_pairs=lambda *_: False),
}
