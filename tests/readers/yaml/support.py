"""Short ways for the front end's tests to load a problem from text."""

import re

import numpy as np
import pytest

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source

LOCATED = re.compile(r"problem\.yaml:\d+:\d+: \S")


def load(text, parameters=None, **data):
    """Each keyword is the content of the CSV file of that stem."""
    files = {f"{stem}.csv": as_bytes(content) for stem, content in data.items()}
    return compile_source(Source("problem.yaml", as_bytes(text), data=files), parameters)


def as_bytes(text):
    return text.encode() if isinstance(text, str) else text


def refusal(text, parameters=None, **data):
    with pytest.raises(InputError) as caught:
        load(text, parameters, **data)
    return str(caught.value)


def objectives(expression, variables="{x: 0}", rest=""):
    """The block of objectives for one expression."""
    text = f"variables: {variables}\n{rest}\nminimize: >-\n  {expression}\n"
    return load(text).problem.objectives


def value_at(block, *x):
    return block.values(np.array(x, float)).tolist()


def gradient_at(block, *x):
    return block.gradients(np.array(x, float)).tolist()


def constraint_values(problem, x):
    """Every constraint, in the order of the labels."""
    x = np.asarray(x, float)
    return np.concatenate(
        [
            problem.inequalities.values(x),
            problem.A @ x - problem.b,
            problem.equalities.values(x),
            problem.E @ x - problem.e,
        ]
    )
