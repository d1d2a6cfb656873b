"""270 small problems on which a first-order method stops short of the one known minimum.

    python benchmarks/traps.py [OPTION=VALUE ...] [--pad N] [--only TEXT] [--show]

Each is a trap (a saddle, an inflection or a plateau), beside a companion variable that hides it
(a very high start, or a stiff term), in a disguise (a tiny objective, a large constant, or bad
units). The exit status is 1 if any is reported solved away from its minimum.
"""

import argparse
import zlib
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.options import Options
from fsqp_cli.engine.evaluation.model import Units
from fsqp_cli.engine.rewrites.units import in_units
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source
from fsqp_cli.solving import solve_problem

#: Variables, term, constraints and least value. Every local minimum has that value.
TRAPS = {
    "saddle": ("y: 0", "(y^2 - 1)^2", "", 0),
    "flat-saddle": ("y: 0", "y^6 - y^4", "", -4 / 27),
    "saddle-on-bounds": ("y: {size: 2, start: 0, lower: 0, upper: 1}", "-y[1]*y[2]", "", -1),
    "saddle-on-circle": ("y: 1, z: 0", "y", "y^2 + z^2 == 1", -1),
    "inflection": ("y: 1", "y^3 + y^4", "", -27 / 256),
    "inflection-on-equality": ("y: 1, z: 2", "z + y^4", "z == y^3", -27 / 256),
    "inflection-on-inequality": ("y: 1, z: 2", "z - y^2 + y^3 + y^4", "z >= y^2", -27 / 256),
    "plateau": ("y: 6", "-exp(-y^2)", "", -1),
    "one-sided-plateau": ("y: 0", "(exp(-(y + 50)) - 0.5)^2", "", 0),
}
#: The start of x, and a term whose least value is 0.
COMPANIONS = {
    "mild": (3, "exp(x) - x - 1"),
    "high": (40, "exp(x) - x - 1"),
    "very-high": (300, "exp(x) - x - 1"),
    "far": (1e6, "(x - 2)^2"),
    "stiff": (1, "1e6*(x - 2)^2"),
}
#: The objective's factor and constant, and the powers of ten that the variables' units span.
DISGUISES = {
    "plain": (1, 1, 0),
    "tiny": (1e-8, 0, 0),
    "huge": (1e8, 0, 0),
    "constant": (1, 1e6, 0),
    "units": (1, 1, 3),
    "tiny-units": (1e-6, 0, 3),
}
#: How far above the minimum an answer may be, without the disguise. A trap is 0.1 or more above.
TOLERANCE = 1e-4


class Case(NamedTuple):
    trap: str
    companion: str
    disguise: str

    @property
    def name(self):
        return "/".join(self)

    def text(self, pad=0, is_disguised=True):
        """The problem file, with `pad` more variables that are separable and add 0 at best."""
        variables, term, constraints, _ = TRAPS[self.trap]
        start, other = COMPANIONS[self.companion]
        factor, constant, _ = DISGUISES[self.disguise] if is_disguised else (1, 0, 0)
        if pad:
            variables += f", p: {{size: {pad}, start: 0}}"
            other += f" + sum((p[i] - 1)^2 for i in 1..{pad})"
        return (
            f"variables: {{x: {start}, {variables}}}\n"
            f"minimize: {constant} + {factor}*({other} + ({term}))\n"
            f"constraints: [{constraints}]\n"
        )

    def problem(self, pad=0):
        """The disguised problem, and the units of its variables."""
        problem, decades = _compiled(self.text(pad)), DISGUISES[self.disguise][2]
        random = np.random.default_rng(zlib.crc32(self.name.encode()))
        x_unit = 10 ** random.uniform(-decades, decades, problem.n)
        if decades:
            rows = np.ones(problem.inequalities.count + problem.equalities.count)
            start = problem.start / x_unit
            problem = replace(in_units(problem, Units(x_unit, 1.0, rows)), start=start)
        return problem, x_unit

    def verdict(self, options, pad=0):
        """`right`, `failed`, or `false` for success away from the minimum."""
        problem, x_unit = self.problem(pad)
        result = solve_problem(problem, options)
        if result.status != "solved":
            return "failed"
        value = _compiled(self.text(pad, is_disguised=False)).objectives.values(result.x * x_unit)
        is_right = abs(value[0] - TRAPS[self.trap][3]) <= TOLERANCE and result.violation <= 1e-6
        return "right" if is_right else "false"


CASES = [Case(*parts) for parts in product(TRAPS, COMPANIONS, DISGUISES)]


def _compiled(text):
    return compile_source(Source("trap.yaml", text.encode())).problem


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("options", nargs="*", metavar="OPTION=VALUE")
    parser.add_argument("--pad", type=int, default=0, metavar="N", help="add N separable variables")
    parser.add_argument("--only", default="", metavar="TEXT", help="those with TEXT in their name")
    parser.add_argument("--show", action="store_true", help="print the files, less any new units")
    arguments = parser.parse_args()
    options = Options().updated(dict(each.split("=", 1) for each in arguments.options))
    names = {"right": [], "failed": [], "false": []}
    for case in (case for case in CASES if arguments.only in case.name):
        if arguments.show:
            print(f"# {case.name}\n{case.text(arguments.pad)}")
        names[case.verdict(options, arguments.pad)].append(case.name)
    for verdict in ("failed", "false"):
        for name in names[verdict]:
            print(f"{verdict:7}{name}")
    print("right {}, failed {}, false successes {}".format(*map(len, names.values())))
    return int(bool(names["false"]))


if __name__ == "__main__":
    raise SystemExit(main())
