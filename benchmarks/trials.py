"""A problem file as a solver is given it, perhaps disguised, and the judgement of an answer."""

import zlib
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import solvers

from fsqp_cli.engine.evaluation.model import Units
from fsqp_cli.engine.rewrites.units import in_units
from fsqp_cli.readers.bundled import SUITES, bundled_problems, suite
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate

TOLERANCE = 1e-6
CASES = Path(__file__).parents[1] / "tests" / "cases"


def problem_files(name):
    """The files of a bundled suite, of `cases` or of a folder; or one problem."""
    if name in SUITES:
        return suite(name)
    path = CASES if name == "cases" else bundled_problems().get(name, Path(name))
    return sorted(path.glob("*.yaml")) if path.is_dir() else [path]


class Trial:
    """`disguise` is empty, or with seed N, `unitsN` (other units), `movedN` or `farN` (starts)."""

    def __init__(self, path, disguise="", parameters=None):
        self.name, self.source, self.parameters = path.stem, locate(path), parameters
        compiled = compile_source(self.source, parameters)
        self.original, self.expected = compiled.problem, None if parameters else compiled.expected
        # The cases include tiny objectives, so they are judged relative to their own size.
        self.least_size = 0 if path.parent.name == "cases" else 1
        # These sets hold saddles and plateaus at which IPOPT would stop too.
        self.may_be_unlisted = path.parent.name not in ("cases", "hard")
        self.disguise(disguise)

    def disguise(self, disguise):
        problem = self.original
        random = np.random.default_rng(zlib.crc32(f"{self.name} {disguise}".encode()))
        rows = problem.inequalities.count + problem.equalities.count
        self.units = Units(np.ones(problem.n), 1.0, np.ones(rows))
        if disguise.startswith("units"):
            x_unit = 10 ** random.uniform(-3, 3, problem.n)
            self.units = self.units._replace(x=x_unit, f=random.choice((1e-6, 1e6)))
            problem = replace(in_units(problem, self.units), start=problem.start / x_unit)
        elif disguise.startswith("moved"):
            reach = 0.2 * np.abs(problem.start) + 0.1 * np.minimum(problem.upper - problem.lower, 1)
            problem = replace(
                problem, start=problem.start + reach * random.uniform(-1, 1, problem.n)
            )
        elif disguise.startswith("far"):
            reach = 3 * np.maximum(np.abs(problem.start), 1)
            start = problem.start + reach * random.uniform(-1, 1, problem.n)
            problem = replace(problem, start=start)
        elif disguise:
            raise SystemExit(f"unknown disguise {disguise!r}")
        self.problem = problem
        vars(self).pop("model", None)

    @cached_property
    def original_model(self):
        from casadi_model import casadi_model

        return casadi_model(self.source, self.parameters)

    @cached_property
    def model(self):
        import casadi

        x, *blocks = self.original_model
        if self.units.f != 1:
            blocks = casadi.substitute(blocks, [x], [x * self.units.x])
        return type(self.original_model)(x, blocks[0] / self.units.f, *blocks[1:])

    def measure(self, x):
        """The objective as minimised and the largest violation, in the file's units."""
        problem = self.original
        with np.errstate(all="ignore"):
            f = solvers.terms(problem, problem.objectives.values(x))
            violations = np.r_[
                0,
                problem.lower - x,
                x - problem.upper,
                problem.inequalities.values(x),
                problem.A @ x - problem.b,
                np.abs(problem.equalities.values(x)),
                np.abs(problem.E @ x - problem.e),
            ]
        return f.max() if len(f) else 0.0, violations.max()

    def verdict(self, answer):
        """`right`, `failed`, or `wrong` for success at a point that is no local minimum."""
        has_answer = self.expected is not None or not self.original.objectives.count
        if answer.status != "solved":
            is_named = not has_answer and self.name.startswith(answer.status)
            return "right" if is_named else "failed"
        x = answer.x * self.units.x
        value, violation = self.measure(x)
        if not (violation <= TOLERANCE and np.isfinite(value)):
            return "wrong"
        is_minimum = not self.original.objectives.count or self._is_listed(value)
        return "right" if is_minimum or self._nothing_lower_beside(x, value) else "wrong"

    def _margin(self, value):
        return TOLERANCE * max(self.least_size, abs(value))

    def _is_listed(self, value):
        if self.expected is None:
            return False
        sign = -1 if self.original.maximize else 1
        best, others = self.expected.objective, self.expected.local
        if best is not None and value <= sign * best + self._margin(best):
            return True
        return any(abs(value - sign * other) <= self._margin(other) for other in others)

    def _nothing_lower_beside(self, x, value):
        """Whether IPOPT, started beside x, comes back to its value or to nothing lower."""
        if not self.may_be_unlisted:
            return False
        random = np.random.default_rng(0)
        beside = x + 1e-4 * np.maximum(np.abs(x), 1e-2) * random.uniform(-1, 1, len(x))
        # A small barrier keeps it from pushing off the bounds and into another basin.
        warm = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}
        check = solvers.ipopt(replace(self.original, start=beside), self.original_model, **warm)
        lower, violation = self.measure(check.x)
        return not (violation <= TOLERANCE and lower < value - self._margin(value))
