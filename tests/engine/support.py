"""Short ways for the engine's tests to state a problem, disguise it and watch it being solved."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from fsqp_cli.core.events import Listener
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Functions
from fsqp_cli.engine.evaluation.model import Units
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.rewrites.units import in_units
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source, locate
from fsqp_cli.solving import solve_problem

CASES = Path(__file__).parents[1] / "cases"
SEARCHES = ("monotone", "nonmonotone")
TWO_DISCS = """
variables: {x: 5, y: 5}
minimize: x + y
constraints:
  left: (x + 2)^2 + y^2 <= 1
  right: (x - 2)^2 + y^2 <= 1
"""
NO_ROOT = "variables: {x: 1, y: 2}\nminimize: x + y\nconstraints: {round: x^2 + y^2 == -1}\n"


@cache
def compiled(name):
    """A bundled problem, a case, or the text of a problem file."""
    if "\n" in name:
        return compile_source(Source("problem.yaml", name.encode()))
    case = CASES / f"{name}.yaml"
    return compile_source(locate(case if case.exists() else name))


def problem(name):
    return compiled(name).problem if isinstance(name, str) else name


class Recorder(Listener):
    def __init__(self):
        self.iterates, self.tags = [], []

    def iterate(self, iterate):
        self.iterates.append(iterate)

    def note(self, note):
        self.tags.append(note.tag)

    def phase(self, number):
        return [iterate for iterate in self.iterates if iterate.phase == number]


def solve(name, *listeners, **options):
    return solve_problem(problem(name), Options().updated(options), listeners)


def watch(name, **options):
    recorder = Recorder()
    return solve(name, recorder, **options), recorder


def in_other_units(name, x_unit, f_unit=1.0):
    """The problem in z = x / x_unit, with its objective divided by f_unit."""
    original, x_unit = problem(name), np.asarray(x_unit, float)
    rows = np.ones(original.inequalities.count + original.equalities.count)
    return replace(in_units(original, Units(x_unit, f_unit, rows)), start=original.start / x_unit)


def within_bounds(problem, x):
    return bool(np.all((problem.lower <= x) & (x <= problem.upper)))


def within_inequalities(problem, x):
    rounding = 1e-12 * (1 + np.abs(problem.A) @ np.abs(x))
    return (
        within_bounds(problem, x)
        and np.all(problem.A @ x - problem.b <= rounding)
        and np.all(problem.inequalities.values(x) <= 0)
    )


def keeps_the_promise(problem, x):
    rounding = 1e-12 * (1 + np.abs(problem.E) @ np.abs(x))
    return within_inequalities(problem, x) and np.all(np.abs(problem.E @ x - problem.e) <= rounding)


class Fenced(Functions):
    """A block that fails the test if it is evaluated where `allows` says no."""

    def __init__(self, block, allows):
        self.block, self.count, self.allows = block, block.count, allows
        self.without_hessian = block.rows_without_hessian().tolist()

    def values(self, x, rows=None):
        assert not self.count or self.allows(x), f"evaluated at {x}"
        return self.block.values(x, rows)

    def gradients(self, x):
        assert not self.count or self.allows(x), f"differentiated at {x}"
        return self.block.gradients(x)

    def hessian(self, x, weights):
        assert self.allows(x), f"differentiated twice at {x}"
        return self.block.hessian(x, weights)

    def sparse_gradients(self, x):
        assert self.allows(x), f"differentiated at {x}"
        return self.block.sparse_gradients(x)

    def sparse_hessian(self, x, weights):
        assert self.allows(x), f"differentiated twice at {x}"
        return self.block.sparse_hessian(x, weights)

    def residuals(self):
        block = self.block.residuals()
        return block and Fenced(block, self.allows)


def fenced(name, strict):
    """Nothing may be evaluated outside the bounds nor, if strict, an objective where infeasible."""
    plain = problem(name)
    for_objectives = within_inequalities if strict else within_bounds
    return replace(
        plain,
        objectives=Fenced(plain.objectives, lambda x: for_objectives(plain, x)),
        inequalities=Fenced(plain.inequalities, lambda x: within_bounds(plain, x)),
        equalities=Fenced(plain.equalities, lambda x: within_bounds(plain, x)),
    )


def random_program(random, n, rows, terms, width):
    root = random.standard_normal((n, n)) / n**0.5
    return qp.QP(
        root @ root.T + 0.1 * np.eye(n),
        random.standard_normal(n),
        -width * random.random(n),
        width * random.random(n),
        random.standard_normal((rows, n)),
        np.append(random.random(rows - 1), 0),
        1,
        -random.random(terms),
        random.standard_normal((terms, n)) if terms else None,
    )
