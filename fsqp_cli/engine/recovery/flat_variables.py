"""Getting off a plateau, where some variables have no effect, or else saying which they are."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from fsqp_cli.core.findings import Findings, Verified
from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.core.result import Inform
from fsqp_cli.core.sparse import nonzeros_of, summed
from fsqp_cli.engine.method import LocalModel, Method
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.recovery.base import Recovery
from fsqp_cli.engine.recovery.negative_curvature import off_bounds
from fsqp_cli.engine.termination.diagnosis import Diagnosis
from fsqp_cli.engine.thresholds import CANCELLED, LEAST_DECREASE, ROUNDING, WEAK

# These are empirical. tests/engine/test_curvature.py depends on them.
#: A variable has no effect if it moves the objective by less than this fraction.
_NO_EFFECT = 1e-7
#: It has lost an effect if its first slope predicted this fraction of the decrease.
_LOST_EFFECT = 1e-5
#: A rise by this fraction of the objective is a plain effect.
_PLAIN_EFFECT = 1e-3
#: A true plateau is flat for at least this fraction of a variable's size.
_NARROWEST = 0.1
#: Beyond this many, variables are tested for that in groups.
_MOST_TESTED = 20
#: This many variables are scanned alone.
_MOST_SCANNED = 6
#: A scan covers this many powers of ten each way.
_DECADES = 15
_MOST_DESCENTS = 4
#: How far a variable is let off its bound for a scan, as a fraction of its size.
_RELEASE = 1e-3

#: How much higher the merit is at a point, and the point.
Rise = tuple[float, Vector]


class LeavePlateau(Recovery):
    #: A minimum that has been verified, and then left in the hope of a lower one.
    minimum: tuple[Record, Findings] | None = None
    descents = 0
    #: Points to descend from, and whether to take short steps from each.
    starts: Iterator[tuple[Vector, bool]] = iter(())

    def __call__(self, diagnosis: Diagnosis) -> bool:
        if not (diagnosis.found.local or self.minimum):
            return False
        is_new = self.minimum is None or self._is_below(self.run.latest, self.minimum[0])
        if is_new and not self._is_on_plateau(diagnosis):
            return False
        for x, is_cautious in self.starts if self.descents < _MOST_DESCENTS else ():
            if self.method.move_to(x, is_cautious):
                self.descents, self.monitor.idle = self.descents + 1, 0
                self.run.announce(
                    "plateau", "moved variables with no effect to where they have one"
                )
                return True
        return False

    def concluded(self, inform: Inform, findings: Findings) -> tuple[Inform, Findings]:
        """A minimum that was left stands, unless a lower point has been found."""
        if self.minimum is None or inform == Inform.UNBOUNDED:
            return inform, findings
        if self._is_below(self.run.answer(inform), self.minimum[0]):
            return inform, findings
        self.run.latest, findings = self.minimum
        return Inform.SOLVED, findings

    def _is_below(self, point: Record, other: Record) -> bool:
        margin = LEAST_DECREASE * self.method.tolerances.magnitude(self.method.F)
        margin += ROUNDING * abs(other.F) + self.method.noise
        return point.is_feasible and other.F - margin > point.F

    def _is_on_plateau(self, diagnosis: Diagnosis) -> bool:
        """If it is, keep this minimum, and plan the ways off it."""
        method, local, latest = self.method, diagnosis.found.local, self.run.latest
        gained = abs(method.tolerances.first - latest.F)
        # So small a gain means either a large constant, or no more than a dimple in a plateau.
        is_slight = gained <= _NO_EFFECT * abs(latest.F)
        is_still_on_it = is_slight and self.minimum is not None
        flat = named = np.zeros(len(latest.x), bool)
        if local:
            size = min(max(abs(latest.F), local.value), gained or np.inf)  # F may have underflowed.
            plateau = _Plateau(copy(method), latest.x, local, size)
            flat = named = plateau.without_effect()
            if is_slight and not self.minimum:
                plateau.size = abs(latest.F)
                flat = plateau.without_effect()
            if flat.any() and not (is_still_on_it or method.is_convex):
                self.starts = plateau.ways_off(flat, may_go_back=not self.descents)
        if flat.any() or is_still_on_it:
            verified = Verified(diagnosis.accuracy and diagnosis.accuracy.value, True)
            self.minimum = latest, Findings(verified, undetermined=np.flatnonzero(named).tolist())
        return bool(flat.any()) or is_still_on_it


class _Plateau:
    """The surroundings of a minimum x, at which the objective has this size."""

    def __init__(self, method: Method, x: Vector, local: LocalModel, size: float) -> None:
        self.method, self.problem, self.x, self.size = method, method.run.problem, x, size
        self.sizes, self.influence = local.sizes, local.influence

    def without_effect(self) -> Mask:
        """The variables that no derivative, no equality and no short step depends on."""
        flat = self.influence <= _NO_EFFECT * self.size
        if not flat.any():
            return flat
        for rows, columns, values in (self.method.equalities()[1], nonzeros_of(self.problem.E)):
            terms = np.abs(values) * self.sizes[columns]
            lengths = np.sqrt(summed(rows, terms**2, 0))
            flat[columns[terms > _NO_EFFECT * lengths[rows]]] = False
        if self.method.is_convex:
            return flat  # Its second derivatives tell all.
        candidates = np.flatnonzero(flat)
        for group in np.array_split(candidates, min(len(candidates), _MOST_TESTED) or 1):
            step = np.zeros(len(flat))
            step[group] = _NARROWEST * self.sizes[group]
            rises = [r for y in (self.x + step, self.x - step) if (r := self._rise(y)) is not None]
            flat[group] = bool(rises) and max(map(abs, rises)) <= _NO_EFFECT * self.size
        return flat

    def ways_off(self, flat: Mask, may_go_back: bool) -> Iterator[tuple[Vector, bool]]:
        method, x, start = self.method, self.x, self.method.first_x
        predicted = method.first_slopes * np.abs(x - start)
        lost = flat & (predicted > _LOST_EFFECT * abs(method.tolerances.first - method.F))
        # A long step may have led here from the start, where they had an effect.
        if may_go_back and (lost.any() or not method.first_slopes.any()):
            back = np.where(lost if lost.any() else flat, start, x)
            yield from [(back, True)] * bool(np.any(back != x))
        for rise, y in sorted(self._effects(flat), key=lambda each: each[0]):
            is_known = self._was_tried(rise)
            method.run.descents.append(rise)
            if not is_known:
                yield y, False

    def _was_tried(self, rise: float) -> bool:
        """By the solve that this one repeats, which found the same merit there."""
        warm = self.method.run.warm
        if not (warm and self.method.tolerances.is_repeat and rise > 0):
            return False
        rises = warm.vector("descents")
        return rises is not None and bool(np.isclose(rises, rise, rtol=WEAK, atol=0).any())

    def _effects(self, flat: Mask) -> Iterator[Rise]:
        """Points at which the flat variables have an effect, each alone and then all together."""
        x, problem, inward = self.x, self.problem, self.sizes * off_bounds(self.problem, self.x)
        groups = [np.arange(len(flat)) == i for i in np.flatnonzero(flat)[:_MOST_SCANNED]]
        # A variable on a bound may be what switches the others off, as a weight of 0 does.
        is_held = ~flat & ((x == problem.lower) != (x == problem.upper))
        for group in groups + [flat] * (len(groups) > 1):
            base = np.where(group & (np.abs(x) <= CANCELLED * self.sizes), inward, x)
            yield from self._scan(base, group) or self._scan(np.where(group, -base, base), group)
            if is_held.any():
                released = self._scan(base + _RELEASE * inward * is_held, group)
                yield from (each for each in released if each[0] < 0)

    def _scan(self, base: Vector, group: Mask) -> list[Rise]:
        return [each for factor in (0.1, 10.0) for each in self._best(base, group, factor)]

    def _best(self, base: Vector, group: Mask, factor: float) -> list[Rise]:
        """The best point at which the group has an effect, as it is multiplied again and again."""
        found, last = list[Rise](), self.x
        for power in range(int(factor < 1), _DECADES + 1):
            y = self._clipped(np.where(group, base * factor**power, base))
            rise = self._rise(y) if np.any(y != last) else None
            if rise is not None and abs(rise) > _NO_EFFECT * self.size:
                found.append((rise, y))
            last = y
        first, lower = found[:3], [each for each in found if each[0] < 0]
        # Where the effect only raises the objective, other variables may yet turn it to account.
        plain = [each for each in first if each[0] > _PLAIN_EFFECT * self.size]
        return [min(lower, key=lambda each: each[0])] if lower else plain[:1] or first[-1:]

    def _clipped(self, y: Vector) -> Vector:
        return np.minimum(np.maximum(y, self.problem.lower), self.problem.upper)

    def _rise(self, y: Vector) -> float | None:
        self.method.run.effort.check_clock()
        y = self._clipped(y)
        return self.method.rise_to(y) if np.any(y != self.x) else None
