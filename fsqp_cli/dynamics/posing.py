"""From a guess of the states' course to the problem that the engine is given."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector, changed
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.collocation import Collocation, Units
from fsqp_cli.dynamics.mesh import Course
from fsqp_cli.dynamics.problem import Simulated
from fsqp_cli.dynamics.scaling import row_units, scales, sizes_of
from fsqp_cli.dynamics.starts import fits
from fsqp_cli.engine.evaluation.model import Breakdown, Stop
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.methods.interior import projection

# These are empirical.
#: A state is scaled afresh if its size has changed by this factor.
_RESCALED = 8
_PROJECTION_STEPS = 30


@dataclass
class Poser:
    problem: Problem
    simulated: Simulated
    options: Options

    def posed(self, course: Course, units: Units) -> tuple[Collocation, Problem]:
        collocation = self.simulated.collocation(course.mesh, units)
        inner = collocation.started(self.problem, course)
        if self.options.absolute:
            inner = changed(inner, absolute=np.ones(inner.objectives.count, bool))
        return collocation, changed(inner, scale=scales(collocation, self.problem, inner.start))

    def _plain(self, sizes: Vector) -> Units:
        return Units(sizes, np.ones(len(self.simulated.user_rows.nodes)))

    def first_units(self, course: Course, sizes: Vector) -> Units:
        collocation, inner = self.posed(course, self._plain(sizes))
        assert inner.scale is not None
        return Units(sizes, row_units(collocation, inner.start, inner.scale))

    def in_order(self, guesses: list[tuple[Course, Vector]]) -> list[tuple[Course, Vector]]:
        """Left alone, an unstable system falls far from where its controls could hold it.

        So the last guess goes first if its objective is much the better.
        """
        if not (self.simulated.controls and self.problem.objectives.count and len(guesses) > 1):
            return guesses
        last, first = (self._objective(*guesses[k]) for k in (-1, 0))
        return [guesses[-1], *guesses[:-1]] if last < first - abs(first) / 2 else guesses

    def _objective(self, course: Course, sizes: Vector) -> float:
        collocation = self.simulated.collocation(course.mesh, self._plain(sizes))
        inner = collocation.problem
        values = inner.objectives.values(collocation.point(course))
        return float(inner.terms(values).max())

    def projected(self, check: Check, deadline: float) -> tuple[Collocation, Vector] | None:
        """A point near the one checked that is feasible on a finer mesh."""
        if not fits(self.simulated.system, len(mesh := check.finer_mesh())):
            return None
        collocation, inner = self.posed(check.course.on(mesh), rescaled(check))
        seconds = self.options.time_limit and max(deadline - time.perf_counter(), 1e-9)
        run = Run(inner, replace(self.options, time_limit=seconds), ())
        with suppress(Breakdown, Stop):
            for record in islice(projection.projected(run, inner.start), _PROJECTION_STEPS):
                run.effort.check_clock()
                if record.phase == 2:
                    return collocation, record.x
        return None


def rescaled(check: Check) -> Units:
    collocation, old = check.collocation, check.collocation.sizes
    new = sizes_of(collocation.system, check.course.states, old)
    has_changed = (new > _RESCALED * old) | (old > _RESCALED * new)
    return collocation.units._replace(states=np.where(has_changed, new, old))
