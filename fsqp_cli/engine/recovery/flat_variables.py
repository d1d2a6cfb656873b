"""Getting off a plateau, where some variables have no effect, or else saying which they are."""

from collections.abc import Iterator

import numpy as np

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.engine.linalg.slopes import row_norms
from fsqp_cli.engine.methods.sqp.curvature.analysis import Curvature
from fsqp_cli.engine.methods.sqp.descent import Descent
from fsqp_cli.engine.methods.sqp.loop import USUAL_REACH
from fsqp_cli.engine.methods.sqp.phase_one import feasible_point_near
from fsqp_cli.engine.methods.state import State
from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.thresholds import CANCELLED

_CAUTIOUS_REACH = 0.1
#: A variable has no effect if it moves the objective by less than the first share of its size.
#: It has lost one if its slope at the start promised more than the second. The third is plain.
_NO_EFFECT, _PROMISED, _PLAIN = 1e-7, 1e-5, 1e-3
#: A true plateau is flat for at least this share of a variable's size.
_NARROWEST = 0.1
#: So many variables are scanned alone, over so many powers of ten each way, and so many descents
#: may follow.
_MOST_SCANNED, _DECADES, _MOST_DESCENTS = 6, 15, 4
#: How far a variable is let off its bound for a scan, as a share of its size.
_RELEASE = 1e-3

#: How much higher the merit is at a point, and the point.
Rise = tuple[float, Vector]


def leave_plateau(descent: Descent, diagnosis: Diagnosis) -> bool:
    run, here = descent.run, diagnosis.second_order
    if not (run.latest and (here or descent.minimum)):
        return False
    gained, unit = abs(descent.start.F - descent.F), descent.state.model.units.f
    # So small a gain means either a large constant, or no more than a dimple in a plateau.
    is_slight = gained <= _NO_EFFECT * abs(descent.F)
    if descent.minimum is None or descent.is_below(run.latest, descent.minimum):
        size, flat = min(abs(descent.F), gained or np.inf) / unit, np.zeros(run.problem.n, bool)
        flat = named = _without_effect(descent.state, here.curvature, size) if here else flat
        if here and is_slight and not descent.minimum:
            size = abs(descent.F) / unit
            flat = _without_effect(descent.state, here.curvature, size)
        is_still_on_it = is_slight and descent.minimum is not None
        if not (flat.any() or is_still_on_it):
            return False
        descent.minimum = run.latest._replace(undetermined=np.flatnonzero(named).tolist())
        if here and not is_still_on_it:
            descent.ways_off = _ways_off(descent, descent.state, flat, here.curvature.sizes, size)
    for x, reach in descent.ways_off if descent.plateaus < _MOST_DESCENTS else ():
        descent.reach, descent.idle = reach, 0
        if descent.restart_at(feasible_point_near(run, x)):
            descent.plateaus += 1
            descent.announce("plateau", "moved variables with no effect to where they have one")
            return True
    return False


def _without_effect(state: State, curvature: Curvature, size: float) -> Mask:
    """The variables that no derivative, no equality and no short step depends on."""
    flat, model, x = curvature.influence <= _NO_EFFECT * size, state.model, state.here.x
    if flat.any():
        ties = np.abs(np.concatenate((state.J[model.ni :], model.problem.E))) * curvature.sizes
        flat &= ~(ties > _NO_EFFECT * row_norms(ties)[:, None]).any(axis=0)
    for i in np.flatnonzero(flat):
        step = _NARROWEST * curvature.sizes * (np.arange(len(x)) == i)
        rises = [rise for y in (x + step, x - step) if (rise := _rise(state, y)) is not None]
        flat[i] = bool(rises) and max(map(abs, rises)) <= _NO_EFFECT * size
    return flat


def _ways_off(
    descent: Descent, state: State, flat: Mask, sizes: Vector, size: float
) -> Iterator[tuple[Vector, float]]:
    """Points to descend from, in the user's units, each with the reach of its steps."""
    units, x, start = state.model.units, state.here.x, descent.start
    promised = descent.sizes.steepest * np.abs(x * units.x - start.x)
    lost = flat & (promised > _PROMISED * abs(start.F - state.here.F * units.f))
    # A long step may have led here from the start, where they had an effect.
    if not descent.plateaus and (lost.any() or not descent.sizes.steepest.any()):
        back = np.where(lost if lost.any() else flat, start.x, x * units.x)
        yield from [(back, _CAUTIOUS_REACH)] * bool(np.any(back != x * units.x))
    found = sorted(_effects(state, flat, sizes, size), key=lambda each: each[0])
    yield from ((y * units.x, USUAL_REACH) for _, y in found)


def _effects(state: State, flat: Mask, sizes: Vector, size: float) -> Iterator[Rise]:
    """Points at which the flat variables have an effect, each alone and then all together."""
    x, groups = state.here.x, [np.arange(len(flat)) == i for i in np.flatnonzero(flat)]
    # A variable on a bound may be what switches the others off, as a weight of 0 does.
    is_held = ~flat & ((state.lower == 0) != (state.upper == 0))
    released = _RELEASE * sizes * state.off_bounds * is_held
    for group in groups[:_MOST_SCANNED] + [flat] * (len(groups) > 1):
        base = np.where(group & (np.abs(x) <= CANCELLED * sizes), sizes * state.off_bounds, x)
        found = _scan(state, base, group, size)
        yield from found or _scan(state, np.where(group, -base, base), group, size)
        if is_held.any():
            yield from (each for each in _scan(state, base + released, group, size) if each[0] < 0)


def _scan(state: State, base: Vector, group: Mask, size: float) -> list[Rise]:
    return [each for factor in (0.1, 10.0) for each in _best(state, base, group, factor, size)]


def _best(state: State, base: Vector, group: Mask, factor: float, size: float) -> list[Rise]:
    """The best point at which the group has an effect, as it is multiplied again and again."""

    def effects() -> Iterator[Rise]:
        last = base
        for power in range(1, _DECADES + 1):
            y = state.model.polytope.clip(np.where(group, base * factor**power, base))
            rise = _rise(state, y) if np.any(y != last) else None
            if rise is not None and abs(rise) > _NO_EFFECT * size:
                yield rise, y
            last = y

    found = list(effects())
    first, lower = found[:3], [each for each in found if each[0] < 0]
    # Where the effect is only to raise the objective, other variables may yet turn it to account.
    plain = [each for each in first if each[0] > _PLAIN * size]
    return [min(lower, key=lambda each: each[0])] if lower else plain[:1] or first[-1:]


def _rise(state: State, y: Vector) -> float | None:
    """How much higher the merit is at y. None if y is the iterate, infeasible or undefined."""
    model = state.model
    model.effort.check_clock()
    y = model.polytope.clip(y)
    point = model.point(y) if np.any(y != state.here.x) and model.polytope.holds(y) else None
    return point and state.merit(point) - state.merit(state.here.point)
