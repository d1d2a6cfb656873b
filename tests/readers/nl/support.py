"""Small `.nl` files, written by hand for what Pyomo does not write."""

import re

import pytest

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source

LOCATED = re.compile(r"m\.nl:\d+:\d+: \S")

#: Minimise v2 + 3 v1, where v2 = 2 v0 + v0², subject to 1 <= v2 v1 <= 8 and v0 - v1 = 0.5.
SAMPLE = """\
g3 1 1 0\t# problem sample
 2 2 1 1 1\t# variables, constraints, objectives, ranges, equalities
 1 1 0 0 0 0
 0 0
 2 1 1
 0 0 0 1
 0 0 0 0 0
 4 2
 0 0
 1 0 0 0 0
S4 1 weight
0 2.5
V2 1 0
0 2
o5
v0
n2
C0\t#area
o2
v2
v1
C1
n0
O0 0
v2
d1
0 1
x1
1 2
r
0 1 8
4 0.5
b
2 0
1 9
k1
2
J0 2
0 0
1 0
J1 2
0 1
1 -1
G0 2
0 0
1 3
"""


def objective_file(tokens, sense=0):
    """Two free variables, and one objective in prefix order."""
    header = "g3 1 1 0\n 2 0 1 0 0\n 0 1\n 0 0\n 0 2 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n"
    return "\n".join([header + " 0 0 0 0 0", f"O0 {sense}", *tokens.split(), "b\n3\n3\n"])


def load(text, name="m.nl", **names):
    data = {f"m.{suffix}": content.encode() for suffix, content in names.items()}
    return compile_source(Source(name, text.encode("latin-1"), data=data))


def refusal(text):
    with pytest.raises(InputError) as caught:
        load(text)
    assert LOCATED.match(str(caught.value))
    return str(caught.value)
