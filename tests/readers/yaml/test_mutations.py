"""Any damage to a valid file either loads or gives a located error."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fsqp_cli.core.errors import InputError
from tests.readers.yaml.support import LOCATED, constraint_values, load

VALID = """\
name: sample
parameters:
  n: 3
  a: [[1, 2], [3, -n]]
  t: i/n for i in 1..n
  d: {csv: d.csv, column: d}
variables:
  x: {size: n, start: t, lower: -1, upper: [1, 2, null]}
  y: &one 1
definitions:
  v(k): y if k == 0 else v(k-1) + x[k]^2
  r: sum(a[i, j]*x[i]*sin(x[j]) for i in 1..2 for j in i..2 if j != 3)
minimize:
  fit: 2*max(abs(x[1]*exp(s*y) - 1) for s in linspace(0, 1, 4)) + r
  "other": >-
    prod(x) / (1 + y^2) - min(d)
constraints:
  - -1 <= v(k) <= d[1] for k in [1, 3]
  - x[1] + y == len(t) % 2
  - (sqrt(y) if y > 0 and n > 1 else 0) <= 3
options: {mode: 110, eps: 1e-6}
expected: {objective: *one, local: [2]}
"""
PIECES = (
    *"()[]{},:;-+*/^%<>=!&|#?'\"\\.\t\n 019exyn²≤π\0\x1b\ufeff",
    *(" for i in ", " if ", " else ", " not ", " or ", "..", "inf", "null", "1e308", "1e-320"),
    *("max(", "abs(", "sum(", "v(", "x[", "0*", "^0", "- ", ": ", "\n  ", "<<", "[]", "1..0", "a"),
)
EDITS = st.lists(
    st.tuples(st.integers(0, len(VALID)), st.integers(0, 6), st.sampled_from(("", *PIECES))),
    min_size=1,
    max_size=3,
)


def check_loads_or_is_located(text):
    try:
        loaded = load(text, d="d\n4\n5")
    except InputError as error:
        messages = [str(error)]
    else:
        problem, messages = loaded.problem, loaded.warnings
        with np.errstate(all="ignore"):
            assert len(constraint_values(problem, problem.start)) == len(problem.labels.constraints)
        for block in (problem.objectives, problem.inequalities, problem.equalities):
            assert block.values(problem.start).shape == (block.count,)
            assert block.gradients(problem.start).shape == (block.count, problem.n)
        for names in (problem.labels.objectives, problem.labels.constraints):
            assert len(set(names)) == len(names)
    for message in messages:
        assert LOCATED.match(message)
        assert message.replace("\n", "").isprintable()


def test_the_sample_is_valid():
    assert load(VALID, d="d\n4\n5").problem.objectives.count == 9


@settings(max_examples=500, derandomize=True, database=None, deadline=None)
@given(EDITS)
def test_a_mutated_file_loads_or_gives_a_located_error(edits):
    text = VALID
    for position, deleted, inserted in edits:
        text = text[:position] + inserted + text[position + deleted :]
    check_loads_or_is_located(text)
